"""Cuts a backtest into tasks, and runs tasks on this machine's cores or on a GPU's streams."""

from collections.abc import Callable, Container, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from garch_kernels.backend import Backend
from gpu_garch.data.series import ReturnSeries
from gpu_garch.execution.precompile import prepare_forecasts
from gpu_garch.forecasting.models import estimated
from gpu_garch.forecasting.pipeline import Forecaster, forecast_risk
from gpu_garch.forecasting.schedule import BacktestSettings, Schedule
from gpu_garch.forecasting.simulation import STEP_COST
from gpu_garch.inference import cost
from gpu_garch.inference.mle import BACKTEST_STARTS
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.reporting.progress import Tick
from gpu_garch.storage.backtests import Plan, record_type, to_records
from gpu_garch.storage.checkpoints import Key

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_concurrently(
    backend: Backend, work: Callable[[Item], Result], tasks: Sequence[Item]
) -> Iterator[tuple[Item, Result]]:
    """Run `work` on each task, and yield each with its result as they finish.

    On the CPU each core takes whole tasks, so that one's Python overlaps another's kernels. The cores go to the
    kernels themselves only when there are fewer tasks than cores. On a GPU each task has a stream of its own.
    """
    cores, at_once, waiting = backend.threads, backend.tasks_at_once, iter(tasks)
    if at_once == 1 or len(tasks) == 1:
        with backend.alone():
            yield from ((task, work(task)) for task in tasks)
        return

    def apart(task: Item) -> Result:
        with backend.task():
            return work(task)

    pool = ThreadPoolExecutor(at_once, thread_name_prefix="gpu-garch-task")
    running: dict[Future[Result], Item] = {}
    try:
        while True:
            running |= {pool.submit(apart, task): task for task in islice(waiting, 2 * at_once - len(running))}
            if not running:
                return
            backend.threads = max(1, cores // len(running))
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        backend.threads = cores
        if running:
            backend.cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)


FILTERED_PER_FIT = 8
"""About how many windows are filtered forward in the time that one is fitted."""
MIN_ON_GPU, MAX_ON_GPU = 4096, 16_384
"""The range of windows in a GPU's task. Fewer would leave it idle, and more would be too much to lose in a crash."""
GPU_TASKS = 6
"""A large job has at least this many tasks, so that several are in flight for most of its time."""
Records = dict[Key, np.ndarray]


class Finished(NamedTuple):
    """A task's result."""

    records: Records
    backend: str


class Task(NamedTuple):
    """Some groups of windows, from any series, that one model forecasts with shared launches."""

    model: Forecaster
    keys: list[Key]
    schedules: list[Schedule]

    @property
    def windows(self) -> int:
        return sum(len(schedule.numbers(group)) for (_, _, group), schedule in zip(self.keys, self.schedules))


def cut_into_tasks(plan: Plan, done: Container[Key], most_windows: int, workers: int) -> list[Task]:
    """Cut the work into tasks of up to `most_windows`, or fewer if workers would be idle.

    Their size changes no result.
    """
    size, tasks = most_windows if workers == 1 else min(most_windows, plan.windows // (8 * workers)), []
    for model in plan.distinct:
        number, filled = plan.models.index(model.name), size
        for series_id, schedule in enumerate(plan.schedules):
            groups = schedule.groups if plan.forecasters[series_id][number].spec == model.spec else []
            for key in [(series_id, number, group) for group in groups if (series_id, number, group) not in done]:
                if filled + schedule.group_size > size:
                    tasks.append(Task(model, [], []))
                    filled = 0
                tasks[-1].keys.append(key)
                tasks[-1].schedules.append(schedule)
                filled += schedule.group_size
    return tasks


def windows_at_once(models: Sequence[Forecaster], sampling: Sampling, backend: str, budget: int) -> int:
    """How many windows to fit together: under a second's work on the CPU, and what memory holds on a GPU."""
    on_a_core = 128 if sampling.uses_proposals else 2
    most = on_a_core if backend == "cpu" else MAX_ON_GPU
    return max(1, min(most, budget // max(sampling.bytes_per_window(model.spec) for model in models)))


def task_size(plan: Plan, backend: str, budget: int) -> int:
    """The number of windows in a task. Those that are not fitted cost little, unless they have paths."""
    settings = plan.settings
    fitted = windows_at_once(plan.distinct, settings.sampling, backend, budget)
    size = fitted * min(settings.refit_every, FILTERED_PER_FIT if settings.horizon == 1 else 1)
    return size if backend == "cpu" else min(size, max(MIN_ON_GPU, plan.windows // GPU_TASKS))


def work_of(plan: Plan) -> cost.Work:
    """Roughly the work of a plan, as if every series had the first one's models. Baselines cost too little to count."""
    count = sum(schedule.count for schedule in plan.schedules)
    days = (
        sum(schedule.count * (schedule.size + schedule.expanding * schedule.count // 2) for schedule in plan.schedules)
        // count
    )
    settings, parts = plan.settings, []
    fitted = -(-count // settings.refit_every)
    for spec in estimated(plan.forecasters[0]):
        if settings.estimator == "ml":
            parts.append(cost.of_maxima(spec, days, fitted * BACKTEST_STARTS))
        else:
            parts.append(cost.of_posteriors(spec, days, settings.sampling, fitted))
        parts.append(cost.Work(1e-9 * STEP_COST * count * settings.paths * settings.horizon, count * settings.paths))
    return cost.total(parts)


def run_task(
    backend: Backend,
    task: Task,
    series_list: Mapping[int, ReturnSeries] | Sequence[ReturnSeries],
    settings: BacktestSettings,
    tick: Tick,
) -> Records:
    """Forecast a task's windows, and return each group's records. If memory runs out, it tries again in two halves."""
    counted = 0

    def count(windows: int) -> None:
        nonlocal counted
        counted += windows
        tick(windows)

    groups = [
        schedule.windows(series_list[series_id], schedule.numbers(group))
        for (series_id, _, group), schedule in zip(task.keys, task.schedules)
    ]
    try:
        risk = forecast_risk(backend, task.model, groups, settings.request, count)
        records = to_records(risk, record_type(task.model, settings))
        return dict(zip(task.keys, np.split(records, np.cumsum([len(group.stop) for group in groups]))))
    except MemoryError:
        if not backend.shrink():
            raise
    tick(-counted)
    half = -(-len(groups) // 2)
    halves = [Task(task.model, task.keys[part], task.schedules[part]) for part in (slice(half), slice(half, None))]
    return {
        key: records
        for part in halves
        if part.keys
        for key, records in run_task(backend, part, series_list, settings, tick).items()
    }


class Runner(Protocol):
    """Runs a plan's tasks, on this machine or on a cluster."""

    backend_name: str

    def prepare(self, plan: Plan, progress: bool) -> None:
        """Compile what the plan needs, where that can be done beforehand."""

    def run(self, plan: Plan, done: Container[Key], tick: Tick) -> Generator[Finished, None, None]:
        """Yields the records of every group that is not `done`, a task at a time."""


class Local:
    """Runs a plan on this machine."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self.backend_name = backend, backend.name

    def prepare(self, plan: Plan, progress: bool) -> None:
        prepare_forecasts(self.backend, plan.distinct, plan.settings.request, progress)

    def run(self, plan: Plan, done: Container[Key], tick: Tick) -> Generator[Finished, None, None]:
        backend = self.backend
        tasks = cut_into_tasks(plan, done, task_size(plan, backend.name, backend.budget), backend.threads)
        run = partial(run_task, backend, series_list=plan.series_list, settings=plan.settings, tick=tick)
        for _, records in run_concurrently(backend, run, tasks):
            yield Finished(records, backend.name)
