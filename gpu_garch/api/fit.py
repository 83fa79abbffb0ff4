"""`fit` and `maximize`: the posterior and the maximum-likelihood estimate of one model on one series."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.events import with_events
from gpu_garch.arguments.problems import on_backend, read_problem
from gpu_garch.arguments.sampling import check_sampling_fits, read_sampling
from gpu_garch.arguments.series import from_files
from gpu_garch.arguments.types import Data, EventDates, Missing, Numbers, Priors, Sampler, Units, Values
from gpu_garch.commands import command
from gpu_garch.data.coerce import as_series
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import one_of, whole_number
from gpu_garch.execution.precompile import Need, prepare
from gpu_garch.forecasting.models import read_garch_name
from gpu_garch.inference import cost
from gpu_garch.inference.diagnostics import criteria
from gpu_garch.inference.mle import DEFAULT_STARTS, METHODS, Optimizer, maximise
from gpu_garch.reserved import AUTO
from gpu_garch.results.fit import Fit
from gpu_garch.results.maximum import ERROR_KINDS, Maximum
from gpu_garch.statuses import NO_VALID, status_of


def _read_series(
    returns: Any, x: Any, regressors: Any, events: Any, units: str | None, missing_x: str, model: str
) -> ReturnSeries:
    inputs = from_files(returns, x, regressors, units, [read_garch_name(model)])
    return with_events(as_series(*inputs, missing_x), events, [model])


@explained(returns="Log returns, or a file of prices or returns. `auto` takes the range from a file that has one.")
def fit(
    returns: Data,
    model: str = AUTO,
    *,
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    events: EventDates | None = None,
    missing_x: Missing = "error",
    units: Units | None = None,
    sampler: Sampler = "mixture",
    ess: int = 1000,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    arwm: Mapping[str, Any] | None = None,
    priors: Priors | None = None,
    fixed: Values | None = None,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
    progress: bool = False,
) -> Fit:
    """The posterior of one model on one series.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> fit = gg.fit("example:sp500", "garch+t")
    >>> fit.summary()["mean"][["alpha", "beta"]].round(1).to_dict()
    {'alpha': 0.1, 'beta': 0.9}
    >>> tomorrow = fit.forecast(position=1_000_000)
    """
    call = command(fit, locals())
    series = _read_series(returns, x, regressors, events, units, missing_x, model)
    problem = read_problem(series, model, priors, fixed, stationary, seed)
    sampling = read_sampling([problem.spec], sampler, ess, chains, draws, warmup, arwm)
    check_sampling_fits([problem.spec], sampling)
    problem = on_backend(problem, backend, cost.of_posteriors, sampling, command=call)
    prepare(problem.backend, [problem.forecaster], sampling, Need.DRAWS | Need.DIAGNOSTICS, progress)
    return Fit(problem, sampling, *problem.posterior(sampling, progress))


@explained(
    returns="Log returns, or a file of prices or returns. `auto` takes the range from a file that has one.",
    method='The optimiser\'s method, "newton" or "bhhh".',
    starts="How many starting points to search from. The best maximum is kept.",
)
def maximize(
    returns: Data,
    model: str,
    *,
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    events: EventDates | None = None,
    missing_x: Missing = "error",
    units: Units | None = None,
    method: Literal["newton", "bhhh"] = "newton",
    starts: int = DEFAULT_STARTS,
    fixed: Values | None = None,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
) -> Maximum:
    """The maximum-likelihood estimate of one model on one series, with standard errors.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> best = gg.maximize("example:sp500", "garch+t")
    >>> round(best.loglik, 1), round(float(best.params["nu"]), 1)
    (-6853.6, 6.8)
    """
    call = command(maximize, locals())
    series = _read_series(returns, x, regressors, events, units, missing_x, model)
    problem = read_problem(series, model, "default", fixed, stationary, seed)
    settings = {"method": one_of("method", method, METHODS), "starts": whole_number("starts", starts, 1, 10_000)}
    problem = on_backend(problem, backend, cost.of_maxima, starts, command=call)
    prepare(problem.backend, [problem.forecaster], None, Need.MAXIMUM, progress=False)
    engine, names = problem.engine(), pd.Index(problem.spec.parameters, name="parameter")
    theta, loglik, converged, scale = (field[0] for field in maximise(engine, method, starts))
    table, bounds, status = pd.DataFrame(np.nan, names, ["estimate", *ERROR_KINDS]), [], NO_VALID
    if np.isfinite(loglik):
        table["estimate"] = theta
        status = problem.given_data(status_of(converged), None)
    if np.isfinite(loglik) and len(engine.free):
        optimizer = Optimizer(engine)
        table.iloc[engine.free, 1:] = criteria.standard_errors(optimizer, theta, scale)
        bounds = optimizer.labels[criteria.on_bounds(optimizer, theta, scale)].tolist()
    outcome = {"loglik": float(loglik), "converged": bool(converged), "on_bound": bounds, "status": status}
    return Maximum(problem, table, settings | outcome)
