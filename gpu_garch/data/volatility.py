"""Estimates each day's volatility in percent, from its bar or from intraday prices.

The estimators are those of Parkinson (1980) and of Garman and Klass (1980), and realized volatility. Whether a bad
range is replaced, and by what, depends on no later day.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import ALWAYS, BAD_CLOSE, COPIED, NEVER, REPLACED_BAR, Doubt
from gpu_garch.data.frames import as_frame
from gpu_garch.data.frequency import runs
from gpu_garch.data.ohlc import ROLES
from gpu_garch.data.provenance import doubts_of, origin_of, warnings_of, with_warnings, without_attrs
from gpu_garch.data.quality import IMPOSSIBLE, standouts
from gpu_garch.data.series import day_text, days_text
from gpu_garch.errors import InputError, quoted

OF_EXTREMES, OF_BARS = "range volatility", "range and gap"
"""The names of the series that the two range estimators give."""
WIDEST_RATIO = 8
"""The largest plausible ratio of a day's high to its low."""
ROUNDING = 0.5
"""A close that is further outside its day's range than this, in percent, is not of the same prices."""


def _logs(prices: Any) -> Any:
    return 100 * np.log(prices)


def _parkinson(log_range: Any) -> Any:
    return log_range / np.sqrt(4 * np.log(2))


DOUBLING = _parkinson(_logs(2))
"""The estimate for a day on which the price doubles. A smaller range can be judged only beside its return."""
LONG_REPLACEMENT = 3
"""From so many bars in a row on, what stands for them may move a forecast materially."""
NO_RANGE_MEMORY = 10


def _is_impossible(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Mark the ranges that cannot be right, whatever the close. Days with no range must be left out."""
    if np.count_nonzero(high < low) > len(high) / 2:
        raise InputError("The high is below the low on most days. Swap them.")
    is_possible = (low > 0) & (low <= high) & (high / WIDEST_RATIO < low)
    volatility = _parkinson(_logs(_where(is_possible, high)) - _logs(_where(is_possible, low)))
    is_wide = volatility > DOUBLING
    return ~is_possible | (is_wide & (volatility > 25 * _usual(volatility)) if is_wide.any() else is_wide)


def _where(is_kept: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(is_kept, values, np.nan)


def _day_before(values: np.ndarray, first: Any) -> np.ndarray:
    return np.concatenate([[first], values[:-1]])[: len(values)]


def _usual(volatility: np.ndarray) -> np.ndarray:
    """The median of the 20 known values before each day, or 0 if there are none."""
    is_known = ~np.isnan(volatility)
    medians = pd.Series(volatility[is_known]).rolling(20, min_periods=1).median()
    return np.concatenate([[0.0], medians])[is_known.cumsum() - is_known]


def _of(name: str) -> str:
    return f" of {quoted(name)}" if name else ""


def _replacements(bars: pd.DataFrame, reasons: np.ndarray, name: str) -> Iterator[Doubt]:
    """A doubt for each run of bars that were replaced. `reasons` is empty on the other days."""
    for first, last in runs(reasons != ""):
        bar, more = bars.iloc[first], last - first
        message = (
            f"The range{_of(name)} at {day_text(bars.index[first])}, from {bar['low']:g} to {bar['high']:g}, cannot be"
            f" right, since {reasons[first]}. It was replaced by the median of those before it."
        )
        message += f" So were the next {more:,}, up to {day_text(bars.index[last])}." if more else ""
        yield Doubt.at(REPLACED_BAR, name, bars.index, first, last, message, **_reach_of_run(first, last, NEVER))


def _reach_of_run(first: int, last: int, tested: int) -> dict[str, int]:
    """A long run of stand-ins is material, unless the series begins with it, so that a fit knows nothing else."""
    if first == 0:
        return {}
    if last - first + 1 < LONG_REPLACEMENT:
        return {"tested": tested}
    return {"delay": LONG_REPLACEMENT - 1, "sure": LONG_REPLACEMENT}


def _finished(volatility: pd.Series, bars: pd.DataFrame, doubts: Iterable[Doubt]) -> pd.Series:
    volatility.attrs = {}
    return with_warnings(volatility, warnings_of(bars), [*doubts_of(bars), *doubts])


NO_PRICES, TOO_WIDE = "no market has such prices", "it is far beyond the day's return and the ranges before it"
REPEATED, OUTSIDE, INCOMPLETE = "it repeats the day before", "the close is outside it", "one end of it is missing"


def from_extremes(bars: pd.DataFrame, name: str) -> pd.Series:
    """Parkinson's estimate, from a column of highs and one of lows."""
    days = without_attrs(bars).dropna().set_axis(["high", "low"], axis=1)
    high, low = days.to_numpy(float).T
    is_bad = _is_impossible(high, low)
    volatility = _parkinson(_logs(_where(~is_bad, high)) - _logs(_where(~is_bad, low)))
    doubts = _replacements(days, np.where(is_bad, NO_PRICES, ""), name)
    filled = pd.Series(np.where(is_bad, _usual(volatility), volatility), days.index, name=OF_EXTREMES)
    return _finished(filled.reindex(bars.index), bars, doubts)


def from_bars(bars: pd.DataFrame, returns: pd.Series, name: str) -> pd.Series:
    """Each percent log return's volatility, from the squared overnight gap plus the Garman–Klass variance.

    `bars` has the columns open, high, low and close. Only their ratios within a day are used, and the gap is what the
    return leaves over, so they need no adjusting for splits and dividends.
    """
    days, last = without_attrs(bars).reindex(returns.index), -returns.to_numpy()
    prices = dict(zip(days.columns, days.to_numpy(float).T))
    with np.errstate(all="ignore"):  # a price may be 0, negative or huge
        ratios = (prices[role] / prices["close"] for role in ROLES[:3])
        first, high, low = (_logs(_where(ratio > 0, ratio)) for ratio in ratios)
        has_range = ~(np.isnan(prices["high"]) & np.isnan(prices["low"]))
        has_range &= (prices["high"] != prices["low"]) & (prices["close"] > 0)
        reasons = _faults(prices, has_range, is_outside=(low > ROUNDING) | (high < -ROUNDING), name=name)
        top, bottom = np.maximum(high, 0), np.minimum(low, 0)
        # An open outside the range is a bad tick or a copy of the last close. The range's nearer end stands for it.
        first = np.where((first >= bottom) & (first <= top), first, np.clip(last, bottom, top))
        variance = (first - last) ** 2 + (top - bottom) ** 2 / 2 - (2 * np.log(2) - 1) * first**2
        volatility, ranges = np.sqrt(_where(has_range & (reasons == ""), variance)), _parkinson(high - low)

    known = np.flatnonzero(~np.isnan(volatility))
    wide = standouts(volatility[known], last[known])
    reasons[known[[day for day, times in wide.items() if times > IMPOSSIBLE]]] = TOO_WIDE
    is_sound = has_range & (reasons == "")
    usual = _usual(_where(is_sound, ranges))
    volatility = np.where(is_sound, volatility, np.maximum(usual * has_range, np.abs(last)))

    # Where the rest of the bar agrees with the day before, it is the close that has strayed.
    is_near_last = (last >= low - 3 * usual) & (last <= high + 3 * usual)
    is_stray = (reasons == OUTSIDE) & is_near_last & (np.abs(last) > 3 * usual) & _day_before(is_sound, False)
    doubts = [
        *_replacements(days, reasons, name),
        *_stray_closes(days, np.flatnonzero(is_stray), name),
        *_rangeless(days.index, has_range, np.abs(last) < usual, name),
        *_copied_rows(days.index, (reasons == REPEATED) & (last == 0), name),
    ]
    return _finished(pd.Series(volatility, days.index, name=OF_BARS), bars, doubts)


def _faults(prices: dict[str, np.ndarray], has_range: np.ndarray, is_outside: np.ndarray, name: str) -> np.ndarray:
    """Why each day's bar cannot be right, by itself or beside the last. It is empty where it can."""
    is_whole = has_range & ~np.isnan(prices["high"]) & ~np.isnan(prices["low"])
    is_impossible = np.zeros(len(is_whole), bool)
    is_impossible[is_whole] = _is_impossible(prices["high"][is_whole], prices["low"][is_whole])
    same = {role: values == _day_before(values, np.nan) for role, values in prices.items()}
    has_same_range = same["high"] & same["low"]
    is_repeated = has_same_range & (same["open"] | (np.isnan(prices["open"]) & _day_before(has_same_range, False)))
    if (is_outside & is_whole & ~is_impossible & ~is_repeated).sum() > is_whole.sum() / 2:
        raise InputError(
            f"The close{_of(name)} is often outside the day's range, as it is when only one of them is adjusted. Give"
            " the close that goes with the high and the low, and the adjusted one beside it."
        )
    faults = {
        "": ~has_range,
        INCOMPLETE: ~is_whole,
        NO_PRICES: is_impossible,
        REPEATED: is_repeated,
        OUTSIDE: is_outside,
    }
    return np.array([*faults, ""], object)[np.select(list(faults.values()), range(len(faults)), len(faults))]


def _stray_closes(days: pd.DataFrame, rows: np.ndarray, name: str) -> Iterator[Doubt]:
    for row in rows:
        bar = days.iloc[row]
        message = (
            f"The close{_of(name)} at {day_text(days.index[row])} is {bar['close']:g}, far outside that day's range,"
            f" from {bar['low']:g} to {bar['high']:g}. Check it."
        )
        yield Doubt.at(BAD_CLOSE, name, days.index, row, min(row + 1, len(days) - 1), message, tested=ALWAYS)


def _copied_rows(index: pd.Index, is_copy: np.ndarray, name: str) -> Iterator[Doubt]:
    for first, last in runs(is_copy):
        span = days_text(index[first], index[last])
        message = f"The prices{_of(name)} at {span} are all copies of the day before. They may be stale."
        yield Doubt.at(COPIED, name, index, first, last, message, sure=0, tested=NO_RANGE_MEMORY)


def _rangeless(index: pd.Index, has_range: np.ndarray, is_small: np.ndarray, name: str) -> Iterator[Doubt]:
    """A doubt for each run of days with no range. A return that `is_small` may stand for far too little."""
    for first, last in runs(~has_range):
        span = days_text(index[first], index[last])
        message = f"The bars{_of(name)} at {span} have no range. The size of the day's return is used instead."
        reach = _reach_of_run(first, last, NO_RANGE_MEMORY if is_small[first : last + 1].any() else NEVER)
        yield Doubt.at(REPLACED_BAR, name, index, first, last, message, **reach)


def first_bar(bars: pd.DataFrame, returns: pd.Series) -> dict[str, list[float]]:
    """The bar before the first return, for x's `attrs`. It has no volatility until its own return is known."""
    return {"first_bar": bars[bars.index < returns.index[0]].tail(1).to_numpy().ravel().tolist()}


def with_first_day(x: Any, first_return: pd.Series) -> Any:
    """Put the volatility of the first day's bar before x, if the reader kept that bar."""
    if not (bar := origin_of(x).get("first_bar")) or list(x) != [OF_BARS]:
        return x
    first = from_bars(pd.DataFrame([bar], first_return.index, ROLES), first_return, "")
    return with_warnings(pd.concat([first.to_frame(), x]), warnings_of(first, x), doubts_of(first, x))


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
