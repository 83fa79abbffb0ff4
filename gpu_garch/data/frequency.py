"""Works out the frequency of a series from its dates, and the word for one of its periods."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import wall_clock

MINUTE, HOUR, DAY = 60, 3600, 86_400
YEAR, LONGEST_HOLIDAY = 365.25 * DAY, 14 * DAY
NAMED_STEPS = {"minute": MINUTE, "hour": HOUR, "day": DAY, "week": 7 * DAY}
NAMED_STEPS |= {"month": 30 * DAY, "quarter": 91 * DAY, "year": 365 * DAY}
OTHER_STEPS = [
    *(MINUTE * count for count in (2, 3, 5, 10, 15, 20, 30)),
    *(HOUR * count for count in (2, 3, 4, 6, 8, 12)),
]
FRIDAY, SATURDAY, SUNDAY = 4, 5, 6
STEP = "step"
"""The name of a period that has no usual name, and of the period of undated rows."""


class Period(NamedTuple):
    name: str
    seconds: float
    """The usual distance between rows. It is a day if there are no dates."""
    even: bool
    """Whether most rows lie one period apart, and data are commonly published at that period."""

    @property
    def row(self) -> str:
        """What one row of returns is called."""
        return "return" if self.name == STEP else self.name

    def counted(self, returns: int) -> str:
        return f"{returns:,} {self.row}{'' if returns == 1 else 's'}"


def period(index: pd.Index) -> Period:
    if not isinstance(index, pd.DatetimeIndex):
        return Period(STEP, DAY, False)
    return _period_of(index.asi8.tobytes(), index.unit)


@lru_cache(maxsize=8)
def _period_of(dates: bytes, unit: str) -> Period:
    """It is remembered, since the series of a panel mostly have the same dates."""
    steps = np.diff(np.sort(np.frombuffer(dates, f"datetime64[{unit}]"))) / np.timedelta64(1, "s")
    if not len(steps := steps[steps > 0]):
        return Period(STEP, DAY, False)
    usual = float(np.sort(steps)[(len(steps) - 1) // 2])
    name = next((name for name, seconds in NAMED_STEPS.items() if _near(usual, seconds)), STEP)
    common = name != STEP or any(_near(usual, seconds) for seconds in OTHER_STEPS)
    return Period(name, usual, common and bool(_near(steps, usual).mean() >= 0.5))


def shared_period(indexes: Iterable[pd.Index]) -> Period:
    """The period of several series. It has no name of its own if they differ."""
    first, *others = map(period, indexes)
    return first if all(other.name == first.name for other in others) else first._replace(name=STEP)


def _near(steps: np.ndarray | float, seconds: float) -> np.ndarray:
    """Whether steps equal a period, loosely enough for months of any length and for the day on which clocks change."""
    return np.abs(np.asarray(steps) / seconds - 1) <= (0.11 if seconds > 20 * DAY else 0.05)


def is_intraday(stamps: pd.DatetimeIndex) -> bool:
    if len(stamps) > 1 and np.diff(wall_clock(stamps).values).min() >= np.timedelta64(1, "D"):
        return False
    return stamps.nunique() > 1.5 * stamps.normalize().nunique()


def periods_a_year(index: pd.Index) -> float:
    """The number of rows in a year, by the dates and ignoring long gaps. It is NaN if there are no dates."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return np.nan
    return _periods_a_year(index.asi8.tobytes(), index.unit)


@lru_cache(maxsize=8)
def _periods_a_year(dates: bytes, unit: str) -> float:
    steps = np.diff(np.frombuffer(dates, f"datetime64[{unit}]")) / np.timedelta64(1, "s")
    steps = steps[steps <= max(LONGEST_HOLIDAY, 3 * np.median(steps))]
    return float(max(1, round(YEAR / steps.mean())))


def runs(marked: np.ndarray, shortest: int = 1) -> list[tuple[int, int]]:
    """The first and last day of each run of at least so many marked days."""
    if np.count_nonzero(marked) < shortest:
        return []
    first, stop = np.flatnonzero(np.diff(np.r_[False, marked, False])).reshape(-1, 2).T
    is_long = stop - first >= shortest
    return list(zip(first[is_long].tolist(), (stop[is_long] - 1).tolist()))


def local_dates(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The dates of a daily series in its own market, with no time or zone.

    Midnight east of Greenwich is the day before in UTC, which shows as a week that runs from Sunday to Thursday.
    """
    clock = wall_clock(stamps)
    is_late = (clock.hour >= 11) & (clock == clock.floor("15min"))
    weekdays = set(clock[is_late].day_of_week)
    is_behind = SUNDAY in weekdays and not weekdays & {FRIDAY, SATURDAY}
    return clock.normalize().where(~(is_late & is_behind), clock.ceil("D"))
