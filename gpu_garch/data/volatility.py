"""Daily volatility measures to use as `x`, in percent."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.inputs import as_frame
from gpu_garch.data.origin import warnings_of, with_warnings
from gpu_garch.data.sample import day_text
from gpu_garch.errors import InputError, quoted


def _parkinson(high: Any, low: Any) -> Any:
    return (100 * np.log(high) - 100 * np.log(low)) / np.sqrt(4 * np.log(2))


USUAL_INTERVAL = "10min"
WIDEST_RATIO = 8
"""Of a day's high to its low."""
DOUBLING = _parkinson(2, 1)
"""No range below this is doubted."""


def one_series(given: Any, what: str) -> pd.Series:
    frame = as_frame(given, what).sort_index()
    if frame.shape[1] != 1:
        raise InputError(f"{what} must be one series, and it has {frame.shape[1]} columns.")
    return frame.iloc[:, 0]


def _log_prices(given: Any, what: str) -> pd.Series:
    prices = one_series(given, what).dropna()
    for label, price in prices[~((prices > 0) & np.isfinite(prices))].items():
        raise InputError(f"{what} is {price:g} at {day_text(label)}, and a price must be positive. Remove that row.")
    return 100 * np.log(prices)


def from_intraday(prices: Any, interval: str) -> pd.Series:
    logs = _log_prices(prices, "prices")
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


def ranges(bars: pd.DataFrame, name: str) -> pd.Series:
    """From a high and a low. Whether a day's range is replaced, and by what, rests on no later day."""
    high, low = (own for _, own in bars.dropna().items())
    if (high < low).sum() > len(high) / 2:
        raise InputError("The high is below the low on most days. Swap them.")
    is_possible = (low > 0) & (low <= high) & (high < WIDEST_RATIO * low)
    volatility = _parkinson(high.where(is_possible), low.where(is_possible))
    usual = volatility.dropna().rolling(20, min_periods=1).median().reindex(high.index).shift().ffill().fillna(0)
    is_bad = ~is_possible | ((volatility > DOUBLING) & (volatility > 25 * usual))
    volatility = volatility.where(~is_bad, usual).reindex(bars.index).rename("range volatility")
    volatility.attrs, found = {}, list(warnings_of(bars))
    if is_bad.any():
        first, *others = high.index[is_bad]
        more = f" So were {len(others):,} more: {', '.join(map(day_text, others[:5]))}." if others else ""
        found.append(
            f"The range{f' of {quoted(name)}' * bool(name)} at {day_text(first)}, from {low[first]:g} to"
            f" {high[first]:g}, cannot be right, and was replaced by the median of those before it.{more}"
        )
    return with_warnings(volatility, found)


def is_replaced_range(stored: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Where an x that was saved earlier is a bad tick's range, and the new one its replacement."""
    return (stored > DOUBLING) & (now < stored / 2)
