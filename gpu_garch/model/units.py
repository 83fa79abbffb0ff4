"""What each parameter is measured in, so that priors and starting points do not depend on the data's units."""

from typing import NamedTuple

import numpy as np

from garch_kernels.model.spec import ModelSpec


class Scales(NamedTuple):
    """Root mean squares in each window: returns[window], x[window, column] and regressors[window, column]."""

    returns: np.ndarray
    x: np.ndarray
    regressors: np.ndarray
    x_means: np.ndarray


def power_place(spec: ModelSpec) -> int:
    """Of the parameter that h is σ to the power of, or −1 where that power is a constant."""
    power = spec.variance_equation.scale.power
    return spec.parameters.index(power) if isinstance(power, str) else -1


def constant_power(spec: ModelSpec) -> float:
    """h is σ to this power. It is 0 where h is a logarithm, or where the power is a parameter."""
    power = spec.variance_equation.scale.power
    return 0.0 if isinstance(power, str) else float(power)


def natural_units(spec: ModelSpec, scales: Scales) -> np.ndarray:
    """[window, parameter]. Where h's power is a parameter, the scale to that power is left for the caller to apply."""
    size = scales.returns[:, None]
    h = size ** constant_power(spec)
    x, regressors = (np.where(values > 0, values, 1.0) for values in (scales.x, scales.regressors))
    units, names = np.ones((len(size), len(spec.kinds))), np.array([own.unit for own in spec.table.values()])
    for name, unit in (("h", h), ("h/x", h / x), ("return", size), ("return/regressor", size / regressors)):
        if name in names:
            units[:, names == name] = unit
    return units
