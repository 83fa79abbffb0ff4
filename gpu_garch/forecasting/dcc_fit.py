"""The two-step estimate of a DCC model (Engle, 2002), and a portfolio's distribution and risk contributions under it.

The first step fits a GARCH model to each asset, and the second fits the correlation of their standardised residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.steps.dcc import portfolio as kernels
from garch_kernels.steps.dcc.likelihood import NU
from garch_kernels.steps.forecast.predictive import DrawFields, Kind
from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.data.series import WHOLE
from gpu_garch.forecasting.forecasters.garch import Garch
from gpu_garch.forecasting.pipeline import Batch, WindowGroup
from gpu_garch.forecasting.predictive import Predictive
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.inference import posterior
from gpu_garch.inference.dcc import DccEngine, DccSpec
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.mle import BACKTEST_STARTS
from gpu_garch.inference.samplers.base import thinned
from gpu_garch.statuses import INVALID_MEAN, NO_VALID, OK

MATRIX_DRAWS = 64
"""A correlation is the mean over this many evenly spaced draws."""
STARTS, COMPOSITE_STARTS = 6, 2
OUTCOME_PLACES = DrawFields(
    kernels.OUTCOME_NU,
    0,
    kernels.OUTCOME_BEND,
    kernels.OUTCOME_VARIANCE,
    kernels.OUTCOME_MEAN,
    *[kernels.OUTCOME_VARIANCE] * 3,
)


class Margin(NamedTuple):
    """One asset's own GARCH model, at its maximum or its posterior mean."""

    status: str
    parameters: dict[str, float]
    """Empty if there is no fit."""
    days: np.ndarray
    """[field, day], as `residuals_kernel` writes them, from the window's first day to the last that is forecast."""


def fit_margins(
    backend: Backend, model: Garch, windows: Sequence[WindowGroup], request: ForecastRequest
) -> list[Margin]:
    """The first step: fit one model to the same window of several assets, and standardise their returns."""
    request = replace(request, starts=BACKTEST_STARTS, draws=1, keep_draws=0, share_proposals=False)
    fits = model.fit(Batch(backend, windows), request)
    engine, days = fits.engine, len(fits.engine.windows.data) // len(windows)
    margins = [Margin(status, {}, np.full((len(kernels.FIELDS), days), np.nan)) for status in fits.record.status]
    if len(fitted := np.flatnonzero(fits.counts)):
        theta = backend.download(fits.summaries[1].mean)[fits.rows[fitted]]
        for asset, point, residuals, is_valid in zip(fitted, theta, *_residuals(engine, fitted, theta, days)):
            margin = Margin(margins[asset].status, dict(zip(model.parameters, point[:, 0].tolist())), residuals)
            margins[asset] = margin if is_valid else margins[asset]._replace(status=INVALID_MEAN)
    return margins


def _residuals(engine: Engine, windows: np.ndarray, theta: np.ndarray, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Filter windows at theta[row, parameter, 1]. Returns each one's `Margin.days`, and whether it stayed valid."""
    backend, start, first_rows = engine.backend, engine.windows.start[windows], days * np.arange(len(windows))
    jobs = engine.prepared(windows, days * len(windows), row=first_rows, dense=start, stop=start + days - 1)
    points, out = backend.upload(theta), backend.empty(len(kernels.FIELDS), days * len(windows))
    reports = jobs(points)
    arguments = (engine.data, jobs.window_stats, jobs.jobs, points, reports, out)
    backend.launch(kernels.residuals_kernel(engine.spec), len(windows), *arguments, cost=20.0 * days, scratch=(1, 1))
    logliks = backend.download(reports)[first_rows + engine.windows.stop[windows] - start, LOGLIK, 0]
    return backend.download(out).reshape(-1, len(windows), days).swapaxes(0, 1), np.isfinite(logliks)


@dataclass(frozen=True)
class DccFit:
    """A fit to one window. Its days are counted from the window's first, and it forecasts those from `days` on."""

    backend: Backend
    model: DccSpec
    margins: np.ndarray
    """[field, series, day]: each asset's `Margin.days`."""
    days: int
    units: str
    theta: np.ndarray
    """[parameter, chain, draw], with no draws where there is no fit. A maximum is one draw."""
    status: str
    ess: float = np.nan
    rhat: float = np.nan
    pareto_k: float = np.nan

    @classmethod
    def fitted(
        cls, backend: Backend, model: DccSpec, margins: Sequence[Margin], window: WindowGroup, request: ForecastRequest
    ) -> Self:
        """The second step: fit the correlation to the margins' residuals. `window` is that of any of the assets.

        A composite likelihood has no posterior, so it is maximised whatever the request says.
        """
        days, fields = int(window.stop[0] - window.start[0]), np.stack([margin.days for margin in margins], axis=1)
        known = (backend, model, fields, days, str(window.series.units))
        no_draws = np.empty((len(model.spec.kinds), 0, 0))
        if failed := [margin.status for margin in margins if not margin.parameters]:
            return cls(*known, no_draws, failed[0])
        engine = DccEngine.over(backend, model, fields[kernels.RESIDUAL], days, int(window.number[0]), request.seed)
        sampling, starts = (None, COMPOSITE_STARTS) if engine.is_composite else (request.sampling, STARTS)
        (fit,) = posterior.estimate(engine, sampling, starts)
        if fit.status[0] == NO_VALID:
            return cls(*known, no_draws, NO_VALID)
        _, chains, count = fit.draws.picks.shape
        theta = fit.thinned(backend, chains * count).reshape(-1, chains, count)[: engine.size]
        statuses = (fit.status[0], *(margin.status for margin in margins))
        status = next((status for status in statuses if status != OK), OK)
        return cls(*known, theta, str(status), float(fit.ess[0]), float(fit.rhat[0]), float(fit.pareto_k[0]))

    @property
    def size(self) -> int:
        return self.margins.shape[1]

    @property
    def point(self) -> np.ndarray:
        """[parameter]: the maximum, or the posterior medians."""
        return np.median(self.theta, axis=(1, 2))

    @cached_property
    def engine(self) -> DccEngine:
        return DccEngine.over(self.backend, self.model, self.margins[kernels.RESIDUAL], self.days, 0, 0)

    def correlations(self, pairs: np.ndarray, first: int) -> np.ndarray:
        """[day, pair]: the correlations from day `first` to the last that is forecast, each from the days before it."""
        backend, upload, count = self.backend, self.backend.upload, self.margins.shape[2] - first
        theta = thinned(self.theta, min(MATRIX_DRAWS, self.theta[0].size))
        out, span = backend.empty(count, len(pairs)), np.array([0, self.days, first])
        arguments = (self.engine.data, upload(pairs), upload(span), upload(theta), out)
        backend.launch(kernels.correlations, len(pairs), *arguments, cost=4.0 * theta.shape[1] * (first + count))
        return backend.download(out)

    @cached_property
    def asset_forecasts(self) -> kernels.AssetForecasts:
        """The assets' means, volatilities and correlations on the days that are forecast, on the host."""
        rows, columns = np.tril_indices(self.size, -1)
        ahead = self.margins[:, :, self.days :].swapaxes(1, 2)
        centres, sigmas = ahead[kernels.CENTRE] / WHOLE[self.units], ahead[kernels.SIGMA] / WHOLE[self.units]
        matrices = np.ones((len(sigmas), self.size, self.size))
        if len(rows):
            matrices[:, rows, columns] = matrices[:, columns, rows] = self.correlations(np.c_[rows, columns], self.days)
        return kernels.AssetForecasts(centres, sigmas, matrices)

    def predictive(self, amounts: np.ndarray, is_money: bool, ages: np.ndarray | None = None) -> Predictive:
        """The distribution of holding amounts[row, series] on the day that is `ages[row]` after the first forecast day.

        Its outcome is P&L if the amounts are money, and otherwise the log return as a decimal.
        """
        backend, upload, rows = self.backend, self.backend.upload, len(amounts)
        out, days = backend.empty(rows, len(kernels.OUTCOME_FIELDS), 1), np.zeros(rows, int) if ages is None else ages
        nu = float(self.point[NU]) if len(self.theta) > NU else 0.0
        asset_forecasts = kernels.AssetForecasts(*map(upload, self.asset_forecasts))
        arguments = (asset_forecasts, upload(days), upload(amounts), not is_money, nu, out)
        backend.launch(kernels.portfolio_distribution, rows, *arguments, cost=0.5 * self.size**2 + 20, scratch=(1, 1))
        kind = Kind(self.model.errors, "exp", 1)
        return Predictive(backend, [kind], [1], out, OUTCOME_PLACES, np.arange(rows), np.ones((rows, 1)))

    def scale(self, is_money: bool) -> float:
        """The factor from the outcome of `predictive` to the portfolio's units."""
        return 1.0 if is_money else WHOLE[self.units]


STEP = 1e-4
"""Each amount is moved by this share of itself, for the derivatives of risk."""


class Split(NamedTuple):
    """Risk split by holding. Each array is indexed [series, level], in the portfolio's units."""

    VaR: np.ndarray
    ES: np.ndarray


def _risks(fit: DccFit, amounts: np.ndarray, is_money: bool, levels: Sequence[float], side: str) -> np.ndarray:
    """[VaR and ES, row, level]: the risk of holding each row of amounts."""
    measures = fit.predictive(amounts, is_money).measures(levels, side, np.zeros(len(amounts)))
    return fit.scale(is_money) * np.array([measures.VaR, measures.ES])


def euler_contributions(fit: DccFit, amounts: np.ndarray, is_money: bool, levels: Sequence[float], side: str) -> Split:
    """Euler contributions (Tasche, 2008): each amount times the slope of risk in it, scaled to add up."""
    held = np.flatnonzero(amounts)
    moves = STEP * np.diag(amounts)[held]
    more, less = (_risks(fit, amounts + sign * moves, True, levels, side) for sign in (1, -1))
    parts = np.zeros((2, len(amounts), len(levels)))
    parts[:, held] = (more - less) / (more - less).sum(axis=1, keepdims=True)
    return Split(*parts * _risks(fit, amounts[None], is_money, levels, side))


def standalone_risk(fit: DccFit, amounts: np.ndarray, is_money: bool, levels: Sequence[float], side: str) -> Split:
    """The risk of each holding alone, as if the rest were cash."""
    held, parts = np.flatnonzero(amounts), np.zeros((2, len(amounts), len(levels)))
    parts[:, held] = _risks(fit, np.diag(amounts)[held], is_money, levels, side)
    return Split(*parts)
