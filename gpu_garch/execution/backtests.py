"""Carries out a backtest's plan: computes the groups that are missing, checkpoints them, and assembles the run file."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpu_garch.data.series import ReturnSeries
from gpu_garch.data.stored import settled_days
from gpu_garch.errors import InputError
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.tasks import Runner
from gpu_garch.files import cannot_write, check_writable, parts_folder, replacing
from gpu_garch.forecasting.pipeline import forecast_risk
from gpu_garch.reporting import progress as bars
from gpu_garch.storage import hdf5
from gpu_garch.storage.backtests import (
    Block,
    Plan,
    RunStore,
    SavedRun,
    UnsavedRun,
    backend_text,
    from_records,
    read_plan,
    read_records,
    record_type,
    to_records,
    write_run,
)
from gpu_garch.storage.checkpoints import Checkpoints, InMemory, Key

logger = logging.getLogger("gpu_garch")
BLOCK_BYTES = 32 << 20


def earlier_plan(path: Path) -> Plan:
    with hdf5.reading(path) as file:
        if (kind := hdf5.header(file, "kind")) != "backtest":
            raise InputError(f"{path} holds a {kind}, and only a backtest can be extended.")
        return read_plan(file)


def stored_series(path: Path) -> list[ReturnSeries]:
    with hdf5.reading(path) as file:
        return hdf5.read_series_list(file) if hdf5.header(file, "kind") == "backtest" else []


def _compute(plan: Plan, runner: Runner, store: Checkpoints | InMemory, kept: set[Key], progress: bool) -> Plan:
    """Compute every group that neither the store nor an earlier run has.

    Returns the plan, naming the backends that ran.
    """
    done = {key for key in plan.groups if key in store or key in kept}
    total, finished = plan.windows, sum(len(plan.groups[key]) for key in done)
    if finished:
        logger.info("%s of %s windows are already done.", f"{finished:,}", f"{total:,}")
    runner.prepare(plan, progress)
    with bars.progress(progress, total, "windows", finished) as tick, closing(runner.run(plan, done, tick)) as results:
        for records, backend in results:
            store.add(records, backend)
    return replace(plan, backend=backend_text([plan.backend, *store.backends]))


def run_in_memory(plan: Plan, runner: Runner, progress: bool) -> RunStore:
    store = InMemory()
    plan = _compute(plan, runner, store, set(), progress)
    return UnsavedRun(plan, _blocks(plan, store.pop))


def run_to_file(plan: Plan, runner: Runner, progress: bool, path: Path, force: bool, earlier: Plan | None) -> RunStore:
    identity = plan.identity()
    # A run killed just after its file was renamed into place has left its parts, and is complete.
    if not earlier and path.exists() and parts_folder(path).exists() and _holds(path, identity):
        Checkpoints(path, identity, force).discard()
        return _saved(path)
    check_writable(path, force or earlier is not None)
    logger.info("%s will be about %s MB.", path, f"{plan.file_bytes / 1e6:,.1f}")
    parts, kept = Checkpoints(path, identity, force), _reusable(plan, earlier)
    try:
        plan = _compute(plan, runner, parts, set(kept), progress)
        with replacing(path) as stream, ExitStack() as stack:
            old = stack.enter_context(hdf5.reading(path)) if kept else None

            def records(key: Key) -> np.ndarray:
                series_id, model, _ = key
                if key not in kept:
                    return parts[key]
                dtype = record_type(plan.forecasters[series_id][model], plan.settings)
                with hdf5.blaming(path):
                    return read_records(old, kept[key], model, plan.groups[key], dtype)

            try:
                write_run(stream, plan, _blocks(plan, records))
            except OSError as error:  # which is no fault of the old file's
                raise cannot_write(path, error) from None
    except BaseException as error:
        if not parts.places:
            parts.discard()
        elif isinstance(error, InputError):
            raise InputError(
                f"{error} The finished work is kept in {parts.folder}, and the same command resumes from it."
            ) from None
        raise
    parts.discard()
    return _saved(path)


def _saved(path: Path) -> SavedRun:
    with hdf5.reading(path) as file:
        return SavedRun(path, file)


def _holds(path: Path, identity: dict[str, Any]) -> bool:
    try:
        return earlier_plan(path).identity() == identity
    except InputError:
        return False


def _reusable(plan: Plan, earlier: Plan | None) -> dict[Key, int]:
    """Maps each group that an earlier run has in full to the number of its series in that run."""
    if earlier is None:
        return {}
    old_ids = {series.name: series_id for series_id, series in enumerate(earlier.series_list)}
    old = {key: old_ids[name] for key in plan.groups if (name := plan.series_list[key[0]].name) in old_ids}
    settled = [
        min(schedule.count, settled_days(series) - schedule.first_target)
        for series, schedule in zip(earlier.series_list, earlier.schedules)
    ]
    return {key: old_id for key, old_id in old.items() if plan.groups[key][-1] < settled[old_id]}


def _blocks(plan: Plan, read: Callable[[Key], np.ndarray]) -> Iterator[Block]:
    """Every model's records, and then their average's, a few groups at a time. `read(key)` gives one group's."""
    request, models = plan.settings.request, range(len(plan.models))
    for series_id, (series, schedule) in enumerate(zip(plan.series_list, plan.schedules)):
        average = plan.average(series_id)
        step = max(1, BLOCK_BYTES // (plan.window_bytes(series_id) * schedule.group_size))
        for group in schedule.groups[::step]:
            groups, first = schedule.groups[group : group + step], group * schedule.group_size
            blocks = [np.concatenate([read((series_id, model, k)) for k in groups]) for model in models]
            if plan.settings.average:
                members = [from_records(blocks[plan.models.index(model.name)], request) for model in average.members]
                windows = schedule.windows(series, first + np.arange(len(blocks[0])))
                risk = forecast_risk(select_backend("cpu"), average, [windows], request, others=members)
                blocks.append(to_records(risk, record_type(average, plan.settings)))
            yield from ((series_id, model, first, block) for model, block in enumerate(blocks))
