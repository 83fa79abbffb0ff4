"""What is tested: one forecaster's days at one level, and the breaches among real or simulated days."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np


class Design(NamedTuple):
    """All that the distribution of a right forecaster's breaches depends on. It keys what is simulated."""

    pattern: bytes
    """Of the days that have a forecast."""
    level: float
    horizon: int

    @property
    def known(self) -> np.ndarray:
        return np.frombuffer(self.pattern, bool)


class Record(NamedTuple):
    """VaR is NaN on a day with no forecast, and so are the ES and the PITs that are not known."""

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
    """Of some samples, in order. The arrays have an entry for each breach."""

    runs: int
    run: np.ndarray
    day: np.ndarray
    rarity: np.ndarray
    """The chance of a loss this deep, given a breach. For right forecasts it is uniform."""

    @classmethod
    def among(cls, batches: Iterable[np.ndarray], design: Design) -> Self:
        """From batches of pit[run, day]."""
        runs, parts = 0, []
        for pit in batches:
            run, day = np.nonzero((pit < design.level) & design.known)
            parts.append((runs + run, day, pit[run, day] / design.level))
            runs += len(pit)
        return cls(runs, *map(np.concatenate, zip(*parts)))

    def total(self, values: np.ndarray | None = None) -> np.ndarray:
        """[run]: the sum of a value for each breach, or else their number."""
        return np.bincount(self.run, values, self.runs)
