"""Reads holdings in any form: a mapping, a table by date, or a file or a table with a row for each."""

import io
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data import column_kinds
from gpu_garch.data.frames import as_frame, as_pandas
from gpu_garch.data.series import day_text
from gpu_garch.errors import InputError, finite_number, quoted
from gpu_garch.readers.columns.cells import Format
from gpu_garch.readers.columns.date_column import find_timeline
from gpu_garch.readers.holdings.listing import EITHER, NOT_HELD, POSITIONS, USUAL_GROSS, WEIGHTS, Listing, as_rows
from gpu_garch.readers.holdings.rows import RowReader, naming_columns
from gpu_garch.readers.holdings.statement import Statement


def read_holdings(weights: Any, positions: Any, layout: Format | None = None) -> Listing | None:
    if weights is None and positions is None:
        return None
    if weights is not None and positions is not None:
        raise InputError(
            "weights and positions both say what is held. Give fractions of its value, or money, not both."
        )
    return read_listing(*((weights, WEIGHTS) if positions is None else (positions, POSITIONS)), layout)


def read_listing(given: Any, option: str, layout: Format | None = None) -> Listing:
    """`option` is the argument that they were passed as. Of a `layout`, only the marks of dates and decimals apply."""
    if isinstance(given, Listing):
        return given
    if isinstance(given, str | PathLike) or hasattr(given, "read"):
        return _from_file(given, option, (layout or Format()).for_holdings())
    given = as_pandas(given)
    if isinstance(given, pd.Series | Mapping):
        amounts = {str(name): finite_number(f"In {option}, {quoted(name)}", amount) for name, amount in given.items()}
        if len(amounts) < len(given):
            raise InputError(f"{option} names a series twice. Keep one.")
        return Listing(as_rows(list(amounts), np.array(list(amounts.values()), float)), option != WEIGHTS)
    if not isinstance(given, pd.DataFrame):
        raise InputError(
            f'{option} must map series to amounts, as {{"AAPL": 0.6}} does, or be a table of them, or name a file.'
        )
    if _has_a_row_for_each(given):
        return _from_file(_as_text(given, option), option, Format(decimal=".", separator=","))
    table = as_frame(given, option).sort_index()
    for row, column in np.argwhere(~np.isfinite(table.to_numpy())):
        raise InputError(
            f"{option} has no amount for {quoted(table.columns[column])} at {day_text(table.index[row])}. {NOT_HELD}"
        )
    if option == EITHER and len(table) == 1 and not isinstance(table.index, pd.DatetimeIndex):
        return read_listing(table.iloc[0], option)
    are_fractions = option == EITHER and _are_fractions(table.to_numpy())
    return _by_date(table, option != WEIGHTS and not are_fractions)


def _are_fractions(amounts: np.ndarray) -> bool:
    """Whether amounts[date, series], which nothing else marks as money or as weights, are too small for money."""
    return bool(np.abs(amounts).sum(axis=1).max(initial=0) <= USUAL_GROSS and (amounts % 1).any())


def _holds_words(values: Any) -> bool:
    first = next(iter(values.dropna()), None)
    return isinstance(first, str) and any(map(str.isalpha, first)) and not first[:4].isdigit()


def _has_a_row_for_each(table: pd.DataFrame) -> bool:
    named = any(column_kinds.named(str(name), column_kinds.IDENTIFIERS) for name in (*table.index.names, *table))
    columns = [
        table.index.get_level_values(-1),
        *(column for _, column in table.select_dtypes(exclude="number").items()),
    ]
    return any(map(_holds_words, columns)) or (named and len(columns) > 1)


def _as_text(table: pd.DataFrame, option: str) -> io.StringIO:
    """A table as a file, so that the same rules read both. An index of names is its column of tickers."""
    is_named = _holds_words(table.index.get_level_values(-1))
    labels = [name or ("ticker" if is_named else "date") for name in table.index.names]
    has_index = is_named or table.index.dtype.kind not in "iu" or table.index.name is not None
    stream = io.StringIO(table.to_csv(index=has_index, index_label=labels if has_index else None))
    stream.name = f"the table of {option}"
    return stream


def _by_date(table: pd.DataFrame, is_money: bool) -> Listing:
    """From a column for each series. A row is what is held from that day's close."""
    rows, columns = np.nonzero(values := table.to_numpy())
    held = as_rows(np.array(list(map(str, table.columns)), object)[columns], values[rows, columns])
    return Listing(held.assign(date=table.index[rows]), is_money, table.index)


def _from_file(source: Any, option: str, layout: Format) -> Listing:
    table = Statement(source, layout)
    if naming := naming_columns(table):
        return RowReader(table, naming, option).read()
    timeline = find_timeline(table)
    if timeline is None and len(table.lines) > 1:
        raise InputError(
            f"{table.name} has several rows of {option}, and no dates. Give each row the day it is held from, or its"
            ' series\' name in a column called "ticker".'
        )
    numeric = [place for place in table.numeric if not timeline or place not in timeline.places]
    places = numeric + [place for place in table.places if table.layout.names[place] and not any(table.cells(place))]
    names = [table.names[place] for place in places]
    if len(set(names)) < len(names):
        raise InputError(f"{table.name} names {quoted(max(names, key=names.count))} twice. Keep one column for it.")
    amounts = np.array([table.numbers(place) for place in places]).T
    for row, column in np.argwhere(np.isnan(amounts)):
        raise InputError(f"{table.where(places[column], row)} has no amount. {NOT_HELD}")
    has_sign = np.array([[cell.endswith("%") for cell in table.cells(place)] for place in places]).T
    for row, column in np.argwhere(has_sign.any() & ~has_sign & (amounts != 0)):
        raise InputError(
            f"{table.where(places[column], row)} has no percent sign, although other cells have one. Give every weight"
            " a percent sign."
        )
    are_weights = has_sign.any() or (option == EITHER and _are_fractions(amounts))
    frame = pd.DataFrame(amounts / 100 if has_sign.any() else amounts, timeline and timeline.stamps, names)
    listing = read_listing(frame if timeline else frame.iloc[0], WEIGHTS if are_weights else option)
    reading = (f"{'money' if listing.is_money else 'weights'} from a column for each series",)
    return listing._replace(file=table.name, reading=reading, warnings=tuple(table.warnings))
