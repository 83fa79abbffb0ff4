"""`read_panel`: many series from one file or several."""

import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.types import DateOrder, Day, DecimalMark, Kind, Names, Sources, Units
from gpu_garch.data.provenance import warned
from gpu_garch.readers.columns.cells import Format, as_names
from gpu_garch.readers.panel import all_members
from gpu_garch.readers.returns import Choice


@explained(columns="Of a wide file, which to read, and by default all. Of a long file or of several, the one to read.")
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
    return warned(all_members(sources, layout, as_names(columns)).returns(Choice(kind, simple, units, start, end)))
