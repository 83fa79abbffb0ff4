"""Folds the weekend moves of some series into the next trading day, unless every series trades at weekends.

Otherwise each weekend would add two quiet days to a book, and lower its VaR.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gpu_garch.data.frequency import SATURDAY, period
from gpu_garch.data.quality import with_doubts
from gpu_garch.data.series import ReturnSeries
from gpu_garch.data.trading_days import day_numbers
from gpu_garch.data.volatility import OF_BARS, OF_EXTREMES

WEEKS = 4
"""A series trades on a Saturday or a Sunday if it has moved on that day in so many weeks."""
HABIT = 1 / 25
"""The share of a series' rows that makes something a habit of its weekends, and not one special session."""


def _is_weekend(index: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(index.day_of_week >= SATURDAY)


def union(indexes: Sequence[pd.Index]) -> pd.Index:
    days = indexes[0]
    for index in indexes:
        if not days.equals(index):
            days = days.union(index)
    return days


def without_weekends(series_list: Sequence[ReturnSeries]) -> tuple[Sequence[ReturnSeries], list[str]]:
    """Returns the series with those moves folded in, and a note if any day went."""
    every = union([series.index for series in series_list])
    if not isinstance(every, pd.DatetimeIndex) or not _is_weekend(every).any():
        return series_list, []
    if any(period(series.index).name != "day" for series in series_list):
        return series_list, []
    lately = day_numbers(every)[:, None] - 7 * np.arange(WEEKS)
    all_trade = np.all(
        [np.isin(lately, day_numbers(series.index[series.returns != 0])).any(axis=1) for series in series_list], axis=0
    )
    if not len(closed := every[_is_weekend(every) & ~all_trade]):
        return series_list, []
    days = _open_days(series_list, every.difference(closed), closed)
    note = (
        f"Not every series trades at weekends, so {len(every) - len(days):,} weekend days and holidays are left out,"
        " and their moves are part of the next trading day's."
    )
    return [folded(series, days) for series in series_list], [note]


def _open_days(series_list: Sequence[ReturnSeries], days: pd.Index, closed: pd.Index) -> pd.Index:
    """Leave out of some days the holidays on which only the series that trade at weekends moved."""
    traded = []
    for series in series_list:
        is_closed, has_moved = series.index.isin(closed), series.returns != 0
        if (is_closed & has_moved).mean() < HABIT:
            traded.append(series.index[has_moved] if is_closed.mean() > HABIT else series.index)
    if not traded:
        return days
    is_open = days.isin(known := union(traded))
    return days[is_open | _is_weekend(days) | (days < known[0]) | (days > known[-1])]


def folded(series: ReturnSeries, days: pd.Index) -> ReturnSeries:
    """Add each move on another day to that of the next of these days. Those after the last have no day yet."""
    if (is_open := series.index.isin(days)).all():
        return series
    places = days.searchsorted(series.index)
    rows = np.flatnonzero((places < len(days)) & (is_open | (series.returns != 0)))
    kept, firsts = np.unique(places[rows], return_index=True)
    lasts = rows[np.r_[firsts[1:], len(rows)] - 1]
    is_volatility = np.isin(series.x_names, (OF_BARS, OF_EXTREMES))
    x = np.where(is_volatility, np.hypot.reduceat(series.x[rows], firsts), series.x[lasts])
    returns = np.add.reduceat(series.returns[rows], firsts)
    return with_doubts(replace(series, index=days[kept], returns=returns, x=x, regressors=series.regressors[lasts]))
