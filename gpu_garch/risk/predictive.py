"""The next day's return distribution in each of many windows, and its VaR and ES."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from garch_kernels.cpu.arrays import elementwise
from garch_kernels.formulas.transforms import TRANSFORMS
from garch_kernels.steps.likelihood import MEAN, VARIANCE
from garch_kernels.structure import Structure
from gpu_garch.model.distributions import ErrorLaws

TRIMMED_SHARE = 1e-3
"""Where a mean need not exist, ES leaves out this share of the tail..."""
CLIPPED = 1e-4
"""...and volatility clips the return at this probability on each side."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


class Tail(NamedTuple):
    """At one return r in each window."""

    probability: np.ndarray
    density: np.ndarray
    shortfall: np.ndarray
    """E[max(r − R, 0)], or NaN where the distribution has no closed form for it."""


class Distribution(Protocol):
    @property
    def has_moments(self) -> bool: ...

    def __getitem__(self, rows: np.ndarray) -> Self: ...

    def tail(self, value: np.ndarray) -> Tail: ...

    def rough_quantile(self, probability: float) -> np.ndarray: ...

    def mirrored(self) -> Self:
        """The distribution of minus the return."""

    def volatility(self) -> np.ndarray: ...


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


def solve(distribution: Distribution, probability: float) -> tuple[np.ndarray, np.ndarray]:
    """Each window's quantile, and the mean return below it, by Newton's method on log F inside a bracket."""
    value = distribution.rough_quantile(probability)
    reach = np.maximum(np.abs(value), 1e-12)
    low, high, mean_below = (np.full(len(value), fill) for fill in (-np.inf, np.inf, np.nan))
    rows = np.arange(len(value))
    for _ in range(300):
        at = value[rows]
        tail = distribution.tail(at)
        with np.errstate(all="ignore"):
            miss = np.log(tail.probability / probability)
            newton = at - miss * tail.probability / tail.density
            low[rows], high[rows] = np.where(miss > 0, low[rows], at), np.where(miss > 0, at, high[rows])
            least, most = np.maximum(low[rows], at - reach[rows]), np.minimum(high[rows], at + reach[rows])
            inside = (newton >= least) & (newton <= most)
        value[rows] = np.where(inside, newton, (least + most) / 2)
        reach[rows] *= 2
        # This form is flat in r at the quantile (Rockafellar and Uryasev), so it is as accurate as the next step.
        mean_below[rows] = at - tail.shortfall / probability
        unfinished = ~(inside & (np.abs(miss) < 1e-4)) & (most - least > 1e-13 * np.abs(at))
        if not unfinished.any():
            break
        rows, distribution = rows[unfinished], distribution if unfinished.all() else distribution[unfinished]
    return value, mean_below


def _area(
    distribution: Distribution, low: np.ndarray, high: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """∫F(r) dr and ∫(high − r)·F(r) dr from low to high, with nodes that thin out into the tail."""
    span = np.log1p((high - low) / scale)
    area = moment = np.zeros(len(low))
    for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2):
        depth = scale * np.expm1(node * span)
        term = weight * span * (depth + scale) * distribution.tail(high - depth).probability
        area, moment = area + term, moment + depth * term
    return area, moment


def _spread(distribution: Distribution) -> np.ndarray:
    return (distribution.rough_quantile(0.75) - distribution.rough_quantile(0.25)) / 2


def value_at_risk(distribution: Distribution, level: float) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES."""
    quantile, mean_below = solve(distribution, level)
    if distribution.has_moments:
        return quantile, mean_below
    far = solve(distribution, level * TRIMMED_SHARE)[0]
    area = _area(distribution, far, quantile, _spread(distribution))[0]
    return quantile, (quantile - far * TRIMMED_SHARE - area / level) / (1 - TRIMMED_SHARE)


def clipped_deviation(distribution: Distribution) -> np.ndarray:
    centre, scale = distribution.rough_quantile(0.5), _spread(distribution)
    below, above = (
        _area(side, solve(side, CLIPPED)[0], middle, scale)
        for side, middle in ((distribution, centre), (distribution.mirrored(), -centre))
    )
    return np.sqrt(2 * (below[1] + above[1]) - (above[0] - below[0]) ** 2)


def thinned(draws: np.ndarray, count: int) -> np.ndarray:
    """[field, count] from [field, chain, draw], evenly spaced. Draws repeat if there are too few."""
    flat = draws.reshape(len(draws), -1)
    return flat[:, np.arange(count) * flat.shape[1] // max(count, 1)]
