"""The support and the prior of any model, as tables of numbers. Parameter p of lane i is theta[p * stride + i]."""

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
MOST_READS = 10
RIDGE, CURVE, COUNT, READS = range(4)
"""A limit's *form* is a row of integers: the place of its ridge, the number of its curve, how many parameters that
reads, and then their places. The first two are −1 where there is none."""

_numbered = by_number(CURVES)


@formula_for("limit", inline=False)
def curve(form: Pointer, theta: Pointer, stride: int) -> float:
    values = tile_scratch(MOST_READS)
    for k in range(form[COUNT]):
        values[k] = theta[form[READS + k] * stride]
    return _numbered(form[CURVE], (values, form[COUNT]))


COORDINATE, ORIGIN, IN_H = range(3)
OF_COORDINATES, OF_PRIOR = range(2)


class Target(NamedTuple):
    """Everything but the likelihood that a sampler needs, for a batch of windows."""

    priors: Cube
    """[window, parameter]: a `Density`."""
    bounds: Matrix
    """[parameter]: lowest and highest value, inclusive. They are equal for a fixed parameter."""
    limits: Matrix
    """[limit]: a weight for each parameter, then the most that their weighted sum and its curve may be."""
    forms: IntMatrix
    """[limit], as `curves` describes it."""
    free: IntVector
    """The places of the parameters that are not fixed."""
    roles: Matrix
    """[free parameter]: its coordinate, where that is measured from, and 1 if it has the unit of h."""
    numbers: IntVector
    """[window]: its number in the run, which addresses its random numbers."""
    seed: int
    nu: int
    """The place of nu if it is free, or −1."""
    power: float
    """h is σ to this power, or 0 if it is a logarithm."""
    power_place: int
    """Where the power is a parameter, its place, and otherwise −1."""
    log_scales: Matrix
    """[window]: in that case omega is measured in a scale to that power. Its logarithm for the coordinates, and for
    the prior."""


@formula
def slack(target: Target, limit: int, theta: Pointer, stride: int) -> float:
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
def add_log_prior(target: Target, window: int, theta: Pointer, stride: int, count: int, totals: Pointer) -> None:
    """Up to a constant, for a tile's lanes in the support."""
    rescaled = tile_scratch(1)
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
