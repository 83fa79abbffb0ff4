"""Monte Carlo forecasts beyond one day: simulates paths from some origins, and measures their cumulative returns."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.jit.decorators import Array
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.forecast.path_risk import Outcomes, path_measures
from garch_kernels.steps.forecast.simulation import RETURN, SQUARE, TOTAL, Paths, X, simulation_kernel
from garch_kernels.steps.likelihood.jobs import plain_job
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.request import ForecastRequest, sign_of
from gpu_garch.forecasting.risk import Risk
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import split_to_fit

MIN_PATHS, MAX_PATHS = 1000, 100_000_000
DEFAULT_PATHS, WINDOW_PATHS = 100_000, 20_000
"""The default number of paths for a single forecast, and for each window of a backtest."""
PATH_LANES = 1000
"""Paths start from this many evenly spaced draws."""
PATH_NUMBERS = 1 << 31
"""Added to a window's number, so that its paths share no random number with its sampler."""
STEP_COST = 30.0
"""Rough CPU nanoseconds for one day of one path."""
BLOCK_BYTES = 96 << 20
"""Horizons are measured a block at a time, whose paths from one origin take about this much memory."""


def path_shape(request: ForecastRequest) -> tuple[int, int, int]:
    """The fields, horizons and paths of one origin. The paths are rounded up to a whole number for each lane."""
    fields = 1 + (SQUARE if request.detailed else TOTAL)
    return fields, len(request.horizons), -(-request.paths // PATH_LANES) * PATH_LANES


def blocks_of_horizons(request: ForecastRequest) -> list[ForecastRequest]:
    fields, count, paths = path_shape(request)
    size = max(1, BLOCK_BYTES // max(3 * 8 * fields * paths, 1))
    return [replace(request, horizons=request.horizons[first : first + size]) for first in range(0, count, size)]


def path_bytes(request: ForecastRequest) -> int:
    """The memory for one block of one origin's paths, their order, and the sort's workspace."""
    return max((3 * 8 * math.prod(path_shape(block)) for block in blocks_of_horizons(request)), default=0)


def whole_paths(
    backend: Backend,
    spec: ModelSpec,
    data: np.ndarray,
    window_stats: np.ndarray,
    theta: np.ndarray,
    seed: int,
    count: int,
) -> np.ndarray:
    """[column, day, path]: simulated returns and then x, with a day for each row of `data`.

    A path is the same however many others there are.
    """
    upload, out = backend.upload, backend.empty(X + spec.exog, 1, len(data), count)
    job = np.array([plain_job(0, 0)], np.int64)
    every_day = upload(np.arange(1, len(data) + 1))
    paths = Paths(every_day, upload(np.zeros(1, int)), seed, lanes=count, sign=1.0, blind=0)
    arguments = (upload(data), upload(window_stats[None]), upload(job), upload(theta[None, :, None]), paths, out)
    backend.launch(simulation_kernel(spec, 1), count, *arguments, cost=3 * STEP_COST * len(data))
    return backend.download(out)[RETURN:, 0]


def simulate_paths(
    engine: Engine, origins: Origins, draws: Array, source: np.ndarray, request: ForecastRequest
) -> Array:
    """[field, origin, horizon, path] on the backend, where origin r has the parameters of draws[source[r]]."""
    backend, rows, (fields, horizons, count) = engine.backend, len(source), path_shape(request)
    jobs = engine.prepared(origins.window, rows, source=source, stop=origins.stop(engine))
    numbers = backend.upload(PATH_NUMBERS + engine.windows.number[origins.window] + origins.age)
    ahead = backend.upload(np.array(request.horizons))
    paths = Paths(ahead, numbers, request.seed, PATH_LANES, sign_of(request.side), int(request.hide_future_x))
    lane_cost = jobs.days * engine.spec.day_cost + STEP_COST * request.horizons[-1] * count / PATH_LANES
    kernel, out = simulation_kernel(engine.spec, backend.width), backend.empty(fields, rows, horizons, count)
    arguments = (engine.data, jobs.window_stats, jobs.jobs, draws, paths, out)
    backend.launch(kernel, rows * backend.tiles(PATH_LANES), *arguments, cost=backend.width * lane_cost)
    return out


def measure_paths(
    backend: Backend, values: Array, levels: Sequence[float], rates: np.ndarray, realized: np.ndarray
) -> Outcomes:
    """Measure what `simulate_paths` gives, and return the figures on the host. `rates` and `realized` are by origin."""
    _, rows, horizons, count = values.shape
    out = Outcomes(*(backend.empty(rows, horizons, len(levels)) for _ in Outcomes._fields))
    inputs = map(backend.upload, (np.array(levels), rates, realized))
    arguments = (values, backend.argsort(values), *inputs, out)
    backend.launch(path_measures, rows * horizons, *arguments, cost=3.0 * count, scratch=(1, 1))
    return Outcomes(*map(backend.download, out))


def fill_from_paths(
    risk: Risk,
    rows: np.ndarray,
    engine: Engine,
    origins: Origins,
    draws: Array,
    source: np.ndarray,
    request: ForecastRequest,
) -> None:
    """Simulate the request's horizons, which are the last of the record's, and fill them in for some of its rows.

    It takes as many origins at a time as memory holds. Each block of horizons draws the same paths again, so that
    only one block is held at once.
    """
    for part in split_to_fit(np.arange(len(rows)), engine.backend.budget, path_bytes(request)):
        selected = origins.select(part)
        blocks = (simulate_paths(engine, selected, draws, source[part], block) for block in blocks_of_horizons(request))
        fill_from(risk, rows[part], engine.backend, blocks, selected, request)


def fill_from(
    risk: Risk, rows: np.ndarray, backend: Backend, blocks: Iterable[Array], origins: Origins, request: ForecastRequest
) -> None:
    """Fill in the request's horizons from the paths of these rows' origins, which give no density and no log score."""
    measure = partial(measure_paths, backend, levels=request.levels, rates=origins.loss_rate, realized=origins.outcome)
    figures = Outcomes(*(np.concatenate(parts, axis=1) for parts in zip(*map(measure, blocks))))
    risk.pit[rows], risk.log_score[rows] = figures.pit[:, -1, 0], np.nan
    for name in set(figures._fields) - {"pit"}:
        getattr(risk, name)[rows, -len(request.horizons) :] = getattr(figures, name)
