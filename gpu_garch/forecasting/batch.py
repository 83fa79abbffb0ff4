"""The windows that a forecaster is given to fit. They may come from any number of series."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.model.spec import ModelSpec
from gpu_garch.data.series import ReturnSeries
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.windows import Windows
from gpu_garch.model.priors import PriorSpec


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
