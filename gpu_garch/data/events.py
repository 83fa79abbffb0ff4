"""The record of a series' events, which are known in advance, and the days that they mark.

They are kept as dates, and not as a column, so they hold on any calendar and reach past the end of the data.
"""

from typing import NamedTuple, Self

import numpy as np

from garch_kernels.event_kinds import EVENT


class Events(NamedTuple):
    kinds: tuple[str, ...] = ()
    """In alphabetical order. Each has a parameter."""
    dates: np.ndarray = np.empty((0, 2), np.int64)
    """[event], in order: the first day that it can move, as `day_numbers` gives it, and the place of its kind."""
    is_unlisted: bool = False
    """Whether the user's table names tickers, and this series is not among them."""

    @classmethod
    def of(cls, days: np.ndarray, kinds: np.ndarray, is_unlisted: bool = False) -> Self:
        """From each event's day and kind, in any order and with any repeats."""
        names, places = np.unique(np.asarray(kinds, str), return_inverse=True)
        return cls(tuple(names.tolist()), np.unique(np.c_[days, places].astype(np.int64), axis=0), is_unlisted)

    @property
    def days(self) -> np.ndarray:
        return self.dates[:, 0]

    def days_of(self, kind: str) -> np.ndarray:
        return self.days[self.dates[:, 1] == self.kinds.index(kind)]

    def marks(self, days: np.ndarray) -> np.ndarray:
        """[day, kind]: 1 on each of some trading days whose return includes an event, and otherwise 0."""
        rows, marks = days.searchsorted(self.days), np.zeros((len(days), len(self.kinds)))
        is_within = (self.days >= days[0]) & (rows < len(days))
        marks[rows[is_within], self.dates[is_within, 1]] = 1
        return marks


def kind_text(kind: str) -> str:
    return kind.replace("_", " ") or EVENT
