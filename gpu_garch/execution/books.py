"""Works out the risk of one book: fits the assets that are new to it, and then runs its scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from garch_kernels.backend import Backend
from gpu_garch.data.doubts import ALWAYS, NEVER, SHORT_HISTORY, Doubt
from gpu_garch.errors import listed
from gpu_garch.execution.correlations import Estimation
from gpu_garch.execution.forecasts import run_in_batches, work_of_series
from gpu_garch.execution.precompile import prepare_forecasts
from gpu_garch.forecasting.forecasters.fhs import AssetFit, Fhs, FitJob, fit_assets
from gpu_garch.forecasting.forecasters.of_assets import asset_windows
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.pipeline import SeriesWindows, forecast_risk
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk
from gpu_garch.forecasting.scenarios import Scenarios
from gpu_garch.inference.cost import Work
from gpu_garch.portfolio.holdings import Holdings
from gpu_garch.portfolio.pnl import PORTFOLIO, Portfolio
from gpu_garch.reporting import progress as bars
from gpu_garch.reserved import FHS
from gpu_garch.statuses import OK

FEWEST_IN_TAIL = 2.5
"""A VaR is doubted if its window has fewer days than this beyond it, as a year has at 1%. Under one is material."""


class BookSettings(NamedTuple):
    estimation: Estimation
    levels: Sequence[float]
    horizons: Sequence[int]
    """In the order that they were given, since a limit is on the first."""
    paths: int
    window_size: int
    limit: float | None

    @property
    def model(self) -> str:
        return f"{FHS}:{self.estimation.model}"

    @property
    def request(self) -> ForecastRequest:
        figures: dict[str, Any] = {"levels": tuple(self.levels), "horizons": sorted(self.horizons), "paths": self.paths}
        return replace(self.estimation.request, detailed=False, **figures)

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"estimation": self.estimation.as_json()}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        return cls(**saved)._replace(estimation=Estimation.from_json(saved["estimation"]))


class BookJob(NamedTuple):
    """A book as it stands at the end of its prices, with the model of each asset."""

    holdings: Holdings
    window: SeriesWindows
    model: Fhs
    settings: BookSettings

    @classmethod
    def of(cls, portfolio: Portfolio, holdings: Holdings, settings: BookSettings, known: dict[str, AssetFit]) -> Self:
        """`known` has the fits that need not be made again, and gains the new ones."""
        how = settings.estimation
        model = replace(Fhs.for_series(settings.model, portfolio, how.prior_spec, how.auto), known=known)
        model.check(settings.request)
        return cls(holdings, SeriesWindows.whole(portfolio).at_most(settings.window_size), model, settings)

    @property
    def portfolio(self) -> Portfolio:
        assert isinstance(self.window.series, Portfolio)
        return self.window.series

    @property
    def days(self) -> slice:
        return slice(int(self.window.start[0]), len(self.portfolio))

    @property
    def _places(self) -> np.ndarray:
        """Those of the assets that any row holds, even if the rows cancel. A proxy is not among them."""
        return np.flatnonzero(np.isin([asset.name for asset in self.portfolio.assets], self.holdings.names))

    @property
    def work(self) -> Work:
        return work_of_series(self.model.asset_models[:1], self.portfolio.assets, self.settings.request)

    def run(self, backend: Backend, progress: bool) -> tuple[Risk, list[str]]:
        """Also returns the warnings about the assets' fits."""
        model, request, places = self.model, self.settings.request, self._places
        prepare_forecasts(backend, [model], request, progress)

        def fit(new: list[FitJob]) -> list[AssetFit]:
            with bars.progress(progress, len(new), "series") as tick:
                return run_in_batches(backend, new, request, fit_assets, tick)

        jobs = list(zip((model.asset_models[place] for place in places), asset_windows([self.window], places)))
        fits = zip(jobs, model.known_fits(jobs, fit))
        doubted = [f"{window.series.name} ({status})" for (_, window), (status, _) in fits if status != OK]
        notes = [f"These series' own fits are not ok: {listed(doubted, 10)}."] if doubted else []
        return forecast_risk(backend, model, [self.window], request), notes

    def scenarios(self, backend: Backend) -> Scenarios:
        piece = self.model.fit_piece(backend, [self.window], self._places, self.settings.request)
        first, lengths = np.zeros(1, int), self.window.stop - self.window.start
        return piece.scenarios(backend, Origins(first, first, lengths, 0.0 * first, 0.0 * first))


def with_thin_tail(portfolio: Portfolio, settings: BookSettings) -> Portfolio:
    """Doubt a VaR that too few days stand behind."""
    days, level = min(len(portfolio), settings.window_size), min(settings.levels)
    if days * level >= FEWEST_IN_TAIL:
        return portfolio
    message = (
        f"The book has {days:,} days of scenarios, so about {days * level:.1f} of them lie beyond its VaR at the level"
        f" {level:g}. Give at least {FEWEST_IN_TAIL / level:,.0f} days of prices, and a window as long, or use a"
        " higher level."
    )
    doubt = Doubt.at(
        SHORT_HISTORY, PORTFOLIO, portfolio.index, -days, -1, message, sure=ALWAYS if days * level < 1 else NEVER
    )
    return replace(portfolio, doubts=(*portfolio.doubts, doubt))
