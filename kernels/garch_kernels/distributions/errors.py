"""The standardised error distributions, each built from its tail parameter and its skew, and the table of them.

They are the normal, Student's t, the skewed t of Hansen (1994) and of Fernández and Steel (1998), the generalised error
distribution, its skewed form (Theodossiou, 2015) and Johnson's SU.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from garch_kernels.distributions.distribution import Distribution, Family
from garch_kernels.distributions.johnson import JOHNSON, johnson
from garch_kernels.distributions.symmetric import NORMAL, POWER, STUDENT
from garch_kernels.distributions.two_piece import skewed, symmetric, two_piece
from garch_kernels.jit.decorators import formula
from garch_kernels.numerics.elementary import exp, log
from garch_kernels.parameters import ABOVE_ZERO, BELOW_ONE, LOGARITHMIC, Parameter
from garch_kernels.priors import gamma_prior, normal_prior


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
def normal(tail: float, skew: float) -> Distribution:
    return Distribution(0.0, 0.5, 0.5, 2.0, -0.5 * log(2 * math.pi))


@formula
def student(nu: float, skew: float) -> Distribution:
    width = math.sqrt(nu - 2)
    return two_piece(0.0, width, width, nu, log_student_peak(nu))


@formula
def hansen(nu: float, skew: float) -> Distribution:
    peak, width = log_student_peak(nu), math.sqrt(nu - 2)
    a = 4 * skew * exp(peak) * width / (nu - 1)
    b = math.sqrt(1 + 3 * skew * skew - a * a)
    return two_piece(-a / b, width * (1 - skew) / b, width * (1 + skew) / b, nu, peak)


@formula
def fernandez_steel(nu: float, skew: float) -> Distribution:
    return hansen(nu, (skew * skew - 1) / (skew * skew + 1))


@formula
def fernandez_steel_raw(nu: float, skew: float) -> Distribution:
    width = math.sqrt(nu - 2)
    return two_piece(0.0, width / skew, width * skew, nu, log_student_peak(nu))


@formula
def skewed_generalised(kappa: float, skew: float) -> Distribution:
    first, second, third = math.lgamma(1 / kappa), math.lgamma(2 / kappa), math.lgamma(3 / kappa)
    a = exp(second - (first + third) / 2)
    spread = math.sqrt(1 + (3 - 4 * a * a) * skew * skew)
    width = exp((first - third) / 2) / spread
    return two_piece(-2 * skew * a / spread, (1 - skew) * width, (1 + skew) * width, kappa, log(kappa / 2) - first)


@formula
def generalised(kappa: float, skew: float) -> Distribution:
    return skewed_generalised(kappa, 0.0)


class Errors(NamedTuple):
    dist: Callable[[float, float], Distribution]
    family: Family
    parameters: Mapping[str, Parameter]
    """The tail parameter and then the skew, where it has them."""


NU = Parameter(
    8.0, 3.0, low=math.nextafter(2, 3), coordinate=LOGARITHMIC, published=10.0, largest=1000.0,
    prior=gamma_prior(1, 100, least=2), weak=gamma_prior(3, 2.5, least=2),
)  # fmt: skip
KAPPA = Parameter(1.5, 0.3, low=0.25, prior=gamma_prior(1, 100), published=2.0, largest=50.0)
SKEW = Parameter(0.0, 0.1, -BELOW_ONE, BELOW_ONE, weak=normal_prior(0, 0.15), no_effect=0.0, published=0.0)
SKEW_RATIO = Parameter(1.0, 0.1, ABOVE_ZERO, weak=normal_prior(1, 0.15), no_effect=1.0, published=1.0)
SHAPE = Parameter(2.0, 0.6, ABOVE_ZERO, coordinate=LOGARITHMIC, weak=gamma_prior(4, 0.5, least=0.3), largest=100.0)
SKEW_SHIFT = Parameter(0.0, 0.3, weak=normal_prior(0, 0.6), no_effect=0.0)

ERRORS = {
    "normal": Errors(normal, symmetric(NORMAL), {}),
    "t": Errors(student, symmetric(STUDENT), {"nu": NU}),
    "hst": Errors(hansen, skewed(STUDENT), {"nu": NU, "skew": SKEW}),
    "fst": Errors(fernandez_steel, skewed(STUDENT), {"nu": NU, "skew": SKEW_RATIO}),
    "fst-raw": Errors(fernandez_steel_raw, skewed(STUDENT), {"nu": NU, "skew": SKEW_RATIO}),
    "ged": Errors(generalised, symmetric(POWER), {"kappa": KAPPA}),
    "sged": Errors(skewed_generalised, skewed(POWER), {"kappa": KAPPA, "skew": SKEW}),
    "jsu": Errors(johnson, JOHNSON, {"shape": SHAPE, "skew": SKEW_SHIFT}),
}
TAIL_KINDS = {next(iter(errors.parameters)) for errors in ERRORS.values() if errors.parameters}
