"""`read_returns`: one series from a file."""

import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.types import DateOrder, Day, DecimalMark, Kind, Source, Units
from gpu_garch.data.provenance import warned
from gpu_garch.readers.columns.cells import Format
from gpu_garch.readers.panel import one_member
from gpu_garch.readers.returns import Choice


@explained(column="Which to read. By default an adjusted close, and then a close.")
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

    A likely split, or a long run of unchanged prices, raises a UserWarning.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> len(gg.read_returns("example:sp500", start="2018"))
    251
    """
    layout = Format(date_order, decimal, separator, encoding, sheet, date_column, ticker, series)
    return warned(one_member(source, layout, column).returns(Choice(kind, simple, units, start, end)))
