"""Cuts a backtest into tasks, and runs tasks on this machine's cores or on a GPU's streams."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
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
from gpu_garch.storage.checkpoints import Records, Span

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_concurrently(
    backend: Backend, work: Callable[[Item], Result], tasks: Sequence[Item]
) -> Iterator[tuple[Item, Result]]:
    """Run `work` on each task, and yield each with its result as they finish.

    On the CPU each core takes whole tasks, so that one's Python overlaps another's kernels. The cores go to the
    kernels themselves only when there are fewer tasks than cores. On a GPU each task has a stream of its own.
    """
    with backend.many_tasks() if len(tasks) > 1 else nullcontext():
        if backend.tasks_at_once > 1 and len(tasks) > 1:
            yield from _on_threads(backend, work, tasks)
        else:
            with backend.alone():
                yield from ((task, work(task)) for task in tasks)


def _on_threads(
    backend: Backend, work: Callable[[Item], Result], tasks: Sequence[Item]
) -> Iterator[tuple[Item, Result]]:
    cores, at_once, waiting = backend.threads, backend.tasks_at_once, iter(tasks)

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
SMALL_ON_A_CORE, MAX_ON_A_CORE = 128, 1024
"""The range of fits in a CPU's task. Its Python takes as long as a dozen fits, and holds the lock meanwhile."""
LONGEST_TASK = 4.0
"""In estimated seconds on a core. A task with slow fits has fewer, so that a crash loses little."""
MIN_ON_GPU, MAX_ON_GPU = 4096, 32_768
"""The range of windows in a GPU's task. Fewer would leave it idle, and more would be too much to lose in a crash."""
FEWEST_ON_A_CORE, FEWEST_ON_GPU = 6, 3
"""The fewest tasks in a large job: enough to save as it goes, and one for each of a GPU's streams."""


class Finished(NamedTuple):
    """A task's result."""

    records: Records
    backend: str


class Task(NamedTuple):
    """Some groups of windows, from any series, that one model forecasts with shared launches."""

    model: Forecaster
    spans: list[Span]
    schedules: list[Schedule]

    @property
    def windows(self) -> int:
        return sum(span.windows for span in self.spans)

    def cut(self, windows: int) -> tuple["Task", "Task"]:
        """The first groups, which have up to this many windows or are one group, and the rest."""
        head = Task(self.model, [], [])
        for place, (span, schedule) in enumerate(zip(self.spans, self.schedules)):
            groups = max(windows // schedule.group_size, not head.spans)
            stop = span.stop if span.windows <= windows else min(span.stop, span.first + groups * schedule.group_size)
            if stop > span.first:
                head.spans.append(span._replace(stop=stop))
                head.schedules.append(schedule)
            if stop < span.stop:
                rest = [span._replace(first=stop), *self.spans[place + 1 :]]
                return head, Task(self.model, rest, self.schedules[place:])
            windows = max(0, windows - span.windows)
        return head, Task(self.model, [], [])


def cut_into_tasks(plan: Plan, spans: Sequence[Span], size_of: Callable[[Forecaster], int], workers: int) -> list[Task]:
    """Cut some spans into tasks, none with more windows than the `size_of` its model. Their size changes no result.

    Tasks shrink towards the end, so that the workers finish together.
    """
    left, tasks = sum(span.windows for span in spans), []
    least = min(2 * SMALL_ON_A_CORE, -(-left // workers))
    for model in plan.distinct:
        number, most = plan.models.index(model.name), size_of(model)
        of_model = [span for span in spans if span.model == number]
        of_model = [span for span in of_model if plan.forecasters[span.series_id][number].spec == model.spec]
        rest = Task(model, of_model, [plan.schedules[span.series_id] for span in of_model])
        while rest.spans:
            task, rest = rest.cut(most if workers == 1 else min(most, max(least, left // (2 * workers))))
            tasks.append(task)
            left -= task.windows
    return tasks


def windows_at_once(model: Forecaster, sampling: Sampling, backend: str, budget: int) -> int:
    """How many windows to fit together, given the backend's memory budget."""
    if backend != "cpu":
        return max(1, min(MAX_ON_GPU, budget // sampling.bytes_per_window(model.spec)))
    if not sampling.uses_proposals:
        return 2
    # The sampler cuts its own work to fit. What must fit whole is the draws that each window's forecast mixes.
    return max(1, min(MAX_ON_A_CORE, budget // sampling.forecast_bytes(model.spec)))


def task_size(plan: Plan, backend: str, budget: int, model: Forecaster) -> int:
    """The number of windows in a model's tasks. Those that are not fitted cost little, unless they have paths."""
    settings = plan.settings
    fitted = windows_at_once(model, settings.sampling, backend, budget)
    size = fitted * min(settings.refit_every, FILTERED_PER_FIT if settings.horizon == 1 else 1)
    if backend != "cpu":
        return min(size, max(MIN_ON_GPU, plan.windows // FEWEST_ON_GPU + plan.schedules[0].group_size))
    seconds = work_of(plan, [model]).seconds * max(1, len(plan.series_list[0].assets)) ** model.cost_in_assets
    in_time = int(LONGEST_TASK * plan.windows / len(plan.models) / seconds) if seconds else size
    return min(size, in_time, max(SMALL_ON_A_CORE, plan.windows // FEWEST_ON_A_CORE))


def work_of(plan: Plan, models: Sequence[Forecaster] = ()) -> cost.Work:
    """Roughly the work of these models on every series, by default the first series'. Baselines count as none."""
    count = sum(schedule.count for schedule in plan.schedules)
    days = (
        sum(schedule.count * (schedule.size + schedule.expanding * schedule.count // 2) for schedule in plan.schedules)
        // count
    )
    settings, parts = plan.settings, []
    fitted = -(-count // settings.refit_every)
    for spec in estimated(models or plan.forecasters[0]):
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
    """Forecast a task's windows, and return each span's records. If memory runs out, it tries again in two halves."""
    counted = 0

    def count(windows: int) -> None:
        nonlocal counted
        counted += windows
        tick(windows)

    parts = [
        schedule.windows(series_list[span.series_id], span.first, span.stop)
        for span, schedule in zip(task.spans, task.schedules)
    ]
    try:
        risk = forecast_risk(backend, task.model, parts, settings.request, count)
        records = to_records(risk, record_type(task.model, settings))
        return dict(zip(task.spans, np.split(records, np.cumsum([span.windows for span in task.spans]))))
    except MemoryError:
        if not backend.shrink():
            raise
    tick(-counted)
    halves = [half for half in task.cut(-(-task.windows // 2)) if half.spans]
    return {
        span: rows for half in halves for span, rows in run_task(backend, half, series_list, settings, tick).items()
    }


class Runner(Protocol):
    """Runs a plan's tasks, on this machine or on a cluster."""

    backend_name: str

    def prepare(self, plan: Plan, progress: bool) -> None:
        """Compile what the plan needs, where that can be done beforehand."""

    def run(self, plan: Plan, spans: Sequence[Span], tick: Tick) -> Generator[Finished, None, None]:
        """Yields the records of these windows, a task at a time."""


class Local:
    """Runs a plan on this machine."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self.backend_name = backend, backend.name

    def prepare(self, plan: Plan, progress: bool) -> None:
        prepare_forecasts(self.backend, plan.distinct, plan.settings.request, progress)

    def run(self, plan: Plan, spans: Sequence[Span], tick: Tick) -> Generator[Finished, None, None]:
        backend = self.backend
        tasks = cut_into_tasks(plan, spans, partial(task_size, plan, backend.name, backend.budget), backend.threads)
        run = partial(run_task, backend, series_list=plan.series_list, settings=plan.settings, tick=tick)
        for _, records in run_concurrently(backend, run, tasks):
            yield Finished(records, backend.name)
