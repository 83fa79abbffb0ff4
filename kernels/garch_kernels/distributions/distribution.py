"""What every error distribution offers to the kernels.

A sum of logarithms is kept as a running product, so most days cost no logarithm at all.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.jit.decorators import formula, formula_for
from garch_kernels.jit.intrinsics import select
from garch_kernels.numerics.elementary import LOG_2, log, normalised
from garch_kernels.numerics.random import Address

FARTHEST = 1e150
"""A larger error would overflow when it is squared."""


class Distribution(NamedTuple):
    """One distribution of z, as numbers that its family knows how to read. Swapping the sides mirrors it."""

    centre: float
    left: float
    right: float
    tail: float
    """The parameter that sets how heavy its tails are."""
    log_peak: float


LAW_FIELDS = len(Distribution._fields)


class Below(NamedTuple):
    """A distribution at one value r."""

    probability: float
    density: float
    shortfall: float
    """E[max(r − R, 0)]"""


class Tally(NamedTuple):
    """The likelihood so far. Each product is its value times 2 to its exponent."""

    variances: float
    tails: float
    total: float
    variances_exponent: float
    tails_exponent: float


@formula
def empty_tally() -> Tally:
    return Tally(1.0, 1.0, 0.0, 0.0, 0.0)


@formula
def rescaled(tally: Tally) -> Tally:
    """The same tally, with both products back between 1 and 2."""
    variances, first = normalised(tally.variances)
    tails, second = normalised(tally.tails)
    return Tally(variances, tails, tally.total, tally.variances_exponent + first, tally.tails_exponent + second)


@formula
def with_day(tally: Tally, variance: float, tail: float, term: float) -> Tally:
    return Tally(tally[0] * variance, tally[1] * tail, tally[2] + term, tally[3], tally[4])


@formula
def summed(tally: Tally, distribution: Distribution, days: int) -> float:
    return days * distribution.log_peak + tally.total - (log(tally.variances) + LOG_2 * tally.variances_exponent) / 2


@formula
def signed(distribution: Distribution, sign: float) -> Distribution:
    """The law of sign·z."""
    left, right = (
        select(sign > 0, distribution.left, distribution.right),
        select(sign > 0, distribution.right, distribution.left),
    )
    return Distribution(sign * distribution.centre, left, right, distribution.tail, distribution.log_peak)


class Family(NamedTuple):
    """Distributions that differ only in their `Distribution`."""

    name: str
    terms: Callable[[float, float, float, float, Distribution], tuple[float, float]]
    """From a shock, its square, its variance and σ: the day's factor in a tally's `tails`, and its term in `total`."""
    log_likelihood: Callable[[Tally, Distribution, int], float]
    draw: Callable[[Distribution, Address, int], tuple[float, int]]
    """A random z, and the next unused block. It leaves the first three numbers of its first block to the caller."""
    below: Callable[[float, Distribution, float], Below]
    """It also takes the law's `drift`."""
    drift: Callable[[Distribution], float]
    """The mean less the centre."""
    downside_square: Callable[[Distribution], float]
    """E[z²·1(z < 0)]"""


@cache
def log_density(family: Family) -> Callable[[float, float, Distribution], float]:
    """Of one shock, given its variance."""
    terms, log_likelihood = family.terms, family.log_likelihood

    @formula_for(terms.__name__)
    def of_shock(shock: float, variance: float, distribution: Distribution) -> float:
        factor, term = terms(shock, shock * shock, variance, math.sqrt(variance), distribution)
        return log_likelihood(with_day(empty_tally(), variance, factor, term), distribution, 1)

    return of_shock
