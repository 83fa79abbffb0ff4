"""The first step of a correlation model: each series by its own model, and the residuals that it leaves."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.steps.dcc.portfolio import FIELDS, residuals_kernel
from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.data.series import ReturnSeries
from gpu_garch.forecasting.models import Forecaster, ModelList
from gpu_garch.forecasting.summaries import summarised_fits
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.mle import USUAL_STARTS
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.inference.windows import Windows
from gpu_garch.statuses import CONSTANT, INVALID_MEAN, NO_VALID


class Span(NamedTuple):
    """One fit's days. It forecasts each of the days from `stop` to `last`."""

    start: int
    stop: int
    last: int
    number: int = 0
    """It addresses the fit's random numbers."""


class Margin(NamedTuple):
    """One series, at its maximum or its posterior mean."""

    status: str
    parameters: dict[str, float]
    days: np.ndarray
    """[field, day] from the span's start to its last, as `residuals_kernel` writes them. NaN if there is no fit."""


def _at_points(engine: Engine, window_ids: np.ndarray, theta: np.ndarray, span: Span) -> tuple[np.ndarray, np.ndarray]:
    """days[row, field, day], and whether each row's variance stayed valid, from theta[row, parameter, 1]."""
    backend, count, start = engine.backend, span.last - span.start + 1, engine.windows.start[window_ids]
    jobs = engine.prepared(
        window_ids, count * len(window_ids), row=count * np.arange(len(window_ids)), dense=start, stop=start + count - 1
    )
    points, out = backend.upload(theta), backend.empty(len(FIELDS), count * len(window_ids))
    reports = jobs(points)
    arguments = (engine.data, jobs.window_stats, jobs.jobs, points, reports, out)
    backend.launch(residuals_kernel(engine.spec), len(window_ids), *arguments, cost=20.0 * count, scratch=(1, 1))
    logliks = backend.download(reports)[span.stop - span.start :: count, LOGLIK, 0]
    return backend.download(out).reshape(len(FIELDS), len(window_ids), count).swapaxes(0, 1), np.isfinite(logliks)


def _of_one_model(
    backend: Backend,
    model: Forecaster,
    assets: Sequence[ReturnSeries],
    span: Span,
    sampling: Sampling | None,
    seed: int,
) -> list[Margin]:
    spec, days = model.spec, span.stop - span.start
    tapes = [asset.data(spec, span.start)[: span.last - span.start + 1] for asset in assets]
    windows = Windows.joined([Windows.whole(spec, data, days) for data in tapes])
    engine = Engine(backend, replace(windows, number=windows.number + span.number, group=None), model.prior_spec, seed)
    nothing = np.full((len(FIELDS), len(tapes[0])), np.nan)
    if engine.survey.constant.any():
        return [Margin(CONSTANT, {}, nothing)] * len(assets)
    found = [Margin(NO_VALID, {}, nothing)] * len(assets)
    for window_ids, statuses, summaries in summarised_fits(engine, sampling, USUAL_STARTS, most_mixed=1):
        theta = backend.download(summaries.mean)
        residuals, valid = _at_points(engine, window_ids, theta, span)
        for row, window in enumerate(window_ids):
            parameters = dict(zip(spec.parameters, theta[row, :, 0].tolist()))
            margin = Margin(str(statuses[row]), parameters, residuals[row])
            found[window] = margin if valid[row] else Margin(INVALID_MEAN, {}, nothing)
    return found


def fit_margins(
    backend: Backend,
    lineup: ModelList,
    assets: Sequence[ReturnSeries],
    span: Span,
    sampling: Sampling | None,
    seed: int,
) -> list[Margin]:
    """By the lineup's one model. Series for which it has the same structure share launches."""
    models, alike = [lineup.on(asset)[0] for asset in assets], defaultdict(list)
    for place, model in enumerate(models):
        alike[model.spec].append(place)
    found: dict[int, Margin] = {}
    for places in alike.values():
        own = [assets[place] for place in places]
        found |= dict(zip(places, _of_one_model(backend, models[places[0]], own, span, sampling, seed)))
    return [found[place] for place in range(len(assets))]
