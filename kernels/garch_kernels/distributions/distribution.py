"""What every error distribution offers to the kernels.

A sum of logarithms is kept as a running product, so most days cost no logarithm at all.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.jit.decorators import formula, formula_for
from garch_kernels.jit.intrinsics import select
from garch_kernels.numerics.elementary import LOG_2, exp, greater, lesser, log, normalised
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


LOG_FIRST, STEP, NODES = -14.0, 0.04, 1000


@cache
def upper_moment(family: Family) -> Callable[[Distribution, float], float]:
    """E[z^power·1(z > 0)], which may be infinite."""
    log_density_of = log_density(family)

    @formula_for(family.terms.__name__)
    def moment(distribution: Distribution, power: float) -> float:
        total = before = last = 0.0
        for node in range(NODES):
            log_z = LOG_FIRST + STEP * node
            before, last = last, exp((power + 1) * log_z + log_density_of(exp(log_z), 1.0, distribution))
            total += last
        # Beyond the last node, a heavy tail's terms are a geometric series.
        if last != 0:
            total += last * last / (before - last) if last < before else math.inf
        return STEP * total

    return moment


MOST_STEPS = 300


class Bracket(NamedTuple):
    value: float
    low: float
    high: float
    reach: float
    """The longest step to take next."""


@formula
def bracket_at(value: float, scale: float) -> Bracket:
    return Bracket(value, -math.inf, math.inf, greater(abs(value), scale))


@formula
def newton_step(bracket: Bracket, there: Below, probability: float, tolerance: float) -> tuple[Bracket, bool]:
    """From the distribution at the bracket's value: the next bracket, and whether its value is the quantile."""
    value, low, high, reach = bracket
    miss = log(there.probability / probability)
    newton = value - miss * there.probability / there.density
    is_near = (abs(miss) < tolerance) & (abs(newton - value) <= reach)
    low, high = select(miss > 0, low, value), select(miss > 0, value, high)
    least, greatest = greater(low, value - reach), lesser(high, value + reach)
    value = select(is_near | ((least < newton) & (newton < greatest)), newton, (least + greatest) / 2)
    return Bracket(value, low, high, 2 * reach), is_near | (not greatest - least > 1e-13 * abs(value))
