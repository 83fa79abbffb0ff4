"""The forecaster of a portfolio through its assets: a GARCH model for each, and a correlation model that joins them.

The correlation is dynamic (Engle, 2002) or constant (Bollerslev, 1990). `dcc_fit.py` estimates it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, groupby, pairwise
from typing import NamedTuple, Self, cast

import numpy as np

from garch_kernels.backend import Backend, Recipe
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.dcc.likelihood import A
from garch_kernels.steps.sampling.draws import BAND, summarise
from gpu_garch.data.coerce import root_mean_square
from gpu_garch.data.series import MONEY, ReturnSeries
from gpu_garch.errors import InputError
from gpu_garch.forecasting.dcc_fit import DccFit, Margin, fit_correlations, fit_margins
from gpu_garch.forecasting.dcc_risk import predictive
from gpu_garch.forecasting.forecasters.garch import Garch
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.pipeline import Batch, Fitted, Forecaster, SeriesWindows, each_window
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk
from gpu_garch.inference.dcc import DccSpec, is_composite
from gpu_garch.inference.samplers.base import split_to_fit, thinned
from gpu_garch.model.auto import Auto
from gpu_garch.model.priors import PriorSpec
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.reserved import asset_model_of
from gpu_garch.statuses import CONSTANT, IMPLAUSIBLE, NO_VALID, OK

CORRELATIONS = ("dcc", "ccc")
"""The two are one forecaster, and differ only in which parameters are fixed."""
OFF_HISTORY = 2.5
"""A volatility this many times beyond a book's own is implausible. Ordinary long–short books reach about 2."""
GROUP_RESIDUALS, RESIDUAL_BYTES = 3 << 19, 128
"""The most residuals in the windows of a group, and the memory that each takes while they are fitted."""


def composite_warnings(assets: int, days: int) -> list[str]:
    if not is_composite(assets, days):
        return []
    return [
        f"With {assets:,} series, the correlation's parameters maximise the composite likelihood of neighbouring pairs,"
        " in order of name. They have no posterior."
    ]


class Piece(NamedTuple):
    """Some groups of a portfolio's windows, the places of the assets that they hold, and each window's fit."""

    groups: Sequence[SeriesWindows]
    held: np.ndarray
    fits: Sequence[DccFit]


def _in_pieces(batch: Batch) -> Iterator[tuple[np.ndarray, list[SeriesWindows]]]:
    """Cut a batch into pieces that fit in memory and hold the same assets. Yields those assets' places, and the groups.

    A change of amounts does not end a group here, since the fit is of the assets. Every window has residuals of its
    own, so a large book's groups are made smaller, by a rule that does not depend on the batch.
    """
    for _, of_series in groupby(batch.parts, lambda part: id(part.series)):
        parts = list(of_series)
        start, stop, number, served = (each_window(parts, name) for name in ("start", "stop", "number", "served"))
        windows, days = parts[0]._replace(start=start, stop=stop, number=number, served=served), stop - start
        is_held = cast(Portfolio, windows.series).held.take(stop, axis=0, mode="clip") != 0
        is_held[~is_held.any(axis=1)] = True
        kinds = np.c_[is_held, list(map(is_composite, is_held.sum(axis=1), days))]
        for first, last in _runs_of(kinds):
            held, groups = np.flatnonzero(is_held[first]), list[SeriesWindows]()
            for low, high in first + _runs_of(windows.group[first:last, None]):
                most = 1 << max(int(GROUP_RESIDUALS // (len(held) * days[low])).bit_length() - 1, 0)
                groups += [windows.select(slice(row, min(row + most, high))) for row in range(low, high, most)]
            sizes = [
                len(held) * (RESIDUAL_BYTES * (part.stop - part.start) + 32 * len(held) * part.served).sum()
                for part in groups
            ]
            for places in split_to_fit(np.arange(len(groups)), batch.backend.budget, np.array(sizes)):
                yield held, [groups[place] for place in places]


def _runs_of(rows: np.ndarray) -> np.ndarray:
    """[run]: the first row of each run of equal rows, and the one after its last."""
    return np.array(list(pairwise([0, *(1 + np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1))), len(rows)])))


@dataclass(frozen=True)
class Dcc(Forecaster):
    name: str
    spec: ModelSpec
    """The largest of the assets' models."""
    prior_spec: PriorSpec
    asset_models: Sequence[Garch] = ()
    """One for each asset. Under `auto` they differ where only some assets have an x."""

    uses_assets = is_estimated = True

    @classmethod
    def for_series(cls, name: str, series: ReturnSeries, prior_spec: PriorSpec, auto: Auto | None) -> Self:
        models = [Garch.for_series(asset_model_of(name), asset, prior_spec, auto) for asset in series.assets]
        largest = max(models, key=lambda model: len(model.parameters))
        return cls(name, largest.spec, largest.prior_spec, models)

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
            for held, groups in _in_pieces(batch):
                yield Piece(groups, held, fits := self._fit_piece(batch.backend, groups, held, request))
                batch.tick(np.arange(done, done := done + len(fits)))

        return PortfolioFits(len(self.parameters), pieces())

    def _fit_piece(
        self, backend: Backend, groups: Sequence[SeriesWindows], held: np.ndarray, request: ForecastRequest
    ) -> list[DccFit]:
        """Both steps of the estimate, in every window. The assets that have the same model share launches."""
        assets, count, margins = groups[0].series.assets, len(each_window(groups, "stop")), dict[int, list[Margin]]()
        for model in {self.asset_models[place].spec: self.asset_models[place] for place in held}.values():
            places = [place for place in held if self.asset_models[place].spec == model.spec]
            parts = [group._replace(series=assets[place], future=None) for place in places for group in groups]
            fitted = fit_margins(backend, model, parts, request)
            margins |= {place: fitted[k * count : (k + 1) * count] for k, place in enumerate(places)}
        return fit_correlations(backend, self.dcc_spec, zip(*(margins[place] for place in held)), groups, request)

    def garch_models(self, series: ReturnSeries) -> Sequence[tuple[ReturnSeries, Forecaster]]:
        return list(zip(series.assets, self.asset_models))

    def ages(self, windows: SeriesWindows, refit_every: int) -> np.ndarray:
        """The fit is of the assets, so it outlasts any change in their amounts."""
        since = cast(Portfolio, windows.series).same_assets_since(windows.stop)
        return np.minimum(windows.number % refit_every, windows.stop - since)

    def check(self, request: ForecastRequest) -> None:
        if request.horizons[-1] > 1 or request.method != "predictive":
            raise InputError(
                f"{self.name} forecasts one day, and only by the predictive method. Leave out horizon (--horizon) and"
                " method (--method), or use a model of the portfolio's own series."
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
            own = origins.select(rows)
            _fill(risk, rows, own._replace(window=own.window - done), piece, request)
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
        history = portfolio.replayed(min(day, len(portfolio) - 1), slice(day - length, day))
        if risk.status[row] == OK and _is_implausible(risk.volatility[row, 0, 0], history):
            risk.status[row] = IMPLAUSIBLE


def _is_implausible(volatility: float, history: np.ndarray) -> bool:
    """Whether a book's volatility is far outside all that its own last week, month, quarter and window suggest.

    A hedged book's risk is a small difference of large terms, which the margins' separate errors can swamp.
    """
    measures = [root_mean_square(history[-days:]) for days in (5, 21, 63, 0)]
    return not min(measures) / OFF_HISTORY < volatility < OFF_HISTORY * max(measures)
