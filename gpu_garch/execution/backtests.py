"""Carries out a backtest's plan: computes the missing windows, checkpoints them, and assembles the run file."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.revisions import revision
from gpu_garch.execution.tasks import Runner
from gpu_garch.files import cannot_write, check_writable, parts_folder, replacing
from gpu_garch.forecasting.pipeline import forecast_risk
from gpu_garch.reporting import progress as bars
from gpu_garch.storage import hdf5
from gpu_garch.storage.backtests import (
    Block,
    Known,
    Plan,
    RunStore,
    SavedRun,
    UnsavedRun,
    backend_text,
    by_series_and_model,
    concatenated,
    from_records,
    noting,
    read_plan,
    read_records,
    record_type,
    to_records,
    write_run,
)
from gpu_garch.storage.checkpoints import Checkpoints, InMemory, Span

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


def _compute(plan: Plan, runner: Runner, store: Checkpoints | InMemory, kept: Iterable[Span], progress: bool) -> Plan:
    """Compute every window that neither the store nor an earlier run has.

    Returns the plan, naming the backends that ran.
    """
    spans, total = plan.missing([*store, *kept]), plan.windows
    if finished := total - sum(span.windows for span in spans):
        logger.info("%s of %s windows are already done.", f"{finished:,}", f"{total:,}")
    runner.prepare(plan, progress)
    with bars.progress(progress, total, "windows", finished) as tick, closing(runner.run(plan, spans, tick)) as results:
        for records, backend in results:
            store.add(records, backend)
    return replace(plan, backend=backend_text([plan.backend, *store.backends]))


def run_in_memory(plan: Plan, runner: Runner, progress: bool) -> RunStore:
    store = InMemory()
    plan = _compute(plan, runner, store, (), progress)
    return UnsavedRun(plan, _blocks(plan, list(store), store.pop))


def run_to_file(plan: Plan, runner: Runner, progress: bool, path: Path, force: bool, earlier: Plan | None) -> RunStore:
    identity = plan.identity()
    # A run killed just after its file was renamed into place has left its parts, and is complete.
    if not earlier and path.exists() and parts_folder(path).exists() and _holds(path, identity):
        Checkpoints(path, identity, force).discard()
        with hdf5.reading(path) as file:
            return SavedRun(path, file)
    check_writable(path, force or earlier is not None)
    logger.info("%s will be about %s MB.", path, f"{plan.file_bytes / 1e6:,.1f}")
    parts, kept = Checkpoints(path, identity, force), _reusable(plan, earlier)
    known: Known = {}
    try:
        plan = _compute(plan, runner, parts, kept, progress)
        with replacing(path) as stream, ExitStack() as stack:
            old = stack.enter_context(hdf5.reading(path)) if kept else None

            def records(span: Span) -> np.ndarray:
                if span not in kept:
                    return parts[span]
                dtype = record_type(plan.forecasters[span.series_id][span.model], plan.settings)
                with hdf5.blaming(path):
                    return read_records(old, span._replace(series_id=kept[span]), dtype)

            try:
                write_run(stream, plan, noting(_blocks(plan, [*parts, *kept], records), known))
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
    with hdf5.reading(path, checked=path.stat()) as file:
        return SavedRun(path, file, plan, known)


def _holds(path: Path, identity: dict[str, Any]) -> bool:
    try:
        return earlier_plan(path).identity() == identity
    except InputError:
        return False


def _block_size(plan: Plan, series_id: int) -> int:
    """The most windows of a series to hold at once. They are whole groups."""
    group_size = plan.schedules[series_id].group_size
    return group_size * max(1, BLOCK_BYTES // (plan.window_bytes(series_id) * group_size))


def _reusable(plan: Plan, earlier: Plan | None) -> dict[Span, int]:
    """Maps the groups that an earlier run has in full, a block at a time, to the number of their series in that run."""
    if earlier is None:
        return {}
    old_ids, kept = {series.name: series_id for series_id, series in enumerate(earlier.series_list)}, {}
    for series_id, (series, schedule) in enumerate(zip(plan.series_list, plan.schedules)):
        if (old_id := old_ids.get(series.name)) is not None:
            old, step = earlier.schedules[old_id], _block_size(plan, series_id)
            kept_days = revision(earlier.series_list[old_id], series).kept_days
            settled = min(old.count, kept_days - old.first_target)
            stop = schedule.count if settled >= schedule.count else settled - settled % schedule.group_size
            for model, first in product(range(len(plan.models)), range(0, stop, step)):
                kept[Span(series_id, model, first, min(first + step, stop))] = old_id
    return kept


def _in_blocks(spans: Sequence[Span], read: Callable[[Span], np.ndarray], size: int) -> Iterator[np.ndarray]:
    """The records of one series and model, so many windows at a time. The spans are in order, and may overlap."""
    held: list[np.ndarray] = []
    reached = 0
    for span in spans:
        records, reached = read(span)[reached - span.first :], max(reached, span.stop)
        while len(records) >= (wanted := size - sum(map(len, held))):
            yield np.concatenate([*held, records[:wanted]])
            held, records = [], records[wanted:]
        held += [records] if len(records) else []
    if held:
        yield concatenated(held)


def _blocks(plan: Plan, spans: Iterable[Span], read: Callable[[Span], np.ndarray]) -> Iterator[Block]:
    """Every model's records, and then their average's, a block at a time. `read(span)` gives one span's."""
    request, finished = plan.settings.request, by_series_and_model(spans)
    for series_id, (series, schedule) in enumerate(zip(plan.series_list, plan.schedules)):
        average, size = plan.average(series_id), _block_size(plan, series_id)
        by_model = [_in_blocks(finished[series_id, model], read, size) for model in range(len(plan.models))]
        for first, *blocks in zip(range(0, schedule.count, size), *by_model):
            if plan.settings.average:
                members = [from_records(blocks[plan.models.index(model.name)], request) for model in average.members]
                windows = schedule.windows(series, first, first + len(blocks[0]))
                risk = forecast_risk(select_backend("cpu"), average, [windows], request, others=members)
                blocks.append(to_records(risk, record_type(average, plan.settings)))
            yield from ((series_id, model, first, block) for model, block in enumerate(blocks))
