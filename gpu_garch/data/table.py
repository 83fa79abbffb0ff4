"""A file as named columns of numbers, oldest row first."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data import dates, kinds
from gpu_garch.data.formats import to_grid
from gpu_garch.data.layout import find_table
from gpu_garch.data.numbers import is_missing, parse_numbers, proven_marks
from gpu_garch.data.sample import day_text
from gpu_garch.data.sources import fetch
from gpu_garch.model.errors import InputError, listed, one_of, quoted, suggestion


@dataclass(frozen=True)
class Format:
    """What a user can say about a file that does not settle it by itself."""

    date_order: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Table:
    """Columns are read only when asked for, so a fault in an unused one does no harm."""

    def __init__(self, source: Any, options: Format) -> None:
        for option, value, choices in (
            ("date_order", options.date_order, dates.ORDERS),
            ("decimal", options.decimal, (".", ",")),
        ):
            if value is not None:
                one_of(option, value, choices)
        content = fetch(source)
        grid = to_grid(content, options.encoding, options.separator, options.sheet)
        self.name, self.options, self.separator, self.note = content.name, options, grid.separator, grid.note
        self.warnings = list(grid.warnings)
        self.layout = find_table(grid, self.name)
        self.names = [name or f"column {place + 1}" for place, name in enumerate(self.layout.names)]
        self.numeric = list(self.layout.numeric)
        self.lines = np.array(self.layout.lines)
        self.dates = self._dates()

    def cells(self, place: int) -> list[str]:
        return [row[place] for row in self.layout.rows]

    def where(self, place: int, row: int) -> str:
        return f"{self.name}, line {self.lines[row]}: {quoted(self.names[place])}"

    def find(self, name: Any, among: list[int] | None = None) -> int:
        """The column of that name: exactly if there is one, or else regardless of case, spaces and accents."""
        among, name = self.numeric if among is None else among, str(name)
        for same in (str, lambda text: "".join(text.casefold().split()), kinds.plain):
            found = [place for place in among if same(self.names[place]) == same(name) and same(name)]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"{self.name} has {len(found)} columns named {quoted(name)}. Rename all but one.")
        translated = [place for place in among if kinds.plain(self.names[place]) in kinds.EXTREMES.get(name, ())]
        if len(translated) == 1:
            return translated[0]
        names = [self.names[place] for place in among]
        problem = f"{quoted(name)} holds no numbers" if name in self.names else f"there is no column {quoted(name)}"
        raise InputError(
            f"In {self.name}, {problem}.{suggestion(name, names)} The columns to choose from are {listed(names)}."
        )

    @cached_property
    def _usual_mark(self) -> str | None:
        marks = proven_marks(row[place] for row in self.layout.rows[:2000] for place in self.numeric)
        return marks.pop() if len(marks) == 1 else None

    def numbers(self, place: int) -> np.ndarray:
        """In the file's order."""
        cells = self.cells(place)

        def hint() -> str | None:
            # Where commas separate the cells and every number has a point, the point is not for thousands.
            pointed = self.separator == "," and all("." in cell for cell in cells if not is_missing(cell))
            return self._usual_mark or ("." if pointed else None)

        decimal = self.options.decimal
        if not self.separator and decimal == "," and any("e" in cell for cell in cells):
            cells = [cell.replace(".", ",") if "e" in cell else cell for cell in cells]  # typed cells among text ones
        return parse_numbers(cells, lambda row: self.where(place, row), decimal, hint)

    def _dates(self) -> pd.DatetimeIndex | None:
        parts = [
            place
            for name in ("year", "month", "day")
            for place in self.numeric
            if kinds.plain(self.names[place]) == name
        ]
        if self.layout.dated:
            stamps = self._written_dates()
        else:
            stamps = self._dates_in_parts(parts) if len(parts) == 3 else self._numbered_dates()
        if stamps is None or is_intraday(stamps):
            return stamps
        return stamps.normalize()

    def _written_dates(self) -> pd.DatetimeIndex:
        place = self.layout.dated[0]
        cells = self.cells(place)
        if place + 1 < len(self.names) and dates.is_time(self.layout.rows[0][place + 1]) and ":" not in cells[0]:
            cells = [f"{date} {time}".strip() for date, time in zip(cells, self.cells(place + 1))]
        self.numeric = [
            other for other in self.numeric if not kinds.named(self.names[other], kinds.DATES - {"index", "data"})
        ]
        return dates.parse_dates(cells, lambda row: self.where(place, row), self.options.date_order)

    def _dates_in_parts(self, places: list[int]) -> pd.DatetimeIndex:
        self.numeric = [place for place in self.numeric if place not in places]
        cells = ["-".join(parts) for parts in zip(*map(self.cells, places))]
        return dates.parse_dates(cells, lambda row: self.where(places[0], row), "ymd")

    def _numbered_dates(self) -> pd.DatetimeIndex | None:
        """A column of numbers is dates if its name says so, or if it comes first and steps like days."""
        for place, name in enumerate(self.names):
            named = kinds.named(name, kinds.DATES - {"index", "data", "day", "period", "time"})
            if place not in self.numeric:
                labels = set(self.cells(place))
                like_dates = place == 0 and len(labels) > len(self.lines) / 2 and all(map(_has_digit, labels))
                if like_dates or (named and any(labels)):
                    raise InputError(
                        f"{self.where(place, 0)} is {quoted(self.cells(place)[0])}, which is not a known way to write a"
                        " date. Use the form 2020-01-31."
                    )
            elif len(self.numeric) > 1 and (named or place == 0):
                values = self.numbers(place)
                stamps, steps = dates.numeric_dates(values), np.diff(values)
                steady = max((steps >= 0).mean(), (steps <= 0).mean()) > 0.98 if len(steps) else False
                if stamps is not None and (named or steady):
                    self.numeric.remove(place)
                    return stamps
                if named and not np.isin(np.abs(steps), 1).all():
                    raise InputError(
                        f"In {self.name}, {quoted(name)} holds numbers that are not all dates. Use the form 2020-01-31."
                    )
        return None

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


def is_intraday(stamps: pd.DatetimeIndex) -> bool:
    return stamps.nunique() > 1.5 * stamps.normalize().nunique()


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
