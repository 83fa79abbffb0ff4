"""`simulate`: returns from a model at parameters that the user gives."""

from typing import Any

import numpy as np
import pandas as pd

from garch_kernels.formulas.recursion import SUMMARIES
from garch_kernels.structure import Structure
from gpu_garch.data.inputs import outside_data
from gpu_garch.errors import InputError, whole_number
from gpu_garch.forecasting.horizon import simulate_returns
from gpu_garch.model.limits import MOST_DAYS
from gpu_garch.model.names import canonical
from gpu_garch.model.parameters import read_parameters
from gpu_garch.model.persistence import typical_variance
from gpu_garch.model.support import narrowed, support
from gpu_garch.running.backends import select_backend
from gpu_garch.running.checks import read_model, read_seed, with_inputs


def simulate(
    model: str,
    params: Any,
    n: int,
    *,
    x: Any = None,
    regressors: Any = None,
    warmup: int = 500,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
) -> pd.Series:
    """`n` returns, after `warmup` days that are dropped. During those, x and the regressors are at their means.

    `x` and `regressors` have a row for each return, and lend it their index. A variance that explodes is an error.
    """
    n, warmup = whole_number("n", n, 1, MOST_DAYS), whole_number("warmup", warmup, 0, MOST_DAYS)
    sample = outside_data(n, x, regressors)
    (structure,) = with_inputs([read_model(model)], sample)
    theta = read_parameters(structure, params)
    _check_inside(structure, theta, stationary)
    tape = sample.tape(structure, 0, n)
    means = tape.mean(axis=0)
    x_means = means[1 : 1 + structure.exog]
    facts = np.r_[typical_variance(structure, theta, x_means), np.zeros(SUMMARIES - 1), x_means]
    tape = np.r_[np.tile(means, (warmup, 1)), tape]
    values = simulate_returns(
        select_backend(backend), structure, tape, facts[None], 0, theta[:, None], 1, read_seed(seed)
    )[0, :, 0]
    if np.isnan(values).any():
        day = int(np.isnan(values).argmax()) + 1
        when = f"day {day - warmup:,}" if day > warmup else f"day {day:,} of the warm-up"
        raise InputError(
            f"The variance of {canonical(structure)} left its valid range on {when}. These parameters are explosive."
        )
    return pd.Series(values[warmup:], sample.index, name="return")


def _check_inside(structure: Structure, theta: np.ndarray, stationary: bool) -> None:
    if theta.ndim > 1 or not np.isfinite(theta).all():
        raise InputError("simulate needs one finite number for each parameter.")
    region = narrowed(support(structure, stationary), structure, dict(zip(structure.parameters, zip(theta, theta))))
    if not region.contains(theta):
        raise InputError(
            f"{canonical(structure)} needs {' and '.join(region.rules)}. Change the parameters, or lift the"
            " stationarity bound with stationary=False (--no-stationary)."
        )
