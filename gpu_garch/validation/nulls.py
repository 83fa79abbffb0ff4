"""The PITs of right forecasts, from fixed seeds, for Monte Carlo p-values."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

SIMULATIONS = 999
TAIL_DEGREES = 3
"""One large loss breaches every period that holds it, so heavy tails bunch the breaches of overlapping periods most.
Days as heavy as this keep the tests within their size for any lighter ones."""
REFERENCE_DAYS = 2_000_000


def _totals(generator: np.random.Generator, samples: int, days: int, horizon: int) -> np.ndarray:
    sums = generator.standard_t(TAIL_DEGREES, (samples, days + horizon)).cumsum(axis=1)
    return sums[:, horizon:] - sums[:, :-horizon]


@lru_cache(maxsize=4)
def _distribution(horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Some totals of so many days, in order, and the probability below each. They are closest in the tails."""
    (totals,) = _totals(np.random.Generator(np.random.PCG64(horizon)), 1, REFERENCE_DAYS, horizon)
    lower = np.geomspace(1 / REFERENCE_DAYS, 0.499, 200)
    depths = np.quantile(np.abs(totals), 1 - 2 * lower)
    return np.r_[-depths, depths[::-1]], np.r_[lower, 1 - lower[::-1]]


def _batches(days: int) -> Iterator[tuple[np.random.Generator, int]]:
    generator = np.random.Generator(np.random.PCG64(days))
    return ((generator, min(250, SIMULATIONS - first)) for first in range(0, SIMULATIONS, 250))


@lru_cache(maxsize=1)
def _overlapping(days: int, horizon: int) -> list[np.ndarray]:
    """These are slow to draw, and every model of a run needs the same."""
    return [np.interp(_totals(*batch, days, horizon), *_distribution(horizon)) for batch in _batches(days)]


def right_pits(days: int, horizon: int = 1) -> Iterable[np.ndarray]:
    """[sample, day], a few samples at a time. Each day's period overlaps the next `horizon` − 1."""
    if horizon > 1:
        return _overlapping(days, horizon)
    return (1 - generator.random((samples, days)) for generator, samples in _batches(days))
