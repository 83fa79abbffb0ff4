"""The forecaster of a portfolio through its assets: a GARCH model for each, and a correlation model that joins them.

The correlation is dynamic (Engle, 2002) or constant (Bollerslev, 1990). `dcc_fit.py` estimates it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple, cast

import numpy as np

from garch_kernels.backend import Backend, Recipe
from garch_kernels.steps.dcc.likelihood import A
from garch_kernels.steps.sampling.draws import BAND, summarise
from gpu_garch.data.series import MONEY, ReturnSeries
from gpu_garch.errors import InputError
from gpu_garch.forecasting.dcc_fit import DccFit, Margin, fit_correlations, fit_margins
from gpu_garch.forecasting.dcc_risk import predictive
from gpu_garch.forecasting.forecasters.of_assets import OfAssets, asset_windows, in_pieces, is_implausible
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.pipeline import Batch, Fitted, Forecaster, SeriesWindows, each_window
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk
from gpu_garch.inference.dcc import DccSpec, is_composite
from gpu_garch.inference.samplers.base import thinned
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.statuses import CONSTANT, IMPLAUSIBLE, NO_VALID, OK

CORRELATIONS = ("dcc", "ccc")
"""The two are one forecaster, and differ only in which parameters are fixed."""
GROUP_RESIDUALS, RESIDUAL_BYTES = 3 << 19, 128
"""The most residuals in the windows of a group, and the memory that each takes while they are fitted."""


def composite_warnings(assets: int, days: int) -> list[str]:
    if not is_composite(assets, days):
        return []
    return [
        f"With {assets:,} series, the correlation's parameters maximise the composite likelihood of neighbouring pairs,"
        " in order of name. So they are point estimates, with no posterior."
    ]


class Piece(NamedTuple):
    """Some groups of a portfolio's windows, the places of the assets that they hold, and each window's fit."""

    groups: Sequence[SeriesWindows]
    held: np.ndarray
    fits: Sequence[DccFit]


def _most_windows(assets: int, days: int) -> int:
    """Every window has residuals of its own, so a large book's groups are made smaller."""
    return GROUP_RESIDUALS // (assets * days)


def _bytes(assets: int, group: SeriesWindows) -> int:
    return assets * int((RESIDUAL_BYTES * (group.stop - group.start) + 32 * assets * group.served).sum())


@dataclass(frozen=True)
class Dcc(OfAssets):
    cost_in_assets = 2
    scored_horizon = 1

    @property
    def dcc_spec(self) -> DccSpec:
        """The joint errors are t, unless the assets' errors are normal."""
        return DccSpec(self.name.partition(":")[0], "normal" if self.spec.errors == "normal" else "t")

    @property
    def parameters(self) -> list[str]:
        return self.dcc_spec.parameters

    def fit(self, batch: Batch, request: ForecastRequest) -> Fitted:
        def pieces() -> Iterator[Piece]:
            done = 0
            for held, groups in in_pieces(batch, is_composite, _most_windows, _bytes):
                yield Piece(groups, held, fits := self._fit_piece(batch.backend, groups, held, request))
                batch.tick(np.arange(done, done := done + len(fits)))

        return PortfolioFits(len(self.parameters), pieces())

    def _fit_piece(
        self, backend: Backend, groups: Sequence[SeriesWindows], held: np.ndarray, request: ForecastRequest
    ) -> list[DccFit]:
        """Both steps of the estimate, in every window. The assets that have the same model share launches."""
        count, margins = len(each_window(groups, "stop")), dict[int, list[Margin]]()
        for model, places in self.by_model(held):
            fitted = fit_margins(backend, model, asset_windows(groups, places), request)
            margins |= {place: fitted[k * count : (k + 1) * count] for k, place in enumerate(places)}
        return fit_correlations(backend, self.dcc_spec, zip(*(margins[place] for place in held)), groups, request)

    def check(self, request: ForecastRequest) -> None:
        if request.horizons[-1] > 1 or request.method != "predictive":
            raise InputError(
                f"{self.name} forecasts one day, and only by the predictive method. Leave out horizon (--horizon) and"
                " method (--method), or use fhs:auto."
            )

    def recipes(self, backend: Backend, request: ForecastRequest) -> list[Recipe]:
        return [Recipe(summarise)]

    def data_warnings(self, series: ReturnSeries, window_size: int) -> list[str]:
        return composite_warnings(len(self.asset_models), window_size)


@dataclass(frozen=True)
class EstimatedDcc(Forecaster):
    """A model that `correlate` has already estimated on the batch's one window."""

    name: str
    estimate: DccFit
    has_x: bool

    @property
    def reads_x(self) -> bool:
        return self.has_x

    def fit(self, batch: Batch, request: ForecastRequest) -> Fitted:
        piece = Piece(batch.parts, np.arange(self.estimate.size), [self.estimate])
        return PortfolioFits(len(self.estimate.model.parameters), [piece])


class PortfolioFits(NamedTuple):
    parameters: int
    pieces: Iterable[Piece]
    """A fit holds every asset's residuals, so a piece is fitted only when `predict` reaches it."""

    def predict(self, origins: Origins, request: ForecastRequest) -> Risk:
        risk, done = Risk.blank(len(origins.window), request, parameters=self.parameters), 0
        for piece in self.pieces:
            rows = np.arange(*origins.window.searchsorted([done, done + len(piece.fits)]))
            selected = origins.select(rows)
            _fill(risk, rows, selected._replace(window=selected.window - done), piece, request)
            done += len(piece.fits)
        return risk


def _fill(risk: Risk, rows: np.ndarray, origins: Origins, piece: Piece, request: ForecastRequest) -> None:
    """Fill in these rows of the record, whose origins count their windows through one piece."""
    portfolio, has_fit = cast(Portfolio, piece.groups[0].series), np.array([bool(fit.theta.size) for fit in piece.fits])
    for window, fit in enumerate(piece.fits):
        served = rows[origins.window == window]
        for name in ("status", "ess", "rhat", "pareto_k"):
            getattr(risk, name)[served] = getattr(fit, name)
        if has_fit[window]:
            risk.point[served], risk.band[served] = fit.point[A:], np.quantile(fit.theta[A:], BAND, axis=(1, 2)).T
            risk.draws[served] = thinned(fit.theta[A:], request.keep_draws)
    stop = each_window(piece.groups, "stop")[origins.window] + origins.age
    amounts, is_money = portfolio.held.take(stop, axis=0, mode="clip")[:, piece.held], portfolio.units == MONEY
    risk.status[rows[has_fit[origins.window] & ~amounts.any(axis=1)]] = CONSTANT
    if not (is_wanted := has_fit[origins.window] & amounts.any(axis=1)).any():
        return
    rows, origins, fits = rows[is_wanted], origins.select(is_wanted), list(compress(piece.fits, has_fit))
    next_day = predictive(fits, has_fit.cumsum()[origins.window] - 1, origins.age, amounts[is_wanted], is_money)
    risk.fill(rows, next_day, origins, request, fits[0].scale(is_money))
    risk.status[rows[~risk.is_complete[rows]]] = NO_VALID
    for row, day, length in zip(rows, stop[is_wanted], origins.length):
        if risk.status[row] == OK and is_implausible(portfolio, day, length, risk.volatility[row, 0, 0]):
            risk.status[row] = IMPLAUSIBLE
