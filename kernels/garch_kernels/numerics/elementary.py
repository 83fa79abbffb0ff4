"""Logarithms and exponentials, and the selects that keep a lane loop free of branches.

The four functions at the top have no compiled form here. The CPU backend gives them inline polynomials, which
vectorise, and the CUDA backend gives them libdevice. Formulas rely only on what both do: a logarithm of a number
that is not positive is not finite.
"""

import math

from numpy import uint64

from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import from_bits, select, to_bits

LOG_2 = math.log(2)
TINY = 1e-300
SINE = tuple((-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10, -1, -1))
"""sin(2πy) is y times this polynomial in y², highest power first, for y up to a quarter."""


def log(value: float) -> float:
    return math.log(value)


def log1p(value: float) -> float:
    return math.log1p(value)


def exp(value: float) -> float:
    return math.exp(value)


def expm1(value: float) -> float:
    return math.expm1(value)


@formula
def lesser(kept: float, other: float) -> float:
    """The minimum, or `kept` if either is NaN."""
    return select(other < kept, other, kept)


@formula
def greater(kept: float, other: float) -> float:
    """The maximum, or `kept` if either is NaN."""
    return select(other > kept, other, kept)


@formula
def squared(value: float) -> float:
    """numba compiles `**` once a process, with the rounding of whoever used it first, so kernels never use that."""
    return value * value


@formula
def sine_of_turns(turns: float) -> float:
    """sin(2π·turns), from −½ to 1½ turns. A library call would not vectorise."""
    y = select(turns > 0.5, turns - 1, turns)
    y = select(abs(y) > 0.25, math.copysign(0.5, y) - y, y)
    series = 0.0
    for coefficient in SINE:
        series = series * (y * y) + coefficient
    return y * series


@formula
def cosine_of_turns(turns: float) -> float:
    return sine_of_turns(turns + 0.25)


@formula
def raised(value: float, power: float) -> float:
    return exp(power * log(value))


@formula
def as_float(whole: uint64, addend: float) -> float:
    """`whole + addend`, for a number below 2⁵². AVX2 cannot convert 64 bits, so they become the low bits of 2⁵²."""
    return from_bits(whole | uint64(0x4330000000000000)) - (2.0**52 - addend)


@formula
def binary_scale(bits: int) -> tuple[float, float]:
    """(2⁻ᵏ, k), where k is the binary exponent in the bits of a positive number."""
    biased = bits >> uint64(52)
    return from_bits((uint64(2046) - biased) << uint64(52)), as_float(biased, -1023.0)


@formula
def normalised(value: float) -> tuple[float, float]:
    """A positive number's mantissa, in [1, 2), and its binary exponent. NaN stays NaN."""
    scale, exponent = binary_scale(to_bits(value))
    return value * scale, exponent
