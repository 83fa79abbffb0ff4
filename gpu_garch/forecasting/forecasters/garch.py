"""One task of a backtest: fit some groups of windows with one model, and forecast the days after each."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.jit.decorators import Array
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.jobs import LOGLIK
from garch_kernels.steps.sampling.summaries import Summaries
from gpu_garch.data.series import ReturnSeries
from gpu_garch.forecasting import simulation
from gpu_garch.forecasting.forecasters.historical import baseline
from gpu_garch.forecasting.joint_windows import joint_records
from gpu_garch.forecasting.models import Forecaster
from gpu_garch.forecasting.origins import Origins, carried
from gpu_garch.forecasting.positions import sign_of
from gpu_garch.forecasting.predictive import Measures, Predictive
from gpu_garch.forecasting.risk import blank_records, fill_forecasts
from gpu_garch.forecasting.schedule import Schedule, totals
from gpu_garch.forecasting.settings import BacktestSettings
from gpu_garch.forecasting.summaries import empty_summaries, summarise
from gpu_garch.inference import posterior
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import split_to_fit
from gpu_garch.inference.windows import Windows
from gpu_garch.statuses import CONSTANT, EXPLODED, INVALID_MEAN, NO_VALID, OK, STALE


class Piece(NamedTuple):
    """One group of windows of one series."""

    series: ReturnSeries
    schedule: Schedule
    group: int

    @property
    def numbers(self) -> np.ndarray:
        return self.schedule.numbers(self.group)

    def ages(self, model: Forecaster, refit_every: int) -> np.ndarray:
        return self.schedule.ages(model.name, self.series, self.numbers, refit_every)

    def windows(self, spec: ModelSpec) -> list[Windows]:
        """For each run of them with the same holdings. A run has no day after its last window's target."""
        numbers, found = self.numbers, []
        for own in self.schedule.stretches(self.series, numbers):
            start, stop = (days[own - numbers[0]] for days in self.schedule.days(self.group))
            data = self.series.data(spec, start[0], stop[-1] + self.schedule.horizon, held_on=stop[0])
            found.append(Windows(spec, data, start - start[0], stop - start[0], own))
        return found


def forecast_pieces(
    backend: Backend,
    model: Forecaster,
    pieces: Sequence[Piece],
    settings: BacktestSettings,
    tick: Callable[[int], None],
) -> list[np.ndarray]:
    """The records of each piece. They share launches, and do not depend on each other. `tick` counts windows."""
    if model.joint:
        return [joint_records(backend, model, *piece, settings, tick) for piece in pieces]
    windows = Windows.joined([part for piece in pieces for part in piece.windows(model.spec)])
    records = blank_records(len(windows), model.record_type(settings))
    engine = Engine(backend, windows, model.prior_spec, settings.seed)
    ages = np.concatenate([piece.ages(model, settings.refit_every) for piece in pieces])
    fitted = np.arange(len(windows)) - ages
    constant, stale = engine.survey.constant[fitted], engine.survey.stale | engine.survey.stale[fitted]
    records["status"] = np.where(constant, CONSTANT, OK)
    if not constant.any():
        _fill(model, engine, ages, records, settings, tick)
    elif len(rows := np.flatnonzero(~constant)):
        others = records[rows]
        _fill(model, engine.of(rows), ages[rows], others, settings, tick)
        records[rows] = others
    tick(int(constant.sum()))
    records["status"][stale & np.isfinite(records["VaR"][:, 0])] = STALE
    return np.split(records, np.cumsum([len(piece.numbers) for piece in pieces])[:-1])


def _fill(
    model: Forecaster,
    engine: Engine,
    ages: np.ndarray,
    records: np.ndarray,
    settings: BacktestSettings,
    tick: Callable[[int], None],
) -> None:
    """Fill in a blank record for each of the engine's windows."""
    if model.is_baseline:
        _fill_baseline(model.name, engine, records, settings)
        tick(len(records))
        return
    origins, fits = Origins(np.cumsum(ages == 0) - 1, ages), records[ages == 0]
    fitter, served = engine.of(np.flatnonzero(ages == 0)), np.bincount(origins.window)
    summaries = _summarised(fitter, fits, settings, lambda windows: tick(int(served[windows].sum())))
    records[:] = fits[origins.window]
    draw_bytes = 8 * (engine.size + 2 * engine.fields) * (summaries.mixed.shape[2] + settings.keep_draws)
    usable = np.flatnonzero(records["status"] != NO_VALID.encode())
    for rows in split_to_fit(usable, engine.backend.budget, draw_bytes * (settings.refit_every > 1)):
        own = records[rows]
        _forecast(fitter, Origins(origins.window[rows], ages[rows]), summaries, own, settings)
        records[rows] = own


def _realized(engine: Engine, stop: np.ndarray, settings: BacktestSettings) -> np.ndarray:
    return sign_of(settings.side) * totals(engine.windows.data[:, 0], stop, settings.horizon)


def _fill_baseline(name: str, engine: Engine, records: np.ndarray, settings: BacktestSettings) -> None:
    forecast, root = baseline(name, engine), math.sqrt(settings.horizon)
    if isinstance(forecast, Predictive):
        records["point"] = engine.backend.download(forecast.draws)[..., 0]
    realized = _realized(engine, engine.windows.stop, settings)
    measures = forecast.measures(settings.levels, settings.side, realized / root)
    fill_forecasts(records, np.arange(len(records)), measures.stretched(root))


def _summarised(
    engine: Engine, records: np.ndarray, settings: BacktestSettings, finished: Callable[[np.ndarray], None]
) -> Summaries:
    """Fit every window, and record how that went. A window with no valid parameters has no summaries."""
    sampling = settings.sampling_in_use
    mixed = sampling.forecast_draws if sampling and len(engine.free) else 1
    summaries = empty_summaries(engine, len(records), records["draws"].shape[2], mixed)
    for fit in posterior.estimate(engine, sampling):
        for name in ("status", "ess", "rhat", "pareto_k"):
            records[name][fit.windows] = getattr(fit, name)
        if (valid := fit.status != NO_VALID).any():
            summarise(engine, fit.draws, fit.rows[valid], fit.windows[valid], summaries)
        finished(fit.windows)
    valid = records["status"] != NO_VALID.encode()
    for name, values in (("band", summaries.band), ("nu_near_2", summaries.near_2)):
        records[name][valid] = engine.backend.download(values)[valid]
    return summaries


def _forecast(
    engine: Engine, origins: Origins, summaries: Summaries, records: np.ndarray, settings: BacktestSettings
) -> None:
    """Fill in each origin's record, from the summaries of its fit."""
    draws, source, valid = _draws_at(engine, origins, summaries, records, settings)
    records["status"][~valid] = NO_VALID
    if settings.method == "plugin":
        has_mean = np.isfinite(records["point"][:, engine.size + LOGLIK])
        records["status"][valid & ~has_mean] = INVALID_MEAN
        draws, source, valid = engine.backend.upload(records["point"][..., None]), np.arange(len(valid)), has_mean
    if len(rows := np.flatnonzero(valid)):
        origins, measure = (
            Origins(*(origin[rows] for origin in origins)),
            _one_day if settings.horizon == 1 else _many_days,
        )
        measures = measure(engine, origins, draws, source[rows], settings)
        fill_forecasts(records, rows, measures)
        records["status"][rows[np.isnan(measures.VaR).any(axis=1)]] = EXPLODED


def _draws_at(
    engine: Engine, origins: Origins, summaries: Summaries, records: np.ndarray, settings: BacktestSettings
) -> tuple[Array, np.ndarray, np.ndarray]:
    """Record the point and the kept draws. Returns the draws to mix, each origin's row of them, and if any is valid."""
    download, size, fits = engine.backend.download, engine.size, origins.window
    if settings.refit_every == 1:  # the sampler has left each draw's report
        records["point"][:, :size] = download(summaries.mean)[fits, :, 0]
        records["point"][:, size:] = download(engine.evaluator(fits, fits)(summaries.mean))[..., 0]
        records["draws"] = download(summaries.kept)[fits]
        return summaries.mixed, fits, np.ones(len(fits), bool)
    records["point"] = download(carried(engine, origins, summaries.mean).draws)[..., 0]
    if records["draws"].size:
        records["draws"] = download(carried(engine, origins, summaries.kept).draws)
    mixed = carried(engine, origins, summaries.mixed)
    return mixed.draws, np.arange(len(fits)), mixed.valid


def _one_day(
    engine: Engine, origins: Origins, draws: Array, source: np.ndarray, settings: BacktestSettings
) -> Measures:
    realized = _realized(engine, origins.stop(engine), settings)
    if TRANSFORMS[engine.spec.returns].singular_at_zero:
        # The density is infinite at 0, so a move below one tick is scored as in the likelihood.
        zero, tick_size = engine.survey.window_stats[origins.window, 2:4].T
        realized = np.where(np.abs(realized) < zero, tick_size, realized)
    predictive = Predictive.of(engine.backend, engine.spec, draws, source)
    return predictive.measures(settings.levels, settings.side, realized)


def _many_days(
    engine: Engine, origins: Origins, draws: Array, source: np.ndarray, settings: BacktestSettings
) -> Measures:
    """Paths have no density, so there is no log score."""
    realized = _realized(engine, origins.stop(engine), settings)
    found = simulation.outcomes(engine, origins, draws, source, settings.simulation, np.zeros(len(source)), realized)
    volatility = np.fmax.reduce(found.volatility[:, 0], axis=1)
    return Measures(volatility, found.pit[:, 0, 0], np.full(len(source), np.nan), found.VaR[:, 0], found.ES[:, 0])
