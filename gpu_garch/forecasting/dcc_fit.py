"""The two-step estimate of a DCC model (Engle, 2002), for a batch of windows.

The first step fits a GARCH model to each asset, and the second fits the correlation of their standardised residuals.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.event_kinds import EARNINGS
from garch_kernels.steps.dcc import portfolio as kernels
from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.data.series import WHOLE
from gpu_garch.forecasting.forecasters.garch import Garch
from gpu_garch.forecasting.pipeline import Batch, SeriesWindows, each_window
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.inference import posterior
from gpu_garch.inference.dcc import DccEngine, DccSpec
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import thinned
from gpu_garch.inference.windows import Windows
from gpu_garch.statuses import INVALID_MEAN, NO_VALID, OK

MATRIX_DRAWS = 64
"""A correlation is the mean over this many evenly spaced draws."""
STARTS, COMPOSITE_STARTS = 6, 2


class Margin(NamedTuple):
    """One asset's own GARCH model, at its maximum or its posterior mean."""

    status: str
    parameters: dict[str, float]
    """Empty if there is no fit."""
    days: np.ndarray
    """[field, day], as `residuals_kernel` writes them, from the window's first day to the last that is forecast."""


def fit_margins(
    backend: Backend, model: Garch, parts: Sequence[SeriesWindows], request: ForecastRequest
) -> list[Margin]:
    """The first step: fit one model to every window of some assets, and standardise their returns."""
    fits, points = model.point_estimates(Batch(backend, parts), request)
    days = each_window(parts, "stop") + each_window(parts, "served") - each_window(parts, "start")
    no_days = np.full((len(kernels.FIELDS), days.max()), np.nan)
    margins = [Margin(status, {}, no_days[:, :count]) for status, count in zip(fits.record.status, days)]
    if len(fitted := np.flatnonzero(fits.counts)):
        theta, names = points[fitted, :, None], model.parameters
        for window, point, residuals, is_valid in zip(
            fitted, theta, *_residuals(fits.engine, fitted, theta, days[fitted])
        ):
            margin = Margin(margins[window].status, dict(zip(names, point[:, 0].tolist())), residuals)
            margins[window] = margin if is_valid else margins[window]._replace(status=INVALID_MEAN)
    return margins


def _residuals(
    engine: Engine, windows: np.ndarray, theta: np.ndarray, days: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Filter windows at theta[row, parameter, 1]. Returns each one's `Margin.days`, and whether it stayed valid."""
    backend, start, first_rows, rows = (
        engine.backend,
        engine.windows.start[windows],
        days.cumsum() - days,
        int(days.sum()),
    )
    jobs = engine.prepared(windows, rows, row=first_rows, dense=start, stop=start + days - 1)
    points, out = backend.upload(theta), backend.empty(len(kernels.FIELDS), rows)
    reports, kernel = jobs(points), kernels.residuals_kernel(engine.spec)
    earnings = engine.spec.events.index(EARNINGS) if EARNINGS in engine.spec.events else -1
    arguments = (engine.data, jobs.window_stats, jobs.jobs, points, reports, earnings, out)
    backend.launch(kernel, len(windows), *arguments, cost=20.0 * jobs.days, scratch=(1, 1))
    logliks = backend.download(reports)[first_rows + engine.windows.stop[windows] - start, LOGLIK, 0]
    return np.split(backend.download(out), first_rows[1:], axis=1), np.isfinite(logliks)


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

    @property
    def size(self) -> int:
        return self.margins.shape[1]

    @property
    def point(self) -> np.ndarray:
        """[parameter]: the maximum, or the posterior medians."""
        return np.median(self.theta, axis=(1, 2))

    @cached_property
    def engine(self) -> DccEngine:
        return DccEngine.over(self.backend, self.model, self.margins[kernels.RESIDUAL], self.days)

    @cached_property
    def asset_forecasts(self) -> kernels.AssetForecasts:
        return asset_forecasts([self])

    def scale(self, is_money: bool) -> float:
        """The factor from the outcome of a portfolio's predictive distribution to its units."""
        return 1.0 if is_money else WHOLE[self.units]


def _in_a_row(fits: Sequence[DccFit]) -> tuple[np.ndarray, np.ndarray]:
    """The fits' residuals z[series, day], one after another, and the day on which each begins."""
    lengths = np.array([fit.margins.shape[2] for fit in fits])
    return np.concatenate([fit.margins[kernels.RESIDUAL] for fit in fits], axis=1), lengths.cumsum() - lengths


def fit_correlations(
    backend: Backend,
    model: DccSpec,
    margins: Iterable[Sequence[Margin]],
    parts: Sequence[SeriesWindows],
    request: ForecastRequest,
) -> list[DccFit]:
    """The second step: fit the correlation in every window of `parts`, given each window's margins.

    A part is one group, of the portfolio or of any asset. A composite likelihood has no posterior, so it is
    maximised whatever the request says.
    """
    days, series = each_window(parts, "stop") - each_window(parts, "start"), parts[0].series
    units = str((series.assets or [series])[0].units)
    no_draws, fits, usable = np.empty((len(model.spec.kinds), 0, 0)), [], []
    for window, of_window in enumerate(margins):
        failed = [margin.status for margin in of_window if not margin.parameters]
        status = next((status for status in (*failed, *(margin.status for margin in of_window)) if status != OK), OK)
        fields = np.stack([margin.days for margin in of_window], axis=1)
        fits.append(DccFit(backend, model, fields, int(days[window]), units, no_draws, str(status)))
        usable += [] if failed else [window]
    if not usable:
        return fits
    z, start = _in_a_row([fits[window] for window in usable])
    groups = np.repeat(np.arange(len(parts)), [len(part.stop) for part in parts])[usable]
    spans = (start, start + days[usable], each_window(parts, "number")[usable])
    windows = Windows(model.spec, z, *spans, groups if request.share_proposals else None)
    engine = DccEngine(backend, windows, model.prior_spec, request.seed)
    sampling, starts = (None, COMPOSITE_STARTS) if engine.is_composite else (request.sampling, STARTS)
    for done in posterior.estimate(engine, sampling, starts):
        (_, chains, count), is_valid = done.draws.picks.shape, done.status != NO_VALID
        draws = iter(done._replace(rows=done.rows[is_valid]).thinned(backend, chains * count) if is_valid.any() else ())
        for row, window in enumerate(usable[place] for place in done.windows):
            fit = fits[window] if done.status[row] == OK else replace(fits[window], status=str(done.status[row]))
            if is_valid[row]:
                figures: dict[str, Any] = {
                    name: float(getattr(done, name)[row]) for name in ("ess", "rhat", "pareto_k")
                }
                fit = replace(fit, theta=next(draws).reshape(-1, chains, count)[: engine.size], **figures)
            fits[window] = fit
    return fits


def correlations(fits: Sequence[DccFit], pairs: np.ndarray, whole: bool) -> np.ndarray:
    """[day, pair]: the correlations under one fit after another, each from the days before it.

    They are of the days that a fit forecasts, and with `whole` of its window's days too.
    """
    backend, (z, start), days = fits[0].backend, _in_a_row(fits), np.array([fit.days for fit in fits])
    first, last = start + days * (not whole), np.r_[start[1:], z.shape[1]]
    spans = np.c_[start, start + days, first, last, (last - first).cumsum() - (last - first)]
    draws = min(MATRIX_DRAWS, max(fit.theta[0].size for fit in fits))
    theta, out = np.array([thinned(fit.theta, draws) for fit in fits]), backend.empty((last - first).sum(), len(pairs))
    arguments, cost = map(backend.upload, (z, pairs, spans, theta)), (3.0 + draws / 2) * (last - start).max()
    backend.launch(kernels.correlations, len(fits) * len(pairs), *arguments, out, cost=cost)
    return backend.download(out)


def asset_forecasts(fits: Sequence[DccFit]) -> kernels.AssetForecasts:
    """The assets' means, volatilities and correlations on the days that some fits forecast, on the host."""
    ahead, size = np.concatenate([fit.margins[:, :, fit.days :] for fit in fits], axis=2), fits[0].size
    centres, sigmas = (ahead[field].T / WHOLE[fits[0].units] for field in (kernels.CENTRE, kernels.SIGMA))
    (rows, columns), matrices = np.tril_indices(size, -1), np.ones((len(sigmas), size, size))
    if len(rows):
        usual = ahead[kernels.USUAL_SHARE].T
        pairs = correlations(fits, np.c_[rows, columns], whole=False) * usual[:, rows] * usual[:, columns]
        matrices[:, rows, columns] = matrices[:, columns, rows] = pairs
    return kernels.AssetForecasts(centres, sigmas, matrices)
