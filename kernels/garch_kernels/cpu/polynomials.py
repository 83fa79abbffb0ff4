"""log and exp for the CPU. Calls to libm would keep a loop scalar; these inline and vectorise.

Both are within 1e-14 of libm. The terms are grouped in pairs (Estrin's scheme) to shorten the chain of dependent
instructions.
"""

import math
from typing import Any

from numba.extending import overload
from numpy import uint64

from garch_kernels.formulas import elementary
from garch_kernels.formulas.elementary import LOG_2, greater, lesser, split
from garch_kernels.formulas.marks import formula
from garch_kernels.formulas.registers import from_bits, to_bits

ROUNDER = 1.5 * 2.0**52 + 1023
"""Adding this rounds a number to an integer k, and leaves the exponent field of 2ᵏ in the low bits."""

TO_ROOT_TWO = 0x3FF0000000000000 - 0x3FE6A09E667F3BCD
"""Added to a number's bits, this moves the step in its exponent from 1 to √½."""


@formula
def log_near(value: float, excess: float) -> float:
    """log(value), given also value − 1 to full precision. NaN unless the value is positive and finite."""
    mantissa, exponent = split(value, to_bits(value) + uint64(TO_ROOT_TWO))
    excess = excess if exponent == 0 else mantissa - 1
    s = excess / (2 + excess)
    q = s * s
    q2 = q * q
    low, high = (2 / 3 + 2 / 5 * q) + q2 * (2 / 7 + 2 / 9 * q), (2 / 11 + 2 / 13 * q) + q2 * (2 / 15 + 2 / 17 * q)
    result = (exponent * LOG_2 + 2 * s) + s * q * (low + q2 * q2 * high)
    return result if (value > 3e-308) & (value < 6e307) else math.nan


@formula
def exp_parts(value: float) -> tuple[float, float]:
    """(2ᵏ, r) such that exp(value) is 2ᵏ·(1 + r). At the two limits, 2ᵏ is 0 and infinity."""
    value = lesser(greater(value, -709.0), 709.7)
    rounded = value * (1 / LOG_2) + ROUNDER
    f = value - (rounded - ROUNDER) * LOG_2
    f2 = f * f
    f4 = f2 * f2
    low = (1 / 2 + f * (1 / 6)) + f2 * (1 / 24 + f * (1 / 120))
    middle = (1 / 720 + f * (1 / 5040)) + f2 * (1 / 40320 + f * (1 / 362880))
    high = (1 / 3628800 + f * (1 / 39916800)) + f2 * (1 / 479001600)
    return from_bits(to_bits(rounded) << uint64(52)), f + f2 * (low + f4 * (middle + f4 * high))


def log(value: Any) -> Any:
    return log_near(value, value - 1)


def log1p(value: Any) -> Any:
    return log_near(1 + value, value)


def exp(value: Any) -> Any:
    scale, rest = exp_parts(value)
    return scale * (1 + rest)


def expm1(value: Any) -> Any:
    scale, rest = exp_parts(value)
    return math.inf if scale == math.inf else scale * rest + (scale - 1)


def _implement(function: Any) -> None:
    def choose(value: Any) -> Any:
        return function

    options = {"forceinline": True, "error_model": "numpy"}
    overload(getattr(elementary, function.__name__), target="cpu", jit_options=options)(choose)


for _function in (log, log1p, exp, expm1):
    _implement(_function)
