"""Works out the frequency of a series from its dates, and the word for one of its periods."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

MINUTE, HOUR, DAY = 60, 3600, 86_400
YEAR, LONGEST_HOLIDAY = 365.25 * DAY, 14 * DAY
NAMED_STEPS = {"minute": MINUTE, "hour": HOUR, "day": DAY, "week": 7 * DAY}
NAMED_STEPS |= {"month": 30 * DAY, "quarter": 91 * DAY, "year": 365 * DAY}
OTHER_STEPS = [
    *(MINUTE * count for count in (2, 3, 5, 10, 15, 20, 30)),
    *(HOUR * count for count in (2, 3, 4, 6, 8, 12)),
]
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
    stamps = index.unique().sort_values()
    if not isinstance(stamps, pd.DatetimeIndex) or len(stamps) < 2:
        return Period(STEP, DAY, False)
    steps = (stamps[1:] - stamps[:-1]).total_seconds().to_numpy()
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
    return stamps.nunique() > 1.5 * stamps.normalize().nunique()


def periods_a_year(index: pd.Index) -> float:
    """The number of rows in a year, by the dates and ignoring long gaps. It is NaN if there are no dates."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return np.nan
    steps = np.diff(index.as_unit("us").asi8) / 1e6
    steps = steps[steps <= max(LONGEST_HOLIDAY, 3 * np.median(steps))]
    return float(max(1, round(YEAR / steps.mean())))


def run_lengths(marked: np.ndarray) -> np.ndarray:
    """For each day, how many marked days in a row end on it."""
    days = np.arange(len(marked))
    return days - np.maximum.accumulate(np.where(marked, -1, days))
