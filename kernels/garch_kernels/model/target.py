"""The support and the prior of any model, as tables of numbers, so that the samplers' kernels compile only once.

Parameter p of lane i is theta[p * stride + i].
"""

import math
from typing import NamedTuple

from garch_kernels.equations import EQUATIONS
from garch_kernels.equations.means import largest_reflection
from garch_kernels.equations.regimes import level_ratio
from garch_kernels.jit.decorators import Cube, IntMatrix, IntVector, Matrix, by_number, formula, formula_for
from garch_kernels.jit.intrinsics import Pointer, at, tile_scratch
from garch_kernels.numerics.elementary import exp
from garch_kernels.priors import is_plain, other_log_density, plain_log_density

_OF_EQUATIONS = [limit.curve for equation in EQUATIONS.values() for limit in equation.limits if limit.curve]
CURVES = [largest_reflection, level_ratio, *_OF_EQUATIONS]
MAX_READS = 10
RIDGE, CURVE, COUNT, READS = range(4)
"""The fields of a constraint's *form*, which is a row of integers: the index of its ridge parameter, the number of its
curve, how many parameters the curve reads, and then their indices. The first two are −1 if there is none.
"""

_numbered = by_number(CURVES)


@formula_for("limit", inline=False)
def curve(form: Pointer, theta: Pointer, stride: int) -> float:
    values = tile_scratch(MAX_READS)
    for k in range(form[COUNT]):
        values[k] = theta[form[READS + k] * stride]
    return _numbered(form[CURVE], (values, form[COUNT]))


COORDINATE, ORIGIN, IN_H = range(3)
OF_COORDINATES, OF_PRIOR = range(2)


class Target(NamedTuple):
    """The target of a sampler, apart from the likelihood: the prior and the support, for a batch of windows."""

    priors: Cube
    """[window, parameter]: a `Density`."""
    bounds: Matrix
    """[parameter]: lowest and highest value, inclusive. They are equal for a fixed parameter."""
    limits: Matrix
    """[limit]: a weight for each parameter, then the most that their weighted sum and its curve may be."""
    forms: IntMatrix
    """[limit]: its form, with the fields from `RIDGE` on."""
    scaled_limits: Cube
    """[window, limit]: as `limits`, for those that depend on the window's units. The last is never read.

    Windows share their proposals, so these count as part of the prior, and not of the support that is drawn from.
    """
    free: IntVector
    """The indices of the parameters that are not fixed."""
    roles: Matrix
    """[free parameter]: its coordinate, where that is measured from, and 1 if it has the unit of h."""
    numbers: IntVector
    """[window]: its number in the run, which addresses its random numbers."""
    seed: int
    nu: int
    """The index of nu if it is free, or −1."""
    power: float
    """h is σ to this power, or 0 if it is a logarithm."""
    power_place: int
    """The index of that power if it is a parameter, or −1."""
    log_scales: Matrix
    """[window, 2]: if the power is a parameter, omega is measured in some scale to that power.

    These are the scale's logarithm for the sampler's coordinates, and for the prior.
    """


@formula
def slack(target: Target, limit: int, theta: Pointer, stride: int) -> float:
    """How far a parameter vector is inside one constraint. It is negative outside."""
    size, weights, total = target.bounds.shape[0], at(target.limits, limit), 0.0
    for p in range(size):
        total += weights[p] * theta[p * stride]
    if target.forms[limit, CURVE] >= 0:
        total += curve(at(target.forms, limit), theta, stride)
    return weights[size] - total


@formula
def in_support(target: Target, theta: Pointer, stride: int) -> bool:
    inside = True
    for p in range(target.bounds.shape[0]):
        bounds = at(target.bounds, p)
        inside &= (theta[p * stride] >= bounds[0]) & (theta[p * stride] <= bounds[1])
    for limit in range(target.limits.shape[0]):
        inside &= slack(target, limit, theta, stride) >= 0
    return inside


@formula
def within_scaled_limits(target: Target, window: int, theta: Pointer, stride: int) -> bool:
    size, inside = target.bounds.shape[0], True
    for limit in range(target.scaled_limits.shape[1] - 1):
        weights, total = at(target.scaled_limits, window, limit), 0.0
        for p in range(size):
            total += weights[p] * theta[p * stride]
        inside &= total <= weights[size]
    return inside


@formula
def add_log_prior(target: Target, window: int, theta: Pointer, stride: int, count: int, totals: Pointer) -> None:
    """Add the log prior, up to a constant, to the totals of a tile's lanes. They must be in the support."""
    rescaled = tile_scratch(1)
    for i in range(count if target.scaled_limits.shape[1] > 1 else 0):
        if not within_scaled_limits(target, window, at(theta, i), stride):
            totals[i] = -math.inf
    for d in range(target.free.shape[0]):
        values, prior = at(theta, target.free[d] * stride), at(target.priors, window, target.free[d])
        family, location, precision, a, b = prior[0], prior[1], 1 / prior[2], prior[3], prior[4]
        if target.power_place >= 0 and target.roles[d, IN_H]:
            powers, log_scale = at(theta, target.power_place * stride), target.log_scales[window, OF_PRIOR]
            for i in range(count):
                rescaled[i] = values[i] * exp(-powers[i] * log_scale)
                totals[i] -= powers[i] * log_scale
            values = rescaled
        if is_plain(family, a):
            for i in range(count):
                totals[i] += plain_log_density(family, (values[i] - location) * precision)
        else:
            for i in range(count):
                totals[i] += other_log_density(family, (values[i] - location) * precision, a, b)
