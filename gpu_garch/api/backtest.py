"""`backtest`: refit in every window, and forecast the days after it."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from garch_kernels.model.spec import ModelSpec
from gpu_garch.api.explanations import explained
from gpu_garch.arguments.checks import read_seed
from gpu_garch.arguments.levels import read_horizon, read_levels
from gpu_garch.arguments.plan import read_model_list, with_schedules
from gpu_garch.arguments.request import read_paths
from gpu_garch.arguments.sampling import check_estimator, check_sampling_fits, read_backtest_sampling
from gpu_garch.arguments.series import read_book, read_series
from gpu_garch.arguments.types import (
    Amounts,
    BacktestSampler,
    BySeries,
    Client,
    Day,
    Estimator,
    EventDates,
    File,
    Levels,
    ManyData,
    Method,
    Missing,
    Models,
    Priors,
    Side,
    Units,
    Unpriced,
    Values,
)
from gpu_garch.arguments.user_forecasts import with_user_inputs
from gpu_garch.commands import command
from gpu_garch.data.series import files_of, read_bound
from gpu_garch.errors import InputError, one_of, whole_number
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.backtests import earlier_plan, run_in_memory, run_to_file, stored_series
from gpu_garch.execution.extend import as_extension, with_saved_choices
from gpu_garch.execution.tasks import Local, Runner, work_of
from gpu_garch.files import as_path, check_not_input, claimed
from gpu_garch.forecasting.models import ModelList, estimated, read_names
from gpu_garch.forecasting.pipeline import Forecaster
from gpu_garch.forecasting.request import ESTIMATORS, METHODS, SIDES
from gpu_garch.forecasting.schedule import BacktestSettings
from gpu_garch.forecasting.simulation import WINDOW_PATHS, path_bytes
from gpu_garch.model.limits import MAX_DAYS, check_memory
from gpu_garch.model.names import canonical, dummy_advice
from gpu_garch.reserved import AUTO
from gpu_garch.results.backtest import Backtest
from gpu_garch.results.result import warn_if_misnamed
from gpu_garch.storage import hdf5
from gpu_garch.storage.backtests import Plan
from gpu_garch.storage.checkpoints import unfinished_backend

DEFAULT_WINDOWS = 252
ROW_BYTES = 400
"""A row of the forecast table, with the copies made while it is built."""


@explained(
    returns="One series of log returns, a DataFrame or a mapping of many, or the files to read. With "
    "many, `x` is a mapping by series.",
    windows='How many of the last days to forecast, 252 by default, or "all" that have a window before them.',
    first="The first day to forecast, in place of `windows`.",
    last="The last day to forecast.",
    window_size="The days in each window. By default, all those before the first forecast.",
    expanding="Whether every window starts on the same day, so that the windows grow.",
    refit_every="The number of days between fits. On the days between, the last fit's draws are reused.",
    horizon="The number of days whose total return is forecast.",
    average="Whether to add the models' average, weighted by their past log scores.",
    against="Your own VaR, with any ES, PITs, volatility and log scores, to rank among the models. A list is several"
    " models.",
    proxy="A realized volatility to score the models' volatility by.",
    sampler='"importance" weighs proposals, "mixture" runs chains through them, "arwm" is a far slower check, and '
    '"arwm-published" repeats the studies. "auto" is "importance", or "mixture" if `chains`, `draws` or `warmup` is '
    "given. A run that is extended keeps its own.",
    ess="Sampling goes on until each window has this effective sample size, and an R-hat of at most 1.01.",
    keep_draws="How many draws to keep from each window.",
    out="An HDF5 file to save to. Finished work is kept as it goes, and the same call resumes after a crash.",
    force="Whether to replace `out`.",
    extend="Whether to add the new days to the run in `out`.",
    client="A Dask client, or its scheduler's address, to run on.",
)
def backtest(
    returns: ManyData,
    models: Models = AUTO,
    *,
    weights: Amounts | None = None,
    positions: Amounts | None = None,
    base: str | None = None,
    unpriced: Unpriced = "error",
    x: BySeries | None = None,
    regressors: BySeries | None = None,
    events: EventDates | None = None,
    missing_x: Missing = "error",
    units: Units | None = None,
    windows: int | Literal["all"] | None = None,
    first: Day | None = None,
    last: Day | None = None,
    window_size: int | None = None,
    expanding: bool = False,
    refit_every: int = 1,
    horizon: int = 1,
    paths: int | None = None,
    levels: Levels = (0.01, 0.05),
    method: Method = "predictive",
    side: Side = "long",
    estimator: Estimator = "bayes",
    average: bool = False,
    against: BySeries | Sequence[BySeries] | None = None,
    proxy: BySeries | None = None,
    sampler: BacktestSampler = "auto",
    ess: int = 1000,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    arwm: Mapping[str, Any] | None = None,
    priors: Priors | None = None,
    fixed: Values | None = None,
    stationary: bool = True,
    seed: int = 0,
    keep_draws: int = 100,
    out: File | None = None,
    force: bool = False,
    extend: bool = False,
    backend: str = "auto",
    client: Client | str | None = None,
    progress: bool = False,
) -> Backtest:
    """Refit in every window, forecast the VaR and expected shortfall of the day after it, and test them.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> run = gg.backtest("example:sp500", ["garch+t", "historical"], levels=0.01)
    >>> run.summary()[["model", "forecasts", "breaches"]]
            model  forecasts  breaches
    0     garch+t        252         7
    1  historical        252         2
    """
    call = command(backtest, locals())
    names = read_names(models)
    book = read_book(weights, positions, base, unpriced)
    path = None if out is None else as_path(out)
    if extend and path is None:
        raise InputError("extend adds to an earlier run. Name its file with out (--out).")
    stored = stored_series(path) if extend and path else []
    panel = read_series(returns, x, regressors, units, missing_x, names, book, events, is_history=True, stored=stored)
    model_list = read_model_list(names, panel.series_list, priors, fixed, stationary, estimator)
    forecasters = model_list.over(panel.series_list)
    specs = estimated(forecasters)
    sampling = partial(read_backtest_sampling, specs, sampler, ess, chains, draws, warmup, arwm)
    settings = BacktestSettings(
        windows=_read_windows(windows, first, last),
        window_size=None if window_size is None else whole_number("window_size", window_size, 1, MAX_DAYS),
        expanding=bool(expanding),
        levels=read_levels(levels),
        method=one_of("method", method, METHODS),
        side=one_of("side", side, SIDES),
        estimator=one_of("estimator", estimator, ESTIMATORS),
        keep_draws=whole_number("keep_draws", keep_draws, 0, 1_000_000),
        average=bool(average),
        seed=read_seed(seed),
        sampling=sampling(usual="importance" if estimator == "bayes" else "mixture"),
        prior_spec=model_list.prior_spec,
        refit_every=whole_number("refit_every", refit_every, 1, MAX_DAYS),
        horizon=read_horizon(horizon),
        paths=WINDOW_PATHS * (horizon != 1) if paths is None else read_paths(paths),
        first=read_bound("first", first),
        last=read_bound("last", last),
        auto=model_list.auto,
    )
    check_estimator(estimator, priors, settings.sampling)
    _check_together(settings, forecasters, extend)
    _check_horizon(settings, specs)
    if path is not None and not extend:
        check_not_input(path, [*files_of(panel.series_list), book and book.listing.file])
        warn_if_misnamed(path)

    with ExitStack() as stack:
        earlier = None
        if path is not None:
            stack.enter_context(claimed(path))
            earlier = earlier_plan(path) if extend else None
        if earlier:
            settings = replace(settings, sampling=sampling(usual=earlier.settings.sampling.sampler))
            settings = with_saved_choices(settings, earlier.settings)
            model_list = ModelList(names, settings.prior_spec, settings.auto)
        panel, schedules = with_schedules(panel, model_list, settings, earlier)
        plan = Plan(panel.series_list, schedules, names, settings, "", hdf5.versions(), panel.skipped, command=call)
        plan = with_user_inputs(plan, against, proxy)
        kept = (unfinished_backend(path) if path else None) or (earlier.backend if earlier else None)
        if client is None:
            runner: Runner = Local(select_backend(backend, work_of(plan), kept))
        else:
            from gpu_garch.execution.dask.cluster import Cluster, connected

            runner = Cluster(stack.enter_context(connected(client)), backend, work_of(plan), kept)
        plan = replace(plan, backend=runner.backend_name)
        plan = as_extension(plan, earlier, path) if earlier else plan
        _check_size(plan, path)
        if path is None:
            return Backtest(run_in_memory(plan, runner, progress))
        return Backtest(run_to_file(plan, runner, progress, path, force, earlier))


def _read_windows(windows: Any, first: Any, last: Any) -> int | str | None:
    if windows is None:
        return DEFAULT_WINDOWS if first is None else None
    if first is not None or last is not None:
        raise InputError(
            "first and last (--first, --last) name the targets in place of windows (--windows). Give one or the other."
        )
    if isinstance(windows, str) and windows == "all":
        return windows
    return whole_number('windows, unless it is "all",', windows, 1, MAX_DAYS)


def _check_horizon(settings: BacktestSettings, specs: list[ModelSpec]) -> None:
    if settings.horizon == 1:
        if settings.paths:
            raise InputError("One day's forecast is exact, so paths (--paths) needs a horizon (--horizon) above 1.")
        return
    if settings.average:
        raise InputError(
            "average weighs the models by their densities, and they have those only at a horizon of 1. Leave out"
            " average or horizon."
        )
    if needy := [spec for spec in specs if spec.needs_future_x]:
        advice = dummy_advice(needy[0]) or " Drop +x, or use a model that simulates its own x, as auto does."
        raise InputError(
            f"{canonical(needy[0])} needs x on the days ahead, which a backtest must not see, so it has no backtest at"
            f" a horizon above 1.{advice}"
        )
    check_memory(path_bytes(settings.request), f"{settings.paths:,} paths", "Lower paths.")


def _check_together(settings: BacktestSettings, models: list[Forecaster], extend: bool) -> None:
    for model in models:
        model.check(settings.request)
    if settings.windows == "all" and settings.window_size is None and not extend:
        raise InputError(
            'windows="all" needs the number of returns in each window. Set window_size (--window-size), such as 1000.'
        )
    if settings.average and len({model.name for model in models if model.has_density}) < 2:
        raise InputError("average needs at least two models with a density: GARCH models or ewma.")
    mixes_draws = settings.average and (settings.estimator, settings.method) == ("bayes", "predictive")
    if mixes_draws and settings.keep_draws < 50:
        raise InputError("average mixes each window's kept draws, so keep_draws (--keep-draws) must be at least 50.")


def _check_size(plan: Plan, path: Path | None) -> None:
    rows = len(plan.names) * len(plan.settings.levels) * sum(schedule.count for schedule in plan.schedules)
    cure = "Run fewer series or models at a time"
    cure += "." if path else ", write to a file with out (--out), or lower keep_draws."
    check_memory(rows * ROW_BYTES + (0 if path else 2 * plan.file_bytes), f"{rows:,} forecasts", cure)
    check_sampling_fits([model.spec for model in plan.distinct], plan.settings.sampling)
