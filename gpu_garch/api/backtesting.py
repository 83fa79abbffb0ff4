"""`backtest`: refit in every window, forecast the next day, and keep the results safe on the way."""

import io
import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from gpu_garch.api import planning
from gpu_garch.api.backends import select_backend
from gpu_garch.api.checks import check_sampling_fits, read_seed
from gpu_garch.api.runs import Backtest
from gpu_garch.api.tasks import Local
from gpu_garch.inference.posterior import read_sampling
from gpu_garch.model.errors import InputError, one_of, whole_number
from gpu_garch.model.limits import MOST_DAYS, check_memory
from gpu_garch.model.priors import read_assumptions
from gpu_garch.reporting import progress as bars
from gpu_garch.risk.average import Averager, has_density
from gpu_garch.risk.baselines import BASELINES
from gpu_garch.risk.records import realized_returns
from gpu_garch.risk.rolling import Forecaster
from gpu_garch.risk.schedule import ESTIMATORS, METHODS, SIDES, Settings, read_levels
from gpu_garch.storage import hdf5
from gpu_garch.storage.files import as_path, beside, check_writable, claimed, replacing
from gpu_garch.storage.parts import Key, Parts
from gpu_garch.storage.runs import Block, Plan, read_plan, read_records, write_run

logger = logging.getLogger("gpu_garch")
BLOCK_BYTES = 32 << 20
ROW_BYTES = 400
"""A row of the forecast table, with the copies made while it is built."""


def backtest(
    returns: Any,
    models: Any,
    *,
    x: Any = None,
    regressors: Any = None,
    missing_x: str = "error",
    units: str | None = None,
    windows: int | str = 252,
    window_size: int | None = None,
    expanding: bool = False,
    levels: Any = (0.01, 0.05),
    method: str = "predictive",
    side: str = "long",
    estimator: str = "bayes",
    average: bool = False,
    sampler: str = "mixture",
    ess: int = 1000,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    arwm: Any = None,
    priors: Any = None,
    fixed: Any = None,
    stationary: bool = True,
    seed: int = 0,
    keep_draws: int = 100,
    out: Any = None,
    force: bool = False,
    extend: bool = False,
    backend: str = "auto",
    client: Any = None,
    progress: bool = False,
) -> Backtest:
    """One-day VaR and ES for each of the last `windows` days, each from a fit to the `window_size` days before it.

    `returns` is one series, or a DataFrame of many, and `x` is then a mapping by series. `models` is a pattern or a
    list of them, and may include the baselines "historical", "ewma" and "filtered-historical". With `out`, finished
    work is saved as it goes, and the same call resumes after a crash. docs/backtests.md describes every option.
    """
    forecasters = planning.read_forecasters(models)
    panel = planning.read_panel(returns, x, regressors, units, missing_x, forecasters)
    forecasters = [Forecaster(name, panel.samples[0].sized(structure)) for name, structure in forecasters]
    structures = [structure for name, structure in forecasters if name not in BASELINES]
    settings = Settings(
        (
            "all"
            if isinstance(windows, str) and windows == "all"
            else whole_number('windows, unless it is "all",', windows, 1, MOST_DAYS)
        ),
        None if window_size is None else whole_number("window_size", window_size, 1, MOST_DAYS),
        bool(expanding),
        read_levels(levels),
        one_of("method", method, METHODS),
        one_of("side", side, SIDES),
        one_of("estimator", estimator, ESTIMATORS),
        whole_number("keep_draws", keep_draws, 0, 1_000_000),
        bool(average),
        read_seed(seed),
        read_sampling(structures, sampler, ess, chains, draws, warmup, arwm),
        read_assumptions(priors, fixed, stationary, structures),
    )
    _check_together(settings, forecasters, priors, extend)
    path = None if out is None else as_path(out)
    if extend and path is None:
        raise InputError("extend adds to an earlier run. Name its file with out (--out).")

    with ExitStack() as stack:
        earlier = None
        if path is not None:
            stack.enter_context(claimed(path))
            earlier = _earlier_plan(path) if extend else None
        panel, schedules = planning.with_schedules(panel, forecasters, settings, earlier)
        if client is None:
            runner: Any = Local(select_backend(backend))
        else:
            from gpu_garch.api.cluster import connected

            runner = stack.enter_context(connected(client, backend))
        plan = Plan(
            panel.samples, schedules, forecasters, settings, runner.backend_name, hdf5.versions(), panel.skipped
        )
        plan = planning.as_extension(plan, earlier, path) if earlier else plan
        _check_size(plan, path)
        source = (
            _run_in_memory(plan, runner, progress)
            if path is None
            else _run_to_file(plan, runner, progress, path, force, earlier)
        )
        with hdf5.reading(source) as file:
            return Backtest(source, file)


def _check_together(settings: Settings, models: list[Forecaster], priors: Any, extend: bool) -> None:
    if settings.windows == "all" and settings.window_size is None and not extend:
        raise InputError(
            'windows="all" needs the number of days in each. Set window_size (--window-size), such as 1000.'
        )
    if settings.estimator == "ml" and (priors is not None or settings.sampling != read_sampling([])):
        raise InputError(
            'Maximum likelihood uses no priors and no sampler. Leave those options out, or use estimator="bayes".'
        )
    if settings.average and sum(map(has_density, models)) < 2:
        raise InputError("average needs at least two models with a density: GARCH models or ewma.")
    if (
        settings.average
        and settings.keep_draws < 50
        and (settings.estimator, settings.method) == ("bayes", "predictive")
    ):
        raise InputError("average mixes each window's kept draws, so keep_draws (--keep-draws) must be at least 50.")


def _check_size(plan: Plan, path: Path | None) -> None:
    rows = len(plan.names) * len(plan.settings.levels) * sum(schedule.count for schedule in plan.schedules)
    cure = "Run fewer series or models at a time" + (
        "." if path else ", write to a file with out (--out), or lower keep_draws."
    )
    check_memory(rows * ROW_BYTES + (0 if path else 2 * plan.file_bytes), f"{rows:,} forecasts", cure)
    check_sampling_fits([model.structure for model in plan.models], plan.settings.sampling)


def _earlier_plan(path: Path) -> Plan:
    with hdf5.reading(path) as file:
        if file.attrs["kind"] != "backtest":
            raise InputError(f"{path} holds a {file.attrs['kind']}, and only a backtest can be extended.")
        return read_plan(file)


def _compute(plan: Plan, runner: Any, store: Any, kept: set[Key], progress: bool) -> None:
    """Fill the store with every group that neither it nor an earlier run has."""
    sizes = {
        (series, model, group): len(schedule.numbers(group))
        for series, schedule in enumerate(plan.schedules)
        for model in range(len(plan.models))
        for group in schedule.groups
    }
    done = {key for key in sizes if key in store or key in kept}
    total, finished = sum(sizes.values()), sum(sizes[key] for key in done)
    if finished:
        logger.info("%s of %s windows are already done.", f"{finished:,}", f"{total:,}")
    with bars.progress(progress, total, "windows", finished) as tick, closing(runner.run(plan, done, tick)) as results:
        for records in results:
            store.update(records)


def _run_in_memory(plan: Plan, runner: Any, progress: bool) -> bytes:
    store: dict[Key, np.ndarray] = {}
    _compute(plan, runner, store, set(), progress)
    write_run(stream := io.BytesIO(), plan, _blocks(plan, store.pop))
    return stream.getvalue()


def _run_to_file(plan: Plan, runner: Any, progress: bool, path: Path, force: bool, earlier: Plan | None) -> Path:
    identity = plan.identity()
    # A run killed just after its file was renamed into place has left its parts, and is complete.
    if not earlier and path.exists() and beside(path, ".parts").exists() and _holds(path, identity):
        Parts(path, identity, force).discard()
        return path.absolute()
    check_writable(path, force or earlier is not None)
    logger.info("%s will be about %s MB.", path, f"{plan.file_bytes / 1e6:,.1f}")
    parts, kept = Parts(path, identity, force), _reusable(plan, earlier)
    try:
        _compute(plan, runner, parts, set(kept), progress)
        with replacing(path) as stream, ExitStack() as stack:
            old = stack.enter_context(hdf5.reading(path)) if kept else None

            def records(key: Key) -> np.ndarray:
                series, model, group = key
                numbers, dtype = plan.schedules[series].numbers(group), plan.models[model].record_type(plan.settings)
                return read_records(old, kept[key], model, numbers, dtype) if key in kept else parts[key]

            write_run(stream, plan, _blocks(plan, records))
    except BaseException as error:
        if not parts.places:
            parts.discard()
        elif isinstance(error, InputError):
            raise InputError(
                f"{error} The finished work is kept in {parts.folder}, and the same command resumes from it."
            ) from None
        raise
    parts.discard()
    return path.absolute()


def _holds(path: Path, identity: dict[str, Any]) -> bool:
    try:
        return _earlier_plan(path).identity() == identity
    except InputError:
        return False


def _reusable(plan: Plan, earlier: Plan | None) -> dict[Key, int]:
    """The groups that an earlier run has whole, each with the number of its series there."""
    numbers = {sample.name: number for number, sample in enumerate(earlier.samples)} if earlier else {}
    return {
        (series, model, group): numbers[sample.name]
        for series, (sample, schedule) in enumerate(zip(plan.samples, plan.schedules))
        if earlier and sample.name in numbers
        for group in schedule.groups
        if schedule.numbers(group)[-1] < earlier.schedules[numbers[sample.name]].count
        for model in range(len(plan.models))
    }


def _blocks(plan: Plan, records: Any) -> Iterator[Block]:
    """Every model's records, and their average, a few groups at a time. `records(key)` gives one group's."""
    members = [number for number, model in enumerate(plan.models) if has_density(model)]
    each = sum(model.record_type(plan.settings).itemsize for model in plan.models)
    for series, (sample, schedule) in enumerate(zip(plan.samples, plan.schedules)):
        averager = Averager([plan.models[number] for number in members], plan.settings)
        realized = realized_returns(sample.returns[schedule.targets], plan.settings.side)
        step = max(1, BLOCK_BYTES // (each * schedule.group_size))
        for group in schedule.groups[::step]:
            groups, first = schedule.groups[group : group + step], group * schedule.group_size
            own = [np.concatenate([records((series, model, k)) for k in groups]) for model in range(len(plan.models))]
            if plan.settings.average:
                own.append(averager.records([own[number] for number in members], realized[first : first + len(own[0])]))
            yield from ((series, model, first, block) for model, block in enumerate(own))
