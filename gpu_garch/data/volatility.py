"""Estimates each day's volatility in percent, from its bar or from intraday prices.

The estimators are those of Parkinson (1980) and of Garman and Klass (1980), and realized volatility. Whether a bad
range is replaced, and by what, depends on no later day.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.frames import as_frame
from gpu_garch.data.ohlc import ROLES
from gpu_garch.data.provenance import origin_of, warnings_of, with_warnings
from gpu_garch.data.series import day_text
from gpu_garch.errors import InputError, quoted

OF_EXTREMES, OF_BARS = "range volatility", "range and gap"
"""The names of the series that the two range estimators give."""
WIDEST_RATIO = 8
"""The largest plausible ratio of a day's high to its low."""
ROUNDING = 0.5
"""A close that is further outside its day's range than this, in percent, is not of the same prices."""


def _logs(prices: Any) -> Any:
    return 100 * np.log(prices)


def _parkinson(high: Any, low: Any) -> Any:
    return (_logs(high) - _logs(low)) / np.sqrt(4 * np.log(2))


DOUBLING = _parkinson(2, 1)
"""The estimate for a day on which the price doubles. No smaller range is treated as a bad tick."""


class Screened(NamedTuple):
    """Range volatility on the days that have a high and a low, after bad ticks are replaced."""

    volatility: pd.Series
    """Parkinson's estimate, or on a bad day the median of the 20 days before it."""
    is_bad: pd.Series
    warnings: list[str]


def _screened(high: pd.Series, low: pd.Series, name: str) -> Screened:
    if (high < low).sum() > len(high) / 2:
        raise InputError("The high is below the low on most days. Swap them.")
    is_possible = (low > 0) & (low <= high) & (high < WIDEST_RATIO * low)
    volatility = _parkinson(high.where(is_possible), low.where(is_possible))
    usual = volatility.dropna().rolling(20, min_periods=1).median().reindex(high.index).shift().ffill().fillna(0)
    is_bad = ~is_possible | ((volatility > DOUBLING) & (volatility > 25 * usual))
    notes = []
    if is_bad.any():
        first, *others = high.index[is_bad]
        more = f" So were {len(others):,} more: {', '.join(map(day_text, others[:5]))}." if others else ""
        notes.append(
            f"The range{_of(name)} at {day_text(first)}, from {low[first]:g} to {high[first]:g}, cannot be right, and"
            f" was replaced by the median of those before it.{more}"
        )
    return Screened(volatility.where(~is_bad, usual), is_bad, notes)


def _of(name: str) -> str:
    return f" of {quoted(name)}" if name else ""


def _finished(volatility: pd.Series, bars: pd.DataFrame, warnings: list[str]) -> pd.Series:
    volatility.attrs = {}
    return with_warnings(volatility, [*warnings_of(bars), *warnings])


def from_extremes(bars: pd.DataFrame, name: str) -> pd.Series:
    """Parkinson's estimate, from a column of highs and one of lows."""
    high, low = (column for _, column in bars.dropna().items())
    volatility, _, warnings = _screened(high, low, name)
    return _finished(volatility.reindex(bars.index).rename(OF_EXTREMES), bars, warnings)


def from_bars(bars: pd.DataFrame, returns: pd.Series, name: str) -> pd.Series:
    """Each percent log return's volatility, from the squared overnight gap plus the Garman–Klass variance.

    `bars` has the columns open, high, low and close. Only their ratios within a day are used, and the gap is what the
    return leaves over, so they need no adjusting for splits and dividends.
    """
    days = bars.reindex(returns.index)
    has_range = days[["high", "low"]].notna().all(axis=1) & (days["high"] != days["low"]) & (days["close"] > 0)
    replacement, is_bad, warnings = _screened(days["high"][has_range], days["low"][has_range], name)
    sound = days.loc[is_bad.index[~is_bad]]
    first, high, low = (
        _logs((sound[part] / sound["close"]).where(sound[part] > 0)) for part in ("open", "high", "low")
    )
    if ((low > ROUNDING) | (high < -ROUNDING)).sum() > len(sound) / 10:
        raise InputError(
            f"The close{_of(name)} is often outside the day's range, as it is when only one of them is adjusted. Give"
            " the close that goes with the high and the low, and the adjusted one beside it."
        )
    high, low, last = high.clip(lower=0), low.clip(upper=0), -returns[sound.index]
    # An open outside the range is a bad tick or a copy of the last close. The range's nearer end then stands for it.
    first = first.where(first.between(low, high), last.clip(low, high))
    variance = (first - last) ** 2 + (high - low) ** 2 / 2 - (2 * np.log(2) - 1) * first**2
    volatility = pd.concat([np.sqrt(variance), replacement[is_bad]]).reindex(returns.index)
    if len(bare := returns.index[~has_range & (returns != 0)]):
        warnings.append(
            f"{len(bare):,} of the days{_of(name)}, from {day_text(bare[0])} on, have no range. The size of the return"
            " stands for it."
        )
    least = returns.abs().where(~returns.index.isin(sound.index))
    return _finished(np.fmax(volatility, least).rename(OF_BARS), bars, warnings)


def first_bar(bars: pd.DataFrame, returns: pd.Series) -> dict[str, list[float]]:
    """The bar before the first return, for x's `attrs`. It has no volatility until its own return is known."""
    return {"first_bar": bars[bars.index < returns.index[0]].tail(1).to_numpy().ravel().tolist()}


def with_first_day(x: Any, first_return: pd.Series) -> Any:
    """Put the volatility of the first day's bar before x, if the reader kept that bar."""
    if not (bar := origin_of(x).get("first_bar")) or list(x) != [OF_BARS]:
        return x
    first = from_bars(pd.DataFrame([bar], first_return.index, ROLES), first_return, "")
    return with_warnings(pd.concat([first.to_frame(), x]), warnings_of(first, x))


def is_replaced_range(stored: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Mark the days on which a saved x is a bad tick's range, and the new x is its replacement."""
    return (stored > DOUBLING) & (now < stored / 2)


DEFAULT_INTERVAL = "10min"


def one_series(given: Any, what: str) -> pd.Series:
    frame = as_frame(given, what).sort_index()
    if frame.shape[1] != 1:
        raise InputError(f"{what} must be one series, and it has {frame.shape[1]} columns.")
    return frame.iloc[:, 0]


def log_prices(given: Any, what: str) -> pd.Series:
    prices = one_series(given, what).dropna()
    for label, price in prices[~((prices > 0) & np.isfinite(prices))].items():
        raise InputError(f"{what} is {price:g} at {day_text(label)}, and a price must be positive. Remove that row.")
    return 100 * np.log(prices)


def from_intraday(prices: Any, interval: str) -> pd.Series:
    """Realized volatility: the root of each day's sum of squared percent returns, sampled at this interval."""
    logs = log_prices(prices, "prices")
    if not isinstance(logs.index, pd.DatetimeIndex):
        raise InputError("prices must be a Series indexed by date and time.")
    try:
        step = pd.Timedelta(interval)
    except (TypeError, ValueError):
        step = pd.Timedelta(0)
    if not pd.Timedelta("1s") <= step < pd.Timedelta("1D"):
        raise InputError(f'interval is {quoted(interval)}, and must be from a second to under a day, such as "10min".')
    day = logs.index.tz_localize(None).normalize().rename("date")
    times = pd.Series(logs.index, logs.index)
    slot = np.ceil((times - times.groupby(day).transform("first")) / step)
    moves = logs.groupby([day, slot.to_numpy()]).last().groupby(level=0).diff()
    variance = (moves**2).groupby(level=0).sum(min_count=1)
    if variance.isna().all():
        raise InputError("prices has no day with two prices. For daily data, use range_volatility (--x-range).")
    return np.sqrt(variance).rename("realized volatility")
