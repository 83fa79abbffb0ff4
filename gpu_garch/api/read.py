"""The functions that read files into returns and tables, and `describe`, which summarises what was read."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.types import (
    Amounts,
    DateOrder,
    Day,
    DecimalMark,
    EventDates,
    Kind,
    Models,
    Names,
    Numbers,
    Source,
    Sources,
    Units,
)
from gpu_garch.data.coerce import panel_members
from gpu_garch.data.doubts import Doubt
from gpu_garch.data.frames import as_column, as_frame
from gpu_garch.data.provenance import ORIGIN, column_table, origin_of, warned
from gpu_garch.data.quality import sudden_faults, unit_doubts
from gpu_garch.data.series import between
from gpu_garch.errors import InputError, quoted
from gpu_garch.inference.diagnostics import residuals
from gpu_garch.readers.columns.cells import Format, as_names
from gpu_garch.readers.events import read_events
from gpu_garch.readers.exogenous import ExogenousSource
from gpu_garch.readers.holdings.read import read_holdings
from gpu_garch.readers.panel import all_members, one_member
from gpu_garch.readers.prices import with_folders_opened
from gpu_garch.readers.read import Selection, read_files
from gpu_garch.readers.returns import Choice
from gpu_garch.readers.table import Table


@explained(
    models="The models that the data are for. For `auto`, a series with no other x has its bars read, if it has any.",
    all_columns="Whether to read every series of one file: each column, or each ticker.",
    x="Columns to use as x.",
    regressors="Columns to use as regressors.",
    events="The dates of events, to read with the same `date_order`.",
    proxy="A column of realized volatility to score a backtest by.",
    x_file="Another file with those columns, matched by date.",
    x_range="Whether to add to x the volatility from each day's high and low.",
    x_bars="Whether to add to x the volatility from each day's whole bar, with the overnight gap.",
    x_intraday="A file of intraday prices, whose realized volatility is added to x.",
    x_interval='How often to sample the intraday prices, "10min" by default.',
    weights="Holdings to read with the same `date_order` and `decimal`, and to value at these files' closes.",
)
def read_inputs(
    sources: Sources,
    *,
    models: Models | None = None,
    columns: Names | None = None,
    all_columns: bool = False,
    x: Names | None = None,
    regressors: Names | None = None,
    events: EventDates | None = None,
    x_file: Source | None = None,
    x_range: bool = False,
    x_bars: bool | None = None,
    x_intraday: Source | None = None,
    x_interval: str | None = None,
    proxy: str | None = None,
    ticker: str | None = None,
    series: str | None = None,
    kind: Kind | None = None,
    simple: bool = False,
    units: Units | None = None,
    start: Day | None = None,
    end: Day | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
    weights: Amounts | None = None,
    positions: Amounts | None = None,
) -> dict[str, Any]:
    """`returns`, and any `x`, `regressors`, `events` and `proxy`, read from files once, as arguments for a job.

    A list of files, several `columns`, `all_columns`, `ticker` or holdings give many series, as `read_panel` does.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> inputs = gg.read_inputs("example:sp500", models="auto", start="2015")
    >>> gg.fit(**inputs).model
    'tarch+hst+x+const'
    """
    layout = Format(date_order, decimal, separator, encoding, sheet, date_column, ticker, series)
    columns_of = {"x": as_names(x), "regressors": as_names(regressors), "proxy": as_names(proxy)}
    exogenous = ExogenousSource(**columns_of, file=x_file, ranges=x_range, intraday=x_intraday, interval=x_interval)
    is_for_auto = x_bars is None and models is not None and _only_auto_reads_x(models)
    listing = read_holdings(weights, positions, layout)
    wanted = Selection(as_names(columns), all_columns, exogenous, bool(x_bars), is_for_auto, listing)
    inputs = read_files(sources, layout, Choice(kind, simple, units, start, end), wanted)
    held = inputs.pop("held", None)
    for name, part in inputs.items():
        for frame in part.values() if isinstance(part, dict) else [part]:
            warned(frame, _faults(frame) if name == "returns" else ())
    inputs |= {} if events is None else {"events": read_events(events, date_order)}
    return inputs | ({held.option: held} if held else {})


@explained(column="The column to read. By default an adjusted close, and then a close.")
def read_returns(
    source: Source,
    *,
    column: str | None = None,
    ticker: str | None = None,
    series: str | None = None,
    kind: Kind | None = None,
    simple: bool = False,
    units: Units | None = None,
    start: Day | None = None,
    end: Day | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
) -> pd.Series:
    """One column of a file as returns, oldest first. Prices give percent log returns, and returns are kept as they are.

    A likely split or bad tick, or a run of unchanged prices, raises a UserWarning.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> len(gg.read_returns("example:sp500", start="2018"))
    251
    """
    layout = Format(date_order, decimal, separator, encoding, sheet, date_column, ticker, series)
    returns = one_member(Table(source, layout), column).returns(Choice(kind, simple, units, start, end))
    return warned(returns, _faults(returns))


@explained(columns="The columns of a wide file to read, by default all. With a long file or several, the one to read.")
def read_panel(
    sources: Sources,
    *,
    columns: Names | None = None,
    ticker: str | None = None,
    series: str | None = None,
    kind: Kind | None = None,
    simple: bool = False,
    units: Units | None = None,
    start: Day | None = None,
    end: Day | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
) -> pd.DataFrame:
    """Many series of returns, a column each, with NaN on the days that one did not trade.

    A series that cannot be read raises a UserWarning and is left out, and `backtest` reports it.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> list(gg.read_panel(["example:sp500", "example:nasdaq"]))
    ['sp500', 'nasdaq']
    """
    layout = Format(date_order, decimal, separator, encoding, sheet, date_column, ticker, series)
    members = all_members(with_folders_opened(sources), layout, as_names(columns))
    panel = members.returns(Choice(kind, simple, units, start, end))
    return warned(panel, _faults(panel))


@explained()
def read_table(
    source: Source,
    *,
    columns: Names | None = None,
    ticker: str | None = None,
    series: str | None = None,
    start: Day | None = None,
    end: Day | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
) -> pd.DataFrame:
    """A file's numeric columns, oldest row first and dated where the file is.

    With `ticker`, the columns are (series, column) pairs, unless `series` chooses one.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> gg.read_table("example:sp500", columns=["High", "Low"]).shape
    (5031, 2)
    """
    table = Table(source, Format(date_order, decimal, separator, encoding, sheet, date_column, ticker, series))
    places = table.numeric if columns is None else [table.find(name) for name in as_names(columns)]
    if not places:
        raise InputError(f"{table.name} has no column of numbers to read.")
    frames = {name: table.frame(places, rows) for name, rows in table.series_rows.items()}
    frame = frames[""] if "" in frames else column_table(list(frames.values()), keys=list(frames))
    frame.attrs[ORIGIN] = origin_of(frame) | {"file": table.name}
    return warned(frame[between(frame.index, start, end, table.name)])


@explained(returns="One series, or a DataFrame of many.")
def describe(returns: Numbers) -> pd.DataFrame:
    """A row of descriptive statistics for each series, without its missing days.

    Kurtosis is 3 for a normal distribution. The Ljung–Box tests, of the values and of their squares, use 10 lags.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> gg.describe(gg.read_returns("example:sp500"))["kurtosis"].round(1).tolist()
    [11.2]
    """
    rows = []
    frame = as_frame(returns, "returns").sort_index()
    for name, column in frame.items():
        values = column.dropna().to_numpy()
        if len(values) < 4 or not np.isfinite(values).all():
            raise InputError(f"{quoted(name)} needs at least 4 values, and none infinite, to be described.")
        rows.append(residuals.describe(values))
    return pd.DataFrame(rows, frame.columns.rename("series"))


def _faults(returns: pd.Series | pd.DataFrame) -> Iterator[Doubt]:
    """The doubts that a job would have about some returns that have just been read, to warn of them at once."""
    members = panel_members(returns)[0] if isinstance(returns, pd.DataFrame) else {returns.name: returns}
    for name, column in members.items():
        origin, series = origin_of(column), as_column(column)
        series = series.select(~np.isnan(series.values))
        yield from sudden_faults(name, series.index, series.values, origin["units"])
        yield from unit_doubts(series, origin["units"] if origin["kind"] == "returns" else None)


def _only_auto_reads_x(models: Models) -> bool:
    """The models are imported only here, since they bring numba, and reading a file does not need it."""
    from gpu_garch.forecasting.models import only_auto_reads_x, read_names

    return only_auto_reads_x(read_names(models))
