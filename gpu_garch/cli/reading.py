"""From the data options to the arguments of the API."""

import io
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import pandas as pd

import gpu_garch as gg
from gpu_garch.cli.options import FileOptions, OutsideOptions, PanelOptions, given
from gpu_garch.cli.output import note
from gpu_garch.data.columns import Format
from gpu_garch.data.inputs import ORIGIN
from gpu_garch.data.returns import default_column
from gpu_garch.data.sources import read_bounded, series_name
from gpu_garch.data.table import Table
from gpu_garch.model.errors import listed


@cache
def _piped(name: str) -> bytes:
    if name == "-":
        return read_bounded("standard input", sys.stdin.buffer)
    with Path(name).open("rb") as stream:
        return read_bounded(name, stream)


def source(name: str) -> Any:
    """Standard input and other pipes can be read only once, so they are kept."""
    if name != "-" and not (os.access(name, os.R_OK) and Path(name).is_fifo()):
        return name
    stream: Any = io.BytesIO(_piped(name))
    stream.name = "standard input" if name == "-" else name
    return stream


def one_series(data: str, file: FileOptions) -> pd.Series:
    if file.column and len(file.column) > 1:
        raise gg.InputError(
            "--column was given more than once, and this command takes one series. backtest takes many."
        )
    returns = gg.read_returns(
        source(data), column=file.column[0] if file.column else None, **file.choice, **file.layout
    )
    note(f"Read {returns.attrs[ORIGIN]['source']}.")
    return returns


def any_series(data: list[str], file: FileOptions, panel: PanelOptions) -> pd.Series | pd.DataFrame:
    if panel.all_columns and (file.column or panel.ticker or len(data) > 1):
        raise gg.InputError("--all-columns is for one wide file. Leave out --column, --ticker and the other files.")
    if len(data) == 1 and not (panel.all_columns or panel.ticker or len(file.column or []) > 1):
        return one_series(data[0], file)
    sources = list(map(source, data)) if len(data) > 1 else source(data[0])
    returns = gg.read_panel(sources, columns=file.column or None, ticker=panel.ticker, **file.choice, **file.layout)
    for name, origin in returns.attrs[ORIGIN]["series"].items():
        note(f"Read {name + ' from ' if panel.ticker else ''}{origin['source']}.")
    return returns


def _names(returns: Any) -> list[str]:
    return list(returns.columns) if returns.ndim == 2 else [returns.name]


def outside(
    data: list[str], returns: Any, file: FileOptions, options: OutsideOptions, ticker: str | None = None
) -> dict[str, Any]:
    """`x`, `regressors` and `missing_x`. In a panel, each series takes them from its own rows or file."""
    if options.x_interval and not options.x_intraday:
        raise gg.InputError("--x-interval is for --x-intraday, which was not given.")
    wanted = {"x": options.x, "regressors": options.regressor, "range": ["high", "low"] * options.x_range}
    tables = {part: _by_series(data, returns, names, file, options, ticker) for part, names in wanted.items() if names}
    if options.x_file and not tables:
        tables["x"] = _by_series(data, returns, None, file, options, ticker)
    x, names = [tables["x"]] if "x" in tables else [], _names(returns)
    if options.x_range:
        x.append({name: gg.range_volatility(own.iloc[:, 0], own.iloc[:, 1]) for name, own in tables["range"].items()})
    if options.x_intraday:
        table = Table(source(options.x_intraday), Format(**file.marks))
        prices = table.frame([default_column(table)])
        x.append(dict.fromkeys(names, gg.realized_volatility(prices, **given(interval=options.x_interval))))
    joined = {
        name: pd.concat([part[name] for part in x], axis=1, sort=True)
        for name in names
        if x and all(name in part for part in x)
    }
    found = {"x": joined or None, "regressors": tables.get("regressors")}
    return given(missing_x=options.missing_x) | {
        part: own if returns.ndim == 2 else own[returns.name] for part, own in found.items() if own
    }


def _by_series(
    data: list[str],
    returns: Any,
    columns: list[str] | None,
    file: FileOptions,
    options: OutsideOptions,
    ticker: str | None,
) -> dict[str, pd.DataFrame]:
    names = _names(returns)
    if options.x_file:
        if not isinstance(returns.index, pd.DatetimeIndex):
            raise gg.InputError("--x-file is matched by date, and the returns have no dates. Put x in the same file.")
        table = gg.read_table(source(options.x_file), columns=columns, ticker=ticker, **file.marks)
        if columns is None and not ticker and returns.ndim == 2 and set(table.columns) & set(names):
            return {name: table[[name]] for name in names if name in table}
        if columns is None and table.columns.get_level_values(-1).nunique() > 1:
            raise gg.InputError(
                f"{options.x_file} has several columns. Choose with --x:"
                f" {listed(table.columns.get_level_values(-1).unique())}."
            )
    elif len(data) > 1 and not ticker:
        files = {series_name(name): name for name in data}
        return {
            name: gg.read_table(source(files[name]), columns=columns, **file.layout) for name in names if name in files
        }
    else:
        table = pd.concat(
            [gg.read_table(source(name), columns=columns, ticker=ticker, **file.layout) for name in data],
            axis=1,
            sort=True,
        )
    return {name: table[name] for name in names if name in table} if ticker else dict.fromkeys(names, table)


def future(text: str | None, file: FileOptions) -> Any:
    """One number, or the table in a file."""
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return gg.read_table(source(text), **file.marks)


def is_saved(name: str) -> bool:
    return name.endswith(".h5") or h5py.is_hdf5(name)
