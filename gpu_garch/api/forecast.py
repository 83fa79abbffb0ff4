"""`forecast`: the risk of the days after the data, for one series or a whole list."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from gpu_garch.api.explanations import explained
from gpu_garch.arguments import plan
from gpu_garch.arguments.checks import check_estimable, check_fixed_values
from gpu_garch.arguments.request import read_future, read_position, read_rate, read_request
from gpu_garch.arguments.sampling import check_estimator, check_sampling_fits, read_sampling
from gpu_garch.arguments.series import read_book, read_series
from gpu_garch.arguments.types import (
    Amounts,
    BySeries,
    Estimator,
    EventDates,
    Horizons,
    Levels,
    ManyData,
    Method,
    Missing,
    Models,
    Priors,
    Sampler,
    Side,
    Units,
    Unpriced,
    Values,
)
from gpu_garch.commands import command
from gpu_garch.errors import InputError, one_of
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.forecasts import risk_of_each, run_in_batches, work_of_series
from gpu_garch.execution.precompile import prepare_forecasts
from gpu_garch.forecasting.models import estimated, read_names
from gpu_garch.forecasting.pipeline import SeriesWindows
from gpu_garch.forecasting.request import ESTIMATORS
from gpu_garch.forecasting.simulation import DEFAULT_PATHS
from gpu_garch.reporting import progress as bars
from gpu_garch.reporting.captions import auto_text, request_text, settings_text
from gpu_garch.reserved import AUTO
from gpu_garch.results.forecast import Forecast, ForecastContext
from gpu_garch.storage import hdf5


@explained(
    returns="One series of log returns, a DataFrame or a mapping of many, or the files to read. With "
    "many, `x` is a mapping by series.",
    horizon="A number of days, which gives every day up to it, or a list of them.",
    position="The value held in each series, to give losses in money too.",
    future_x="x on the days ahead, as one number or a row for each. `auto` needs none.",
    future_regressors="The regressors on the days ahead, in the same way.",
)
def forecast(
    returns: ManyData,
    models: Models = AUTO,
    *,
    weights: Amounts | None = None,
    positions: Amounts | None = None,
    base: str | None = None,
    unpriced: Unpriced = "error",
    x: BySeries | None = None,
    levels: Levels = (0.01, 0.05),
    horizon: Horizons = 1,
    position: float | None = None,
    side: Side = "long",
    method: Method = "predictive",
    estimator: Estimator = "bayes",
    future_x: BySeries | float | None = None,
    future_regressors: BySeries | float | None = None,
    paths: int = DEFAULT_PATHS,
    regressors: BySeries | None = None,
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
) -> Forecast:
    """Volatility, VaR and expected shortfall after the last day of each series, from all of it.

    A series that cannot be run keeps its rows, with the reason as their status.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> table = gg.forecast("example:sp500", "garch+t", levels=0.01, horizon=[1, 10], position=1_000_000)
    >>> table["VaR_money"].round(-4).tolist()
    [50000.0, 140000.0]
    """
    call = command(forecast, locals())
    request = read_request(levels, horizon, method, side, paths, seed)
    position = read_position(position)
    model_names = read_names(models)
    book = read_book(weights, positions, base, unpriced)
    panel = read_series(returns, x, regressors, units, missing_x, model_names, book, events, is_history=False)
    one_of("estimator", estimator, ESTIMATORS)
    model_list = plan.read_model_list(model_names, panel.series_list, priors, fixed, stationary, estimator)
    forecasters = model_list.over(panel.series_list)
    sampling = read_sampling(estimated(forecasters), sampler, ess, chains, draws, warmup, arwm)
    check_estimator(estimator, priors, sampling)
    check_sampling_fits([model.spec for model in forecasters], sampling)
    request = replace(request, sampling=sampling if estimator == "bayes" else None)
    for model in forecasters:
        model.check(request)

    names = [series.name for series in panel.series_list]
    x_ahead = plan.by_series(future_x, "future_x", names, panel.skipped)
    regressors_ahead = plan.by_series(future_regressors, "future_regressors", names, panel.skipped)
    jobs, skipped = [], dict(panel.skipped)
    for series in panel.series_list:
        try:
            own_models = model_list.on(series)
            for model in own_models:
                check_estimable(model.spec, series, None, model.name)
            ahead = (request.horizons[-1], x_ahead.get(series.name), regressors_ahead.get(series.name))
            future = read_future(series, estimated(model for model in own_models if not model.uses_assets), *ahead)
            window = SeriesWindows.whole(series, future, read_rate(position, side, None, series))
            jobs += [(model, window.at_most(model.longest_window)) for model in own_models]
        except InputError as error:
            skipped[series.name] = str(error)
    series_list = plan.Panel([window.series for _, window in jobs[:: len(model_names)]], skipped).checked().series_list
    for model in forecasters:
        check_fixed_values(model.spec, model.prior_spec)

    chosen = select_backend(backend, work_of_series(model_list.on(series_list[0]), series_list, request))
    prepare_forecasts(chosen, forecasters, request, progress)
    with bars.progress(progress, len(jobs), "forecasts") as tick:
        risks = run_in_batches(chosen, jobs, request, risk_of_each, tick)

    about = {"models": " ".join(model_names), **request_text(request, position), "estimator": estimator, "seed": seed}
    about |= {"backend": chosen.name, "versions": hdf5.versions()}
    context = ForecastContext(
        request,
        position,
        backend=chosen.name,
        warnings=model_list.warnings(series_list, sampling),
        settings=partial(settings_text, series_list, model_list.prior_spec, request.sampling, about, model_list.auto),
        auto=auto_text(((window.series, [model]) for model, window in jobs), has_prior=estimator == "bayes"),
        command=call,
        skipped=skipped,
    )
    return Forecast._of([(*job, risk) for job, risk in zip(jobs, risks)], context)
