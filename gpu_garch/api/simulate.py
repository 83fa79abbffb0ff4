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
from gpu_garch.forecasting.simulation import STEP_COST, whole_paths
from gpu_garch.inference import cost
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.windows import Windows
from gpu_garch.model.limits import MAX_DAYS, check_memory
from gpu_garch.model.names import canonical
from gpu_garch.model.parameters import read_parameters
from gpu_garch.model.persistence import typical_variance
from gpu_garch.model.priors import PriorSpec
from gpu_garch.model.support import check_inside, narrowed, support

MAX_SERIES = 1_000_000


@explained(
    model='A name such as "gjr+t".',
    params="A number for each parameter.",
    n="How many returns.",
    series="How many independent series to make. They are the columns of a table, which `compare` takes as it is.",
    x="A row for each return, for a model with +x. The returns take its index.",
    warmup="How many days to drop first. On those, x and the regressors are at their means, and there are no events.",
    events="For a model with +events, the returns' positions, or marks of 0 and 1, or dates. If nothing else dates the"
    " returns, they are the weekdays from the first of those.",
)
def simulate(
    model: str,
    params: Values,
    n: int,
    *,
    series: int | None = None,
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    events: EventDates | None = None,
    warmup: int = 500,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
) -> pd.Series | pd.DataFrame:
    """Returns from a model at given parameters. A variance that explodes is an error.

    An equation that models its own x takes none, and gives a table of `return` and `x`. With `series`, each of
    those is a table.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> gg.simulate("garch+t", {"omega": 0.05, "alpha": 0.1, "beta": 0.85, "nu": 7}, 500).shape
    (500,)
    """
    n, warmup = whole_number("n", n, 1, MAX_DAYS), whole_number("warmup", warmup, 0, MAX_DAYS)
    spec, count = read_model(model), 1 if series is None else whole_number("series", series, 1, MAX_SERIES)
    days = with_own_days(exogenous_only(n, x, regressors), EventSource.read(events, [canonical(spec)]))
    if measurement := spec.variance_equation.measurement:
        if x is not None:
            raise InputError(f"{canonical(spec)} simulates its own x. Leave out x (--x).")
        days = replace(days, x=np.ones((n, 1)), x_names=("x",))
    (spec,) = with_inputs([spec], days)
    theta = read_parameters(spec, params)
    _check_inside(spec, theta, stationary)
    check_memory(24.0 * (3 + spec.exog) * (warmup + n) * count, f"{count:,} series", "Make fewer, or shorter ones.")
    data = days.data(spec, 0, n)
    means = data.mean(axis=0) * (np.arange(spec.columns) < spec.columns - len(spec.events))
    window_stats = _typical_stats(spec, theta, means[1 : 1 + spec.exog])
    data = np.r_[np.tile(means, (warmup, 1)), data]
    chosen = select_backend(backend, cost.Work(1e-9 * STEP_COST * len(data) * count, count))
    values, *simulated_x = whole_paths(chosen, spec, data, window_stats, theta, read_seed(seed), count)
    _check_valid(spec, values, warmup)
    parts = {"return": values} | ({"x": measurement.from_data(simulated_x[0])} if measurement else {})
    if series is None:
        table = pd.DataFrame({name: part[warmup:, 0] for name, part in parts.items()}, days.index)
    else:
        names = [f"series_{number + 1}" for number in range(count)]
        table = pd.concat(
            {name: pd.DataFrame(part[warmup:], days.index, names) for name, part in parts.items()}, axis=1
        )
    return table if measurement else table["return"]


def _check_valid(spec: ModelSpec, values: np.ndarray, warmup: int) -> None:
    """values[day, series] are NaN from the day on which a variance left its valid range."""
    if not (is_lost := np.isnan(values[-1])).any():
        return
    day = int(np.isnan(values).any(axis=1).argmax()) + 1
    when = f"day {day - warmup:,}" if day > warmup else f"day {day:,} of the warm-up"
    where = f"in {is_lost.sum():,} of the {len(is_lost):,} series, first " if len(is_lost) > 1 else ""
    cause = "make it negative or undefined, or let it explode" if spec.definition else "are explosive"
    raise InputError(
        f"The variance of {canonical(spec)} left its valid range {where}on {when}. These parameters {cause}."
    )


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
