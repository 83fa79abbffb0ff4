"""`read_panel`: many series from one file or several."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gpu_garch.data.columns import Format, as_names
from gpu_garch.data.members import all_members
from gpu_garch.data.origin import warned
from gpu_garch.data.returns import Choice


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
    return warned(all_members(sources, layout, as_names(columns)).returns(Choice(kind, simple, units, start, end)))
