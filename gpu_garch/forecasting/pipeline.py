"""The `Forecaster` protocol, the windows that it is given, and the one path from those to a risk record.

`backtest`, `forecast` and the `forecast` method of every result all call `forecast_risk`. A forecast is a backtest with
one origin and no outcome.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, ClassVar, NamedTuple, Protocol, Self, cast

import numpy as np

from garch_kernels.backend import Backend, Recipe
from garch_kernels.model.spec import ModelSpec
from gpu_garch.data.doubts import Bearing
from gpu_garch.data.series import ReturnSeries
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.request import ForecastRequest, sign_of
from gpu_garch.forecasting.risk import Risk
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.windows import Windows
from gpu_garch.model.auto import Auto
from gpu_garch.model.priors import PriorSpec

USUAL_LEVELS = (0.01, 0.05)


class WindowGroup(NamedTuple):
    """Consecutive, overlapping windows of one series. Each array has an entry for each window."""

    series: ReturnSeries
    start: np.ndarray
    stop: np.ndarray
    """The day after the window's last."""
    number: np.ndarray
    """Counted from a backtest's first window. It addresses the window's random numbers."""
    served: np.ndarray
    """The number of origins that use the window's fit: its own last day, and the days until the next fit."""
    future: ReturnSeries | None = None
    """The x and the regressors of the days after the series ends."""
    loss_rate: float = 0.0

    @classmethod
    def whole(cls, series: ReturnSeries, future: ReturnSeries | None = None, loss_rate: float = 0.0) -> Self:
        """The whole series as one window, for a forecast of the days after it."""
        return cls(series, np.array([0]), np.array([len(series)]), np.array([0]), np.array([1]), future, loss_rate)

    def select(self, rows: np.ndarray) -> Self:
        return self._replace(
            start=self.start[rows], stop=self.stop[rows], number=self.number[rows], served=self.served[rows]
        )

    def refitted(self, ages: np.ndarray) -> list[Self]:
        """The windows whose age is 0, which are those to fit. A new group begins wherever the holdings change."""
        fits, served = np.flatnonzero(ages == 0), np.zeros_like(ages)
        served[fits] = np.bincount(np.cumsum(ages == 0) - 1)
        group = self._replace(served=served)
        return [group.select(fits[rows]) for rows in self.series.same_holdings(self.stop[fits])]

    def bearing(self, reads_x: bool) -> Bearing:
        """How the series' doubts bear on a forecast from each window."""
        doubts = self.series.doubts_for(reads_x, in_money=bool(self.loss_rate))
        return Bearing.on(doubts, self.series.index, self.start, self.stop)

    def windows(self, spec: ModelSpec, horizon: int) -> Windows:
        """With the columns that a model reads, up to the last day that these windows forecast and no further."""
        first, stop = self.start[0], self.stop[-1] + self.served[-1] - 1 + horizon
        data = self.series.data(spec, first, stop, held_on=min(self.stop[0], len(self.series) - 1))
        if self.future is not None:
            data[-horizon:] = self.future.data(spec, 0, horizon)
        return Windows(spec, data, self.start - first, self.stop - first, self.number)


class Batch(NamedTuple):
    """Groups of windows that are fitted together. They share kernel launches, and never affect each other's numbers."""

    backend: Backend
    groups: Sequence[WindowGroup]
    tick: Callable[[np.ndarray], None] = lambda windows: None
    """A slow forecaster calls this with the windows that it has just fitted, to move the progress bar."""
    others: Sequence[Risk] = ()
    """The forecasts that an average combines, at the same origins."""

    def engine(self, spec: ModelSpec, prior_spec: PriorSpec, request: ForecastRequest) -> Engine:
        """Upload the data of every window, ready for a model's likelihood."""
        windows = Windows.joined([group.windows(spec, request.horizons[-1]) for group in self.groups])
        windows = windows if request.share_proposals else replace(windows, group=None)
        return Engine(self.backend, windows, prior_spec, request.seed)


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

    @property
    def reads_x(self) -> bool:
        return bool(self.spec.exog)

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

    `tick` is told how many more origins are finished. `others` are the forecasts that an average combines, and
    it has their statuses. Any other forecast has the status of the doubts that are material to it.
    """
    risk = _fit_and_predict(backend, forecaster, groups, request, tick, others)
    if not others and any(group.series.doubts for group in groups):
        statuses = _doubted(backend, forecaster, groups, request, risk)
        is_doubted = (statuses != "") & risk.is_complete
        risk.status[is_doubted] = statuses[is_doubted]
    return risk


def _doubted(
    backend: Backend, forecaster: Forecaster, groups: Sequence[WindowGroup], request: ForecastRequest, risk: Risk
) -> np.ndarray:
    """[origin]: the status that the doubts give, if any. Where their effect is not sure, mended data measure it."""
    bearings = [group.bearing(forecaster.reads_x) for group in groups]
    sizes, is_tested = [len(group.stop) for group in groups], [bearing.tested.any() for bearing in bearings]
    has_moved = np.zeros(len(risk.status), bool)
    if mended := [group._replace(series=group.series.mended) for group in compress(groups, is_tested)]:
        rows = np.repeat(is_tested, sizes)
        has_moved[rows] = risk.select(rows).differs_from(_fit_and_predict(backend, forecaster, mended, request))
    parts = zip(bearings, np.split(has_moved, np.cumsum(sizes)))
    return np.concatenate([bearing.statuses(bearing.sure | (bearing.tested & moved)) for bearing, moved in parts])


def status_given_data(
    status: str, backend: Backend, forecaster: Forecaster, series: ReturnSeries, request: ForecastRequest
) -> str:
    """The status of an estimate, unless a doubt is material to its forecast of the day after the series."""
    window = WindowGroup.whole(series, future=series)  # any regressors will do, if both forecasts have the same
    bearing = window.bearing(forecaster.reads_x)
    (doubted,) = bearing.statuses(bearing.sure)
    if bearing.tested.any():
        request = replace(request, levels=USUAL_LEVELS, detailed=False)
        risk = _fit_and_predict(backend, forecaster, [window], request)
        (doubted,) = _doubted(backend, forecaster, [window], request, risk)
    return str(doubted) or status


def _fit_and_predict(
    backend: Backend,
    forecaster: Forecaster,
    groups: Sequence[WindowGroup],
    request: ForecastRequest,
    tick: Callable[[int], None] = lambda origins: None,
    others: Sequence[Risk] = (),
) -> Risk:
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
