"""`simulate`: returns from a model at parameters that the user gives."""

from dataclasses import replace

import numpy as np
import pandas as pd

from garch_kernels.model.recursion import SUMMARIES
from garch_kernels.model.spec import ModelSpec
from gpu_garch.api.explanations import explained
from gpu_garch.arguments.checks import read_model, read_seed, with_inputs
from gpu_garch.arguments.types import Numbers, Values
from gpu_garch.data.coerce import outside_data
from gpu_garch.errors import InputError, whole_number
from gpu_garch.execution.backends import select_backend
from gpu_garch.forecasting.simulation import one_path
from gpu_garch.model.limits import MOST_DAYS
from gpu_garch.model.names import canonical
from gpu_garch.model.parameters import read_parameters
from gpu_garch.model.persistence import typical_variance
from gpu_garch.model.support import check_inside, narrowed, support


@explained(
    model='A name such as "gjr+t".',
    params="A number for each parameter.",
    n="How many returns.",
    x="A row for each return, for a model with +x. It lends them its index.",
    warmup="How many days to drop first. On those, x and the regressors are at their means.",
)
def simulate(
    model: str,
    params: Values,
    n: int,
    *,
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    warmup: int = 500,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
) -> pd.Series | pd.DataFrame:
    """Returns from a model at given parameters. A variance that explodes is an error.

    An equation that models its own x takes none, and gives a table of `return` and `x`.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> gg.simulate("garch+t", {"omega": 0.05, "alpha": 0.1, "beta": 0.85, "nu": 7}, 500).shape
    (500,)
    """
    n, warmup = whole_number("n", n, 1, MOST_DAYS), whole_number("warmup", warmup, 0, MOST_DAYS)
    series, spec = outside_data(n, x, regressors), read_model(model)
    if measurement := spec.variance_equation.measurement:
        if x is not None:
            raise InputError(f"{canonical(spec)} simulates its own x. Leave out x (--x).")
        series = replace(series, x=np.ones((n, 1)), x_names=("x",))
    (spec,) = with_inputs([spec], series)
    theta = read_parameters(spec, params)
    _check_inside(spec, theta, stationary)
    data = series.data(spec, 0, n)
    means = data.mean(axis=0)
    window_stats = _typical_stats(spec, theta, means[1 : 1 + spec.exog])
    data = np.r_[np.tile(means, (warmup, 1)), data]
    values, *own_x = one_path(select_backend(backend), spec, data, window_stats, theta, read_seed(seed))
    if np.isnan(values).any():
        day = int(np.isnan(values).argmax()) + 1
        when = f"day {day - warmup:,}" if day > warmup else f"day {day:,} of the warm-up"
        raise InputError(
            f"The variance of {canonical(spec)} left its valid range on {when}. These parameters are explosive."
        )
    returns = pd.Series(values[warmup:], series.index, name="return")
    return returns.to_frame().assign(x=measurement.from_tape(own_x[0][warmup:])) if measurement else returns


def _typical_stats(spec: ModelSpec, theta: np.ndarray, x_means: np.ndarray) -> np.ndarray:
    """Those of a window that the model could have given."""
    variance = typical_variance(spec, theta, x_means)
    if measurement := spec.variance_equation.measurement:
        x_means = measurement.expected(dict(zip(spec.parameters, theta)), np.log(variance))
    return np.r_[variance, np.zeros(SUMMARIES - 1), x_means]


def _check_inside(spec: ModelSpec, theta: np.ndarray, stationary: bool) -> None:
    if theta.ndim > 1 or not np.isfinite(theta).all():
        raise InputError("simulate needs one finite number for each parameter.")
    region = narrowed(support(spec, stationary), spec, dict(zip(spec.parameters, zip(theta, theta))))
    check_inside(region, spec, theta)
