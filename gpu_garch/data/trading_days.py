"""Works out a market's next trading days from its past ones, so that an event can be put on the right day ahead.

A holiday is known by its rule: a fixed date, a weekday of a month, or a distance from Easter. One that follows the
moon, or that the data have not yet shown, is taken for a trading day.
"""

from functools import lru_cache

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import wall_clock

YEARS_BACK = 12
"""Long enough for a date to have fallen on every day of the week."""
FEWEST_CLOSURES, ALIKE_FOR = 2, 4
"""A holiday must have been seen twice. Two rules can give the same day by chance for up to four years in a row."""
COMMON_DATES = [101, 501, 704, 1225, 1226]
"""As month and day. These are holidays in so many markets that one closure is enough."""
THURSDAY, EASTER = 3, pd.offsets.Easter()


def day_numbers(index: pd.Index) -> np.ndarray:
    """The days since 1970 of a daily series' dates, on their own clock. Any other labels are returned as they are."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.asarray(index)
    return wall_clock(index).to_numpy().astype("datetime64[D]").astype(np.int64)


def days_after(index: pd.Index, count: int) -> np.ndarray:
    """The `day_numbers` of the next trading days."""
    days = day_numbers(index)
    if not isinstance(index, pd.DatetimeIndex):
        return np.asarray(days[-1] + np.arange(1, count + 1))
    return _days_after(days[days > days[-1] - 366 * YEARS_BACK].tobytes(), max(count, 250))[:count]


def weekday(days: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (days + 3) % 7


@lru_cache(maxsize=256)
def _days_after(dates: bytes, count: int) -> np.ndarray:
    """It is remembered, since the series of a panel mostly have the same dates."""
    traded = np.frombuffer(dates, np.int64)
    weekdays = np.bincount(weekday(traded[-250:]), minlength=7)
    is_usual = weekdays >= weekdays.max() / 4
    days = np.arange(traded[0], traded[-1] + 14 * count // is_usual.sum() + 30)
    is_weekend, is_past = ~is_usual[weekday(days)], days <= traded[-1]
    was_closed, is_seen = is_past & ~np.isin(days, traded), is_past & ~is_weekend
    fixed_date, *floating = _rules(pd.DatetimeIndex(days.astype("datetime64[D]")))

    def is_holiday(rule: np.ndarray, is_evidence: np.ndarray, fewest: int, most: int) -> np.ndarray:
        """Whether the market was closed on all the latest days that had the same value of a rule. −1 is no value."""
        rows = np.flatnonzero(is_evidence & (rule >= 0))[::-1]
        rows = rows[rule[rows].argsort(kind="stable")]
        latest = rows[np.arange(len(rows)) - rule[rows].searchsorted(rule[rows]) < most]
        seen, closed = (
            np.bincount(rule[counted], minlength=rule.max() + 2) for counted in (latest, latest[was_closed[latest]])
        )
        return np.asarray(((closed == seen) & (seen >= fewest))[rule])

    is_fixed = is_holiday(fixed_date, is_seen, FEWEST_CLOSURES, FEWEST_CLOSURES)
    is_fixed |= is_holiday(fixed_date, is_seen & np.isin(fixed_date, COMMON_DATES), 1, FEWEST_CLOSURES)
    is_closed = is_weekend | is_fixed
    for distance in (-1, 1, 2):
        # A holiday at a weekend may be kept on a day beside it: as it was the last time, or else as others were.
        shift = np.where(np.roll(is_fixed & is_weekend, distance), weekday(days), -1)
        same_holiday = np.where(shift >= 0, 7 * fixed_date + shift, -1)
        as_before, as_others = (is_holiday(rule, is_seen, 1, 1) for rule in (same_holiday, shift))
        is_closed |= np.where(np.isin(same_holiday, same_holiday[is_seen]), as_before, as_others)
    is_unexplained = is_seen & ~(is_closed & was_closed)
    for rule in floating:
        is_closed |= is_holiday(rule, is_unexplained, FEWEST_CLOSURES, ALIKE_FOR + 1)
    return days[~is_past & ~is_closed][:count]


def _rules(dates: pd.DatetimeIndex) -> list[np.ndarray]:
    """Numbers that a holiday of each kind has every year. The first is its date."""
    month, day, years = dates.month.to_numpy(), dates.day.to_numpy(), dates.year.to_numpy()
    weekday_of_month = 7 * month + dates.day_of_week.to_numpy()
    easters = pd.DatetimeIndex([pd.Timestamp(year, 1, 1) + EASTER for year in range(years[0], years[-1] + 1)])
    since_carnival = day_numbers(dates) - day_numbers(easters)[years - years[0]] + 48
    # A few years cannot tell a month's fourth weekday from its last. Thanksgiving is a fourth, and most are last.
    is_counted = (day <= 21) | (dates.day_of_week == THURSDAY)
    return [
        100 * month + day,
        np.where(is_counted, 5 * weekday_of_month + (day - 1) // 7, -1),
        np.where(~is_counted & (dates.days_in_month - day < 7), weekday_of_month, -1),
        np.where(since_carnival <= 108, since_carnival, -1),
    ]
