"""Maps the proposal's coordinates, in which a posterior is nearly normal, to the model's parameters.

Each formula works on a tile, and adds to its lanes' log Jacobians, up to a constant.
"""

from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import Pointer, at, select, tile_row, tile_width
from garch_kernels.model.target import COORDINATE, CURVE, IN_H, OF_COORDINATES, ORIGIN, RIDGE, Target, curve
from garch_kernels.numerics.elementary import exp, log
from garch_kernels.parameters import FROM_ZERO, LOGARITHMIC, PLAIN


@formula
def place_each(target: Target, points: Pointer, count: int, theta: Pointer, log_jacobians: Pointer) -> None:
    """Undo each parameter's own transform, and fill in the fixed parameters."""
    for p in range(target.bounds.shape[0]):
        values, fixed = tile_row(theta, p), target.bounds[p, 0]
        for i in range(count):
            values[i] = fixed
    for d in range(target.free.shape[0]):
        values, coordinates = tile_row(theta, target.free[d]), tile_row(points, d)
        coordinate, origin = target.roles[d, COORDINATE], target.roles[d, ORIGIN]
        if coordinate == PLAIN:
            for i in range(count):
                values[i] = coordinates[i]
        elif coordinate == LOGARITHMIC:
            for i in range(count):
                values[i], log_jacobians[i] = origin + exp(coordinates[i]), log_jacobians[i] + coordinates[i]
        else:
            direction = 1.0 if coordinate == FROM_ZERO else -1.0
            for i in range(count):  # a negative root lands outside the support
                values[i] = origin + direction * coordinates[i] * abs(coordinates[i])
                log_jacobians[i] += log(abs(coordinates[i]))


@formula
def scale_intercepts(target: Target, window: int, count: int, theta: Pointer, log_jacobians: Pointer) -> None:
    """Rescale omega.

    As nu nears 2 the data fix the errors' scale and not their variance, so omega itself forms a funnel.
    """
    nu, powers = tile_row(theta, max(target.nu, 0)), tile_row(theta, max(target.power_place, 0))
    log_scale, has_nu, varies = target.log_scales[window, OF_COORDINATES], target.nu >= 0, target.power_place >= 0
    for d in range(target.free.shape[0] if has_nu or varies else 0):
        values = tile_row(theta, target.free[d])
        for i in range(count if target.roles[d, IN_H] else 0):
            widening = select(has_nu, log(nu[i] / (nu[i] - 2)) / 2, 0.0)
            log_factor = select(varies, powers[i], target.power) * (log_scale + widening)
            values[i], log_jacobians[i] = values[i] * exp(log_factor), log_jacobians[i] + log_factor


@formula
def leave_ridges(target: Target, count: int, theta: Pointer) -> None:
    """Recover beta, whose coordinate so far stands for 1 − persistence.

    The posterior has a long ridge along which omega is in proportion to that. With only omega under a root, the ridge
    would curve away from every component's tail.
    """
    size = target.bounds.shape[0]
    for limit in range(target.limits.shape[0]):
        form, weights = at(target.forms, limit), at(target.limits, limit)
        if form[RIDGE] < 0:
            continue
        values = tile_row(theta, form[RIDGE])
        for i in range(count):
            values[i] = weights[size] - values[i]
        for p in range(size):
            others, weight = tile_row(theta, p), weights[p]
            for i in range(count if weight != 0 and p != form[RIDGE] else 0):
                values[i] -= weight * others[i]
        for i in range(count if form[CURVE] >= 0 else 0):
            values[i] -= curve(form, at(theta, i), tile_width())


@formula
def to_parameters(
    target: Target, window: int, points: Pointer, count: int, theta: Pointer, log_jacobians: Pointer
) -> None:
    for i in range(count):
        log_jacobians[i] = 0.0
    place_each(target, points, count, theta, log_jacobians)
    scale_intercepts(target, window, count, theta, log_jacobians)
    leave_ridges(target, count, theta)
