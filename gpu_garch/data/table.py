"""A file as named columns of numbers, oldest row first."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.columns import Columns, Format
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

    def column(self, place: int, rows: np.ndarray | None = None) -> tuple[pd.Series, np.ndarray]:
        """A column's values, oldest first with one row a date and none missing, and the line of each."""
        values = self.numbers(place)
        rows = np.arange(len(values)) if rows is None else rows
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

    def frame(self, places: list[int], rows: np.ndarray | None = None) -> pd.DataFrame:
        return pd.concat([self.column(place, rows)[0] for place in places], axis=1, sort=True)

    def tickers(self, name: str) -> dict[str, np.ndarray]:
        """The rows of each series in a long file."""
        place = self.find(name, list(range(len(self.names))))
        self.numeric = [other for other in self.numeric if other != place]
        cells = pd.Series(self.cells(place))
        if (cells == "").any():
            raise InputError(f"{self.where(place, int((cells == '').argmax()))} is blank. Give every row its ticker.")
        return dict(cells.groupby(cells, sort=False).indices)
