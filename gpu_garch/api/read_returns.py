"""`read_returns`: one series from a file."""

from typing import Any

import pandas as pd

from gpu_garch.data.columns import Format
from gpu_garch.data.members import one_member
from gpu_garch.data.origin import warned
from gpu_garch.data.returns import Choice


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
