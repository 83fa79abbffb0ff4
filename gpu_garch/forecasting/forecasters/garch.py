"""The forecaster of every GARCH model: the posterior predictive distribution, or the plug-in one.

The next day's distribution is a mixture over the draws, and is evaluated exactly. Longer horizons are simulated.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from garch_kernels.backend import Backend, Recipe
from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.equations.user_defined import Definition
from garch_kernels.jit.decorators import Array
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.forecast.path_risk import path_measures
from garch_kernels.steps.forecast.risk_measures import draw_quantiles_kernel, measures_kernel, shortest_span
from garch_kernels.steps.forecast.simulation import simulation_kernel
from garch_kernels.steps.likelihood.jobs import LOGLIK
from garch_kernels.steps.sampling.draws import BAND, Summaries, summarise, with_reports
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, listed
from gpu_garch.forecasting.model_warnings import model_warnings, prior_warnings
from gpu_garch.forecasting.origins import Origins, filter_draws
from gpu_garch.forecasting.pipeline import Batch, Forecaster, SeriesWindows
from gpu_garch.forecasting.predictive import Predictive, kind_of
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk
from gpu_garch.forecasting.simulation import fill_from_paths
from gpu_garch.inference import posterior
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.mle import BACKTEST_STARTS
from gpu_garch.inference.samplers.base import Posteriors, split_to_fit, thinned
from gpu_garch.model.auto import Auto
from gpu_garch.model.names import parse_canonical
from gpu_garch.model.parameters import share_near_2
from gpu_garch.model.priors import PriorSpec
from gpu_garch.reserved import AUTO
from gpu_garch.statuses import CONSTANT, EXPLODED, IMPLAUSIBLE, INVALID_MEAN, NO_VALID, OK

CREDIBILITY = 0.95
"""The probability of the credible interval of VaR."""

BEYOND_HISTORY = 3
"""A day's VaR at 1% is implausible if it is so many times the largest move in its window."""


def named_spec(name: str, series: ReturnSeries, auto: Auto | None, definitions: Mapping[str, Definition]) -> ModelSpec:
    """The model that a name stands for, whether or not the series has the data that it needs."""
    if name != AUTO or auto is None:
        return parse_canonical(name, definitions)
    if len(series.x_names) > 1:
        raise InputError(
            f"auto takes one x, which is each day's volatility, and x has {listed(series.x_names)}. Keep one, or name a"
            " model."
        )
    return parse_canonical(auto.model(bool(series.x_names), bool(series.events.kinds)), definitions)


@dataclass(frozen=True)
class Garch(Forecaster):
    name: str
    spec: ModelSpec
    prior_spec: PriorSpec

    is_estimated = has_density = True
    scored_horizon = 1

    @classmethod
    def for_series(cls, name: str, series: ReturnSeries, prior_spec: PriorSpec, auto: Auto | None) -> Self:
        prior_spec = auto.prior_spec(prior_spec) if auto and name == AUTO else prior_spec
        return cls(name, series.sized(named_spec(name, series, auto, prior_spec.equations)), prior_spec)

    def fit(self, batch: Batch, request: ForecastRequest) -> "GarchFits":
        fits = GarchFits(batch.engine(self.spec, self.prior_spec, request), request)
        if len(varying := np.flatnonzero(~fits.engine.summary.constant)):
            for posteriors in posterior.estimate(fits.engine.of(varying), request.sampling, request.starts):
                fits.add(posteriors._replace(windows=varying[posteriors.windows]), request)
                batch.tick(varying[posteriors.windows])
        return fits

    def point_estimates(self, batch: Batch, request: ForecastRequest) -> tuple["GarchFits", np.ndarray]:
        """Also returns theta[window, parameter]: the posterior mean or the maximum, or NaN where there is no fit."""
        fits = self.fit(batch, replace(request, horizons=[1], starts=BACKTEST_STARTS, draws=1, keep_draws=0))
        theta = np.full((len(fits.counts), fits.engine.size), np.nan)
        if len(fitted := np.flatnonzero(fits.counts)):
            theta[fitted] = batch.backend.download(fits.summaries[1].mean)[fits.rows[fitted], :, 0]
        return fits, theta

    def garch_models(self, series: ReturnSeries) -> Sequence[tuple[ReturnSeries, Forecaster]]:
        return [(series, self)]

    def ages(self, windows: SeriesWindows, refit_every: int) -> np.ndarray:
        """New holdings make a portfolio a new series, which is fitted afresh."""
        return np.minimum(windows.number % refit_every, windows.stop - windows.series.unchanged_since(windows.stop))

    def recipes(self, backend: Backend, request: ForecastRequest) -> list[Recipe]:
        recipes, kind = [], kind_of(self.spec)
        if request.horizons[-1] > 1:
            recipes += [Recipe(simulation_kernel, (self.spec, backend.width)), Recipe(path_measures)]
        if request.horizons[0] == 1:
            recipes.append(Recipe(measures_kernel, ((kind,),)))
            if request.detailed and request.sampling:
                recipes += [Recipe(draw_quantiles_kernel, (kind,)), Recipe(shortest_span)]
        return recipes + [Recipe(summarise), *([Recipe(with_reports)] if request.refilter else [])]

    def data_warnings(self, series: ReturnSeries, window_size: int) -> list[str]:
        return model_warnings(self.spec, self.prior_spec, series)

    def fit_warnings(self, series: ReturnSeries, medians: np.ndarray, days: slice = slice(None)) -> list[str]:
        return prior_warnings(self.spec, self.prior_spec, series, medians, days)


@dataclass(frozen=True, eq=False)
class EstimatedGarch(Garch):
    """A model that `fit` or `maximize` has already estimated on the batch's one window."""

    theta: np.ndarray = field(kw_only=True)
    """[parameter, chain, draw]. A point estimate is one draw."""
    status: str = field(kw_only=True)

    def fit(self, batch: Batch, request: ForecastRequest) -> "GarchFits":
        fits, theta = GarchFits(batch.engine(self.spec, self.prior_spec, request), request), self.theta
        count, upload = request.draws_to_mix(theta[0].size), batch.backend.upload
        mean, mixed = upload(theta.mean(axis=(1, 2))[None, :, None]), upload(thinned(theta, count)[None])
        band, near_2 = upload(fits.record.band), upload(np.array([share_near_2(self.spec, theta)]))
        fits.summaries[count] = Summaries(mean, band, near_2, kept=None, mixed=mixed)
        fits.counts[0], fits.record.status[0] = count, self.status
        return fits

    def fit_warnings(self, series: ReturnSeries, medians: np.ndarray, days: slice = slice(None)) -> list[str]:
        """The estimate gave these when it was made."""
        return []


class GarchFits:
    """What forecasts need from the posterior of each of an engine's windows. The draws stay on the backend."""

    def __init__(self, engine: Engine, request: ForecastRequest) -> None:
        self.engine = engine
        self.record = Risk.blank(len(engine.windows), request, CONSTANT, engine.size, engine.fields)
        """Each window's status and diagnostics, which `predict` fills out. A constant window is never added."""
        self.summaries: dict[int, Summaries] = {}
        """Keyed by the number of draws that they mix, which is larger for a window that was slow to converge."""
        self.counts, self.rows = np.zeros((2, len(engine.windows)), int)
        """Each window's key in `summaries`, which is 0 if it has no fit, and its row there."""

    def add(self, posteriors: Posteriors, request: ForecastRequest) -> None:
        """Summarise the draws of some windows that have finished."""
        for name in ("status", "ess", "rhat", "pareto_k"):
            getattr(self.record, name)[posteriors.windows] = getattr(posteriors, name)
        if not (valid := posteriors.status != NO_VALID).any():
            return
        engine, backend, windows = self.engine, self.engine.backend, posteriors.windows[valid]
        available = math.prod(posteriors.draws.picks.shape[1:])
        if (count := request.draws_to_mix(available)) not in self.summaries:
            self.summaries[count] = self._empty_summaries(int((self.counts == 0).sum()), request.keep_draws, count)
        self.rows[windows], self.counts[windows] = (self.counts == count).sum() + np.arange(len(windows)), count
        nu = engine.spec.kinds.index("nu") if "nu" in engine.spec.kinds else -1
        places = (backend.upload(posteriors.rows[valid]), backend.upload(self.rows[windows]))
        arguments = (posteriors.draws, *places, nu, self.summaries[count])
        cost, scratch = engine.size * (available + 10.0 * count), (1, max(count, request.keep_draws))
        backend.launch(summarise, len(windows), *arguments, cost=cost, scratch=scratch)

    def _empty_summaries(self, windows: int, kept: int, mixed: int) -> Summaries:
        size, fields = self.engine.size, self.engine.size + self.engine.fields
        shapes = [(size, 1), (size, len(BAND)), (), (fields, kept), (fields, mixed)]
        return Summaries(*(self.engine.backend.empty(windows, *shape) for shape in shapes))

    def predict(self, origins: Origins, request: ForecastRequest) -> Risk:
        engine, risk = self.engine, self.record.select(origins.window) if origins.age.any() else self.record
        for count, summaries in self.summaries.items():
            refiltered_bytes = 8 * (engine.size + 2 * engine.fields) * (count + request.keep_draws) * request.refilter
            served = np.flatnonzero(self.counts[origins.window] == count)
            for rows in split_to_fit(served, engine.backend.budget, refiltered_bytes):
                self._predict(risk, rows, origins.select(rows), summaries, request)
        widening = np.sqrt(request.horizons[0] * np.maximum(0.01 / np.array(request.levels), 1))
        widening *= 2 if engine.spec.exog else 1  # a day's range may rightly be far beyond any close's move
        is_wild = (np.abs(risk.VaR[:, 0]) / widening).max(axis=1) > BEYOND_HISTORY * origins.largest_moves(engine)
        risk.status[is_wild & (risk.status == OK)] = IMPLAUSIBLE
        return risk

    def _predict(
        self, risk: Risk, rows: np.ndarray, origins: Origins, summaries: Summaries, request: ForecastRequest
    ) -> None:
        """Fill in these rows of the record, whose fits are all in one `Summaries`."""
        engine = self.engine
        draws, source, valid = self._draws_at(risk, rows, origins, summaries, request)
        risk.status[rows[~valid]] = NO_VALID
        chosen, chosen_source = draws, source
        if request.method == "plugin":
            has_mean = np.isfinite(risk.point[rows, engine.size + LOGLIK])
            risk.status[rows[valid & ~has_mean]] = INVALID_MEAN
            chosen, chosen_source = engine.backend.upload(risk.point[rows, :, None]), np.arange(len(rows))
            valid = has_mean
        if not valid.any():
            return
        rows, origins, source, chosen_source = rows[valid], origins.select(valid), source[valid], chosen_source[valid]
        if request.horizons[0] == 1:
            next_day = Predictive.of(engine.backend, engine.spec, chosen, chosen_source)
            measures = risk.fill(rows, next_day, self._scored(origins), replace(request, horizons=[1]))
            if request.detailed and draws.shape[2] > 1:
                each_draw = Predictive.of(engine.backend, engine.spec, draws, source)
                interval = each_draw.interval(request.levels, request.side, measures, CREDIBILITY)
                risk.VaR_low[rows, 0], risk.VaR_high[rows, 0] = interval
        if request.horizons[-1] > 1:
            fill_from_paths(risk, rows, engine, origins, chosen, chosen_source, request.beyond_one_day)
        risk.status[rows[~risk.is_complete[rows]]] = EXPLODED

    def _draws_at(
        self, risk: Risk, rows: np.ndarray, origins: Origins, summaries: Summaries, request: ForecastRequest
    ) -> tuple[Array, np.ndarray, np.ndarray]:
        """Record the estimates and the kept draws, with their variances at each origin.

        Returns the draws to mix, each origin's row in them, and whether any draw is still valid at that origin.
        """
        engine, download, source = self.engine, self.engine.backend.download, self.rows[origins.window]
        risk.band[rows] = download(summaries.band).take(source, axis=0)
        risk.nu_near_2[rows] = download(summaries.near_2)[source]
        if not request.refilter:
            reports = engine.evaluator(origins.window, source)(summaries.mean)
            risk.point[rows] = np.concatenate([download(summaries.mean)[source], download(reports)], axis=1)[..., 0]
            risk.draws[rows] = download(summaries.kept)[source]
            return summaries.mixed, source, np.ones(len(rows), bool)
        risk.point[rows] = download(filter_draws(engine, origins, summaries.mean, source).draws)[..., 0]
        if request.keep_draws:
            risk.draws[rows] = download(filter_draws(engine, origins, summaries.kept, source).draws)
        mixed = filter_draws(engine, origins, summaries.mixed, source)
        return mixed.draws, np.arange(len(rows)), mixed.valid

    def _scored(self, origins: Origins) -> Origins:
        """Some transforms make the density infinite at 0. A smaller move than one tick is then scored as in the fit."""
        if not TRANSFORMS[self.engine.spec.returns].singular_at_zero:
            return origins
        zero, half_tick = self.engine.summary.window_stats[origins.window, 2:4].T
        return origins._replace(outcome=np.where(np.abs(origins.outcome) < zero, half_tick, origins.outcome))
