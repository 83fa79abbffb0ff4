"""Finds which series some files hold, and reads their returns into one table."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data import column_kinds
from gpu_garch.data.frames import Column
from gpu_garch.data.provenance import ORIGIN, doubts_of, keep_other_reading, with_warnings
from gpu_garch.errors import InputError, listed, one_of, quoted
from gpu_garch.readers.columns.cells import Format
from gpu_garch.readers.formats.sources import series_name
from gpu_garch.readers.returns import PRICES, Choice, to_returns
from gpu_garch.readers.table import Table, default_column, series_columns


class Member(NamedTuple):
    """The place of one series in a file."""

    table: Table
    place: int
    rows: np.ndarray
    ticker: str = ""
    is_default: bool = False
    """Whether the column was chosen by the reader, and not by the user."""

    def returns(self, choice: Choice) -> pd.Series:
        return self.column(choice).to_pandas()

    def column(self, choice: Choice) -> Column:
        returns = to_returns(self.table, self.place, choice, self.rows, self.is_default)
        with suppress(InputError):
            plain = self._plain()
            if plain.table is not self.table or self.table.names[plain.place] != returns.name:
                keep_other_reading(returns, to_returns(plain.table, plain.place, choice, plain.rows))
        return returns

    def _plain(self) -> "Member":
        """The series as it is read with no evidence from the rest of the file, which is how a saved run may have it."""
        table, place = self.table.as_written, self.place
        if self.is_default and not table.tickers and column_kinds.undecorated(table.names[place]) != table.names[place]:
            place = default_column(table, decorated=False)
        return Member(table, place, table.series_rows.get("", self.rows))


class Members(NamedTuple):
    by_name: dict[str, Member]
    skipped: dict[str, str]
    """Maps the name of each file that could not be read to the reason."""

    def returns(self, choice: Choice) -> pd.DataFrame:
        columns, skipped = {}, dict(self.skipped)
        for name, member in self.by_name.items():
            try:
                columns[name] = member.column(choice)
            except InputError as error:
                skipped[name] = str(error)
        if not columns:
            raise InputError(next(iter(skipped.values()), "No series was given."))
        if len({isinstance(column.index, pd.DatetimeIndex) for column in columns.values()}) > 1:
            raise InputError("Some of the files have dates and some do not. Run the two kinds separately.")
        origins = {name: column.attrs[ORIGIN] for name, column in columns.items()}
        warnings = [warning for origin in origins.values() for warning in origin["warnings"]]
        warnings += [f"{quoted(name)} was left out: {reason}" for name, reason in skipped.items()]
        panel = _side_by_side(columns)
        panel.attrs = {ORIGIN: {"series": origins, "skipped": skipped, "warnings": tuple(dict.fromkeys(warnings))}}
        return with_warnings(panel, (), doubts_of(*columns.values()))


def _run_within(whole: pd.Index, part: pd.Index) -> slice | None:
    """The place of some labels among others, if they are a run of those with no gap."""
    if part is whole:
        return slice(None)
    first = whole.values.searchsorted(part.values[0])
    run = slice(first, first + len(part))
    return run if np.array_equal(whole.values[run], part.values) else None


def _side_by_side(columns: dict[str, Column]) -> pd.DataFrame:
    """A table on every label that any of the columns has, with NaN where one lacks it. Each is in order already."""
    index = max((column.index for column in columns.values()), key=len)
    if None in (places := [_run_within(index, column.index) for column in columns.values()]):
        index = index.append([column.index for column in columns.values()]).unique().sort_values()
        places = [index.get_indexer(column.index) for column in columns.values()]
    values = np.full((len(columns), len(index)), np.nan)
    for row, place, column in zip(values, places, columns.values()):
        row[place] = column.values
    return pd.DataFrame(values.T, index, list(columns), copy=False)


def one_member(table: Table, column: str | None) -> Member:
    rows = table.only_series()
    if not table.tickers:
        return Member(table, default_column(table) if column is None else table.find(column), rows, "", column is None)
    members = dict(_members_of(table, "", [] if column is None else [column]))
    if len(members) > 1:
        columns = listed((table.names[member.place] for member in members.values()), 6)
        raise InputError(
            f"{table.name} holds the series {listed(members, 6)}, in {columns}. Choose one with series (--series)."
        )
    return next(iter(members.values()))


def all_members(sources: Any, layout: Format, columns: list[str], may_be_wide: bool = False) -> Members:
    """Find every series in some files. If there are several files, one that cannot be read is skipped.

    Each of several gives one series, or each of its tickers. If it `may_be_wide`, one with no clear price gives all.
    """
    several = isinstance(sources, list | tuple)
    members, sources = Members({}, {}), sources if several else [sources]
    for source in sources:
        stem = series_name(getattr(source, "source", source)) if several else ""
        try:
            table = source if isinstance(source, Table) else Table(source, layout)
            in_file = list(_members_of(table, "" if may_be_wide and not columns and _is_wide(table) else stem, columns))
        except InputError as error:
            if not several:
                raise
            members.skipped[stem], in_file = str(error), []
        for name, member in in_file:
            if name in members.by_name or name in members.skipped:
                raise InputError(f"Two series would both be named {quoted(name)}. Rename a file or a column.")
            members.by_name[name] = member
    return members


def _is_wide(table: Table) -> bool:
    """Whether several columns hold numbers, and none is headed as a price or a return would be."""
    is_field = (table.is_named(place, PRICES | column_kinds.RETURNS) for place in table.numeric)
    if len(table.numeric) < 2 or any(is_field):
        return False
    with suppress(InputError):
        default_column(table)
        return False
    return True


def _members_of(table: Table, stem: str, columns: list[str]) -> Iterator[tuple[str, Member]]:
    if table.tickers:
        yield from _under_tickers(table, columns)
        return
    is_wide = "" in table.series_rows and not stem
    named = [table.find(name) for name in columns] or (series_columns(table) if is_wide else [])
    places = named or [default_column(table)]
    for dates in table.other_dates:
        if min(places) < dates < max(places) or 1 < len(places) == len(table.other_dates):
            raise InputError(
                f"In {table.name}, {quoted(table.names[dates])} is a second column of dates. If each series has its"
                ' own, put those just before it under the heading "Date". If not, name the dates of all with'
                " date_column (--date-column)."
            )
    for ticker, rows in table.series_rows.items():
        prefix = ticker or stem
        for place in places:
            name = prefix if prefix and len(places) == 1 else f"{prefix} {table.names[place]}".strip()
            yield name, Member(table, place, rows, ticker, is_default=not named)


def _under_tickers(table: Table, columns: list[str]) -> Iterator[tuple[str, Member]]:
    """The series of a header with a row of tickers. A column may be named by its ticker, its field, or both."""
    rows, series = table.only_series(), table.options.series
    tickers = list(table.tickers) if series is None else [one_of("series", str(series), table.tickers)]
    fields = {column_kinds.plain(table.field(place)) for place in table.numeric}
    for name in columns or tickers:
        if name in tickers:
            yield name, Member(table, default_column(table, table.tickers[name]), rows, name, is_default=True)
        elif column_kinds.plain(name) in fields:
            for ticker in tickers:
                place = table.find(name, table.tickers[ticker])
                yield ticker if len(columns) == 1 else table.names[place], Member(table, place, rows, ticker)
        else:
            place = table.find(name)
            yield table.names[place], Member(table, place, rows)
