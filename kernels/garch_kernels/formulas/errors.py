"""Error distributions. Each is a symmetric bell, stretched by one width left of its mode and another to the right.

A sum of logarithms is kept as a running product, so most days cost no logarithm at all.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from garch_kernels.formulas.elementary import LOG_2, TINY, exp, expm1, greater, log, normalised, raised
from garch_kernels.formulas.marks import formula
from garch_kernels.formulas.random import Address, gamma_variate, normal_pair, uniforms
from garch_kernels.formulas.tails import NORMAL_TAIL, POWER_TAIL, STUDENT_TAIL, Tail


class Law(NamedTuple):
    """f(z) = exp(log_peak) · bell(u), where u² is (z − mode)² times the steepness on that side of the mode."""

    mode: float
    steep_left: float
    steep_right: float
    tail: float
    """nu or kappa."""
    log_peak: float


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
def summed(tally: Tally, law: Law, days: int) -> float:
    return days * law.log_peak + tally.total - (log(tally.variances) + LOG_2 * tally.variances_exponent) / 2


# A bell's `terms` take u² · variance, and give the day's factor in `tails` and its term in `total`.
# Adding −0.0 changes nothing, so the compiler removes it; adding 0.0 would cost an instruction.


@formula
def normal_terms(gap: float, variance: float, law: Law) -> tuple[float, float]:
    """exp(−u²)"""
    return 1.0, -gap / variance


@formula
def student_terms(gap: float, variance: float, law: Law) -> tuple[float, float]:
    """(1 + u²)^(−(nu + 1)/2)"""
    return variance + gap, -0.0


@formula
def power_terms(gap: float, variance: float, law: Law) -> tuple[float, float]:
    """exp(−|u|^kappa)"""
    return 1.0, -raised(greater(gap / variance, TINY), law.tail / 2)


@formula
def student_summed(tally: Tally, law: Law, days: int) -> float:
    ratio = log(tally.tails / tally.variances) + LOG_2 * (tally.tails_exponent - tally.variances_exponent)
    return summed(tally, law, days) - (law.tail + 1) / 2 * ratio


@formula
def normal_size(law: Law, address: Address, block: int) -> tuple[float, int]:
    a, b, _, _ = uniforms(address, block)
    return abs(normal_pair(a, b)[0]) / math.sqrt(2), block + 1


@formula
def student_size(law: Law, address: Address, block: int) -> tuple[float, int]:
    """Bailey's polar method (1994)."""
    a, b, _, _ = uniforms(address, block)
    return math.sqrt(expm1(-2 * log(a) / law.tail)) * math.cos(math.pi / 2 * b), block + 1


@formula
def power_size(law: Law, address: Address, block: int) -> tuple[float, int]:
    gamma, block = gamma_variate(1 / law.tail, address, block)
    return raised(greater(gamma, TINY), 1 / law.tail), block


class Bell(NamedTuple):
    name: str
    terms: Callable[[float, float, Law], tuple[float, float]]
    log_likelihood: Callable[[Tally, Law, int], float]
    size: Callable[[Law, Address, int], tuple[float, int]]
    """A random |u|, and the next unused block."""
    tail: Tail


NORMAL = Bell("normal", normal_terms, summed, normal_size, NORMAL_TAIL)
STUDENT = Bell("student", student_terms, student_summed, student_size, STUDENT_TAIL)
POWER = Bell("power", power_terms, summed, power_size, POWER_TAIL)


@formula
def symmetric_gap(shock: float, variance: float, law: Law) -> float:
    return shock * shock * law.steep_left


@formula
def skewed_gap(shock: float, variance: float, law: Law) -> float:
    offset = shock - law.mode * math.sqrt(variance)
    return offset * offset * (law.steep_left if offset < 0 else law.steep_right)


@formula
def two_piece(mode: float, left: float, right: float, tail: float, log_bell_peak: float) -> Law:
    return Law(mode, 1 / (left * left), 1 / (right * right), tail, log_bell_peak + log(2 / (left + right)))


@formula
def log_student_peak(nu: float) -> float:
    """log Γ((nu + 1)/2) − log Γ(nu/2) − log √π.

    By Stirling's series, after eight steps of Γ(x + 1) = x·Γ(x). The difference of two log-gammas would lose
    digits as nu grows, and a library call would not vectorise.
    """
    x = nu / 2
    below = x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5) * (x + 6) * (x + 7)
    above = (x + 0.5) * (x + 1.5) * (x + 2.5) * (x + 3.5) * (x + 4.5) * (x + 5.5) * (x + 6.5) * (x + 7.5)
    ratio, r = below / above, 1 / (x + 8)
    q = r * r
    series = r * (-1 / 8 + q * (1 / 192 + q * (-1 / 640 + q * (17 / 14336 + q * (-31 / 18432 + q * 691 / 180224)))))
    return series + log(ratio * ratio * (x + 8) / math.pi) / 2


@formula
def normal(tail: float, skew: float) -> Law:
    return Law(0.0, 0.5, 0.5, 2.0, -0.5 * log(2 * math.pi))


@formula
def student(nu: float, skew: float) -> Law:
    width = math.sqrt(nu - 2)
    return two_piece(0.0, width, width, nu, log_student_peak(nu))


@formula
def hansen(nu: float, skew: float) -> Law:
    peak, width = log_student_peak(nu), math.sqrt(nu - 2)
    a = 4 * skew * exp(peak) * width / (nu - 1)
    b = math.sqrt(1 + 3 * skew * skew - a * a)
    return two_piece(-a / b, width * (1 - skew) / b, width * (1 + skew) / b, nu, peak)


@formula
def fernandez_steel(nu: float, skew: float) -> Law:
    return hansen(nu, (skew * skew - 1) / (skew * skew + 1))


@formula
def fernandez_steel_raw(nu: float, skew: float) -> Law:
    width = math.sqrt(nu - 2)
    return two_piece(0.0, width / skew, width * skew, nu, log_student_peak(nu))


@formula
def skewed_generalised(kappa: float, skew: float) -> Law:
    first, second, third = math.lgamma(1 / kappa), math.lgamma(2 / kappa), math.lgamma(3 / kappa)
    a = exp(second - (first + third) / 2)
    spread = math.sqrt(1 + (3 - 4 * a * a) * skew * skew)
    width = exp((first - third) / 2) / spread
    return two_piece(-2 * skew * a / spread, (1 - skew) * width, (1 + skew) * width, kappa, log(kappa / 2) - first)


@formula
def generalised(kappa: float, skew: float) -> Law:
    return skewed_generalised(kappa, 0.0)


class Errors(NamedTuple):
    law: Callable[[float, float], Law]
    bell: Bell
    gap: Callable[[float, float, Law], float]
    parameters: tuple[str, ...]


ERRORS = {
    "normal": Errors(normal, NORMAL, symmetric_gap, ()),
    "t": Errors(student, STUDENT, symmetric_gap, ("nu",)),
    "hst": Errors(hansen, STUDENT, skewed_gap, ("nu", "skew")),
    "fst": Errors(fernandez_steel, STUDENT, skewed_gap, ("nu", "skew")),
    "fst-raw": Errors(fernandez_steel_raw, STUDENT, skewed_gap, ("nu", "skew")),
    "ged": Errors(generalised, POWER, symmetric_gap, ("kappa",)),
    "sged": Errors(skewed_generalised, POWER, skewed_gap, ("kappa", "skew")),
}


@formula
def widths(law: Law) -> tuple[float, float]:
    return 1 / math.sqrt(law.steep_left), 1 / math.sqrt(law.steep_right)


@formula
def signed_error(size: float, side: float, law: Law) -> float:
    """The error z at |u| = size, on the side of the mode that the uniform number `side` picks."""
    left, right = widths(law)
    return law.mode + size * (-left if side * (left + right) < left else right)
