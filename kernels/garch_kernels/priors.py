"""The families of prior density that the kernels can evaluate."""

from typing import NamedTuple

from garch_kernels.jit.decorators import formula
from garch_kernels.numerics.elementary import exp, log, log1p

FLAT, NORMAL, GAMMA, BETA, INVERSE_GAMMA, LOG_NORMAL, STUDENT, LAPLACE, LOG_LOGISTIC = range(9)


class Density(NamedTuple):
    family: int
    location: float
    scale: float
    a: float = 0.0
    b: float = 0.0


def normal_prior(mean: float, deviation: float) -> Density:
    return Density(NORMAL, mean, deviation)


def beta_prior(a: float, b: float) -> Density:
    return Density(BETA, 0.0, 1.0, a, b)


def gamma_prior(shape: float, scale: float, least: float = 0.0) -> Density:
    return Density(GAMMA, least, scale, shape)


@formula
def is_plain(family: float, a: float) -> bool:
    """Whether a density needs no logarithm. Those of the default priors do not."""
    return family in (FLAT, NORMAL, LAPLACE) or (family == GAMMA and a == 1)


@formula
def plain_log_density(family: float, u: float) -> float:
    """A standardised density, up to a constant, inside its support."""
    return -u * u / 2 if family == NORMAL else (0.0 if family == FLAT else -abs(u))


@formula
def other_log_density(family: float, u: float, a: float, b: float) -> float:
    if family == STUDENT:
        return -(a + 1) / 2 * log1p(u * u / a)
    log_u = log(u)
    if family == GAMMA:
        return (a - 1) * log_u - u
    if family == BETA:
        return (a - 1) * log_u + (b - 1) * log1p(-u)
    if family == INVERSE_GAMMA:
        return -(a + 1) * log_u - 1 / u
    if family == LOG_LOGISTIC:
        return (a - 1) * log_u - 2 * log1p(exp(a * log_u))
    return -log_u - log_u * log_u / (2 * a * a)
