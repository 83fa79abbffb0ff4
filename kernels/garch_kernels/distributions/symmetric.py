"""The symmetric base densities (normal, Student's t and exponential power) from which two-piece distributions are made.

Each has its terms of log L, its random draws, and the probability and moments of its tail beyond a point u ≥ 0. The
`terms` take u² · variance, and return what those of a `Family` do. They add −0.0 for "nothing", since the compiler
removes that, where adding 0.0 would cost an instruction.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from garch_kernels.distributions.distribution import Distribution, LogSums, summed
from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import select
from garch_kernels.numerics.elementary import LOG_2, TINY, cosine_of_turns, exp, expm1, greater, lesser, log, raised
from garch_kernels.numerics.random import Address, gamma_variate, normal_pair, uniforms

DEPTH = 12
"""With the switch between the two forms where it is, this many pairs of terms give the t tail nine digits."""
MAX_TERMS = 500


class Tail(NamedTuple):
    """The tail of a base density beyond u.

    Each formula takes u, the tail parameter (nu or kappa) and the density at u.
    """

    probability: Callable[[float, float, float], float]
    moment: Callable[[float, float, float], float]
    """E[U; U > u]"""
    second_moment: Callable[[float, float, float], float]


@formula
def normal_probability(u: float, tail: float, density: float) -> float:
    return math.erfc(u) / 2


@formula
def normal_moment(u: float, tail: float, density: float) -> float:
    return density / 2


@formula
def normal_second_moment(u: float, tail: float, density: float) -> float:
    return (u * density + normal_probability(u, tail, density)) / 2


@formula
def beta_terms(m: float, a: float, b: float, x: float, unit: float, rest: tuple[float, float]) -> tuple[float, float]:
    """Add the m-th pair of terms to a continued fraction, whose `rest` is a numerator and a denominator.

    `unit` scales both.
    """
    middle = (a + (2 * m - 1)) * unit
    even = middle * ((a + 2 * m) * unit) * rest[0]
    odd = middle * ((a + (2 * m - 2)) * unit) * (even + m * (b - m) * (x * unit * unit) * rest[1])
    return odd - (a + (m - 1)) * (a + b + (m - 1)) * (x * unit * unit) * even, odd


@formula
def student_probability(u: float, nu: float, density: float) -> float:
    """P(U > u), by the continued fraction of the incomplete beta function: for the tail, or else for the centre.

    It has no branch and one length, so it vectorises.
    """
    far = u * u * (nu + 6) > 6
    a, b, x = select(far, nu / 2, 0.5), select(far, 0.5, nu / 2), select(far, 1.0, u * u) / (1 + u * u)
    unit, rest = 1 / (a + 1), (1.0, 1.0)
    for m in range(DEPTH, 0, -1):
        rest = beta_terms(float(m), a, b, x, unit, rest)
    share = u * density * rest[1] / rest[0]
    return select(far, share / nu, 0.5 - share)


@formula
def student_moment(u: float, nu: float, density: float) -> float:
    return (1 + u * u) * density / (nu - 1)


@formula
def student_second_moment(u: float, nu: float, density: float) -> float:
    return (u * (1 + u * u) * density + student_probability(u, nu, density)) / (nu - 2)


@formula
def power_beyond(order: int, u: float, kappa: float, density: float) -> float:
    """E[U^order; U > u], an incomplete gamma function: by its series near 0, and Lentz's method on its fraction."""
    a, x = (order + 1) / kappa, lesser(raised(greater(u, TINY), kappa), 1e300)
    front = density * u / kappa
    for _ in range(order):
        front *= u
    if x < a + 1:
        term = total = 1 / a
        for n in range(1, MAX_TERMS):
            term *= x / (a + n)
            total += term
            if term < 1e-16 * total:
                break
        whole = 0.5 if order == 0 else exp(math.lgamma(a) - math.lgamma(1 / kappa)) / 2
        return whole - front * total
    upper, lower = 1 / TINY, 1 / (x + 1 - a)
    fraction = lower
    for n in range(1, MAX_TERMS):
        numerator, denominator = n * (a - n), x + 1 - a + 2 * n
        upper, lower = denominator + numerator / upper, 1 / (denominator + numerator * lower)
        fraction *= upper * lower
        if not abs(upper * lower - 1) > 1e-14:
            break
    return front * fraction


@formula
def power_probability(u: float, kappa: float, density: float) -> float:
    return power_beyond(0, u, kappa, density)


@formula
def power_moment(u: float, kappa: float, density: float) -> float:
    return power_beyond(1, u, kappa, density)


@formula
def power_second_moment(u: float, kappa: float, density: float) -> float:
    return power_beyond(2, u, kappa, density)


NORMAL_TAIL = Tail(normal_probability, normal_moment, normal_second_moment)
STUDENT_TAIL = Tail(student_probability, student_moment, student_second_moment)
POWER_TAIL = Tail(power_probability, power_moment, power_second_moment)


@formula
def normal_terms(gap: float, variance: float, dist: Distribution) -> tuple[float, float]:
    """exp(−u²)"""
    return 1.0, -gap / variance


@formula
def student_terms(gap: float, variance: float, dist: Distribution) -> tuple[float, float]:
    """(1 + u²)^(−(nu + 1)/2)"""
    return variance + gap, -0.0


@formula
def power_terms(gap: float, variance: float, dist: Distribution) -> tuple[float, float]:
    """exp(−|u|^kappa)"""
    return 1.0, -raised(greater(gap / variance, TINY), dist.tail / 2)


@formula
def student_summed(sums: LogSums, dist: Distribution, days: int) -> float:
    ratio = log(sums.tails / sums.variances) + LOG_2 * (sums.tails_exponent - sums.variances_exponent)
    return summed(sums, dist, days) - (dist.tail + 1) / 2 * ratio


@formula
def normal_size(dist: Distribution, address: Address, block: int) -> tuple[float, int]:
    a, b, _, _ = uniforms(address, block)
    return abs(normal_pair(a, b)[0]) / math.sqrt(2), block + 1


@formula
def student_size(dist: Distribution, address: Address, block: int) -> tuple[float, int]:
    """Bailey's polar method (1994)."""
    a, b, _, _ = uniforms(address, block)
    return math.sqrt(expm1(-2 * log(a) / dist.tail)) * cosine_of_turns(b / 4), block + 1


@formula
def power_size(dist: Distribution, address: Address, block: int) -> tuple[float, int]:
    gamma, block = gamma_variate(1 / dist.tail, address, block)
    return raised(greater(gamma, TINY), 1 / dist.tail), block


class BaseDensity(NamedTuple):
    name: str
    terms: Callable[[float, float, Distribution], tuple[float, float]]
    log_likelihood: Callable[[LogSums, Distribution, int], float]
    size: Callable[[Distribution, Address, int], tuple[float, int]]
    """Returns a random |u|, and the next unused block of random numbers."""
    tail: Tail


NORMAL = BaseDensity("normal", normal_terms, summed, normal_size, NORMAL_TAIL)


STUDENT = BaseDensity("student", student_terms, student_summed, student_size, STUDENT_TAIL)


POWER = BaseDensity("power", power_terms, summed, power_size, POWER_TAIL)
