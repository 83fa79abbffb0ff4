"""The settings of a backtest, and its schedule: which days it forecasts, and from which windows."""

from dataclasses import dataclass

import numpy as np

from gpu_garch.data.series import TARGETS, Bound, ReturnSeries, between, day_text, rolling_sums
from gpu_garch.errors import InputError, quoted
from gpu_garch.forecasting.pipeline import SeriesWindows
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.inference.mle import BACKTEST_STARTS
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.model.auto import Auto
from gpu_garch.model.priors import PriorSpec


@dataclass(frozen=True)
class BacktestSettings:
    """Everything but the data and the models that decides a backtest's numbers."""

    windows: int | str | None
    """The number of windows, or "all". It is None if `first` is given in its place."""
    window_size: int | None
    expanding: bool
    levels: tuple[float, ...]
    method: str
    side: str
    estimator: str
    keep_draws: int
    average: bool
    seed: int
    sampling: Sampling
    prior_spec: PriorSpec
    refit_every: int = 1
    horizon: int = 1
    paths: int = 0
    """The number of simulated paths in each window, if the horizon needs them."""
    first: Bound = None
    last: Bound = None
    """With `first`, it bounds the days that are forecast."""
    auto: Auto | None = None
    """What `auto` stands for, if it is among the models."""

    @property
    def request(self) -> ForecastRequest:
        """What each window is asked for. It trades a little precision for speed, as there are thousands of them."""
        sampling = self.sampling if self.estimator == "bayes" else None
        return ForecastRequest(
            self.levels,
            [self.horizon],
            self.method,
            self.side,
            self.paths,
            self.seed,
            sampling,
            starts=BACKTEST_STARTS,
            draws=self.sampling.forecast_draws,
            keep_draws=self.keep_draws if sampling else 0,
            refit_every=self.refit_every,
            share_proposals=True,
            refilter=self.refit_every > 1,
            detailed=False,
            hide_future_x=True,
        )


@dataclass(frozen=True)
class Schedule:
    """One series' windows. Window k forecasts the `horizon` days that end with day `first_target + k`."""

    first_target: int
    count: int
    size: int
    """The days in every window, or in the first if they expand."""
    expanding: bool
    group_size: int
    """The windows in a group. A group starts with a window that is fitted."""
    horizon: int = 1

    @property
    def targets(self) -> slice:
        return slice(self.first_target, self.first_target + self.count)

    @property
    def origins(self) -> slice:
        """Each window's last day."""
        return slice(self.first_target - self.horizon, self.first_target - self.horizon + self.count)

    def windows(self, series: ReturnSeries, first: int = 0, stop: int | None = None) -> SeriesWindows:
        """The windows from the number `first` to just before `stop`, or all of them."""
        numbers, first_stop = np.arange(first, self.count if stop is None else stop), self.origins.start + 1
        starts, served = first_stop - self.size + numbers * (not self.expanding), np.ones_like(numbers)
        return SeriesWindows(series, starts, first_stop + numbers, numbers, served, group_size=self.group_size)

    def realized(self, series: ReturnSeries) -> np.ndarray:
        """[window]: the total return over the days that it forecasts, of what was held at its origin."""
        return series.realized(self.windows(series).stop, self.horizon)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """[window]: the sum of a series' values over the days that it forecasts."""
        return rolling_sums(values[self.origins.start + 1 : self.targets.stop], self.horizon)


def allowed_targets(series: ReturnSeries, settings: BacktestSettings) -> range:
    """The days from the setting `first` to the setting `last`."""
    allowed = np.flatnonzero(between(series.index, settings.first, settings.last, quoted(series.name), TARGETS))
    return range(int(allowed[0]), int(allowed[-1]) + 1)


def schedule(series: ReturnSeries, fewest: int, settings: BacktestSettings) -> Schedule:
    """Lay out the windows of one series, each of which needs at least `fewest` days."""
    allowed, size, lead = allowed_targets(series, settings), settings.window_size, settings.horizon - 1
    earliest, first_held = (size or fewest) + lead, series.first_held + lead
    if settings.windows is None:
        first = allowed.start
    else:
        first = max(earliest, first_held) if isinstance(settings.windows, str) else allowed.stop - settings.windows
    if not earliest <= first < allowed.stop:
        raise _too_short(series, allowed, earliest, fewest, settings)
    if first < first_held:
        raise InputError(
            f"The first target is {day_text(series.index[first])}, and nothing is held until"
            f" {day_text(series.index[series.first_held - 1])}. Set first (--first), or give earlier holdings."
        )
    size = size or first - lead
    count, group_size = allowed.stop - first, _group_size(size, settings)
    return Schedule(first, count, size, settings.expanding, group_size, settings.horizon)


def _too_short(
    series: ReturnSeries, allowed: range, earliest: int, fewest: int, settings: BacktestSettings
) -> InputError:
    size = f"{settings.window_size:,}" if settings.window_size else f"at least {fewest}"
    if settings.windows is None:
        start = f"Start at {day_text(series.index[earliest])} or later, lower" if earliest < len(series) else "Lower"
        return InputError(
            f"The first target is {day_text(series.index[allowed.start])}, with {allowed.start:,} returns before it,"
            f" too few for a window of {size}. {start} window_size (--window-size), or use a longer series."
        )
    wanted = "windows" if isinstance(settings.windows, str) else f"{settings.windows:,} windows"
    return InputError(
        f"There are {allowed.stop:,} returns, too few for {wanted} of {size}. Lower windows (--windows) or window_size"
        " (--window-size), or use a longer series. To test some dates and still fit on the days before them, use first"
        " and last (--first, --last), not --start."
    )


def _group_size(window_size: int, settings: BacktestSettings) -> int:
    """The number of windows that share a proposal, which is about a tenth of a window's length.

    A posterior drifts in proportion to the share of its days that change. ARWM's windows share no work, and are slow,
    so small groups let it save often.
    """
    shares = settings.sampling.uses_proposals or settings.estimator == "ml"
    wanted = int(np.clip(2 ** np.floor(np.log2(window_size / 10)), 8, 64)) if shares else 2
    if settings.refit_every > 1:  # few fits would share the cost of a second proposal, so fewer should need one
        wanted = 2 * wanted // 3
    return settings.refit_every * max(1, round(wanted / settings.refit_every))
