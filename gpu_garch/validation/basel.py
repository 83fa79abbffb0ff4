"""The Basel Committee's (1996) traffic-light zones, for a whole backtest and for each run of 250 forecasts in it."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from gpu_garch.validation.record import Design, Record, null_breaches

YEAR = 250
ZONES, NO_ZONE = ("green", "yellow", "red"), "none"
CHANCES = (0.95, 0.9999)
"""Yellow and red begin at the counts where the CDF of a correct forecaster's breaches reaches these values."""


@lru_cache(maxsize=32)
def _first_counts(design: Design) -> np.ndarray:
    days = int(design.known.sum())
    if design.horizon == 1:
        cumulative = special.bdtr(np.arange(days + 1), days, design.level)
    else:
        counts = null_breaches(design).total()
        cumulative = np.bincount(counts).cumsum() / (1 + len(counts))
    return np.maximum(np.searchsorted(cumulative, CHANCES), 1)


def _year(level: float, horizon: int) -> Design:
    return Design(np.ones(YEAR, bool).tobytes(), level, horizon)


def limits(level: float, horizon: int) -> np.ndarray:
    """The fewest breaches in 250 forecasts that are yellow, and red."""
    return _first_counts(_year(level, horizon))


def _zone(breaches: int, design: Design) -> str:
    return ZONES[np.searchsorted(_first_counts(design), breaches, side="right")]


def rolling_count(hits: np.ndarray, known: np.ndarray) -> np.ndarray:
    """On each day, the breaches among the last 250 forecasts, or among all so far."""
    running, seen = np.r_[0, hits[known].cumsum()], known.cumsum()
    return running[seen] - running[np.maximum(seen - YEAR, 0)]


def zones(record: Record) -> dict[str, Any]:
    """The summary's columns of zones. With fewer than 250 forecasts, the worst and the latest count have no zone."""
    counts, year = rolling_count(record.hits, record.known), _year(record.level, record.horizon)
    columns: dict[str, Any] = {"traffic_light": _zone(record.hits.sum(), record.design)}
    for name, count in (("worst", int(counts.max())), ("latest", int(counts[-1]))):
        columns |= {f"{name}_250": count, f"{name}_zone": _zone(count, year) if record.known.sum() >= YEAR else NO_ZONE}
    return columns
