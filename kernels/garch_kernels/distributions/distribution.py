"""The interface between the error distributions and the kernels, with the numerical methods that all of them share.

Those are moments by the trapezoid rule, and quantiles by Newton's method on log F inside a bracket. A sum of logarithms
is kept as a running product, so most days of the likelihood need no logarithm.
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
    """One distribution of the error z, as five numbers that its family interprets. Swapping the sides mirrors it."""

    centre: float
    left: float
    right: float
    tail: float
    """The parameter that sets how heavy its tails are."""
    log_peak: float


DIST_FIELDS = len(Distribution._fields)


class LowerTail(NamedTuple):
    """A distribution's CDF, density and expected shortfall at one value r."""

    probability: float
    density: float
    shortfall: float
    """E[max(r − R, 0)]"""


class LogSums(NamedTuple):
    """The running parts of log L: two products, whose logarithms are taken at the end, and a plain sum.

    Each product is its field times 2 to its exponent, so that it never overflows.
    """

    variances: float
    tails: float
    total: float
    variances_exponent: float
    tails_exponent: float


@formula
def empty_sums() -> LogSums:
    return LogSums(1.0, 1.0, 0.0, 0.0, 0.0)


@formula
def rescaled(sums: LogSums) -> LogSums:
    """The same sums, with the powers of 2 moved from both products to their exponents."""
    variances, first = normalised(sums.variances)
    tails, second = normalised(sums.tails)
    return LogSums(variances, tails, sums.total, sums.variances_exponent + first, sums.tails_exponent + second)


@formula
def with_day(sums: LogSums, variance: float, tail: float, term: float) -> LogSums:
    return LogSums(sums[0] * variance, sums[1] * tail, sums[2] + term, sums[3], sums[4])


@formula
def summed(sums: LogSums, dist: Distribution, days: int) -> float:
    """log L after this many days, without the part that a heavy-tailed family keeps in `tails`."""
    return days * dist.log_peak + sums.total - (log(sums.variances) + LOG_2 * sums.variances_exponent) / 2


@formula
def signed(dist: Distribution, sign: float) -> Distribution:
    """The distribution of sign·z."""
    left, right = select(sign > 0, dist.left, dist.right), select(sign > 0, dist.right, dist.left)
    return Distribution(sign * dist.centre, left, right, dist.tail, dist.log_peak)


class Family(NamedTuple):
    """The compiled functions of a family of distributions, whose members differ only in their `Distribution`."""

    name: str
    terms: Callable[[float, float, float, float, Distribution], tuple[float, float]]
    """Takes a shock, its square, its variance and σ.

    Returns the day's factor in `LogSums.tails`, and its term in `total`.
    """
    log_likelihood: Callable[[LogSums, Distribution, int], float]
    draw: Callable[[Distribution, Address, int], tuple[float, int]]
    """Returns a random z and the next unused block.

    The first three numbers of its first block are left to the caller.
    """
    below: Callable[[float, Distribution, float], LowerTail]
    """The `LowerTail` at a value, given the distribution and its `drift`."""
    drift: Callable[[Distribution], float]
    """The distribution's mean, less its centre."""
    downside_square: Callable[[Distribution], float]
    """E[z²·1(z < 0)]"""


@cache
def log_density(family: Family) -> Callable[[float, float, Distribution], float]:
    """Returns the formula for the log density of one shock, given its variance."""
    terms, log_likelihood = family.terms, family.log_likelihood

    @formula_for(terms.__name__)
    def of_shock(shock: float, variance: float, dist: Distribution) -> float:
        factor, term = terms(shock, shock * shock, variance, math.sqrt(variance), dist)
        return log_likelihood(with_day(empty_sums(), variance, factor, term), dist, 1)

    return of_shock


LOG_FIRST, STEP, NODES = -14.0, 0.04, 1000


@cache
def upper_moment(family: Family) -> Callable[[Distribution, float], float]:
    """Returns the formula for E[z^power·1(z > 0)], by the trapezoid rule in log z. The moment may be infinite."""
    log_density_of = log_density(family)

    @formula_for(family.terms.__name__)
    def moment(dist: Distribution, power: float) -> float:
        total = before = last = 0.0
        for node in range(NODES):
            log_z = LOG_FIRST + STEP * node
            before, last = last, exp((power + 1) * log_z + log_density_of(exp(log_z), 1.0, dist))
            total += last
        # Beyond the last node, a heavy tail's terms are a geometric series.
        if last != 0:
            total += last * last / (before - last) if last < before else math.inf
        return STEP * total

    return moment


MAX_STEPS = 300


class Bracket(NamedTuple):
    """The state of a search for a quantile: the current guess, and bounds on the answer."""

    value: float
    low: float
    high: float
    reach: float
    """The longest step to take next."""


@formula
def bracket_at(value: float, scale: float) -> Bracket:
    return Bracket(value, -math.inf, math.inf, greater(abs(value), scale))


@formula
def newton_step(bracket: Bracket, there: LowerTail, probability: float, tolerance: float) -> tuple[Bracket, bool]:
    """One safeguarded Newton step on log F. Returns the next bracket, and whether its value is the quantile."""
    value, low, high, reach = bracket
    miss = log(there.probability / probability)
    newton = value - miss * there.probability / there.density
    is_near = (abs(miss) < tolerance) & (abs(newton - value) <= reach)
    low, high = select(miss > 0, low, value), select(miss > 0, value, high)
    least, greatest = greater(low, value - reach), lesser(high, value + reach)
    value = select(is_near | ((least < newton) & (newton < greatest)), newton, (least + greatest) / 2)
    return Bracket(value, low, high, 2 * reach), is_near | (not greatest - least > 1e-13 * abs(value))
