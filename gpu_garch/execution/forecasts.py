"""Forecasts from the last day of each of some series, whose models are fitted here or were before."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.jit.decorators import Array
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.sampling.summaries import MEDIAN
from gpu_garch.data.series import MONEY, ReturnSeries
from gpu_garch.execution.problem import Problem
from gpu_garch.execution.tasks import windows_at_once
from gpu_garch.execution.threads import run_concurrently
from gpu_garch.forecasting.forecasters.dcc import DccFit
from gpu_garch.forecasting.joint_windows import fit_joint, next_day
from gpu_garch.forecasting.margins import Span
from gpu_garch.forecasting.model_warnings import prior_warnings
from gpu_garch.forecasting.models import Forecaster, ModelList
from gpu_garch.forecasting.origins import Origins, carried
from gpu_garch.forecasting.request import Figures, ForecastRequest, baseline_figures, model_figures
from gpu_garch.forecasting.summaries import summarised_fits
from gpu_garch.inference import mle
from gpu_garch.inference.cost import Work, of_maxima, of_posteriors
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import Sampling, thinned
from gpu_garch.inference.windows import Windows
from gpu_garch.model.parameters import MOST_NEAR_2, share_near_2
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.reporting.progress import Tick
from gpu_garch.statuses import EXPLODED, INVALID_MEAN, NO_VALID, OK, STALE

MIXED_DRAWS = 8192
"""The most that a forecast mixes."""
SERIES_ON_A_CORE = 32
Item = TypeVar("Item")


class Subject(NamedTuple):
    """A series to forecast."""

    series: ReturnSeries
    future: ReturnSeries
    rate: float
    """As the formula `loss_share` takes it, or 0 where there is no position."""

    def windows(self, spec: ModelSpec) -> Windows:
        data = np.concatenate([own.data(spec, 0, len(own)) for own in (self.series, self.future)])
        return Windows.whole(spec, data, len(self.series))


class Outlook(NamedTuple):
    """One model's forecast of one series."""

    status: str
    figures: Figures
    """Each array is indexed [horizon, level]."""
    near_2: bool = False
    """Whether it rests on a posterior mean that is misleading, since nu is near 2."""
    warnings: Sequence[str] = ()

    @classmethod
    def without_figures(cls, status: str, request: ForecastRequest) -> "Outlook":
        return cls(status, Figures.blank(1, request).row(0))


class Estimator(NamedTuple):
    sampling: Sampling | None
    """None for maximum likelihood."""
    seed: int

    def work(self, model: Forecaster, series_list: Sequence[ReturnSeries]) -> Work:
        if model.is_baseline:
            return Work()
        days = sum(map(len, series_list)) // len(series_list)
        if self.sampling is None:
            return of_maxima(model.spec, days, mle.CAREFUL_STARTS * len(series_list))
        seconds, lanes = of_posteriors(model.spec, days, self.sampling)
        return Work(seconds * len(series_list), lanes * len(series_list))


def _outlooks(figures: Figures, statuses: np.ndarray, near_2: np.ndarray) -> Iterator[Outlook]:
    for row, status in enumerate(statuses):
        own = figures.row(row)
        yield Outlook(EXPLODED if np.isnan(own.VaR).any() else str(status), own, bool(near_2[row]))


def _from_draws(
    engine: Engine,
    window_ids: np.ndarray,
    theta: Array,
    mean: Array,
    near_2: np.ndarray,
    statuses: np.ndarray,
    request: ForecastRequest,
    rates: np.ndarray,
) -> Iterator[Outlook]:
    """For the windows `window_ids`. All but `rates` have a row for each, and `theta` and `mean` are on the backend."""
    origins, rows, is_plugin = Origins.at_ends(window_ids), np.arange(len(window_ids)), request.method == "plugin"
    whole = carried(engine, origins, theta, rows)
    chosen = carried(engine, origins, mean, rows) if is_plugin else whole
    figures = model_figures(engine, window_ids, whole.draws, chosen.draws, request, rates[window_ids])
    doubted = (near_2 > MOST_NEAR_2) & is_plugin & (theta.shape[2] > 1)
    for outlook, valid in zip(_outlooks(figures, statuses, doubted), chosen.valid):
        yield outlook if valid else Outlook.without_figures(INVALID_MEAN if is_plugin else NO_VALID, request)


def of_estimate(
    problem: Problem, draws: np.ndarray, status: str, subject: Subject, request: ForecastRequest
) -> Outlook:
    """From draws[parameter, chain, draw]. A point estimate is one draw."""
    upload, spec = problem.backend.upload, problem.spec
    engine = problem.engine(subject.windows(spec).data)
    theta, mean = thinned(draws, min(MIXED_DRAWS, draws[0].size)), draws.mean(axis=(1, 2))[:, None]
    about = (np.array([share_near_2(spec, draws)]), np.array([status]), request, np.array([subject.rate]))
    return next(_from_draws(engine, np.array([0]), upload(theta[None]), upload(mean[None]), *about))


def of_joint(joint: DccFit, portfolio: Portfolio, rate: float, request: ForecastRequest) -> Outlook:
    if not joint.theta.size:
        return Outlook.without_figures(joint.status, request)
    figures = next_day(joint, portfolio.held[-1], portfolio.units == MONEY, request, rate)
    return Outlook(joint.status if np.isfinite(figures.VaR).all() else NO_VALID, figures)


def _through_assets(
    backend: Backend, model: Forecaster, subject: Subject, estimator: Estimator, request: ForecastRequest
) -> Outlook:
    portfolio, days = subject.series, len(subject.series)
    assert isinstance(portfolio, Portfolio)
    joint = fit_joint(backend, model, portfolio, Span(0, days, days), estimator.sampling, estimator.seed)
    return of_joint(joint, portfolio, subject.rate, request)


def _of_batch(
    backend: Backend, model: Forecaster, subjects: Sequence[Subject], estimator: Estimator, request: ForecastRequest
) -> list[Outlook]:
    """The series share launches, and each gets the numbers that it would alone."""
    if model.joint:
        return [_through_assets(backend, model, subject, estimator, request) for subject in subjects]
    windows = replace(Windows.joined([subject.windows(model.spec) for subject in subjects]), group=None)
    engine = Engine(backend, windows, model.prior_spec, estimator.seed)
    rates, stale = np.array([subject.rate for subject in subjects]), engine.survey.stale
    if model.is_baseline:
        figures = baseline_figures(model.name, engine, request, rates)
        return list(_outlooks(figures, np.where(stale, STALE, OK), np.zeros(len(stale), bool)))

    found = [Outlook.without_figures(NO_VALID, request)] * len(subjects)
    for window_ids, statuses, own in summarised_fits(engine, estimator.sampling, mle.CAREFUL_STARTS, MIXED_DRAWS):
        near_2, bands = backend.download(own.near_2), backend.download(own.band)
        outlooks = _from_draws(engine, window_ids, own.mixed, own.mean, near_2, statuses, request, rates)
        for window, outlook, medians in zip(window_ids, outlooks, bands[..., MEDIAN]):
            doubts = prior_warnings(model.spec, model.prior_spec, subjects[window].series, medians)
            found[window] = outlook._replace(warnings=doubts)
    return found


def batches(
    backend: Backend, models: Sequence[Forecaster], estimator: Estimator, series: Sequence[Item]
) -> list[Sequence[Item]]:
    """As many at a time as suit the backend, and leave no core idle."""
    most = SERIES_ON_A_CORE if backend.name == "cpu" else len(series)
    if estimator.sampling:
        most = min(most, windows_at_once(models, estimator.sampling, backend.name, backend.budget))
    size = min(most, -(-len(series) // backend.threads))
    return [series[first : first + size] for first in range(0, len(series), size)]


def of_series(
    backend: Backend,
    lineup: ModelList,
    subjects: Sequence[Subject],
    estimator: Estimator,
    request: ForecastRequest,
    tick: Tick,
) -> dict[tuple[str, str], Outlook]:
    """By the names of each series and model."""
    models = lineup.over(subject.series for subject in subjects)
    lineups, tasks = [lineup.on(subject.series) for subject in subjects], []
    for model in models:
        served = [subject for subject, lineup in zip(subjects, lineups) if model in lineup]
        tasks += [(model, batch) for batch in batches(backend, models, estimator, served)]
    found: dict[tuple[str, str], Outlook] = {}
    finished = run_concurrently(backend, lambda task: _of_batch(backend, *task, estimator, request), tasks)
    for (model, own), outlooks in finished:
        found |= {(subject.series.name, model.name): outlook for subject, outlook in zip(own, outlooks)}
        tick(len(own))
    return found
