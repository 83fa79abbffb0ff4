"""The forecaster of a portfolio through its assets: a GARCH model for each, and a correlation model that joins them.

The correlation is dynamic (Engle, 2002) or constant (Bollerslev, 1990). `dcc_fit.py` estimates it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, cast

import numpy as np

from garch_kernels.backend import Backend, Recipe
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.dcc.likelihood import A
from garch_kernels.steps.sampling.draws import BAND, summarise
from gpu_garch.data.coerce import root_mean_square
from gpu_garch.data.series import MONEY, ReturnSeries
from gpu_garch.errors import InputError
from gpu_garch.forecasting.dcc_fit import DccFit, Margin, fit_margins
from gpu_garch.forecasting.forecasters.garch import Garch
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.pipeline import Batch, Fitted, Forecaster, WindowGroup
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk
from gpu_garch.inference.dcc import DccSpec, is_composite
from gpu_garch.inference.samplers.base import thinned
from gpu_garch.model.auto import Auto
from gpu_garch.model.priors import PriorSpec
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.reserved import asset_model_of
from gpu_garch.statuses import CONSTANT, IMPLAUSIBLE, NO_VALID, OK

CORRELATIONS = ("dcc", "ccc")
"""The two are one forecaster, and differ only in which parameters are fixed."""
OFF_HISTORY = 2.5
"""A volatility this many times beyond a book's own is implausible. Ordinary long–short books reach about 2."""


def composite_warnings(assets: int, days: int) -> list[str]:
    if not is_composite(assets, days):
        return []
    return [
        f"With {assets:,} series, the correlation's parameters maximise the composite likelihood of neighbouring pairs,"
        " in order of name. They have no posterior."
    ]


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
        def fits() -> Iterator[tuple[WindowGroup, np.ndarray, DccFit]]:
            windows = [group.select(np.array([row])) for group in batch.groups for row in range(len(group.stop))]
            for place, window in enumerate(windows):
                amounts = cast(Portfolio, window.series).held.take(window.stop[0], axis=0, mode="clip")
                held = np.flatnonzero(amounts != 0 if amounts.any() else amounts == 0)
                yield window, held, self.fit_window(batch.backend, window, held, request)
                batch.tick(np.array([place]))

        return PortfolioFits(len(self.parameters), fits())

    def fit_window(self, backend: Backend, window: WindowGroup, held: np.ndarray, request: ForecastRequest) -> DccFit:
        """Both steps of the estimate, on one window of the assets `held`. Those with the same model share launches."""
        assets, margins = window.series.assets, dict[int, Margin]()
        for model in {self.asset_models[place].spec: self.asset_models[place] for place in held}.values():
            places = [place for place in held if self.asset_models[place].spec == model.spec]
            windows = [window._replace(series=assets[place], future=None) for place in places]
            margins.update(zip(places, fit_margins(backend, model, windows, request)))
        return DccFit.fitted(backend, self.dcc_spec, [margins[place] for place in sorted(margins)], windows[0], request)

    def garch_models(self, series: ReturnSeries) -> Sequence[tuple[ReturnSeries, Forecaster]]:
        return list(zip(series.assets, self.asset_models))

    def ages(self, group: WindowGroup, refit_every: int) -> np.ndarray:
        """The fit is of the assets, so it outlasts any change in their amounts."""
        since = cast(Portfolio, group.series).same_assets_since(group.stop)
        return np.minimum(group.number % refit_every, group.stop - since)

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
        fits = [(batch.groups[0], np.arange(self.estimate.size), self.estimate)]
        return PortfolioFits(len(self.estimate.model.parameters), fits)


class PortfolioFits(NamedTuple):
    parameters: int
    fits: Iterable[tuple[WindowGroup, np.ndarray, DccFit]]
    """Each window, the places of the assets that were fitted, and their fit.

    A fit holds every asset's residuals, so it is made only when `predict` reaches it.
    """

    def predict(self, origins: Origins, request: ForecastRequest) -> Risk:
        risk = Risk.blank(len(origins.window), request, parameters=self.parameters)
        for place, (window, held, fit) in enumerate(self.fits):
            rows, portfolio = np.flatnonzero(origins.window == place), cast(Portfolio, window.series)
            for name in ("status", "ess", "rhat", "pareto_k"):
                getattr(risk, name)[rows] = getattr(fit, name)
            if not fit.theta.size:
                continue
            risk.point[rows], risk.band[rows] = fit.point[A:], np.quantile(fit.theta[A:], BAND, axis=(1, 2)).T
            risk.draws[rows] = thinned(fit.theta[A:], request.keep_draws)
            amounts = portfolio.held.take(window.stop + origins.age[rows], axis=0, mode="clip")[:, held]
            is_held, is_money = amounts.any(axis=1), portfolio.units == MONEY
            risk.status[rows[~is_held]] = CONSTANT
            if len(rows := rows[is_held]):
                next_day = fit.predictive(amounts[is_held], is_money, origins.age[rows])
                risk.fill(rows, next_day, origins.select(rows), request, fit.scale(is_money))
                risk.status[rows[~risk.is_complete[rows]]] = NO_VALID
            for row in rows[risk.status[rows] == OK]:
                stop = window.stop[0] + origins.age[row]
                history = portfolio.replayed(min(stop, len(portfolio) - 1), slice(stop - origins.length[row], stop))
                if _is_implausible(risk.volatility[row, 0, 0], history):
                    risk.status[row] = IMPLAUSIBLE
        return risk


def _is_implausible(volatility: float, history: np.ndarray) -> bool:
    """Whether a book's volatility is far outside all that its own last week, month, quarter and window suggest.

    A hedged book's risk is a small difference of large terms, which the margins' separate errors can swamp.
    """
    measures = [root_mean_square(history[-days:]) for days in (5, 21, 63, 0)]
    return not min(measures) / OFF_HISTORY < volatility < OFF_HISTORY * max(measures)
