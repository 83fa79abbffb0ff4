"""The power transforms of Tukey, Manly (exponential), John and Draper (modulus), Yeo–Johnson and Box–Cox.

Each has T(value; power), its inverse, and log T′ for the Jacobian. An inverse outside the range of T is not finite.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from garch_kernels.jit.decorators import formula
from garch_kernels.numerics.elementary import TINY, exp, expm1, greater, log, log1p, raised
from garch_kernels.parameters import ABOVE_ZERO, Parameter


class Transform(NamedTuple):
    forward: Callable[[float, float], float]
    inverse: Callable[[float, float], float]
    log_slope: Callable[[float, float], float]
    positive_inverse: Callable[[float, float], float]
    """The inverse of a positive value, which spares a variance the handling of signs."""
    singular_at_zero: bool = False
    no_effect: float = 1.0
    """The power at which it changes nothing."""


@formula
def unchanged(value: float, power: float) -> float:
    return value


@formula
def flat(value: float, power: float) -> float:
    return 0.0


@formula
def off_zero(power: float) -> float:
    """Keep a power away from 0. One this small gives the limit at zero to the last bit, with no branch."""
    return power if abs(power) > 1e-100 else 1e-100


@formula
def exponential(value: float, power: float) -> float:
    power = off_zero(power)
    return expm1(power * value) * (1 / power)  # a run of days can share the reciprocal


@formula
def exponential_inverse(value: float, power: float) -> float:
    power = off_zero(power)
    return log1p(power * value) * (1 / power)


@formula
def exponential_log_slope(value: float, power: float) -> float:
    return power * value


@formula
def root(value: float, power: float) -> float:
    return raised(value, 1 / power)


@formula
def tukey(value: float, power: float) -> float:
    size = raised(greater(abs(value), TINY), power)
    return 0.0 if value == 0 else math.copysign(size, value)


@formula
def tukey_inverse(value: float, power: float) -> float:
    return tukey(value, 1 / power)


@formula
def tukey_log_slope(value: float, power: float) -> float:
    return log(power) + box_cox_log_slope(value, power)


@formula
def box_cox(value: float, power: float) -> float:
    size = exponential(log(greater(abs(value), TINY)), power)
    return size if value > 0 else (-1 / power if value == 0 else -size - 2 / power)


@formula
def box_cox_inverse(value: float, power: float) -> float:
    return tukey_inverse(power * value + 1, power)


@formula
def box_cox_log_slope(value: float, power: float) -> float:
    return (power - 1) * log(abs(value))


@formula
def modulus(value: float, power: float) -> float:
    return math.copysign(exponential(log1p(abs(value)), power), value)


@formula
def shifted_root(value: float, power: float) -> float:
    return expm1(exponential_inverse(value, power))


@formula
def modulus_inverse(value: float, power: float) -> float:
    return math.copysign(shifted_root(abs(value), power), value)


@formula
def modulus_log_slope(value: float, power: float) -> float:
    return (power - 1) * log1p(abs(value))


@formula
def yeo_johnson(value: float, power: float) -> float:
    return modulus(value, 2 - power if value < 0 else power)


@formula
def yeo_johnson_inverse(value: float, power: float) -> float:
    return modulus_inverse(value, 2 - power if value < 0 else power)


@formula
def yeo_johnson_log_slope(value: float, power: float) -> float:
    return modulus_log_slope(value, 2 - power if value < 0 else power)


@formula
def logarithm(value: float, power: float) -> float:
    return log(value)


@formula
def logarithm_inverse(value: float, power: float) -> float:
    return exp(value)


TRANSFORMS = {
    "": Transform(unchanged, unchanged, flat, unchanged),
    "tukey": Transform(tukey, tukey_inverse, tukey_log_slope, root, singular_at_zero=True),
    "exp": Transform(exponential, exponential_inverse, exponential_log_slope, exponential_inverse, no_effect=0.0),
    "modulus": Transform(modulus, modulus_inverse, modulus_log_slope, shifted_root),
    "yj": Transform(yeo_johnson, yeo_johnson_inverse, yeo_johnson_log_slope, shifted_root),
    "boxcox": Transform(box_cox, box_cox_inverse, box_cox_log_slope, box_cox_inverse, singular_at_zero=True),
}


def power_parameter(place: str, name: str) -> Parameter:
    """The parameter lambda of a transform on "returns", "lag" or "variance"."""
    transform = TRANSFORMS[name]
    is_positive = transform.singular_at_zero or (place == "variance" and name != "exp")
    return Parameter(transform.no_effect, 0.15, ABOVE_ZERO if is_positive else -math.inf, no_effect=transform.no_effect)
