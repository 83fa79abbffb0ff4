"""Reading files."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.columns import Format
from gpu_garch.data.inputs import ORIGIN
from gpu_garch.data.returns import Choice, between, default_column, series_columns, to_returns
from gpu_garch.data.sources import series_name
from gpu_garch.data.table import Table
from gpu_garch.model.errors import InputError, quoted


def read_table(
    source: Any,
    *,
    columns: Sequence[str] | str | None = None,
    ticker: str | None = None,
    start: Any = None,
    end: Any = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
) -> pd.DataFrame:
    """A file's numeric columns, or those named, oldest row first and dated where the file is.

    `source` is a path, an open file, "-" for standard input, or "example:sp500", "example:nasdaq" or "example:wti".
    With `ticker`, the column that names each row's series in a long file, the columns are (series, column) pairs.
    The last six options are needed only where the file itself does not settle them.
    """
    table = Table(source, Format(date_order, decimal, separator, encoding, sheet, date_column))
    rows = None if ticker is None else table.tickers(ticker)
    places = table.numeric if columns is None else [table.find(name) for name in _names(columns)]
    if not places:
        raise InputError(f"{table.name} has no column of numbers to read.")
    frame = (
        table.frame(places)
        if rows is None
        else pd.concat({name: table.frame(places, own) for name, own in rows.items()}, axis=1, sort=True)
    )
    for warning in table.warnings:
        warnings.warn(warning, stacklevel=2)
    return frame[between(frame.index, start, end, table.name)]


def read_returns(
    source: Any,
    *,
    column: str | None = None,
    kind: str | None = None,
    simple: bool = False,
    units: str | None = None,
    start: Any = None,
    end: Any = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
) -> pd.Series:
    """One column as returns, oldest first. Prices give percent log returns, and returns are kept as they are.

    `column` defaults to an adjusted close, then a close. `kind` is "prices" or "returns", where the column's name and
    values leave a doubt. `simple=True` turns simple returns into log returns, in their `units`. A likely split or a
    long run of unchanged prices raises a UserWarning. The other options are those of `read_table`.
    """
    table = Table(source, Format(date_order, decimal, separator, encoding, sheet, date_column))
    place = default_column(table) if column is None else table.find(column)
    return _warned(to_returns(table, place, Choice(kind, simple, units, start, end)))


def read_panel(
    sources: Any,
    *,
    columns: Sequence[str] | str | None = None,
    ticker: str | None = None,
    kind: str | None = None,
    simple: bool = False,
    units: str | None = None,
    start: Any = None,
    end: Any = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
) -> pd.DataFrame:
    """Many series of returns, a column each, with NaN on the days that one did not trade.

    A wide file gives the named `columns`, or all of them. A long file gives a series for each value in its `ticker`
    column, and a list of files gives one for each file; `columns` then names the one to read. A series that cannot be
    read raises a UserWarning and is left out, and `backtest` reports it. The other options are those of `read_returns`.
    """
    several = isinstance(sources, list | tuple)
    layout, choice = (
        Format(date_order, decimal, separator, encoding, sheet, date_column),
        Choice(kind, simple, units, start, end),
    )
    found: dict[str, pd.Series] = {}
    skipped: dict[str, str] = {}
    for source in sources if several else [sources]:
        stem = series_name(source) if several else ""
        try:
            table = Table(source, layout)
            series = list(_series_in(table, stem, None if columns is None else _names(columns), ticker))
        except InputError as error:
            if not several:
                raise
            skipped[stem], series = str(error), []
        for name, place, rows in series:
            if name in found or name in skipped:
                raise InputError(f"Two series would both be named {quoted(name)}. Rename a file or a column.")
            try:
                found[name] = _warned(to_returns(table, place, choice, rows))
            except InputError as error:
                skipped[name] = str(error)
    if not found:
        raise InputError(next(iter(skipped.values()), "No series was given."))
    if len({isinstance(own.index, pd.DatetimeIndex) for own in found.values()}) > 1:
        raise InputError("Some of the files have dates and some do not. Run the two kinds apart.")
    for name, reason in skipped.items():
        warnings.warn(f"{quoted(name)} was left out: {reason}", stacklevel=2)
    panel = pd.concat(found, axis=1, sort=True)
    panel.attrs = {ORIGIN: {"series": {name: own.attrs[ORIGIN] for name, own in found.items()}, "skipped": skipped}}
    return panel


def _names(given: Sequence[str] | str) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def _series_in(
    table: Table, stem: str, names: list[str] | None, ticker: str | None
) -> Iterator[tuple[str, int, np.ndarray | None]]:
    """Each series' name, column and rows."""
    owners: dict[str, Any] = {stem: None} if ticker is None else table.tickers(ticker)
    everything = series_columns(table) if not stem and ticker is None else None
    places = [table.find(name) for name in names] if names else everything or [default_column(table)]
    for owner, rows in owners.items():
        for place in places:
            yield owner if owner and len(places) == 1 else f"{owner} {table.names[place]}".strip(), place, rows


def _warned(returns: pd.Series) -> pd.Series:
    for warning in returns.attrs[ORIGIN]["warnings"]:
        warnings.warn(warning, stacklevel=3)
    return returns
