"""A file as named columns of numbers, oldest row first, and the choice of the column that a user most likely means."""

from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from gpu_garch.data import column_kinds
from gpu_garch.data.frames import Column
from gpu_garch.data.ohlc import BarColumns, find_bars
from gpu_garch.data.provenance import column_table, with_warnings
from gpu_garch.data.series import day_text
from gpu_garch.errors import InputError, listed, quoted
from gpu_garch.readers.columns.cells import Columns, Format
from gpu_garch.readers.columns.date_column import find_timeline, in_their_centuries, on_local_dates
from gpu_garch.readers.columns.tickers import find_tickers, several_series
from gpu_garch.readers.formats.sources import series_name
from gpu_garch.readers.parsing.numbers import LETTER, coded, is_missing

SAME_VALUE = 1e-5
"""Two rows for one date agree if their values differ by less than this share, as two downloads' rounding does."""


class Table(Columns):
    dates: pd.DatetimeIndex | None

    def __init__(self, source: Any, options: Format) -> None:
        super().__init__(source, options)
        self._find_series()
        if (dates := self.dates) is not None:
            self.dates = on_local_dates(in_their_centuries(dates, self._filled_rows()), self._filled_rows())
            self.is_reshaped |= self.dates is not dates
        self._index_rows()

    def _index_rows(self) -> None:
        """Work out once what every column of a wide table needs to know of the dates."""
        dates = self.dates
        self._labels = (
            pd.Index(np.arange(len(self.lines))) if dates is None else pd.DatetimeIndex(dates.values, name="date")
        )
        self._is_in_order = self._labels.is_monotonic_increasing and self._labels.is_unique
        self._runs: dict[tuple[int, int], pd.Index] = {}
        """The labels of runs of rows, which a wide table's columns mostly share."""
        self.has_times = dates is not None and not dates.is_normalized

    def _filled_rows(self) -> Iterator[np.ndarray]:
        """For each series and column, the rows that have a value."""
        for place in series_columns(self):
            is_filled = ~np.array(list(map(is_missing, self.cells(place))))
            yield from (rows[is_filled[rows]] for rows in self.series_rows.values() if is_filled[rows].any())

    def _find_series(self) -> None:
        timeline = find_timeline(self)
        self.dates = timeline and timeline.stamps
        if timeline:
            self.numeric = [place for place in self.numeric if place not in timeline.places]
            self.notes.append(timeline.note)
        self.naming, self.series_rows = find_tickers(self, self.dates)
        self.numeric = [place for place in self.numeric if place != self.naming]
        if not any(self.layout.names) and len(self.numeric) >= 4:
            rows = self.in_time(next(iter(self.series_rows.values())))
            self.roles = find_bars({place: self.numbers_if_any(place)[rows] for place in self.numeric[:12]})

    @cached_property
    def as_written(self) -> Self:
        """The table with each row dated as its first column of dates has it, which an older saved run may rest on."""
        if not self.is_reshaped:
            return self
        table = copy(self)
        try:
            table._lay_out(self.grid)
            table._find_series()
        except InputError:
            return self
        table._index_rows()
        return table

    @cached_property
    def tickers(self) -> dict[str, list[int]]:
        """The columns of each ticker in the header. It is empty unless the header has a row of several."""
        places = defaultdict(list)
        for place in self.numeric:
            if place in self.layout.owners:
                places[self.layout.owners[place][0]].append(place)
        return dict(places)

    def beside(self, place: int) -> list[int]:
        """The columns of numbers that are of the same ticker as this one."""
        return self.tickers[self.layout.owners[place][0]] if self.tickers else self.numeric

    def bar_places(self, close: int) -> dict[str, int]:
        """The columns of the bar whose close or adjusted close is this one. It may lack an open, or be empty."""
        if self.roles.get("close") == close:
            return self.roles
        return self._bars_beside(close).around(close)

    def unadjusted(self, adjusted: int) -> int:
        """The plain close that stands beside an adjusted one, or else that one."""
        return self._bars_beside(adjusted).beside(adjusted).get("close", adjusted)

    def _bars_beside(self, close: int) -> BarColumns:
        if self.tickers:
            return BarColumns({place: self.field(place) for place in self.beside(close)})
        return self._bar_columns

    @cached_property
    def _bar_columns(self) -> BarColumns:
        return BarColumns({place: self.field(place) for place in self.numeric})

    def in_time(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.dates is None else rows[self.dates.values[rows].argsort(kind="stable")]

    def ordered(self, place: int, rows: np.ndarray) -> np.ndarray:
        """The rows that have a value in this column, oldest first, with one for each date."""
        values = self.numbers(place)
        if (is_blank := np.isnan(values)).any():
            rows = rows[~is_blank[rows]]
        if self.dates is None or self._is_in_order:
            return rows
        rows = self.in_time(rows)
        if not len(repeats := (np.diff(self.dates.asi8[rows]) == 0).nonzero()[0]):
            return rows
        for k in repeats[~np.isclose(values[rows[repeats]], values[rows[repeats + 1]], SAME_VALUE, 0)]:
            a, b = rows[k : k + 2]
            raise InputError(
                f"{self.name}, lines {self.lines[a]} and {self.lines[b]}: {day_text(self.dates[a])} appears twice, with"
                f" {quoted(self.names[place])} {values[a]:.10g} and {values[b]:.10g}. Remove one of the rows. If the"
                " file holds several series, name its ticker column with ticker (--ticker)."
            )
        return np.delete(rows, repeats + 1)

    def labels(self, rows: np.ndarray) -> pd.Index:
        """The dates of some rows that are oldest first, or else their numbers."""
        if not (self._is_in_order and len(rows) and rows[-1] - rows[0] + 1 == len(rows)):
            return self._labels[rows]
        if (run := (int(rows[0]), int(rows[-1]) + 1)) not in self._runs:
            self._runs[run] = self._labels[slice(*run)]
        return self._runs[run]

    def column(self, place: int, rows: np.ndarray) -> Column:
        return Column(self.names[place], self.labels(rows), self.numbers(place).take(rows), {})

    def title(self, place: int) -> str:
        return f"{quoted(self.names[place])} in {self.name}"

    def label(self, place: int) -> str:
        """The name to show for a series whose column's name says nothing of it, such as Close.

        Otherwise it is empty.
        """
        if self.options.series is not None:
            return str(self.options.series)
        if self.tickers:
            return self.layout.owners[place][0]
        is_generic = self.is_like(place, column_kinds.KNOWN) or not self.layout.names[place]
        return series_name(self.source) if is_generic and self.source != "-" else ""

    def lettered(self, place: int, rows: np.ndarray) -> np.ndarray:
        """Those rows in which a letter stands for a missing value."""
        blank = rows[:0] if self.is_plain(place) else rows[np.isnan(self.numbers(place)[rows])]
        return blank[np.array([bool(LETTER.fullmatch(self.cells(place)[row])) for row in blank], bool)]

    def code_warnings(self, place: int, lettered: np.ndarray, codes: np.ndarray) -> list[str]:
        """Warn of the letters in the rows `lettered`, and the numbers `codes`, that stand for missing values."""
        letters = [self.cells(place)[row] for row in lettered]
        texts = [*(f"{code:.12g}" for code in codes), *letters]
        if not texts:
            return []
        return [
            f"{self.title(place)} has a code for a missing value in {len(texts):,} of its rows, which were left out:"
            f" {listed(dict.fromkeys(texts), 6)}."
        ]

    def frame(self, places: list[int], rows: np.ndarray) -> pd.DataFrame:
        columns = []
        for place in places:
            column = self.column(place, self.ordered(place, rows))
            is_code = coded(column.values)
            warnings = self.code_warnings(place, self.lettered(place, rows), column.values[is_code])
            columns.append(with_warnings(column.select(~is_code).to_pandas(), warnings))
        return with_warnings(column_table(columns), self.warnings)

    def only_series(self) -> np.ndarray:
        """The rows of the one series that is wanted."""
        if self.naming is not None and len(self.series_rows) > 1:
            raise several_series(self, self.naming, self.series_rows)
        return next(iter(self.series_rows.values()))


def default_column(table: Table, among: list[int] | None = None, decorated: bool = True) -> int:
    """Choose an adjusted close, or else a close, a last price, a column of returns, or the only column there is.

    A decorated heading counts only after the plain ones, unless it is that of an adjusted close.
    """
    if "close" in table.roles:
        return table.roles["close"]
    among, prices = among or table.numeric, (column_kinds.ADJUSTED, column_kinds.CLOSE, column_kinds.LAST)
    searches = [(table.is_named, words) for words in (*prices, column_kinds.RETURNS)]
    if decorated:
        searches.insert(1, (table.is_like, prices[0]))
        searches += [(table.is_like, words) for words in prices[1:]]
    for matches, words in searches:
        if candidates := [place for place in among if matches(place, words)]:
            break
    else:
        candidates = [place for place in series_columns(table) if place in among]
        if len(candidates) > 1:
            candidates = [place for place in candidates if not _is_another_thing(table, place)]
    if len(candidates) > 1 and len({tuple(table.cells(place)) for place in candidates}) == 1:
        candidates = candidates[:1]
    if 1 < len(candidates) < 10:
        candidates = [place for place in candidates if not any(_lags(table, place, other) for other in candidates)]
    if len(candidates) != 1:
        names = listed(table.names[place] for place in among) or "none"
        raise InputError(
            f"It is unclear which column of {table.name} to use. Choose one with column (--column): {names}."
        )
    return candidates[0]


def series_columns(table: Table) -> list[int]:
    """The numeric columns, but for any that only counts the rows."""
    return [place for place in table.numeric if not _counts_rows(table, place)]


def _counts_rows(table: Table, place: int) -> bool:
    rows, first = len(table.lines), table.layout.first_row[place]
    counts = [range(rows), range(1, rows + 1), range(rows - 1, -1, -1), range(rows, 0, -1)]
    return any(first == str(count[0]) and table.cells(place) == list(map(str, count)) for count in counts)


def _is_another_thing(table: Table, place: int) -> bool:
    return table.is_named(place, column_kinds.OTHER | column_kinds.IDENTIFIERS) or len(set(table.cells(place))) == 1


def _lags(table: Table, place: int, other: int) -> bool:
    """Whether a column mostly repeats the other's row before, as a previous close does but for dividends."""
    rows = table.in_time(next(iter(table.series_rows.values())))
    values, others = table.numbers_if_any(place)[rows], table.numbers_if_any(other)[rows]
    moved = others[1:] != others[:-1]
    return bool(moved.any() and (values[1:] == others[:-1])[moved].mean() > 0.8)
