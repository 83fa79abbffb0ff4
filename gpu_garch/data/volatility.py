"""Daily volatility measures to use as `x`, in percent."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.inputs import as_frame
from gpu_garch.data.sample import day_text
from gpu_garch.model.errors import InputError, quoted


def _log_prices(given: Any, what: str) -> pd.Series:
    frame = as_frame(given, what).sort_index()
    if frame.shape[1] != 1:
        raise InputError(f"{what} must be one series, and it has {frame.shape[1]} columns.")
    prices = frame.iloc[:, 0].dropna()
    for label, price in prices[~((prices > 0) & np.isfinite(prices))].items():
        raise InputError(f"{what} is {price:g} at {day_text(label)}, and a price must be positive. Remove that row.")
    return 100 * np.log(prices)


def realized_volatility(prices: Any, *, interval: str = "10min") -> pd.Series:
    """The root of each day's sum of squared percent log returns, from intraday prices indexed by time.

    Prices are sampled every `interval` from the day's first, taking the last trade at or before each moment, and the
    day's last price closes the final interval. No overnight return enters. A day with one price is NaN.
    """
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


def range_volatility(high: Any, low: Any) -> pd.Series:
    """Parkinson's (1980) estimate from each day's high and low: 100·log(high/low) / √(4·log 2)."""
    spread = _log_prices(high, "high") - _log_prices(low, "low")
    for label in spread.index[spread < 0]:
        raise InputError(f"The high is below the low at {day_text(label)}. Correct or remove that row.")
    return (spread / np.sqrt(4 * np.log(2))).rename("range volatility")


def ranges(bars: pd.DataFrame, name: str) -> pd.Series:
    return range_volatility(bars.iloc[:, 0], bars.iloc[:, 1])
