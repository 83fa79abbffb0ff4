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
from gpu_garch.statuses import CONSTANT, NO_VALID

CORRELATIONS = ("dcc", "ccc")
"""The two are one forecaster, and differ only in which parameters are fixed."""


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
        def fits() -> Iterator[tuple[WindowGroup, DccFit]]:
            windows = [group.select(np.array([row])) for group in batch.groups for row in range(len(group.stop))]
            for place, window in enumerate(windows):
                yield window, self.fit_window(batch.backend, window, request)
                batch.tick(np.array([place]))

        return PortfolioFits(len(self.parameters), fits())

    def fit_window(self, backend: Backend, window: WindowGroup, request: ForecastRequest) -> DccFit:
        """Both steps of the estimate, on one window of a portfolio. Assets with the same model share launches."""
        assets, margins = window.series.assets, dict[int, Margin]()
        for model in {model.spec: model for model in self.asset_models}.values():
            places = [place for place, other in enumerate(self.asset_models) if other.spec == model.spec]
            windows = [window._replace(series=assets[place], future=None) for place in places]
            margins.update(zip(places, fit_margins(backend, model, windows, request)))
        return DccFit.fitted(backend, self.dcc_spec, [margins[place] for place in sorted(margins)], windows[0], request)

    def garch_models(self, series: ReturnSeries) -> Sequence[tuple[ReturnSeries, Forecaster]]:
        return list(zip(series.assets, self.asset_models))

    def ages(self, group: WindowGroup, refit_every: int) -> np.ndarray:
        """The fit is of the assets, so it outlasts any change in what is held."""
        return group.number % refit_every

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

    def fit(self, batch: Batch, request: ForecastRequest) -> Fitted:
        return PortfolioFits(len(self.estimate.model.parameters), [(batch.groups[0], self.estimate)])


class PortfolioFits(NamedTuple):
    parameters: int
    fits: Iterable[tuple[WindowGroup, DccFit]]
    """Each window, with its fit. A fit holds every asset's residuals, so it is made only when `predict` reaches it."""

    def predict(self, origins: Origins, request: ForecastRequest) -> Risk:
        risk = Risk.blank(len(origins.window), request, parameters=self.parameters)
        for place, (window, fit) in enumerate(self.fits):
            rows, portfolio = np.flatnonzero(origins.window == place), cast(Portfolio, window.series)
            for name in ("status", "ess", "rhat", "pareto_k"):
                getattr(risk, name)[rows] = getattr(fit, name)
            if not fit.theta.size:
                continue
            risk.point[rows], risk.band[rows] = fit.point[A:], np.quantile(fit.theta[A:], BAND, axis=(1, 2)).T
            risk.draws[rows] = thinned(fit.theta[A:], request.keep_draws)
            amounts = portfolio.held.take(window.stop + origins.age[rows], axis=0, mode="clip")
            is_held, is_money = amounts.any(axis=1), portfolio.units == MONEY
            risk.status[rows[~is_held]] = CONSTANT
            if len(rows := rows[is_held]):
                next_day = fit.predictive(amounts[is_held], is_money, origins.age[rows])
                risk.fill(rows, next_day, origins.select(rows), request, fit.scale(is_money))
                risk.status[rows[~risk.is_complete[rows]]] = NO_VALID
        return risk
