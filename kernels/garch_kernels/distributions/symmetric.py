"""The symmetric bells from which two-piece distributions are made.

A bell's `terms` take u² · variance, and give what those of a `Family` do. Adding −0.0 changes nothing, so the compiler
removes it; adding 0.0 would cost an instruction.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from garch_kernels.distributions.distribution import Distribution, Tally, summed
from garch_kernels.distributions.tails import NORMAL_TAIL, POWER_TAIL, STUDENT_TAIL, Tail
from garch_kernels.jit.decorators import formula
from garch_kernels.numerics.elementary import LOG_2, TINY, cosine_of_turns, expm1, greater, log, raised
from garch_kernels.numerics.random import Address, gamma_variate, normal_pair, uniforms


@formula
def normal_terms(gap: float, variance: float, distribution: Distribution) -> tuple[float, float]:
    """exp(−u²)"""
    return 1.0, -gap / variance


@formula
def student_terms(gap: float, variance: float, distribution: Distribution) -> tuple[float, float]:
    """(1 + u²)^(−(nu + 1)/2)"""
    return variance + gap, -0.0


@formula
def power_terms(gap: float, variance: float, distribution: Distribution) -> tuple[float, float]:
    """exp(−|u|^kappa)"""
    return 1.0, -raised(greater(gap / variance, TINY), distribution.tail / 2)


@formula
def student_summed(tally: Tally, distribution: Distribution, days: int) -> float:
    ratio = log(tally.tails / tally.variances) + LOG_2 * (tally.tails_exponent - tally.variances_exponent)
    return summed(tally, distribution, days) - (distribution.tail + 1) / 2 * ratio


@formula
def normal_size(distribution: Distribution, address: Address, block: int) -> tuple[float, int]:
    a, b, _, _ = uniforms(address, block)
    return abs(normal_pair(a, b)[0]) / math.sqrt(2), block + 1


@formula
def student_size(distribution: Distribution, address: Address, block: int) -> tuple[float, int]:
    """Bailey's polar method (1994)."""
    a, b, _, _ = uniforms(address, block)
    return math.sqrt(expm1(-2 * log(a) / distribution.tail)) * cosine_of_turns(b / 4), block + 1


@formula
def power_size(distribution: Distribution, address: Address, block: int) -> tuple[float, int]:
    gamma, block = gamma_variate(1 / distribution.tail, address, block)
    return raised(greater(gamma, TINY), 1 / distribution.tail), block


class Bell(NamedTuple):
    name: str
    terms: Callable[[float, float, Distribution], tuple[float, float]]
    log_likelihood: Callable[[Tally, Distribution, int], float]
    size: Callable[[Distribution, Address, int], tuple[float, int]]
    """A random |u|, and the next unused block."""
    tail: Tail


NORMAL = Bell("normal", normal_terms, summed, normal_size, NORMAL_TAIL)


STUDENT = Bell("student", student_terms, student_summed, student_size, STUDENT_TAIL)


POWER = Bell("power", power_terms, summed, power_size, POWER_TAIL)
