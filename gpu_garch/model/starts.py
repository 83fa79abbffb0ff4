"""Starting points for samplers and optimisers: a typical model of daily returns, in each window's units."""

from collections.abc import Iterator

import numpy as np

from garch_kernels.model.spec import ModelSpec
from gpu_garch.errors import InputError
from gpu_garch.model.distributions import RoughMoments
from gpu_garch.model.names import canonical
from gpu_garch.model.parameters import Scales, natural_units, power_place
from gpu_garch.model.persistence import by_regime
from gpu_garch.model.priors import PriorSpec
from gpu_garch.model.support import Support, lifting

MARGINS = (1e-2, 1e-4, 1e-8)
"""Distances inside each constraint. A start uses the first that the fixed values and priors leave space for."""


def _intercepts(spec: ModelSpec, theta: np.ndarray, scales: Scales) -> np.ndarray:
    """[window, parameter]: the intercepts that would hold each window's h at its own level, and 0 elsewhere."""
    equation, names, intercepts = spec.variance_equation, spec.parameters, np.zeros_like(theta)
    if equation.persistence is None:
        return intercepts
    for ending, regime in by_regime(spec, theta.T).items():
        values, power = dict(regime), regime.get(str(equation.scale.power), equation.scale.power)
        h = 2 * np.log(scales.returns) if equation.scale.power == 0 else scales.returns**power
        if measurement := equation.measurement:
            name = measurement.parameters[0]
            values[name] = scales.x_means[:, 0] - measurement.expected(values | {name: 0.0}, h)
            intercepts[:, names.index(name)] = values[name]
        gap = 1 - equation.persistence(values, RoughMoments())
        intercepts[:, names.index(f"omega{ending}")] = gap * h - equation.drift(values)
    return intercepts


def typical_start(spec: ModelSpec, prior_spec: PriorSpec, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
    """Returns the centre and the spread of the starts, each as [window, parameter].

    The centre is strictly inside the support.
    """
    table, units = spec.table, natural_units(spec, scales)
    centre, spread = np.array([(parameter.centre, parameter.spread) for parameter in table.values()]).T[:, None] * units
    place, is_logged = {name: k for k, name in enumerate(table)}, spec.variance_equation.scale.power == 0
    for name, power in (("returns", 1), ("lag", 2), ("variance", 2)):
        if getattr(spec, name):
            # Far from unit scale, a small change of power is a large change of the model.
            exponential = getattr(spec, name) == "exp" and (name == "returns" or not is_logged)
            reach = 4 * np.maximum(1, scales.returns**power) if exponential else power * np.abs(np.log(scales.returns))
            spread[:, place[f"lambda_{name}"]] /= np.maximum(1, reach)
    if spec.returns == "boxcox":
        centre[:, place["mu"]] = -1.0

    support = prior_spec.support(spec)
    if (power := power_place(spec)) >= 0:
        unit = scales.returns ** np.clip(centre[:, power], *support.bounds[power])
        centre[:, 0], spread[:, 0] = centre[:, 0] * unit, spread[:, 0] * unit
    for name, prior in prior_spec.priors.items():
        if name in place:
            low, median, high = prior.quartiles
            unlikely = np.abs(centre[:, place[name]] - median) > 2 * (high - low)
            centre[unlikely, place[name]] = median
            spread[:, place[name]] = np.minimum(spread[:, place[name]], high - low)
    centre = _inside(centre, spread, support, spec)
    if is_logged:  # then the data's units move the intercepts, where otherwise they scale them
        movable = ~np.isin(list(table), [*prior_spec.priors, *prior_spec.fixed])
        shifts, steps = _intercepts(spec, centre, scales), np.eye(len(table))[:, None] * spread
        widening = sum(abs(_intercepts(spec, centre + step, scales) - shifts) for step in steps) / 2
        centre, spread = centre + movable * shifts, spread + movable * widening
    return centre, spread


def restarts(spec: ModelSpec, typical: np.ndarray, scales: Scales) -> Iterator[np.ndarray]:
    """Yields the typical model, and then the equation's other starts at the same level.

    They may be outside the support.
    """
    yield typical
    is_positive = np.array([parameter.low >= 0 and parameter.unit == "h" for parameter in spec.table.values()])
    for factors in spec.variance_equation.restarts:
        point = typical * [factors.get(kind, 1.0) for kind in spec.kinds]
        moved = point + _intercepts(spec, point, scales) - _intercepts(spec, typical, scales)
        yield np.where(is_positive, np.maximum(moved, point / 10), moved)


def _inside(centre: np.ndarray, spread: np.ndarray, support: Support, spec: ModelSpec) -> np.ndarray:
    low, high = support.bounds.T
    margin = np.minimum(spread / 20, (high - low) / 4)
    centre = np.clip(centre, low + margin, high - margin)
    # The limits have no unit, so one move serves every window.
    if (support.slack(centre[0]) > 1e-3).all():
        return centre
    move = _shortest_move(centre[0], spread[0], support)
    if move is None:
        raise InputError(
            f"The fixed values and priors leave {canonical(spec)} no room to satisfy"
            f" {' and '.join(support.rules)}. Change them{lifting(spec, support.rules)}."
        )
    return np.clip(centre + move * spread, low, high)


def _shortest_move(point: np.ndarray, spread: np.ndarray, support: Support) -> np.ndarray | None:
    """The shortest move, in spreads, to a point that is clear of every bound and constraint.

    It is None if there is none.
    """
    from scipy.optimize import minimize

    low, high = (support.bounds.T - point) / spread
    nudged = support.slack(point + np.diag(spread * (low < high) / 100))
    movable = (nudged != support.slack(point)).any(axis=0)
    for margin in MARGINS:
        gap = margin * np.minimum(1, high - low)
        clear = {
            "type": "ineq",
            "fun": lambda move, least=margin: support.slack(point + move * spread)[movable] - least,
        }
        move, bounds = np.zeros(len(point)), np.c_[low + gap, high - gap]
        if movable.any():
            move = minimize(lambda move: move @ move, move, bounds=bounds, constraints=clear, tol=margin / 100).x
        if (support.slack(point + move * spread) >= movable * margin / 2).all():
            return move
    return None
