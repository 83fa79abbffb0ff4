"""`read_table`: a file's numeric columns."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gpu_garch.data.columns import Format, as_names
from gpu_garch.data.origin import ORIGIN, origin_of, side_by_side, warned
from gpu_garch.data.spans import between
from gpu_garch.data.table import Table
from gpu_garch.errors import InputError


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
    places = table.numeric if columns is None else [table.find(name) for name in as_names(columns)]
    if not places:
        raise InputError(f"{table.name} has no column of numbers to read.")
    frames = {name: table.frame(places, rows) for name, rows in table.owners.items()}
    frame = frames[""] if "" in frames else side_by_side(list(frames.values()), keys=list(frames))
    frame.attrs[ORIGIN] = origin_of(frame) | {"file": table.name}
    return warned(frame[between(frame.index, start, end, table.name)])
