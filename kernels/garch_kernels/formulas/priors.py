"""The support and the prior of any model, as tables of numbers."""

from typing import NamedTuple

from garch_kernels.formulas.elementary import exp, log, log1p
from garch_kernels.formulas.marks import Array, formula
from garch_kernels.formulas.pointers import Pointer, at, tile_row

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
    beta: int
    """The place of beta if it is free and the first limit is on persistence, or −1."""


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
    return -log_u - log_u * log_u / (2 * a * a)


# Below, parameter p of lane i is theta[p * stride + i].


@formula
def in_support(target: Target, theta: Pointer, stride: int) -> bool:
    size, inside = target.bounds.shape[0], True
    for p in range(size):
        bounds = at(target.bounds, p)
        inside &= (theta[p * stride] >= bounds[0]) & (theta[p * stride] <= bounds[1])
    for limit in range(target.limits.shape[0]):
        weights, total = at(target.limits, limit), 0.0
        for p in range(size):
            total += weights[p] * theta[p * stride]
        inside &= total <= weights[size]
    return inside


@formula
def add_log_prior(target: Target, window: int, theta: Pointer, stride: int, count: int, totals: Pointer) -> None:
    """Up to a constant, for lanes in the support."""
    for d in range(target.free.shape[0]):
        values, prior = at(theta, target.free[d] * stride), at(target.priors, window, target.free[d])
        family, location, precision, a, b = prior[0], prior[1], 1 / prior[2], prior[3], prior[4]
        if is_plain(family, a):
            for i in range(count):
                totals[i] += plain_log_density(family, (values[i] - location) * precision)
        else:
            for i in range(count):
                totals[i] += other_log_density(family, (values[i] - location) * precision, a, b)


@formula
def to_parameters(target: Target, points: Pointer, count: int, theta: Pointer, log_jacobians: Pointer) -> None:
    """Fill a tile's `theta` from the mixture sampler's coordinates, and its log Jacobians, up to a constant.

    The coordinates are the parameters themselves, with four exceptions. nu is log(nu − 2). omega is scaled by
    (nu − 2)/nu: as nu nears 2 the data fix the errors' scale and not their variance, so omega itself would open into
    a funnel. A parameter that tends to pile up against 0 is its square root, which is nearly bell-shaped. And beta
    gives way to the square root of 1 − persistence. The posterior has a long ridge along which omega is in proportion
    to that, and with only omega under a root, the ridge would curve away from every component's tail.
    """
    for p in range(target.bounds.shape[0]):
        values, fixed = tile_row(theta, p), target.bounds[p, 0]
        for i in range(count):
            values[i] = fixed
    for i in range(count):
        log_jacobians[i] = 0.0
    for d in range(target.free.shape[0]):
        values, coordinates, rooted = tile_row(theta, target.free[d]), tile_row(points, d), target.rooted[d]
        for i in range(count):
            values[i] = coordinates[i]
        for i in range(count if rooted else 0):
            log_jacobians[i] += log(abs(values[i]))
            values[i] *= abs(values[i])  # a negative root lands outside the support
    if target.beta >= 0:
        beta, weights = tile_row(theta, target.beta), at(target.limits, 0)
        for i in range(count):
            beta[i] = weights[target.bounds.shape[0]] - beta[i]
        for p in range(target.bounds.shape[0]):
            others, weight = tile_row(theta, p), weights[p]
            for i in range(count if weight != 0 and p != target.beta else 0):
                beta[i] -= weight * others[i]
    if target.nu < 0:
        return
    omega, nu = tile_row(theta, 0), tile_row(theta, target.nu)
    for i in range(count):
        excess = exp(nu[i])
        widening = (2 + excess) / excess if target.scaled_omega else 1.0
        log_jacobians[i] += nu[i] + log(widening)
        omega[i], nu[i] = omega[i] * widening, 2 + excess
