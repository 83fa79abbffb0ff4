"""`read_table`: a file's numeric columns."""

import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.types import DateOrder, Day, DecimalMark, Names, Source
from gpu_garch.data.provenance import ORIGIN, origin_of, side_by_side, warned
from gpu_garch.data.spans import between
from gpu_garch.errors import InputError
from gpu_garch.readers.columns.cells import Format, as_names
from gpu_garch.readers.table import Table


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
    frames = {name: table.frame(places, rows) for name, rows in table.owners.items()}
    frame = frames[""] if "" in frames else side_by_side(list(frames.values()), keys=list(frames))
    frame.attrs[ORIGIN] = origin_of(frame) | {"file": table.name}
    return warned(frame[between(frame.index, start, end, table.name)])
