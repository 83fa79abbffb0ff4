"""Checks of data quality: unadjusted splits, bad ticks, stale prices and wrong units. They warn, and refuse nothing."""

import numpy as np
import pandas as pd

from gpu_garch.data.frequency import DAY, is_intraday, period, run_lengths
from gpu_garch.data.series import LEVELS, UNITS, day_text
from gpu_garch.errors import quoted

ZERO_SHARE = 1e-6
"""Where a Jacobian is singular at 0, a return under this share of the root mean square counts as 0."""
LONG_RUN = 5
"""A run of zeros this long suggests stale prices."""


def is_constant(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    return highest - lowest <= 1e-10 * np.abs(highest)


SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50, 100, 1000])
"""The usual ratios of a split, in either direction. Three for two is common too, and is never reversed."""
THREE_FOR_TWO = np.log(1.5)
JUMP = 15
"""A return stands out if it is this many times the usual move of its time."""
NEIGHBOURS = 5
SMALLEST_PERCENT, LARGEST_DECIMAL = 0.08, 0.15
"""The limits of a plausible daily root mean square return, in percent and as a decimal."""


def quality_warnings(returns: pd.Series, units: str | None, from_prices: bool) -> list[str]:
    """Warnings about a series. Each completes a sentence that begins with the series' name."""
    values, notes = returns.to_numpy(), []
    splits = _splits(values / 100) if from_prices else np.zeros(len(values), bool)
    if splits.any():
        first = values[splits][0] / 100
        notes.append(
            f"{'falls' if first < 0 else 'rises'} by a factor of {np.exp(abs(first)):.3g} on {_when(returns, splits)},"
            " like an unadjusted split. If it is one, use adjusted prices."
        )
    notes += impossible_returns(returns[~splits], units)
    run, step = run_lengths(values == 0), period(returns.index)
    if run.max() >= LONG_RUN:
        notes.append(
            f"is unchanged for {step.counted(run.max())} in a row, up to {day_text(returns.index[run.argmax()])}. The"
            " prices may be stale."
        )
    if isinstance(returns.index, pd.DatetimeIndex) and is_intraday(returns.index):
        notes.append(f"has several rows a day, so each forecast is for one {step.name} ahead.")
    return notes


def _when(returns: pd.Series, marked: np.ndarray) -> str:
    more = f" (and {marked.sum() - 1:,} more times)" if marked.sum() > 1 else ""
    return day_text(returns.index[marked][0]) + more


def _usual_moves(values: np.ndarray) -> np.ndarray:
    sizes = pd.Series(np.abs(values)).replace(0, np.nan)
    return sizes.rolling(41, center=True, min_periods=1).median().to_numpy()


def _splits(logs: np.ndarray) -> np.ndarray:
    """Mark the likely splits. One has a round ratio, give or take a day's move, and the days around it are calm."""
    sizes, usual = np.abs(logs), _usual_moves(logs)
    is_split = np.zeros(len(logs), bool)
    for day in np.flatnonzero((sizes > 0.35) & (sizes > JUMP * usual)):
        ratios = np.r_[SPLITS, THREE_FOR_TWO] if logs[day] < 0 else SPLITS
        is_round = (np.abs(sizes[day] - ratios) < np.minimum(0.08 * ratios, 0.03 + 3 * usual[day])).any()
        around = np.r_[sizes[max(day - NEIGHBOURS, 0) : day], sizes[day + 1 : day + 1 + NEIGHBOURS]]
        is_split[day] = is_round and around.max(initial=0) < sizes[day] / 3
    return is_split


def impossible_returns(returns: pd.Series, units: str | None) -> list[str]:
    """Warn of returns that lose or gain about everything in a calm market. Changes in levels have no such bound."""
    values = returns.to_numpy()
    if units == LEVELS or not values.any():
        return []
    is_decimal = units == "decimal" if units else np.median(np.abs(values[values != 0])) < SMALLEST_PERCENT
    wild = np.abs(values) >= (0.9 if is_decimal else 90)
    if not wild.any() or not (wild := wild & (np.abs(values) > JUMP * _usual_moves(values))).any():
        return []
    return [
        f"has a return of {values[wild][0]:.4g} on {_when(returns, wild)}, far beyond the others. It may be a bad tick,"
        " or a code for a missing value: check it."
    ]


def unit_warnings(returns: pd.Series, units: str | None) -> list[str]:
    """Warn if the returns are too small to be percent, or too large to be decimals."""
    sizes = np.abs(returns.to_numpy())
    if units not in UNITS or not sizes.any():
        return []
    size = float(np.sqrt(np.mean(np.minimum(sizes, np.quantile(sizes[sizes > 0], 0.99)) ** 2)))
    daily = size / np.sqrt(period(returns.index).seconds / DAY)
    if (daily >= SMALLEST_PERCENT) if units == "percent" else (daily <= LARGEST_DECIMAL):
        return []
    other, effect = ("decimals", "small") if units == "percent" else ("percent", "large")
    return [
        f"units is {units}, but {quoted(returns.name)} has a typical size of {size:.2g}, which looks like {other}. If"
        f" so, losses in money are 100 times too {effect}."
    ]
