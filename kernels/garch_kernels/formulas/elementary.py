"""Logarithms and exponentials, and the selects that keep a lane loop free of branches.

The four functions at the top have no compiled form here. The CPU backend gives them inline polynomials, which
vectorise, and the CUDA backend gives them libdevice. Formulas rely only on what both do: a logarithm of a number
that is not positive is not finite.
"""

import math

from numpy import uint64

from garch_kernels.formulas.marks import formula
from garch_kernels.formulas.registers import from_bits, select, to_bits

LOG_2 = math.log(2)
TINY = 1e-300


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
def binary_scale(bits: int) -> tuple[float, float]:
    """(2⁻ᵏ, k), where k is the binary exponent in the bits of a positive number."""
    biased = bits >> uint64(52)
    # AVX2 cannot convert 64-bit integers, so the exponent is read off as the low bits of 2**52.
    exponent = from_bits(biased | uint64(0x4330000000000000)) - (2.0**52 + 1023)
    return from_bits((uint64(2046) - biased) << uint64(52)), exponent


@formula
def normalised(value: float) -> tuple[float, float]:
    """A positive number's mantissa, in [1, 2), and its binary exponent. NaN stays NaN."""
    scale, exponent = binary_scale(to_bits(value))
    return value * scale, exponent
