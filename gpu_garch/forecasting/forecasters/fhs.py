"""The forecaster of a book by filtered historical simulation: a GARCH model for each asset, and no correlation matrix.

`scenarios.py` turns the assets' fits into the book's outcomes.
"""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np

from garch_kernels.backend import Backend, Recipe
from garch_kernels.steps.forecast import fhs as kernels
from garch_kernels.steps.forecast.path_risk import path_measures
from garch_kernels.steps.sampling.draws import summarise
from gpu_garch.data.coerce import root_mean_square
from gpu_garch.data.doubts import MATERIAL
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError
from gpu_garch.forecasting.forecasters.garch import Garch
from gpu_garch.forecasting.forecasters.of_assets import OfAssets, asset_windows, in_pieces, is_implausible
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.pipeline import Batch, Fitted, SeriesWindows, each_window
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk
from gpu_garch.forecasting.scenarios import Scenarios, standardised
from gpu_garch.forecasting.simulation import fill_from, path_bytes, path_shape
from gpu_garch.inference.samplers.base import split_to_fit
from gpu_garch.model.limits import check_memory
from gpu_garch.model.names import canonical, dummy_advice
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.portfolio.short_history import USUAL_WINDOW
from gpu_garch.statuses import CONSTANT, EXPLODED, IMPLAUSIBLE, INVALID_MEAN, OK

GROUP_FITS, FIT_BYTES, DAY_BYTES = 1 << 15, 4096, 64
"""The most fits in a group, the memory of each, and that of an asset's day in a window."""
NO_RISK = 1e-7
"""A volatility below this share of the gross exposure is only rounding, as in a perfect hedge."""


FitJob = tuple[Garch, SeriesWindows]


class AssetFit(NamedTuple):
    status: str
    theta: Sequence[float]
    """The posterior mean, or the maximum. It is NaN if there is no fit."""


def fit_assets(
    backend: Backend, model: Garch, parts: Sequence[SeriesWindows], request: ForecastRequest
) -> list[AssetFit]:
    fits, theta = model.point_estimates(Batch(backend, parts), request)
    return list(map(AssetFit, fits.record.status.tolist(), theta.tolist()))


def fit_key(model: Garch, window: SeriesWindows) -> str:
    """Names the one window of an asset by its data, so that a fit is found again whatever else the book holds."""
    data = window.data(model.spec, 1)
    if kinds := model.spec.events:
        data[-1, -len(kinds) :] = 0  # tomorrow's events have no part in the fit
    return hashlib.sha256(data.tobytes() + " ".join(kinds).encode()).hexdigest()[:24]


class Piece(NamedTuple):
    """Some groups of a portfolio's windows, and the fits of the assets that they hold."""

    groups: Sequence[SeriesWindows]
    fits: Sequence[tuple[Garch, np.ndarray, np.ndarray]]
    """Each model, with its assets' places and their theta[window, asset, parameter]."""
    statuses: np.ndarray
    """[window, asset], which is `OK` for an asset that is not held."""

    def scenarios(self, backend: Backend, origins: Origins) -> Scenarios:
        stop, number = (each_window(self.groups, name)[origins.window] + origins.age for name in ("stop", "number"))
        windows = self.groups[0]._replace(start=stop - origins.length, stop=stop, number=number, served=0 * stop + 1)
        assets = [
            standardised(backend, model, windows, places, theta[origins.window]) for model, places, theta in self.fits
        ]
        return Scenarios(backend, cast(Portfolio, windows.series), windows, assets)


@dataclass(frozen=True)
class Fhs(OfAssets):
    known: dict[str, AssetFit] = field(default_factory=dict, compare=False)
    """The fits that single forecasts have made, by `fit_key`. Another book of the same assets needs no others."""

    longest_window = USUAL_WINDOW
    horizon_note = "A book's exposures are held constant from day to day."

    @property
    def parameters(self) -> list[str]:
        return []

    def fit(self, batch: Batch, request: ForecastRequest) -> Fitted:
        def pieces() -> Iterator[Piece]:
            done = 0
            for held, groups in in_pieces(batch, lambda *_: True, lambda assets, _: GROUP_FITS // assets, _bytes):
                yield (piece := self.fit_piece(batch.backend, groups, held, request))
                batch.tick(np.arange(done, done := done + len(piece.statuses)))

        return BookFits(batch.backend, pieces())

    def fit_piece(
        self, backend: Backend, groups: Sequence[SeriesWindows], held: np.ndarray, request: ForecastRequest
    ) -> Piece:
        def fit(jobs: list[FitJob]) -> list[AssetFit]:
            return fit_assets(backend, jobs[0][0], [part for _, part in jobs], request)

        count, fits = len(each_window(groups, "stop")), []
        statuses = np.full((count, len(self.asset_models)), OK, object)
        for model, places in self.by_model(held):
            jobs = [(model, part) for part in asset_windows(groups, places)]
            asset_fits = self.known_fits(jobs, fit) if count == 1 and not request.share_proposals else fit(jobs)
            statuses[:, places] = np.reshape(np.array([fit.status for fit in asset_fits], object), (-1, count)).T
            theta = np.reshape([fit.theta for fit in asset_fits], (len(places), count, -1)).swapaxes(0, 1)
            fits.append((model, places, theta))
        return Piece(groups, fits, statuses)

    def known_fits(self, jobs: Sequence[FitJob], fit: Callable[[list[FitJob]], list[AssetFit]]) -> list[AssetFit]:
        """The fit of each asset's one window. Only those that are not yet known are given to `fit`."""
        keys = [fit_key(*job) for job in jobs]
        if new := {key: job for key, job in zip(keys, jobs) if key not in self.known}:
            self.known.update(zip(new, fit(list(new.values()))))
        return [self.known[key] for key in keys]

    def check(self, request: ForecastRequest) -> None:
        if request.method != "predictive":
            raise InputError(f"{self.name} has one way to forecast, so it takes no method (--method). Leave it out.")
        if request.horizons[-1] > 1 and (needy := [model for model in self.asset_models if model.spec.needs_future_x]):
            raise InputError(
                f"{canonical(needy[0].spec)} needs x on the days ahead, which a book's paths do not have. Forecast one"
                f" day, drop +x, or use fhs:auto.{dummy_advice(needy[0].spec)}"
            )
        check_memory(_path_bytes(request), f"{request.paths:,} paths", "Lower paths.")

    def recipes(self, backend: Backend, request: ForecastRequest) -> list[Recipe]:
        recipes = [Recipe(summarise), Recipe(kernels.rescale), Recipe(kernels.add_up)]
        for spec in dict.fromkeys(model.spec for model in self.asset_models):
            recipes += [
                Recipe(kernels.revalue_kernel, (spec, backend.width)),
                Recipe(kernels.standardise_kernel, (spec,)),
            ]
            recipes += backend.likelihood_recipes(spec)
        if request.horizons[-1] > 1:
            recipes += [Recipe(kernels.draw_days), Recipe(path_measures)]
        return recipes


def _bytes(assets: int, group: SeriesWindows) -> int:
    return assets * int(FIT_BYTES * len(group.stop) + DAY_BYTES * (group.stop[-1] - group.start[0]))


def _path_bytes(request: ForecastRequest) -> int:
    """A book's paths are drawn once, and so all the blocks of horizons are kept while each is measured."""
    return path_bytes(paths := request.beyond_one_day) + 8 * math.prod(path_shape(paths))


class BookFits(NamedTuple):
    backend: Backend
    pieces: Iterable[Piece]

    def predict(self, origins: Origins, request: ForecastRequest) -> Risk:
        risk, done = Risk.blank(len(origins.window), replace(request, keep_draws=0)), 0
        for piece in self.pieces:
            rows = np.arange(*origins.window.searchsorted([done, done + len(piece.statuses)]))
            assets = sum(len(places) for _, places, _ in piece.fits)
            sizes = 16 * assets * origins.length[rows] + _path_bytes(request)
            for part in split_to_fit(rows, self.backend.budget // 2, sizes):
                selected = origins.select(part)
                selected = selected._replace(window=selected.window - done)
                _fill(
                    risk,
                    part,
                    selected,
                    piece.scenarios(self.backend, selected),
                    piece.statuses[selected.window],
                    request,
                )
            done += len(piece.statuses)
        return risk


def _fill(
    risk: Risk, rows: np.ndarray, origins: Origins, scenarios: Scenarios, statuses: np.ndarray, request: ForecastRequest
) -> None:
    """Fill in these rows of the record. statuses[origin, asset] are those of the assets' own fits."""
    backend, outcomes, portfolio = scenarios.backend, scenarios.outcomes, scenarios.portfolio
    volatility = risk.fill(rows, scenarios.next_day(), origins, replace(request, horizons=[1])).volatility
    if request.horizons[-1] > 1:
        fill_from(risk, rows, backend, scenarios.paths(request.beyond_one_day), origins, request.beyond_one_day)
    is_ruined = np.isnan(outcomes).any(axis=1)
    is_flat = ~scenarios.amounts.any(axis=1) & bool(portfolio.held.any())
    for figures in (risk.VaR, risk.ES, risk.volatility, risk.volatility_day, risk.mean_loss, risk.pit):
        figures[rows[is_ruined | is_flat]] = np.nan
    risk.status[rows[~risk.is_complete[rows]]] = EXPLODED
    risk.status[rows[is_flat]] = CONSTANT
    statuses = np.where((statuses == OK) & scenarios.unfiltered, INVALID_MEAN, statuses)
    for origin in np.flatnonzero(risk.status[rows] == OK).tolist():
        risk.status[rows[origin]] = _status(scenarios, origin, statuses[origin], volatility[origin])


def _status(scenarios: Scenarios, origin: int, statuses: np.ndarray, volatility: float) -> str:
    """That of the assets whose fits are not ok, if their own risk is a material part of the book's."""
    portfolio, amounts = scenarios.portfolio, np.abs(scenarios.amounts[origin])
    stop, length = int(scenarios.windows.stop[origin]), int(scenarios.lengths[origin])
    if volatility <= NO_RISK * amounts.sum():
        return OK
    sizes = {
        place: amounts[place] * _size(portfolio.filled_asset(place, stop), slice(stop - length, stop), portfolio)
        for place in np.flatnonzero(statuses != OK).tolist()
    }
    if sum(sizes.values()) > MATERIAL * volatility:
        return str(statuses[max(sizes, key=sizes.__getitem__)])
    return IMPLAUSIBLE if is_implausible(portfolio, stop, length, volatility) else OK


def _size(asset: ReturnSeries, days: slice, portfolio: Portfolio) -> float:
    """The typical outcome of holding 1 of an asset, in its window or its last month, whichever is larger."""
    returns = asset.returns[days] / portfolio.unit_of(asset)
    return max(root_mean_square(returns), root_mean_square(returns[-21:]))
