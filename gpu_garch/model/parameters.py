"""Reads a user's parameter values, and gives each parameter's natural unit.

Priors and starting points are stated in those units, so that they do not depend on the units of the data.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.sampling.draws import LOW_NU
from gpu_garch.errors import InputError, listed, suggestion
from gpu_garch.model.names import canonical

MAX_NEAR_2 = 0.01
NEAR_2 = f"has over 1% of its draws of nu below {LOW_NU}, where the posterior mean is set by omega's prior"


def read_parameters(spec: ModelSpec, given: Any) -> np.ndarray:
    """Returns theta[parameter, ...], from a mapping of names to numbers, or to arrays that broadcast."""
    names, model = spec.parameters, canonical(spec)
    if not isinstance(given, Mapping) and not hasattr(given, "keys"):
        raise InputError(f"params must map names to values. Those of {model} are {listed(names)}.")
    given = dict(given)
    if extra := [name for name in given if name not in names]:
        raise InputError(
            f"{model} has no parameter {listed(extra)}.{suggestion(extra[0], names)} It has {listed(names)}."
        )
    if missing := [name for name in names if name not in given]:
        raise InputError(f"{model} also needs a value for {listed(missing)}.")
    try:
        return np.array(np.broadcast_arrays(*(np.asarray(given[name], float) for name in names)))
    except (TypeError, ValueError) as error:
        raise InputError(f"params must hold numbers, or arrays of one shape: {error}") from None


def share_near_2(spec: ModelSpec, theta: np.ndarray) -> float:
    """The share of the draws theta[parameter, ...] in which nu is so near 2 that the posterior mean misleads."""
    return float((theta[spec.kinds.index("nu")] < LOW_NU).mean()) if "nu" in spec.kinds else 0.0


class Scales(NamedTuple):
    """The root mean squares in each window, as returns[window], x[window, column] and regressors[window, column]."""

    returns: np.ndarray
    x: np.ndarray
    regressors: np.ndarray
    x_means: np.ndarray


def power_place(spec: ModelSpec) -> int:
    """h is σ to some power. Returns that power's index if it is a parameter, and −1 if it is a constant."""
    power = spec.variance_equation.scale.power
    return spec.parameters.index(power) if isinstance(power, str) else -1


def constant_power(spec: ModelSpec) -> float:
    """h is σ to this power. It is 0 where h is a logarithm, or where the power is a parameter."""
    power = spec.variance_equation.scale.power
    return 0.0 if isinstance(power, str) else float(power)


def natural_units(spec: ModelSpec, scales: Scales) -> np.ndarray:
    """[window, parameter]: each parameter's unit.

    If h's power is a parameter, the caller applies the scale to that power.
    """
    size = scales.returns[:, None]
    h = size ** constant_power(spec)
    x, regressors = (np.where(values > 0, values, 1.0) for values in (scales.x, scales.regressors))
    units, names = (
        np.ones((len(size), len(spec.kinds))),
        np.array([parameter.unit for parameter in spec.table.values()]),
    )
    for name, unit in (("h", h), ("h/x", h / x), ("return", size), ("return/regressor", size / regressors)):
        if name in names:
            units[:, names == name] = unit
    powers = [parameter.power for parameter in spec.table.values()]
    return units * size**powers if any(powers) else units
