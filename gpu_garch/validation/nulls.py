"""The PITs of right forecasts, from fixed seeds, for Monte Carlo p-values."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from gpu_garch.validation.record import Breaches, Design

SIMULATIONS = 999
MANY_SIMULATIONS, MANY_DAYS = 9999, 20_000_000
"""For the verdict and the zones. Long backtests have fewer, down to `SIMULATIONS`, to keep within so many days."""
BATCH_DAYS = 500_000
TAIL_DEGREES = 3
"""One large loss breaches every period that holds it, so heavy tails bunch the breaches of overlapping periods most.
Days as heavy as this keep the tests within their size for any lighter ones."""
REFERENCE_DAYS = 2_000_000


def _totals(generator: np.random.Generator, runs: int, days: int, horizon: int) -> np.ndarray:
    sums = generator.standard_t(TAIL_DEGREES, (runs, days + horizon)).cumsum(axis=1)
    return sums[:, horizon:] - sums[:, :-horizon]


@lru_cache(maxsize=4)
def _distribution(horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Some totals of so many days, in order, and the probability below each. They are closest in the tails."""
    (totals,) = _totals(np.random.Generator(np.random.PCG64(horizon)), 1, REFERENCE_DAYS, horizon)
    lower = np.geomspace(1 / REFERENCE_DAYS, 0.499, 200)
    depths = np.quantile(np.abs(totals), 1 - 2 * lower)
    return np.r_[-depths, depths[::-1]], np.r_[lower, 1 - lower[::-1]]


def right_pits(days: int, horizon: int, runs: int = SIMULATIONS) -> Iterator[np.ndarray]:
    """[run, day], a few samples at a time. Each day's period overlaps the next `horizon` − 1."""
    generator, step = np.random.Generator(np.random.PCG64(days)), max(1, BATCH_DAYS // days)
    for first in range(0, runs, step):
        count = min(step, runs - first)
        if horizon == 1:
            yield 1 - generator.random((count, days))
        else:
            yield np.interp(_totals(generator, count, days, horizon), *_distribution(horizon))


@lru_cache(maxsize=2)
def many_right_breaches(design: Design) -> Breaches:
    days = len(design.known)
    runs = int(np.clip(MANY_DAYS // days, SIMULATIONS, MANY_SIMULATIONS))
    return Breaches.among(right_pits(days, design.horizon, runs), design)


def share_as_extreme(null: np.ndarray, observed: Any) -> Any:
    """The Monte Carlo p-value of large statistics, from a sorted null."""
    return (1 + len(null) - np.searchsorted(null, observed - 1e-9)) / (1 + len(null))
