"""Finds which series some files hold, and reads their returns into one table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.provenance import ORIGIN
from gpu_garch.errors import InputError, quoted
from gpu_garch.readers.columns.cells import Format
from gpu_garch.readers.formats.sources import series_name
from gpu_garch.readers.returns import Choice, to_returns
from gpu_garch.readers.table import Table, default_column, series_columns


class Member(NamedTuple):
    """The place of one series in a file."""

    table: Table
    place: int
    rows: np.ndarray
    ticker: str = ""

    def returns(self, choice: Choice) -> pd.Series:
        return to_returns(self.table, self.place, choice, self.rows)


class Members(NamedTuple):
    by_name: dict[str, Member]
    skipped: dict[str, str]
    """Maps the name of each file that could not be read to the reason."""

    def returns(self, choice: Choice) -> pd.DataFrame:
        columns, skipped = {}, dict(self.skipped)
        for name, member in self.by_name.items():
            try:
                columns[name] = member.returns(choice)
            except InputError as error:
                skipped[name] = str(error)
        if not columns:
            raise InputError(next(iter(skipped.values()), "No series was given."))
        if len({isinstance(column.index, pd.DatetimeIndex) for column in columns.values()}) > 1:
            raise InputError("Some of the files have dates and some do not. Run the two kinds apart.")
        origins = {name: column.attrs[ORIGIN] for name, column in columns.items()}
        warnings = [warning for origin in origins.values() for warning in origin["warnings"]]
        warnings += [f"{quoted(name)} was left out: {reason}" for name, reason in skipped.items()]
        panel = pd.concat(columns, axis=1, sort=True)
        panel.attrs = {ORIGIN: {"series": origins, "skipped": skipped, "warnings": tuple(dict.fromkeys(warnings))}}
        return panel


def one_member(source: Any, layout: Format, column: str | None) -> Member:
    table = Table(source, layout)
    return Member(table, default_column(table) if column is None else table.find(column), table.only_series())


def all_members(sources: Any, layout: Format, columns: list[str]) -> Members:
    """Find every series in some files. If there are several files, one that cannot be read is skipped."""
    several = isinstance(sources, list | tuple)
    members, sources = Members({}, {}), sources if several else [sources]
    for source in sources:
        stem = series_name(source) if several else ""
        try:
            in_file = list(_members_of(Table(source, layout), stem, columns))
        except InputError as error:
            if not several:
                raise
            members.skipped[stem], in_file = str(error), []
        for name, member in in_file:
            if name in members.by_name or name in members.skipped:
                raise InputError(f"Two series would both be named {quoted(name)}. Rename a file or a column.")
            members.by_name[name] = member
    return members


def _members_of(table: Table, stem: str, columns: list[str]) -> Iterator[tuple[str, Member]]:
    is_wide = "" in table.series_rows and not stem
    if columns:
        places = [table.find(name) for name in columns]
    else:
        places = (is_wide and series_columns(table)) or [default_column(table)]
    for ticker, rows in table.series_rows.items():
        prefix = ticker or stem
        for place in places:
            name = prefix if prefix and len(places) == 1 else f"{prefix} {table.names[place]}".strip()
            yield name, Member(table, place, rows, ticker)
