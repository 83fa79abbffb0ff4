"""The record of one forecaster's days at one level, and simulated days of correct forecasts for Monte Carlo p-values.

The simulations have fixed seeds, so a p-value repeats.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np


class Design(NamedTuple):
    """Everything that the distribution of a correct forecaster's breaches depends on.

    It keys the cached simulations.
    """

    pattern: bytes
    """The bytes of a boolean array that marks the days with a forecast."""
    level: float
    horizon: int

    @property
    def known(self) -> np.ndarray:
        return np.frombuffer(self.pattern, bool)


class Record(NamedTuple):
    """One forecaster's days at one level.

    VaR is NaN on a day with no forecast, as are any ES and PITs that are not known.
    """

    realized: np.ndarray
    value_at_risk: np.ndarray
    level: float
    shortfall: np.ndarray
    pit: np.ndarray
    horizon: int = 1
    """Each outcome is the total of this many days, so it overlaps those beside it."""

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.value_at_risk) & np.isfinite(self.realized)

    @property
    def hits(self) -> np.ndarray:
        return (self.realized < self.value_at_risk) & self.known

    @property
    def design(self) -> Design:
        return Design(self.known.tobytes(), self.level, self.horizon)

    @property
    def has_pairs(self) -> bool:
        """Whether any forecast follows straight on from another."""
        return bool((self.known[self.horizon :] & self.known[: -self.horizon]).any())

    @property
    def has_pit(self) -> bool:
        return bool(np.isfinite(self.pit[self.known]).all())

    @property
    def has_shortfall(self) -> bool:
        return bool((self.shortfall[self.known] < 0).all())


class Breaches(NamedTuple):
    """The breaches of some real or simulated runs of days, in order. Each array has an entry for each breach."""

    runs: int
    run: np.ndarray
    day: np.ndarray
    rarity: np.ndarray
    """The probability of a loss this deep, given a breach. For correct forecasts it is uniform."""

    @classmethod
    def among(cls, batches: Iterable[np.ndarray], design: Design) -> Self:
        """Collect the breaches from batches of pit[run, day]."""
        runs, parts = 0, []
        for pit in batches:
            run, day = np.nonzero((pit < design.level) & design.known)
            parts.append((runs + run, day, pit[run, day] / design.level))
            runs += len(pit)
        return cls(runs, *map(np.concatenate, zip(*parts)))

    def total(self, values: np.ndarray | None = None) -> np.ndarray:
        """[run]: the sum of a value for each breach, or else their number."""
        return np.bincount(self.run, values, self.runs)


SIMULATIONS = 999
MANY_SIMULATIONS, MANY_DAYS = 9999, 20_000_000
"""The runs for the verdict and the zones, and the most days in all.

A long backtest has fewer runs, down to `SIMULATIONS`.
"""
BATCH_DAYS = 500_000
TAIL_DEGREES = 3
"""The degrees of freedom of the simulated days, where periods overlap.

One large loss breaches every period that holds it, so heavy tails bunch the breaches most. Days as heavy as this keep
the tests within their size for any lighter ones.
"""
REFERENCE_DAYS = 2_000_000


def _totals(generator: np.random.Generator, runs: int, days: int, horizon: int) -> np.ndarray:
    sums = generator.standard_t(TAIL_DEGREES, (runs, days + horizon)).cumsum(axis=1)
    return sums[:, horizon:] - sums[:, :-horizon]


@lru_cache(maxsize=4)
def _distribution(horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """A table of the CDF of a total over `horizon` days, whose points are closest together in the tails."""
    (totals,) = _totals(np.random.Generator(np.random.PCG64(horizon)), 1, REFERENCE_DAYS, horizon)
    lower = np.geomspace(1 / REFERENCE_DAYS, 0.499, 200)
    depths = np.quantile(np.abs(totals), 1 - 2 * lower)
    return np.r_[-depths, depths[::-1]], np.r_[lower, 1 - lower[::-1]]


def null_pits(days: int, horizon: int, runs: int = SIMULATIONS) -> Iterator[np.ndarray]:
    """Yields pit[run, day] for correct forecasts, a few runs at a time.

    Each day's period overlaps the next `horizon` − 1.
    """
    generator, step = np.random.Generator(np.random.PCG64(days)), max(1, BATCH_DAYS // days)
    for first in range(0, runs, step):
        count = min(step, runs - first)
        if horizon == 1:
            yield 1 - generator.random((count, days))
        else:
            yield np.interp(_totals(generator, count, days, horizon), *_distribution(horizon))


@lru_cache(maxsize=2)
def null_breaches(design: Design) -> Breaches:
    days = len(design.known)
    runs = int(np.clip(MANY_DAYS // days, SIMULATIONS, MANY_SIMULATIONS))
    return Breaches.among(null_pits(days, design.horizon, runs), design)


def share_as_extreme(null: np.ndarray, observed: Any) -> Any:
    """The Monte Carlo p-value of a statistic that rejects when large, from its sorted null values."""
    return (1 + len(null) - np.searchsorted(null, observed - 1e-9)) / (1 + len(null))
