"""A file's table as named columns of text cells, in the file's own order of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data import column_kinds
from gpu_garch.errors import InputError, listed, one_of, quoted, suggestion
from gpu_garch.readers.columns.blocks import joined_by_date
from gpu_garch.readers.columns.header import Layout, find_table
from gpu_garch.readers.formats.detect import to_grid
from gpu_garch.readers.formats.grid import Grid
from gpu_garch.readers.formats.sources import Content, fetch
from gpu_garch.readers.parsing import dates
from gpu_garch.readers.parsing.numbers import LETTER, is_missing, looks_like_number, parse_numbers, proven_marks

NONE = "none"
"""As the name of a column in an option, this says that the file has no such column."""


@dataclass(frozen=True)
class Format:
    """The options by which a user describes a file whose layout cannot be worked out."""

    date_order: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_column: str | None = None
    ticker: str | None = None
    series: str | None = None
    is_companion: bool = False
    """Whether it is a separate file of x, which may serve all the series and name none."""
    takes_all: bool = False
    """Whether every series of a long file is wanted, so that its column of tickers need not be named."""
    is_shared: bool = False
    """Whether `decimal` and `date_order` are for both prices and holdings, and so give way to a file's own evidence."""

    def for_holdings(self) -> "Format":
        return Format(self.date_order, self.decimal, is_shared=True)

    def for_companion(self) -> "Format":
        return Format(self.date_order, self.decimal, ticker=self.ticker, series=self.series, is_companion=True)


class Columns:
    """The columns of one file. Each is parsed only when it is asked for, so a fault in an unused one does no harm."""

    def __init__(self, source: Any, options: Format) -> None:
        for option, value, choices in (
            ("date_order", options.date_order, dates.ORDERS),
            ("decimal", options.decimal, (".", ",")),
        ):
            if value is not None:
                one_of(option, value, choices)
        self.source, content = source, fetch(source)
        self.name, self.options = content.name, options
        self._read(content)
        if options.is_shared and options.decimal:
            cells = (cell for row in self.grid.rows[:60] for cell in row[:60])
            if proven_marks(cells) == {".", ","} - {options.decimal}:
                self.options = replace(options, decimal=None)

    def _read(self, content: Content) -> None:
        options = self.options
        self.grid = to_grid(content, options.encoding, options.separator, options.sheet)
        grid, self.other_dates = (self.grid, []) if options.date_column else joined_by_date(self.grid)
        self.is_reshaped = grid is not self.grid
        """Whether evidence in the file has changed any row's date from the one in its first column of dates."""
        self._lay_out(grid)
        if self.is_reshaped:
            self.notes.append("each series by its own column of dates")

    def _lay_out(self, grid: Grid) -> None:
        self.separator = grid.separator
        self.notes, self.warnings = [grid.note], list(grid.warnings)
        self._take(self._find_table(grid))

    def _find_table(self, grid: Grid) -> Layout:
        return find_table(grid, self.name)

    def _take(self, layout: Layout) -> None:
        self.layout = layout
        self.names = [name or f"column {place + 1}" for place, name in enumerate(self.layout.names)]
        self.places = list(range(len(self.names)))
        self.numeric = list(self.layout.numeric)
        self.lines = np.array(self.layout.lines)
        self.roles: dict[str, int] = {}
        """Which unnamed columns are the open, the close and so on."""
        self._numbers: dict[int, np.ndarray] = {}

    def cells(self, place: int) -> list[str]:
        return self.layout.columns[place].texts

    def is_plain(self, place: int) -> bool:
        """Whether a column is known to hold only plain numbers and blanks, with no letters and no percent signs."""
        return self.layout.columns[place].numbers(self.options.decimal) is not None

    def field(self, place: int) -> str:
        """A column's heading, without any ticker from another row of the header."""
        return self.layout.owners.get(place, ("", self.names[place]))[1]

    def is_named(self, place: int, headings: frozenset[str]) -> bool:
        return column_kinds.named(self.field(place), headings)

    def is_like(self, place: int, headings: frozenset[str]) -> bool:
        """As `is_named`, but the heading may be decorated."""
        return self.is_named(place, headings) or column_kinds.named(
            column_kinds.undecorated(self.field(place)), headings
        )

    def where(self, place: int, row: int) -> str:
        """The file, line and column of a cell, to begin a message."""
        return f"{self.name}, line {self.lines[row]}: {quoted(self.names[place])}"

    def find(self, name: Any, among: list[int] | None = None) -> int:
        """Find a column by its exact name, or failing that regardless of case, spaces and accents."""
        among, name = self.numeric if among is None else among, str(name)
        for same in (str, lambda text: "".join(text.casefold().split()), column_kinds.plain):
            matches = [place for place in among if same(self.names[place]) == same(name) and same(name)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(f"{self.name} has {len(matches)} columns named {quoted(name)}. Rename all but one.")
        if name in self.roles:
            return self.roles[name]
        fields = {column_kinds.plain(name), *column_kinds.EXTREMES.get(name, ())} - {""}
        translated = [place for place in among if column_kinds.plain(self.field(place)) in fields]
        if len(translated) == 1:
            return translated[0]
        names = [self.names[place] for place in among]
        problem = f"{quoted(name)} holds no numbers" if name in self.names else f"there is no column {quoted(name)}"
        raise InputError(
            f"In {self.name}, {problem}.{suggestion(name, names)} The columns to choose from are {listed(names)}."
        )

    @cached_property
    def _usual_mark(self) -> str | None:
        marks = proven_marks(cell for place in self.numeric for cell in self.cells(place)[:2000])
        return marks.pop() if len(marks) == 1 else None

    def numbers(self, place: int) -> np.ndarray:
        """Parse a column as numbers, with NaN where a cell is missing."""
        if (values := self.layout.columns[place].numbers(self.options.decimal)) is not None:
            return values
        if place not in self._numbers:
            cells = self.cells(place)
            without_letters = ["" if len(cell) <= 2 and LETTER.fullmatch(cell) else cell for cell in cells]
            values = self._parsed(place, without_letters)
            if without_letters != cells and not self._holds_returns(place, values):
                values = self._parsed(place, cells)
            self._numbers[place] = values
        return self._numbers[place]

    def _holds_returns(self, place: int, values: np.ndarray) -> bool:
        return self.is_named(place, column_kinds.RETURNS) or column_kinds.looks_like_returns(values[~np.isnan(values)])

    def numbers_if_any(self, place: int) -> np.ndarray:
        """As `numbers`, but a cell that is no number is NaN. It is for inspecting a column that was not asked for."""
        try:
            return self.numbers(place)
        except InputError:
            cells = [cell if looks_like_number(cell) else "" for cell in self.cells(place)]
        try:
            return self._parsed(place, cells)
        except InputError:
            return pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(float)

    def _parsed(self, place: int, cells: list[str]) -> np.ndarray:
        def hint() -> str | None:
            # Where commas separate the cells and every number has a point, the point is not for thousands.
            pointed = self.separator == "," and all("." in cell for cell in cells if not is_missing(cell))
            return self._usual_mark or ("." if pointed else None)

        decimal = self.options.decimal
        if not self.separator and decimal == "," and any("e" in cell for cell in cells):
            cells = [cell.replace(".", ",") if "e" in cell else cell for cell in cells]  # typed cells among text ones
        return parse_numbers(cells, lambda row: self.where(place, row), decimal, hint)


def as_names(given: Sequence[str] | str | None) -> list[str]:
    if given is None:
        return []
    return [given] if isinstance(given, str) else list(given)
