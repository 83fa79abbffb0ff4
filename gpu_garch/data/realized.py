"""Series of prices, and each day's realized volatility from intraday ones, in percent."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.frames import as_frame
from gpu_garch.data.series import day_text
from gpu_garch.errors import InputError, quoted

USUAL_INTERVAL = "10min"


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
