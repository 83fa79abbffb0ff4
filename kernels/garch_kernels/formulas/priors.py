"""The support and the prior of any model, as tables of numbers."""

import math
from typing import NamedTuple

from garch_kernels.formulas.elementary import exp, log, log1p
from garch_kernels.formulas.marks import Array, formula

FLAT, NORMAL, GAMMA, BETA, INVERSE_GAMMA, LOG_NORMAL, STUDENT, LAPLACE = range(8)


class Target(NamedTuple):
    """Everything but the likelihood that a sampler needs, for a batch of windows."""

    priors: Array
    """[window, parameter]: family, location, scale, and two shapes."""
    bounds: Array
    """[parameter]: lowest and highest value, inclusive. They are equal for a fixed parameter."""
    limits: Array
    """[limit]: a weight for each parameter, then the most that their weighted sum may be."""
    free: Array
    """The places of the parameters that are not fixed."""
    rooted: Array
    """[free parameter]: 1 where the mixture sampler works in its square root."""
    numbers: Array
    """[window]: its number in the run, which addresses its random numbers."""
    seed: int
    nu: int
    """The place of nu if it is free, or −1."""
    scaled_omega: bool
    """Whether nu and omega are both free, and omega is a variance."""


@formula
def log_density(family: float, u: float, a: float, b: float) -> float:
    """A standardised density, up to a constant, inside its support."""
    if family == NORMAL:
        return -u * u / 2
    if family == FLAT:
        return 0.0
    if family == LAPLACE:
        return -abs(u)
    if family == STUDENT:
        return -(a + 1) / 2 * log1p(u * u / a)
    if family == GAMMA:
        return -u if a == 1 else (a - 1) * log(u) - u
    log_u = log(u)
    if family == BETA:
        return (a - 1) * log_u + (b - 1) * log1p(-u)
    if family == INVERSE_GAMMA:
        return -(a + 1) * log_u - 1 / u
    return -log_u - log_u * log_u / (2 * a * a)


@formula
def in_support(target: Target, theta: Array) -> bool:
    size = theta.shape[0]
    for p in range(size):
        if not target.bounds[p, 0] <= theta[p] <= target.bounds[p, 1]:
            return False
    for limit in range(target.limits.shape[0]):
        total = 0.0
        for p in range(size):
            total += target.limits[limit, p] * theta[p]
        if total > target.limits[limit, size]:
            return False
    return True


@formula
def log_posterior(target: Target, window: int, theta: Array, loglik: float) -> float:
    """Up to a constant, for a point in the support. Never NaN."""
    total, priors = loglik, target.priors
    for d in range(target.free.shape[0]):
        p = target.free[d]
        u = (theta[p] - priors[window, p, 1]) / priors[window, p, 2]
        total += log_density(priors[window, p, 0], u, priors[window, p, 3], priors[window, p, 4])
    return total if abs(total) < math.inf else -math.inf


@formula
def to_parameters(target: Target, point: Array, theta: Array) -> float:
    """Fill `theta` from the mixture sampler's coordinates. Returns the log Jacobian, up to a constant.

    The coordinates are the parameters themselves, with three exceptions. nu is log(nu − 2). omega is scaled by
    (nu − 2)/nu: as nu nears 2 the data fix the errors' scale and not their variance, so omega itself would open into
    a funnel. And a parameter that tends to pile up against 0 is its square root, which is nearly bell-shaped.
    """
    for p in range(theta.shape[0]):
        theta[p] = target.bounds[p, 0]
    log_jacobian = 0.0
    for d in range(target.free.shape[0]):
        theta[target.free[d]] = point[d]
        if target.rooted[d]:
            theta[target.free[d]] *= abs(point[d])  # a negative root lands outside the support
            log_jacobian += log(abs(point[d]))
    if target.nu < 0:
        return log_jacobian
    log_excess = theta[target.nu]
    excess = exp(log_excess)
    theta[target.nu] = 2 + excess
    if not target.scaled_omega:
        return log_jacobian + log_excess
    theta[0] *= (2 + excess) / excess
    return log_jacobian + log(2 + excess)


@formula
def to_coordinates(target: Target, theta: Array, point: Array) -> None:
    for d in range(target.free.shape[0]):
        p = target.free[d]
        point[d] = log(theta[p] - 2) if p == target.nu else theta[p]
    if target.scaled_omega:
        point[0] *= 1 - 2 / theta[target.nu]
    for d in range(target.free.shape[0]):
        if target.rooted[d]:
            point[d] = math.sqrt(point[d])
