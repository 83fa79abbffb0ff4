"""A portfolio's forecasts through a correlation model: in the windows of a backtest, or after the data."""

from collections.abc import Callable

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.steps.dcc.recursion import A
from garch_kernels.steps.sampling.summaries import BAND
from gpu_garch.data.series import MONEY, ReturnSeries
from gpu_garch.forecasting.forecasters.dcc import DccFit
from gpu_garch.forecasting.margins import Span, fit_margins
from gpu_garch.forecasting.models import Forecaster
from gpu_garch.forecasting.positions import sign_of
from gpu_garch.forecasting.request import Figures, ForecastRequest
from gpu_garch.forecasting.risk import blank_records, fill_forecasts
from gpu_garch.forecasting.schedule import Schedule
from gpu_garch.forecasting.settings import BacktestSettings
from gpu_garch.inference.samplers.base import Sampling, thinned
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.statuses import CONSTANT, NO_VALID


def fit_joint(
    backend: Backend, model: Forecaster, portfolio: Portfolio, span: Span, sampling: Sampling | None, seed: int
) -> DccFit:
    assert model.joint
    margins = fit_margins(backend, model.joint.margins, portfolio.assets, span, sampling, seed)
    days, units = span.stop - span.start, str(portfolio.assets[0].units)
    return DccFit.fitted(backend, model.joint.dependence, margins, days, units, sampling, (span.number, seed))


def next_day(joint: DccFit, amounts: np.ndarray, is_money: bool, request: ForecastRequest, rate: float) -> Figures:
    """Each array is indexed [horizon, level]. `rate` is as `loss_share` takes it, or 0."""
    figures, scale = Figures.blank(1, request).row(0), joint.scale(is_money)
    forecast = joint.predictive(amounts[None], is_money)
    measures = forecast.measures(request.levels, request.side).stretched(scale)
    figures.VaR[:], figures.ES[:], figures.exploded[:] = measures.VaR, measures.ES, 0.0
    figures.volatility[:] = figures.volatility_day[:] = measures.volatility
    if rate:
        figures.mean_loss[:] = forecast.mean_loss(request.levels, request.side, np.array([rate * scale]))
    return figures


def _fill(
    joint: DccFit, portfolio: Portfolio, targets: np.ndarray, records: np.ndarray, settings: BacktestSettings
) -> None:
    """The records of the windows that one fit serves."""
    for name in ("status", "ess", "rhat", "pareto_k"):
        records[name] = getattr(joint, name)
    if not joint.theta.size:
        return
    theta, is_money = joint.theta[A:], portfolio.units == MONEY
    records["point"][:, : len(theta)], records["band"] = joint.point[A:], np.quantile(theta, BAND, axis=(1, 2)).T
    records["draws"][:, : len(theta)] = thinned(theta, records["draws"].shape[2])
    is_held = portfolio.held[targets].any(axis=1)
    records["status"][~is_held] = CONSTANT
    if len(ages := np.flatnonzero(is_held)):
        scale, forecast = joint.scale(is_money), joint.predictive(portfolio.held[targets[ages]], is_money, ages)
        realized = sign_of(settings.side) * portfolio.returns[targets[ages]] / scale
        fill_forecasts(records, ages, forecast.measures(settings.levels, settings.side, realized).stretched(scale))
        records["status"][is_held & np.isnan(records["VaR"]).any(axis=1)] = NO_VALID


def joint_records(
    backend: Backend,
    model: Forecaster,
    portfolio: ReturnSeries,
    schedule: Schedule,
    group: int,
    settings: BacktestSettings,
    tick: Callable[[int], None],
) -> np.ndarray:
    """Of one group of windows. A fit is of the assets, so it outlasts any change in what is held."""
    assert isinstance(portfolio, Portfolio)
    numbers, (starts, stops) = schedule.numbers(group), schedule.days(group)
    records = blank_records(len(numbers), model.record_type(settings))
    for first in range(0, len(numbers), settings.refit_every):
        served = slice(first, first + settings.refit_every)
        span = Span(int(starts[first]), int(stops[first]), int(stops[served][-1]), int(numbers[first]))
        joint = fit_joint(backend, model, portfolio, span, settings.sampling_in_use, settings.seed)
        _fill(joint, portfolio, stops[served], records[served], settings)
        tick(len(stops[served]))
    return records
