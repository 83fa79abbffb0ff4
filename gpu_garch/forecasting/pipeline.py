"""The `Forecaster` protocol, and the one path from windows to a risk record.

`backtest`, `forecast` and the `forecast` method of every result all call `forecast_risk`. A forecast is a backtest with
one origin and no outcome.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol, cast

import numpy as np

from garch_kernels.backend import Backend, Recipe
from garch_kernels.model.spec import ModelSpec
from gpu_garch.data.series import ReturnSeries
from gpu_garch.forecasting.batch import Batch, WindowGroup
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.request import ForecastRequest, sign_of
from gpu_garch.forecasting.risk import Risk
from gpu_garch.model.auto import Auto
from gpu_garch.model.priors import PriorSpec


class Fitted(Protocol):
    """A forecaster's fits to a batch of windows."""

    def predict(self, origins: Origins, request: ForecastRequest) -> Risk: ...


class Forecaster(Protocol):
    """A way to forecast risk, set up for one series.

    A subclass is a frozen dataclass with a `name`, and must define `fit`. The other members describe it to the rest of
    the package. Their defaults suit a method that estimates nothing and uses only the series' own returns.
    """

    name: str
    spec: ModelSpec = ModelSpec()
    """The GARCH recursion that it runs. This sets the size of its tasks and of its saved records."""
    prior_spec: PriorSpec = PriorSpec()
    uses_assets: ClassVar[bool] = False
    """Whether it fits a model to each asset of a portfolio. That model follows a colon in its name."""
    is_estimated: ClassVar[bool] = False
    """Whether it has parameters to estimate."""
    has_density: ClassVar[bool] = False
    """Whether its record has a log score and the draws behind it, so that it can join an average."""
    horizon_note: ClassVar[str] = ""
    """What a reader should know about its figures beyond one day."""

    def fit(self, batch: Batch, request: ForecastRequest) -> Fitted: ...

    @classmethod
    def for_series(cls, name: str, series: ReturnSeries, prior_spec: PriorSpec, auto: Auto | None) -> "Forecaster":
        """Set up the forecaster that has this canonical name."""
        return cast(Any, cls)(name)

    @property
    def parameters(self) -> list[str]:
        return self.spec.parameters

    def garch_models(self, series: ReturnSeries) -> Sequence[tuple[ReturnSeries, "Forecaster"]]:
        """Each GARCH model that it estimates, with the series that the model is fitted to."""
        return []

    def ages(self, group: WindowGroup, refit_every: int) -> np.ndarray:
        """For each window, the number of days since the fit that it uses. A window of age 0 is fitted."""
        return np.zeros_like(group.number)

    def check(self, request: ForecastRequest) -> None:
        """Raise an `InputError` if it cannot answer this request."""
        return

    def recipes(self, backend: Backend, request: ForecastRequest) -> list[Recipe]:
        """The kernels of `predict` that are worth compiling before the job starts."""
        return []

    def data_warnings(self, series: ReturnSeries, window_size: int) -> list[str]:
        """What the user should know about using it on this series."""
        return []

    def fit_warnings(self, series: ReturnSeries, medians: np.ndarray, days: slice = slice(None)) -> list[str]:
        """What the user should know about a fit to these days, given its posterior medians."""
        return []


def forecast_risk(
    backend: Backend,
    forecaster: Forecaster,
    groups: Sequence[WindowGroup],
    request: ForecastRequest,
    tick: Callable[[int], None] = lambda origins: None,
    others: Sequence[Risk] = (),
) -> Risk:
    """Forecast from the end of every window, refitting as often as the request says. The record has a row for each.

    `tick` is told how many more origins are finished. `others` are the forecasts that an average combines.
    """
    ages = [forecaster.ages(group, request.refit_every) for group in groups]
    origins = _origins(groups, np.concatenate(ages), request)
    unfinished = np.bincount(origins.window)

    def finish(windows: np.ndarray | slice) -> None:
        tick(int(unfinished[windows].sum()))
        unfinished[windows] = 0

    refitted = [part for group, age in zip(groups, ages) for part in group.refitted(age)]
    risk = forecaster.fit(Batch(backend, refitted, finish, others), request).predict(origins, request)
    finish(slice(None))
    return risk


def _origins(groups: Sequence[WindowGroup], ages: np.ndarray, request: ForecastRequest) -> Origins:
    lengths = np.concatenate([group.stop - group.start for group in groups])
    outcomes = np.concatenate([group.series.realized(group.stop, request.horizons[-1]) for group in groups])
    rates = np.repeat([group.loss_rate for group in groups], [len(group.stop) for group in groups])
    return Origins(np.cumsum(ages == 0) - 1, ages, lengths, sign_of(request.side) * outcomes, rates)
