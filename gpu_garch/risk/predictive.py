"""The next day's return distribution in each of many windows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from garch_kernels.cpu.arrays import elementwise
from garch_kernels.formulas.transforms import TRANSFORMS
from garch_kernels.steps.jobs import MEAN, VARIANCE
from garch_kernels.structure import Structure
from gpu_garch.model.distributions import ErrorLaws
from gpu_garch.risk.measures import (
    Tail,
    clipped_deviation,
)


@dataclass(frozen=True)
class Predictive:
    """The equal mixture of each draw's own forecast distribution. Arrays are [window, draw]."""

    transform: str
    laws: ErrorLaws
    mean: np.ndarray
    sigma: np.ndarray
    power: np.ndarray
    sign: float = 1.0

    @classmethod
    def of(cls, structure: Structure, draws: np.ndarray, side: str = "long") -> Self:
        """From draws[window, parameter and then report field, draw]."""
        theta, report = np.split(draws.swapaxes(0, 1), [len(structure.kinds)])
        power = theta[structure.span("lambda_returns")[0]]
        own = cls(structure.returns, ErrorLaws.of(structure, theta), report[MEAN], np.sqrt(report[VARIANCE]), power)
        return own if side == "long" else own.mirrored()

    @property
    def has_moments(self) -> bool:
        return not self.transform

    def __getitem__(self, rows: np.ndarray | tuple[slice, slice]) -> Self:
        return replace(self, laws=self.laws[rows], mean=self.mean[rows], sigma=self.sigma[rows], power=self.power[rows])

    def mirrored(self) -> Self:
        return replace(self, laws=self.laws.mirrored(), mean=-self.mean, sign=-self.sign)

    def _standardised(self, value: np.ndarray | float) -> np.ndarray:
        if self.transform:
            value = self.sign * elementwise(TRANSFORMS[self.transform].forward, self.sign * value, self.power)
        with np.errstate(over="ignore"):
            return (value - self.mean) / self.sigma

    @cached_property
    def _truncation(self) -> tuple[np.ndarray, np.ndarray]:
        """The errors' probability below the transform's range, and within it."""
        below, up_to = (self.laws.cdf(self._standardised(end)) for end in (-1e300, 1e300))
        return below, up_to - below

    def tail(self, value: np.ndarray) -> Tail:
        z = self._standardised(value[:, None])
        probability, density = self.laws.cdf(z), np.exp(self.laws.log_density(z))
        if self.transform:
            below, within = self._truncation
            slope = np.exp(elementwise(TRANSFORMS[self.transform].log_slope, self.sign * value[:, None], self.power))
            probability, density, shortfall = (probability - below) / within, density * slope / within, np.nan * z
        else:
            shortfall = self.sigma * self.laws.shortfall(z, probability, density)
        return Tail(probability.mean(axis=1), (density / self.sigma).mean(axis=1), shortfall.mean(axis=1))

    def draw_quantiles(self, probability: float) -> np.ndarray:
        """[window, draw]: each draw's own quantile."""
        if not self.transform:
            return self.mean + self.sigma * self.laws.quantile(probability)
        below, within = self._truncation
        y = self.mean + self.sigma * self.laws.quantile(below + probability * within)
        return self.sign * elementwise(TRANSFORMS[self.transform].inverse, self.sign * y, self.power)

    def rough_quantile(self, probability: float) -> np.ndarray:
        few = self[:, :: max(1, self.mean.shape[1] // 32)]
        return np.median(np.nan_to_num(few.draw_quantiles(probability)), axis=1)

    def volatility(self) -> np.ndarray:
        return np.median(self.sigma, axis=1) if self.has_moments else clipped_deviation(self)
