"""VaR, ES and volatility of any forecast distribution, in many windows at once."""

from typing import NamedTuple, Protocol, Self

import numpy as np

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
