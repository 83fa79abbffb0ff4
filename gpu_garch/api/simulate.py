"""`simulate` and `log_likelihood`: returns from a model, and its log L, at parameters that the user gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from garch_kernels.model.recursion import SUMMARIES
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.api.explanations import explained
from gpu_garch.arguments.checks import read_model, read_seed, with_inputs
from gpu_garch.arguments.events import EventSource, with_events, with_own_days
from gpu_garch.arguments.types import EventDates, Missing, Numbers, Shaped, Values
from gpu_garch.data.coerce import as_series, exogenous_only
from gpu_garch.errors import InputError, whole_number
from gpu_garch.execution.backends import select_backend
from gpu_garch.forecasting.simulation import one_path
from gpu_garch.inference import cost
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.windows import Windows
from gpu_garch.model.limits import MAX_DAYS
from gpu_garch.model.names import canonical
from gpu_garch.model.parameters import read_parameters
from gpu_garch.model.persistence import typical_variance
from gpu_garch.model.priors import PriorSpec
from gpu_garch.model.support import check_inside, narrowed, support


@explained(
    model='A name such as "gjr+t".',
    params="A number for each parameter.",
    n="How many returns.",
    x="A row for each return, for a model with +x. It lends them its index.",
    warmup="How many days to drop first. On those, x and the regressors are at their means, and there are no events.",
    events="For a model with +events, the returns' positions, or marks of 0 and 1, or dates. If nothing else dates the"
    " returns, they are the weekdays from the first of those.",
)
def simulate(
    model: str,
    params: Values,
    n: int,
    *,
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    events: EventDates | None = None,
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
    n, warmup = whole_number("n", n, 1, MAX_DAYS), whole_number("warmup", warmup, 0, MAX_DAYS)
    spec = read_model(model)
    series = with_own_days(exogenous_only(n, x, regressors), EventSource.read(events, [canonical(spec)]))
    if measurement := spec.variance_equation.measurement:
        if x is not None:
            raise InputError(f"{canonical(spec)} simulates its own x. Leave out x (--x).")
        series = replace(series, x=np.ones((n, 1)), x_names=("x",))
    (spec,) = with_inputs([spec], series)
    theta = read_parameters(spec, params)
    _check_inside(spec, theta, stationary)
    data = series.data(spec, 0, n)
    means = data.mean(axis=0) * (np.arange(spec.columns) < spec.columns - len(spec.events))
    window_stats = _typical_stats(spec, theta, means[1 : 1 + spec.exog])
    data = np.r_[np.tile(means, (warmup, 1)), data]
    values, *simulated_x = one_path(select_backend(backend), spec, data, window_stats, theta, read_seed(seed))
    if np.isnan(values).any():
        day = int(np.isnan(values).argmax()) + 1
        when = f"day {day - warmup:,}" if day > warmup else f"day {day:,} of the warm-up"
        raise InputError(
            f"The variance of {canonical(spec)} left its valid range on {when}. These parameters are explosive."
        )
    returns = pd.Series(values[warmup:], series.index, name="return")
    return returns.to_frame().assign(x=measurement.from_data(simulated_x[0][warmup:])) if measurement else returns


def _typical_stats(spec: ModelSpec, theta: np.ndarray, x_means: np.ndarray) -> np.ndarray:
    """The statistics of a window that the model could have produced, from which the simulation starts."""
    variance = typical_variance(spec, theta, x_means)
    if measurement := spec.variance_equation.measurement:
        x_means = measurement.expected(dict(zip(spec.parameters, theta)), np.log(variance))
    return np.r_[variance, np.zeros(SUMMARIES - 1), x_means]


def _check_inside(spec: ModelSpec, theta: np.ndarray, stationary: bool) -> None:
    if theta.ndim > 1 or not np.isfinite(theta).all():
        raise InputError("simulate needs one finite number for each parameter.")
    region = narrowed(support(spec, stationary), spec, dict(zip(spec.parameters, zip(theta, theta))))
    check_inside(region, spec, theta)


@explained(params="A number for each parameter, or arrays of them, which give an array.")
def log_likelihood(
    returns: Numbers,
    model: str,
    params: Mapping[str, Numbers | float] | Shaped,
    *,
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    events: EventDates | None = None,
    missing_x: Missing = "error",
    stationary: bool = True,
    backend: str = "auto",
) -> Any:
    """log L at given parameters. It is −∞ outside the support, or where a variance leaves its valid range.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> returns = gg.read_returns("example:sp500")
    >>> round(gg.log_likelihood(returns, "garch", {"omega": 0.02, "alpha": 0.1, "beta": 0.88}))
    -6955
    """
    series = with_events(as_series(returns, x, regressors, missing_x=missing_x), events, [model])
    (spec,) = with_inputs([read_model(model)], series)
    theta, windows = read_parameters(spec, params), Windows.whole(spec, series.data(spec), len(series))
    lanes = theta.reshape(len(theta), -1)
    chosen = select_backend(backend, cost.of_likelihood(spec, len(series), lanes.shape[1]))
    engine = Engine(chosen, windows, PriorSpec(stationary=stationary))
    values, inside = np.full(lanes.shape[1], -np.inf), engine.allows(np.array([0]), lanes.T[None])[0]
    if inside.any():
        values[inside] = engine.reports(np.array([0]), lanes[None, :, inside])[0, LOGLIK]
    return values.reshape(theta.shape[1:]) if theta.ndim > 1 else float(values[0])
