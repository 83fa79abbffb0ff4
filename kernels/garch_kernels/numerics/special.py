"""The functions of Python's `math` that a user's equation may call, written with no branch and no library call.

Either would keep the CPU's loop over lanes from being vectorised. Where Python would raise an error, these give NaN or
infinity, which makes the lane invalid. Each is within about 1e-13 of `math`'s, in relative or in absolute terms.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import cheb2poly

from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import select
from garch_kernels.numerics.elementary import (
    TINY,
    exp,
    expm1,
    greater,
    lesser,
    log,
    log1p,
    raised,
    sine_of_turns,
)

ALL_WHOLE = 2.0**52
"""From here on every double is a whole number. So adding this to a smaller one, and taking it away, rounds that."""
ATAN = tuple((-1) ** k / (2 * k + 1) for k in range(10, -1, -1))
"""atan(y) is y times this polynomial in y², highest power first, for y up to tan(π/16)."""
STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
LOWEST_T = 2 / 28
"""erfc is fitted in t = 2/(2 + x), as far as x = 26. Beyond that it underflows."""


def _scaled_log_erfc(u: float) -> float:
    t = LOWEST_T + (1 - LOWEST_T) * (u + 1) / 2
    x = 2 / t - 2
    return math.log(math.erfc(x) * math.exp(x * x) / t)


ERFC = tuple(map(float, cheb2poly(Chebyshev.interpolate(np.vectorize(_scaled_log_erfc), 23).coef)[::-1]))
"""erfc(x) is t·exp(P − x²), where P is this polynomial, highest power first, in t moved to the range −1 to 1."""
ERFC_ODD, ERFC_EVEN = ERFC[::2], ERFC[1::2]
"""Its odd and even terms. One loop over them all would be too long to unroll, and would then not be vectorised."""


@formula
def floor(value: float) -> float:
    shift = math.copysign(ALL_WHOLE, value)
    nearest = select(abs(value) < ALL_WHOLE, (value + shift) - shift, value)
    return select(nearest > value, nearest - 1, nearest)


@formula
def power(base: float, exponent: float) -> float:
    """A negative base gives NaN, even where the exponent happens to be whole."""
    at_zero = select(exponent > 0, 0.0, select(exponent == 0, 1.0, math.inf))
    return select(base > 0, raised(greater(base, TINY), exponent), select(base == 0, at_zero, math.nan))


@formula
def tanh(value: float) -> float:
    fall = expm1(-2 * abs(value))
    return math.copysign(fall / (fall + 2), value)


@formula
def sinh(value: float) -> float:
    rise = expm1(abs(value))
    return math.copysign((rise + rise / (rise + 1)) / 2, value)


@formula
def asinh(value: float) -> float:
    square = value * value
    return math.copysign(log1p(abs(value) + square / (1 + math.sqrt(1 + square))), value)


@formula
def sine_of_any_turns(turns: float) -> float:
    return sine_of_turns(turns - floor(turns + 0.5))


@formula
def sin(value: float) -> float:
    return sine_of_any_turns(value * (1 / math.tau))


@formula
def halved_angle(tangent: float) -> float:
    return tangent / (1 + math.sqrt(1 + tangent * tangent))


@formula
def atan(value: float) -> float:
    y, series = halved_angle(halved_angle(halved_angle(lesser(abs(value), 1e100)))), 0.0
    for coefficient in ATAN:
        series = series * (y * y) + coefficient
    return math.copysign(8 * y * series, value)


@formula
def atan2(rise: float, run: float) -> float:
    angle = select(rise == 0, 0.0, atan(abs(rise / run)))
    return math.copysign(select(run < 0, math.pi - angle, angle), rise)


@formula
def erfc(value: float) -> float:
    t, odd, even = 2 / (2 + abs(value)), 0.0, 0.0
    u = (greater(t, LOWEST_T) - LOWEST_T) * (2 / (1 - LOWEST_T)) - 1
    for coefficient in ERFC_ODD:
        odd = odd * (u * u) + coefficient
    for coefficient in ERFC_EVEN:
        even = even * (u * u) + coefficient
    tail = t * exp(even + u * odd - value * value)
    return select(value < 0, 2 - tail, tail)


@formula
def lgamma(value: float) -> float:
    """By Stirling's series after eight steps of Γ(x + 1) = x·Γ(x), and by reflection for a negative value."""
    x = select(value > 0, value, 1 - value)
    steps = x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5) * (x + 6) * (x + 7)
    y, series = x + 8, 0.0
    for coefficient in STIRLING:
        series = series * (1 / (y * y)) + coefficient
    result = (y - 0.5) * log(y) - y + series / y + log(math.sqrt(math.tau) / steps)
    return select(value > 0, result, log(math.pi / abs(sine_of_any_turns(value / 2))) - result)


@formula
def gamma(value: float) -> float:
    return math.copysign(exp(lgamma(value)), select(value > 0, 1.0, sine_of_any_turns(value / 2)))
