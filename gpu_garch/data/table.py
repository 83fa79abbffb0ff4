"""A file as named columns of numbers, oldest row first."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.columns import Columns, Format
from gpu_garch.data.origin import side_by_side, with_warnings
from gpu_garch.data.owners import find_owners, several_series
from gpu_garch.data.sample import day_text
from gpu_garch.data.timeline import find_timeline
from gpu_garch.model.errors import InputError, quoted


class Table(Columns):
    def __init__(self, source: Any, options: Format) -> None:
        super().__init__(source, options)
        timeline = find_timeline(self)
        self.dates: pd.DatetimeIndex | None = timeline and timeline.stamps
        if timeline:
            self.numeric = [place for place in self.numeric if place not in timeline.places]
            self.notes.append(timeline.note)
        self.naming, self.owners = find_owners(self, self.dates)
        self.numeric = [place for place in self.numeric if place != self.naming]

    def column(self, place: int, rows: np.ndarray) -> tuple[pd.Series, np.ndarray]:
        """A column's values, oldest first with one row a date and none missing, and the line of each."""
        values = self.numbers(place)
        rows = rows[~np.isnan(values[rows])]
        if self.dates is None:
            return pd.Series(values[rows], pd.Index(rows), name=self.names[place]), self.lines[rows]
        rows = rows[np.argsort(self.dates[rows], kind="stable")]
        repeats = np.flatnonzero(self.dates[rows[1:]] == self.dates[rows[:-1]])
        for k in repeats[values[rows[repeats]] != values[rows[repeats + 1]]]:
            a, b = rows[k : k + 2]
            raise InputError(
                f"{self.name}, lines {self.lines[a]} and {self.lines[b]}: {day_text(self.dates[a])} appears twice, with"
                f" {quoted(self.names[place])} {values[a]:.10g} and {values[b]:.10g}. Remove one of the rows. If the"
                " file holds several series, name its ticker column with ticker (--ticker)."
            )
        rows = np.delete(rows, repeats + 1)
        return pd.Series(values[rows], self.dates[rows].rename("date"), name=self.names[place]), self.lines[rows]

    def frame(self, places: list[int], rows: np.ndarray) -> pd.DataFrame:
        columns = [self.column(place, rows)[0] for place in places]
        return with_warnings(side_by_side(columns), self.warnings)

    def only_series(self) -> np.ndarray:
        """The rows of the one series that is wanted."""
        if self.naming is not None and len(self.owners) > 1:
            raise several_series(self, self.naming, self.owners)
        return next(iter(self.owners.values()))
