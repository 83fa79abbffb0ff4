"""The `Forecaster` protocol, the windows that it is given, and the one path from those to a risk record.

`backtest`, `forecast` and the `forecast` method of every result all call `forecast_risk`. A forecast is a backtest with
one origin and no outcome.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self, cast

import numpy as np

from garch_kernels.backend import Backend, Recipe
from garch_kernels.model.spec import ModelSpec
from gpu_garch.data.doubts import MATERIAL, Bearing
from gpu_garch.data.frequency import runs
from gpu_garch.data.series import ReturnSeries
from gpu_garch.forecasting.events import is_unlearnt, vague_kinds
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.request import ForecastRequest, sign_of
from gpu_garch.forecasting.risk import Risk
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.windows import Windows
from gpu_garch.model.auto import Auto
from gpu_garch.model.limits import MAX_DAYS
from gpu_garch.model.priors import PriorSpec
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.statuses import FEW_EVENTS, OK

USUAL_LEVELS = (0.01, 0.05)


class SeriesWindows(NamedTuple):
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
    group_size: int = 1
    """Their numbers are cut into groups of this size, which may share a proposal."""

    @classmethod
    def whole(cls, series: ReturnSeries, future: ReturnSeries | None = None, loss_rate: float = 0.0) -> Self:
        """The whole series as one window, for a forecast of the days after it."""
        return cls(series, np.array([0]), np.array([len(series)]), np.array([0]), np.array([1]), future, loss_rate)

    def at_most(self, days: int) -> Self:
        return self._replace(start=np.maximum(self.start, self.stop - days))

    @property
    def group(self) -> np.ndarray:
        return self.number // self.group_size

    def select(self, rows: np.ndarray | slice) -> Self:
        return self._replace(
            start=self.start[rows], stop=self.stop[rows], number=self.number[rows], served=self.served[rows]
        )

    def refitted(self, ages: np.ndarray) -> list[Self]:
        """The windows whose age is 0, which are those to fit, cut wherever the holdings change."""
        fits = self
        if ages.any():
            fits = self.select(ages == 0)._replace(served=np.bincount(np.cumsum(ages == 0) - 1))
        parts = self.series.same_holdings(fits.stop)
        return [fits] if len(parts) == 1 else list(map(fits.select, parts))

    def bearing(self, reads_x: bool) -> Bearing:
        """How the series' doubts bear on a forecast from each window."""
        doubts = self.series.doubts_for(reads_x, in_money=bool(self.loss_rate))
        return Bearing.on(doubts, self.series.index, self.start, self.stop)

    def data(self, spec: ModelSpec, horizon: int) -> np.ndarray:
        """The columns that a model reads, from the first window's first day to the last that is forecast."""
        stop = int(self.stop[-1] + self.served[-1]) - 1 + horizon
        data = self.series.data(spec, int(self.start[0]), stop, held_on=min(self.stop[0], len(self.series) - 1))
        if self.future is not None:
            given = self.future.data(spec._replace(events=()), 0, horizon)
            data[-horizon:, : given.shape[1]] = given
        return data


def each_window(parts: Sequence[SeriesWindows], field: str) -> np.ndarray:
    """One field of every window of some parts, in order."""
    return np.concatenate([getattr(part, field) for part in parts])


class Batch(NamedTuple):
    """Windows of any series that are fitted together. Groups share launches, and never affect each other's numbers."""

    backend: Backend
    parts: Sequence[SeriesWindows]
    tick: Callable[[np.ndarray], None] = lambda windows: None
    """A slow forecaster calls this with the windows that it has just fitted, to move the progress bar."""
    others: Sequence[Risk] = ()
    """The forecasts that an average combines, at the same origins."""

    def engine(self, spec: ModelSpec, prior_spec: PriorSpec, request: ForecastRequest) -> Engine:
        """Upload each part's days once, ready for a model's likelihood. A window is only a range of their rows."""
        parts, days = self.parts, [part.data(spec, request.horizons[-1]) for part in self.parts]
        start, stop, number = (each_window(parts, field) for field in ("start", "stop", "number"))
        counts, lengths = np.array([(len(part.stop), len(rows)) for part, rows in zip(parts, days)]).T
        firsts = counts.cumsum() - counts
        shift = np.repeat(lengths.cumsum() - lengths - start[firsts], counts)
        is_leader = np.diff(number // np.repeat([part.group_size for part in parts], counts), prepend=0) != 0
        is_leader[firsts] = True
        groups = is_leader.cumsum() if request.share_proposals else None
        windows = Windows(spec, np.concatenate(days), start + shift, stop + shift, number, groups)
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
    cost_in_assets: ClassVar[int] = 0
    """The power of the number of a portfolio's assets by which its work grows."""
    longest_window: ClassVar[int] = MAX_DAYS
    """A single forecast uses no more than this many of the last days."""
    is_estimated: ClassVar[bool] = False
    """Whether it has parameters to estimate."""
    has_density: ClassVar[bool] = False
    """Whether its record has a log score and the draws behind it, so that it can join an average."""
    scored_horizon: ClassVar[float] = 0
    """The longest horizon at which its forecast has a log score."""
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

    def ages(self, windows: SeriesWindows, refit_every: int) -> np.ndarray:
        """For each window, the number of days since the fit that it uses. A window of age 0 is fitted."""
        return np.zeros(len(windows.number), int)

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
    parts: Sequence[SeriesWindows],
    request: ForecastRequest,
    tick: Callable[[int], None] = lambda origins: None,
    others: Sequence[Risk] = (),
) -> Risk:
    """Forecast from the end of every window, refitting as often as the request says. The record has a row for each.

    `tick` is told how many more origins are finished. `others` are the forecasts that an average combines, and
    it has their statuses. Any other forecast has the status of the doubts that are material to it.
    """
    risk = _fit_and_predict(backend, forecaster, parts, request, tick, others)
    if any(model.spec.events for part in parts for _, model in forecaster.garch_models(part.series)):
        is_blind = np.concatenate([_lacks_events(forecaster, part, request) for part in parts])
        risk.status[is_blind & (risk.status == OK)] = FEW_EVENTS
    if not others and any(part.series.doubts for part in parts):
        statuses = _doubted(backend, forecaster, parts, request, risk)
        is_doubted = (statuses != "") & risk.is_complete
        risk.status[is_doubted] = statuses[is_doubted]
    return risk


def _lacks_events(forecaster: Forecaster, part: SeriesWindows, request: ForecastRequest) -> np.ndarray:
    """[origin]: whether an event of unknown size lies ahead of the series, or of a material share of its holdings."""
    ages, shares = forecaster.ages(part, request.refit_every), np.zeros(len(part.stop))
    held = cast(Portfolio, part.series).shares(part.stop) if forecaster.uses_assets else np.ones((len(part.stop), 1))
    for (series, model), share in zip(forecaster.garch_models(part.series), held.T):
        if (is_vague := vague_kinds(model.spec, model.prior_spec, has_prior=bool(request.sampling))).any():
            shares += share * is_unlearnt(series, is_vague, part.start, part.stop, ages, request.horizons[-1])
    return shares > MATERIAL


def _doubted(
    backend: Backend, forecaster: Forecaster, parts: Sequence[SeriesWindows], request: ForecastRequest, risk: Risk
) -> np.ndarray:
    """[origin]: the status that the doubts give, if any. Where their effect is not sure, mended data measure it."""
    ends = np.cumsum([len(part.stop) for part in parts]).tolist()
    doubted = [(part, slice(end - len(part.stop), end)) for part, end in zip(parts, ends) if part.series.doubts]
    bearings, mended = [part.bearing(forecaster.reads_x) for part, _ in doubted], []
    is_redone, has_moved = np.zeros((2, ends[-1]), bool)
    for (part, rows), bearing in zip(doubted, bearings):
        is_redone[rows] = np.isin(part.group, part.group[bearing.tested.any(axis=0)])  # whole groups, as in the run
        for first, last in runs(is_redone[rows]):
            mended.append(part.select(slice(first, last + 1))._replace(series=part.series.mended))
    if mended:
        has_moved[is_redone] = risk.select(is_redone).differs_from(
            _fit_and_predict(backend, forecaster, mended, request)
        )
    statuses = np.full(ends[-1], "", object)
    for (_, rows), bearing in zip(doubted, bearings):
        statuses[rows] = bearing.statuses(bearing.sure | (bearing.tested & has_moved[rows]))
    return statuses


def status_given_data(
    status: str, backend: Backend, forecaster: Forecaster, series: ReturnSeries, request: ForecastRequest
) -> str:
    """The status of an estimate, unless a doubt is material to its forecast of the day after the series."""
    window = SeriesWindows.whole(series, future=series)  # any regressors will do, if both forecasts have the same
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
    parts: Sequence[SeriesWindows],
    request: ForecastRequest,
    tick: Callable[[int], None] = lambda origins: None,
    others: Sequence[Risk] = (),
) -> Risk:
    ages = [forecaster.ages(part, request.refit_every) for part in parts]
    origins = _origins(parts, np.concatenate(ages), request)
    unfinished = np.bincount(origins.window)

    def finish(windows: np.ndarray | slice) -> None:
        tick(int(unfinished[windows].sum()))
        unfinished[windows] = 0

    refitted = [fits for part, age in zip(parts, ages) for fits in part.refitted(age)]
    risk = forecaster.fit(Batch(backend, refitted, finish, others), request).predict(origins, request)
    finish(slice(None))
    return risk


def _origins(parts: Sequence[SeriesWindows], ages: np.ndarray, request: ForecastRequest) -> Origins:
    lengths = each_window(parts, "stop") - each_window(parts, "start")
    outcomes = np.concatenate([part.series.realized(part.stop, request.horizons[-1]) for part in parts])
    rates = np.repeat([part.loss_rate for part in parts], [len(part.stop) for part in parts])
    return Origins(np.cumsum(ages == 0) - 1, ages, lengths, sign_of(request.side) * outcomes, rates)
