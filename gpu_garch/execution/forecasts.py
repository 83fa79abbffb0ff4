"""Shares out the work of `forecast` and `correlate`, in which each series is one window."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeVar

from garch_kernels.backend import Backend
from gpu_garch.data.series import ReturnSeries
from gpu_garch.execution.tasks import run_concurrently, windows_at_once
from gpu_garch.forecasting.models import estimated
from gpu_garch.forecasting.pipeline import Forecaster, SeriesWindows, forecast_risk
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk
from gpu_garch.inference.cost import Work, of_maxima, of_posteriors, total
from gpu_garch.reporting.progress import Tick

SERIES_ON_A_CORE = 32

Model = TypeVar("Model", bound=Forecaster)
Result = TypeVar("Result")


def work_of_series(models: Sequence[Forecaster], series_list: Sequence[ReturnSeries], request: ForecastRequest) -> Work:
    """Roughly the work of fitting each model to the whole of each series."""
    count, days, parts = len(series_list), sum(map(len, series_list)) // len(series_list), []
    for spec in estimated(models):
        sampling = request.sampling
        seconds, lanes = of_posteriors(spec, days, sampling) if sampling else of_maxima(spec, days, request.starts)
        parts.append(Work(seconds * count, lanes * count))
    return total(parts)


def run_in_batches(
    backend: Backend,
    jobs: Sequence[tuple[Model, SeriesWindows]],
    request: ForecastRequest,
    run: Callable[[Backend, Model, Sequence[SeriesWindows], ForecastRequest], Sequence[Result]],
    tick: Tick,
) -> list[Result]:
    """A result for each pair of a model and a window, in order. `run` is given batches of windows with one model.

    The batches are as large as suits the backend, and small enough to leave no core idle.
    """
    places_by_model, batches = defaultdict(list), []
    for place, (model, _) in enumerate(jobs):
        places_by_model[model.name, model.spec].append(place)
    for places in places_by_model.values():
        most = SERIES_ON_A_CORE if backend.name == "cpu" else len(jobs)
        if sampling := request.sampling:
            model = jobs[places[0]][0]
            most = min(most, windows_at_once(model, sampling, backend.name, backend.budget))
            most = min(most, max(1, backend.budget // sampling.bytes_per_window(model.spec)))
        size = min(most, -(-len(places) // backend.threads))
        batches += [places[first : first + size] for first in range(0, len(places), size)]

    def run_batch(places: list[int]) -> Sequence[Result]:
        return run(backend, jobs[places[0]][0], [jobs[place][1] for place in places], request)

    results: dict[int, Result] = {}
    for places, finished in run_concurrently(backend, run_batch, batches):
        results.update(zip(places, finished))
        tick(len(places))
    return [results[place] for place in range(len(jobs))]


def risk_of_each(
    backend: Backend, model: Forecaster, windows: Sequence[SeriesWindows], request: ForecastRequest
) -> list[Risk]:
    """A record with one row, for the end of each window."""
    risk = forecast_risk(backend, model, windows, request)
    return [risk.select(slice(row, row + 1)) for row in range(len(windows))]
