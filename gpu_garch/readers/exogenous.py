"""Reads x, the regressors and a volatility proxy, from the rows of the returns' file or from a separate file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.provenance import column_table
from gpu_garch.data.volatility import DEFAULT_INTERVAL, from_extremes, from_intraday
from gpu_garch.errors import InputError, listed
from gpu_garch.readers.columns.cells import Format
from gpu_garch.readers.panel import Member
from gpu_garch.readers.table import Table, default_column

BySeries = dict[str, pd.DataFrame]


def _among(table: Table, member: Member) -> list[int]:
    """The columns that are a series' own."""
    return table.tickers.get(member.ticker, table.numeric)


def _find(table: Table, column: str, among: list[int]) -> int:
    """A column of a series' own, or else another ticker's by its whole name."""
    try:
        return table.find(column, among)
    except InputError:
        return table.find(column)


@dataclass(frozen=True)
class ExogenousSource:
    """Says where x, the regressors and the proxy are to be found."""

    x: Sequence[str] = ()
    regressors: Sequence[str] = ()
    proxy: Sequence[str] = ()
    file: Any = None
    ranges: bool = False
    intraday: Any = None
    interval: str | None = None

    def read(self, members: dict[str, Member], layout: Format) -> dict[str, BySeries]:
        """Returns x, the regressors and the proxy, each by series. A series that the file of x lacks gets none."""
        sources = self._sources(members, layout)
        x: dict[str, list[pd.DataFrame | pd.Series]] = {name: [] for name in sources}
        realized = self._realized(layout)
        for name, (table, rows) in sources.items():
            among = _among(table, members[name])
            if places := self._x_places(table, among, name, list(members)):
                x[name].append(table.frame(places, rows))
            if self.ranges:
                bars = table.frame([table.find("high", among), table.find("low", among)], rows)
                x[name].append(from_extremes(bars, name))
            x[name] += realized
        inputs = {"x": {name: column_table(parts) for name, parts in x.items() if parts}}
        for part, columns in (("regressors", self.regressors), ("proxy", self.proxy)):
            inputs[part] = {
                name: table.frame([_find(table, column, _among(table, members[name])) for column in columns], rows)
                for name, (table, rows) in sources.items()
                if columns
            }
        return inputs

    def _sources(self, members: dict[str, Member], layout: Format) -> dict[str, tuple[Table, np.ndarray]]:
        """The table and the rows that hold each series' exogenous columns."""
        if self.file is None or all(member.table.source == self.file for member in members.values()):
            return {name: (member.table, member.rows) for name, member in members.items()}
        if any(member.table.dates is None for member in members.values()):
            raise InputError(
                "x_file (--x-file) is matched by date, and the returns have no dates. Put x in the same file."
            )
        table = Table(self.file, layout.for_companion())
        if "" in table.series_rows or not any(member.ticker for member in members.values()):
            return dict.fromkeys(members, (table, table.only_series()))
        return {
            name: (table, table.series_rows[member.ticker])
            for name, member in members.items()
            if member.ticker in table.series_rows
        }

    def _x_places(self, table: Table, among: list[int], name: str, all_names: list[str]) -> list[int]:
        """The columns to use as x. If none is named, a file of x has one for each series, or one for all."""
        if self.x or self.regressors or self.proxy or self.ranges or self.file is None:
            return [_find(table, column, among) for column in self.x]
        columns = {table.names[place]: place for place in table.numeric}
        if len(all_names) > 1 and columns.keys() & set(all_names):
            return [columns[name]] if name in columns else []
        if len(columns) != 1:
            raise InputError(f"{table.name} has several columns. Choose with x (--x): {listed(columns)}.")
        return table.numeric

    def _realized(self, layout: Format) -> list[pd.Series]:
        if self.intraday is None:
            if self.interval is not None:
                raise InputError("x_interval (--x-interval) is for x_intraday (--x-intraday), which was not given.")
            return []
        table = Table(self.intraday, layout.for_companion())
        prices = table.frame([default_column(table)], table.only_series())
        volatility = from_intraday(prices, self.interval or DEFAULT_INTERVAL)
        volatility.attrs = prices.attrs
        return [volatility]
