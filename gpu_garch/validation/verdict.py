"""The verdict: one test of known size, made of three that each look for a different fault.

They test the count of breaches, and then their bursts and their depth given that count. The smallest of the three
p-values is adjusted for multiple testing by simulating its distribution under correct forecasts.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gpu_garch.validation import coverage, shortfall
from gpu_garch.validation.record import Breaches, Design, Record, null_breaches, share_as_extreme

SIGNIFICANCE = 0.05
PASS, TOO_FEW_DAYS, UNTESTED = "pass", "too few days", "untested"
FAULTS = TOO_MANY, TOO_FEW, CLUSTERED, TOO_MILD = (
    "too many breaches",
    "too few breaches",
    "clustered breaches",
    "ES too mild",
)
JUDGED = (PASS, *FAULTS)
PARTS = ("kupiec_p_exact", "burst_p", "depth_p")
BURST_DAYS = 20
"""Two breaches that are d days apart add 1/√d to the measure of bursts, up to this distance."""


def _surprise(shape: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Minus the logarithm of a gamma distribution's upper tail. It puts runs with different counts on one scale."""
    tail = np.where(value > 0, special.gammaincc(shape, value), 1.0)
    return -np.log(np.maximum(tail, 1e-300))


def bursts(breaches: Breaches, design: Design) -> np.ndarray:
    """How much nearer each other the breaches are than as many on random days. Periods that overlap do not count."""
    known, distances = design.known, design.horizon + np.arange(BURST_DAYS)
    weights, beyond = np.zeros(distances[-1] + 2), distances[-1] + 1
    weights[distances] = 1 / np.sqrt(1 + np.arange(BURST_DAYS))
    places, nearness = breaches.run * (len(known) + beyond) + breaches.day, np.zeros(len(breaches.day))
    for step in range(1, beyond):
        gaps = np.minimum(places[step:] - places[:-step], beyond)
        if (gaps == beyond).all():
            break
        nearness[step:] += weights[gaps]

    day_pairs = max(special.comb(known.sum(), 2), 1)
    chances = np.array([(known[gap:] & known[:-gap]).sum() for gap in distances]) / day_pairs
    mean, square = chances @ weights[distances], chances @ weights[distances] ** 2
    rate = mean / max(square - mean**2, 1e-12)
    return _surprise(special.comb(breaches.total(), 2) * mean * rate, breaches.total(nearness) * rate)


def depth(breaches: Breaches) -> np.ndarray:
    """How much deeper the breaches are than the forecasts say that so many should be."""
    return _surprise(breaches.total(), breaches.total(-np.log(breaches.rarity)))


class _Null(NamedTuple):
    statistics: list[np.ndarray]
    """The simulated values of each part's statistic, sorted."""
    least: list[np.ndarray]
    """The simulated smallest p-value of the first two parts, and of all three, each sorted."""


def _statistics(breaches: Breaches, design: Design) -> list[np.ndarray]:
    count = coverage.kupiec(breaches.total(), int(design.known.sum()), design.level)
    return [count, bursts(breaches, design), depth(breaches)]


def _p_values(breaches: Breaches, design: Design, statistics: list[np.ndarray], null: list[np.ndarray]) -> np.ndarray:
    """[part, run]: the p-value of each part. That of the count is exact if periods do not overlap."""
    p_values = np.array([share_as_extreme(*pair) for pair in zip(null, statistics)])
    if design.horizon == 1:
        p_values[0] = coverage.exact_kupiec(int(design.known.sum()), design.level)[breaches.total()]
    return p_values


@lru_cache(maxsize=32)
def _null(design: Design) -> _Null:
    breaches = null_breaches(design)
    statistics = _statistics(breaches, design)
    ordered = list(map(np.sort, statistics))
    p_values = _p_values(breaches, design, statistics, ordered)
    return _Null(ordered, [np.sort(p_values[:parts].min(axis=0)) for parts in (2, 3)])


def _adjusted(p_values: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Adjust p-values for multiple testing: the probability that correct forecasts have some part with one as small.

    Two standard errors of the simulation are added, so that its luck cannot raise the test's size.
    """
    share = (1 + np.searchsorted(null, p_values + 1 / len(null), side="right")) / (1 + len(null))
    return np.minimum(share + 2 * np.sqrt(share * (1 - share) / len(null)), 1.0)


def _rarities(record: Record) -> np.ndarray | None:
    hits = record.hits
    if record.has_pit:
        pit = record.pit[hits]
        rounded_away = 0.01 / record.known.sum()
        return np.minimum(np.where(pit > 0, pit, rounded_away) / record.level, 1.0)
    if record.has_shortfall:
        return shortfall.tail_rarity(record.realized[hits], record.value_at_risk[hits], record.shortfall[hits])
    return None


def verdict_of(record: Record) -> dict[str, Any]:
    """Returns `verdict`, `verdict_p` and the p-values of `PARTS`, for a record that has at least one forecast."""
    design, days, rarities = record.design, np.flatnonzero(record.hits), _rarities(record)
    breaches = Breaches(1, np.zeros_like(days), days, np.ones(len(days)) if rarities is None else rarities)
    null, parts = _null(design), 2 if rarities is None else 3
    p_values = _p_values(breaches, design, _statistics(breaches, design), null.statistics)[:parts, 0]
    adjusted, known = _adjusted(p_values, null.least[parts - 2]), record.known
    expected, fails = known.sum() * record.level, adjusted < SIGNIFICANCE
    if fails.any():  # a VaR that is too small has deep breaches too, so the first part to fail gives the reason
        verdict = (TOO_MANY if len(days) > expected else TOO_FEW, CLUSTERED, TOO_MILD)[fails.argmax()]
    else:  # with less than one breach expected, no model could fail for want of evidence, so none passes
        verdict = PASS if expected >= 1 and record.has_pairs else TOO_FEW_DAYS
    return {"verdict": verdict, "verdict_p": float(adjusted.min()), **dict(zip(PARTS, p_values.tolist()))}
