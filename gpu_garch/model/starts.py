"""Where a search for any window's parameters begins: a typical daily model, in that window's units."""

import numpy as np

from garch_kernels.structure import Structure
from gpu_garch.errors import InputError
from gpu_garch.model.names import canonical
from gpu_garch.model.priors import Assumptions, Scales, natural_units
from gpu_garch.model.support import Support, no_effect_values

TYPICAL = {
    # kind: (centre, spread), in natural units. Lags share their kind's.
    "omega": (0.05, 0.04),
    "alpha": (0.09, 0.05),
    "gamma": (0.0, 0.05),
    "beta": (0.82, 0.1),
    "nu": (8.0, 3.0),
    "kappa": (1.5, 0.3),
    "skew": (0.0, 0.1),
    "exog": (0.03, 0.04),
    "mu": (0.0, 0.1),
    "ar": (0.0, 0.1),
    "coef": (0.0, 0.1),
}
TYPICAL_EGARCH = TYPICAL | {"omega": (-0.09, 0.06), "alpha": (0.12, 0.06), "beta": (0.92, 0.05), "exog": (0.0, 0.03)}


def typical_start(structure: Structure, assumptions: Assumptions, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
    """(centre, spread), each [window, parameter]. The centre is strictly inside the support."""
    table = TYPICAL_EGARCH if structure.equation == "egarch" else TYPICAL
    values = np.array([table.get(kind, (0.0, 0.15)) for kind in structure.kinds])
    values /= [[structure.counts[kind]] for kind in structure.kinds]
    if not structure.variance_lags:
        values[0], values[slice(*structure.span("alpha"))] = (0.6, 0.3), np.array([0.3, 0.15]) / structure.shock_lags
    centre, spread = values.T[:, None] * natural_units(structure, scales)

    place = {name: k for k, name in enumerate(structure.parameters)}
    for name, value in no_effect_values(structure).items():
        centre[:, place[name]] = value
    log_size = np.log(scales.returns)
    for name, power in (("returns", 1), ("lag", 2), ("variance", 2)):
        if getattr(structure, name):
            # Far from unit scale, a small change of power is a large change of the model.
            exponential = getattr(structure, name) == "exp" and (name == "returns" or structure.equation != "egarch")
            reach = 4 * np.maximum(1, scales.returns**power) if exponential else np.maximum(1, power * np.abs(log_size))
            spread[:, place[f"lambda_{name}"]] /= reach
    if structure.returns == "boxcox":
        centre[:, place["mu"]] = -1.0

    support = assumptions.support(structure)
    for name, prior in assumptions.priors.items():
        if name in place:
            low, median, high = prior.quartiles
            unlikely = np.abs(centre[:, place[name]] - median) > 2 * (high - low)
            centre[unlikely, place[name]] = median
            spread[:, place[name]] = np.minimum(spread[:, place[name]], high - low)
    centre = _inside(centre, spread, support, structure)
    if structure.equation == "egarch" and 0 in support.free and "omega" not in assumptions.priors:
        centre[:, 0] += (1 - centre[:, place["beta"]]) * 2 * log_size
        spread[:, 0] += spread[:, place["beta"]] * np.abs(log_size)
    return centre, spread


def _inside(centre: np.ndarray, spread: np.ndarray, support: Support, structure: Structure) -> np.ndarray:
    low, high = support.bounds.T
    margin = np.minimum(spread / 20, (high - low) / 4)
    centre = np.clip(centre, low + margin, high - margin)
    # The limits weigh only parameters that have no unit, so one correction serves every window.
    weights, most = support.limits[:, :-1], support.limits[:, -1]
    if (weights @ centre[0] < most - 1e-3).all():
        return centre
    from scipy.optimize import linprog

    limited = weights.any(axis=0)
    roomiest = linprog(
        [*np.zeros(limited.sum()), -1],
        np.c_[weights[:, limited], np.ones(len(most))],
        most,
        bounds=[*support.bounds[limited], (None, 1)],
    )
    if not roomiest.success or roomiest.x[-1] < -1e-17 or (roomiest.x[-1] < 1e-12 and (low < high)[limited].any()):
        raise InputError(
            f"The fixed values and priors leave {canonical(structure)} no room to satisfy"
            f" {' and '.join(support.rules)}. Change them, or lift the stationarity bound with stationary=False"
            " (--no-stationary)."
        )
    for _ in range(200):
        if (weights @ centre[0] <= most - roomiest.x[-1] / 20).all():
            break
        centre[:, limited] += 0.1 * (roomiest.x[:-1] - centre[:, limited])
    return np.clip(centre, low, high)
