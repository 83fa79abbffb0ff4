"""Reading files."""

import logging
from collections.abc import Sequence
from typing import Any

import pandas as pd

from gpu_garch.data.columns import NONE, Format
from gpu_garch.data.members import all_members, one_member
from gpu_garch.data.origin import origin_of, side_by_side, warned
from gpu_garch.data.outside import Outside
from gpu_garch.data.returns import Choice, between
from gpu_garch.data.table import Table
from gpu_garch.errors import InputError

logger = logging.getLogger("gpu_garch")


def read_table(
    source: Any,
    *,
    columns: Sequence[str] | str | None = None,
    ticker: str | None = None,
    series: str | None = None,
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
    With `ticker`, the column that names each row's series in a long file, the columns are (series, column) pairs,
    unless `series` chooses one. `ticker="none"` joins them into one.
    The last six options are needed only where the file itself does not settle them.
    """
    table = Table(source, Format(date_order, decimal, separator, encoding, sheet, date_column, ticker, series))
    places = table.numeric if columns is None else [table.find(name) for name in _names(columns)]
    if not places:
        raise InputError(f"{table.name} has no column of numbers to read.")
    frames = {name: table.frame(places, rows) for name, rows in table.owners.items()}
    frame = frames[""] if "" in frames else side_by_side(list(frames.values()), keys=list(frames))
    return warned(frame[between(frame.index, start, end, table.name)])


def read_returns(
    source: Any,
    *,
    column: str | None = None,
    ticker: str | None = None,
    series: str | None = None,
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
    values leave a doubt, or "levels" for the changes of a yield, a spread or a running total in its own units.
    `simple=True` turns simple returns into log returns, in their `units`. A likely split or a
    long run of unchanged prices raises a UserWarning. The other options are those of `read_table`.
    """
    layout = Format(date_order, decimal, separator, encoding, sheet, date_column, ticker, series)
    return warned(one_member(source, layout, column).returns(Choice(kind, simple, units, start, end)))


def read_panel(
    sources: Any,
    *,
    columns: Sequence[str] | str | None = None,
    ticker: str | None = None,
    series: str | None = None,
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
    layout = Format(date_order, decimal, separator, encoding, sheet, date_column, ticker, series)
    return warned(all_members(sources, layout, _names(columns)).returns(Choice(kind, simple, units, start, end)))


def read_inputs(
    sources: Any,
    *,
    columns: Sequence[str] | str | None = None,
    all_columns: bool = False,
    x: Sequence[str] | str | None = None,
    regressors: Sequence[str] | str | None = None,
    x_file: Any = None,
    x_range: bool = False,
    x_intraday: Any = None,
    x_interval: str | None = None,
    ticker: str | None = None,
    series: str | None = None,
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
) -> dict[str, Any]:
    """`returns`, and any `x` and `regressors`, from one reading of the files, as arguments for `fit` or `backtest`.

    A list of files, several `columns`, `all_columns` or `ticker` give a panel, as `read_panel` does; otherwise there is
    one series. `x` and `regressors` name columns beside the series, or in `x_file`. `x_range` adds the range volatility
    to x, and `x_intraday` the realized volatility of a file of intraday prices, taken every `x_interval`.
    """
    layout = Format(date_order, decimal, separator, encoding, sheet, date_column, ticker, series)
    choice, names = Choice(kind, simple, units, start, end), _names(columns)
    split = isinstance(sources, list | tuple) or (ticker not in (None, NONE) and series is None)
    if all_columns and (names or split):
        raise InputError(
            "all_columns (--all-columns) is for one wide file. Leave out --column, --ticker and the other files."
        )
    is_panel = split or all_columns or len(names) > 1
    if is_panel:
        members = all_members(sources, layout, names)
        returns = members.returns(choice)
        found = {name: members.found[name] for name in returns}
    else:
        member = one_member(sources, layout, names[0] if names else None)
        returns = member.returns(choice)
        found = {returns.name: member}
    for name, own in found.items():
        origin = origin_of(returns)["series"][name] if is_panel else origin_of(returns)
        logger.info("Read %s%s.", f"{name} from " if own.ticker else "", origin["source"])
    outside = Outside(_names(x), _names(regressors), x_file, x_range, x_intraday, x_interval)
    inputs = {"returns": warned(returns)}
    for part, frames in zip(("x", "regressors"), outside.read(found, layout)):
        for frame in frames.values():
            warned(frame)
        if frames:
            inputs[part] = frames if is_panel else frames[returns.name]
    return inputs


def _names(given: Sequence[str] | str | None) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(given)
