"""log and exp for the CPU. Calls to libm would keep a loop scalar; these inline and vectorise.

Both are within 1e-14 of libm. The terms are grouped in pairs to shorten the chain of dependent instructions.
"""

import math

from numpy import uint64
from numpy.polynomial import Chebyshev, Polynomial

from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import from_bits, select, to_bits
from garch_kernels.numerics.elementary import LOG_2, binary_scale, greater, lesser

ROUNDER = 1.5 * 2.0**52 + 1023
"""Adding this rounds a number to an integer k, and leaves the exponent field of 2ᵏ in the low bits."""

TO_ROOT_TWO = 0x3FF0000000000000 - 0x3FE6A09E667F3BCD
"""Added to a number's bits, this moves the step in its exponent from 1 to √½."""

LEAST, MOST = 1 << 52, 2045 << 52
"""The bits of 2e-308 and 4e307. Those of every other number, and of NaN, lie outside them."""


def _economised(series: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """Fewer coefficients that do as well between low and high, by dropping Chebyshev terms (Lanczos)."""
    chebyshev = Polynomial(series).convert(domain=(low, high), kind=Chebyshev)
    return tuple(map(float, chebyshev.truncate(terms).convert(kind=Polynomial).coef))


ATANH = _economised([2 / (2 * k + 3) for k in range(10)], 0, (3 - math.sqrt(8)) ** 2, 6)
"""2·atanh(s) is 2s + s³ times this polynomial in s²."""
EXP = _economised([1 / math.factorial(k + 2) for k in range(13)], -LOG_2 / 2, LOG_2 / 2, 9)
"""exp(f) is 1 + f + f² times this polynomial in f."""


@formula
def log_of_sum(value: float, addend: float) -> float:
    """log(value + addend), for an addend of 0 or 1. NaN unless the sum is positive and finite."""
    bits = to_bits(value + addend)
    scale, exponent = binary_scale(bits + uint64(TO_ROOT_TWO))
    excess = value * scale + (scale - 1 if addend else -1.0)
    s = excess / (2 + excess)
    q = s * s
    q2, c = q * q, ATANH
    series = (c[0] + c[1] * q) + q2 * ((c[2] + c[3] * q) + q2 * (c[4] + c[5] * q))
    return select(bits - uint64(LEAST) < uint64(MOST - LEAST), exponent * LOG_2 + s * (2 + q * series), math.nan)


@formula
def exp_parts(value: float) -> tuple[float, float]:
    """(2ᵏ, r) such that exp(value) is 2ᵏ·(1 + r). At the two limits, 2ᵏ is 0 and infinity."""
    value = lesser(greater(value, -709.0), 709.7)
    rounded = value * (1 / LOG_2) + ROUNDER
    f = value - (rounded - ROUNDER) * LOG_2
    f2, c = f * f, EXP
    high = (c[4] + c[5] * f) + f2 * ((c[6] + c[7] * f) + f2 * c[8])
    series = (c[0] + c[1] * f) + f2 * ((c[2] + c[3] * f) + f2 * high)
    return from_bits(to_bits(rounded) << uint64(52)), f + f2 * series


def log(value: float) -> float:
    return log_of_sum(value, -0.0)  # adding −0.0 compiles to nothing


def log1p(value: float) -> float:
    return log_of_sum(value, 1.0)


def exp(value: float) -> float:
    scale, rest = exp_parts(value)
    return scale * (1 + rest)


def expm1(value: float) -> float:
    scale, rest = exp_parts(value)
    return math.inf if scale == math.inf else scale * rest + (scale - 1)
