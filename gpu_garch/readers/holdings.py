"""Reads a file of weights or positions: names beside amounts, or a column for each series. Either may have dates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data import column_kinds
from gpu_garch.data.series import day_text
from gpu_garch.errors import InputError, listed, quoted
from gpu_garch.readers.columns.cells import Columns, Format
from gpu_garch.readers.columns.date_column import find_timeline

AMOUNTS = {
    "weights": frozenset(("weight", "weights", "fraction", "allocation")),
    "positions": frozenset(("position", "positions", "amount", "value", "marketvalue", "exposure", "notional")),
}
"""The headings by which the column of amounts is known, if a file has several columns of numbers."""
NOT_HELD = "Write 0 for a series that is not held."


class Listing(NamedTuple):
    amounts: pd.DataFrame | dict[str, float]
    """The amount of each series, with a row for each date if there are dates."""
    unread: dict[str, str]
    """Names that stand beside no amount, each with its line.

    Only the list of series can tell a title from a damaged row.
    """


def read_listing(path: Any, option: str) -> Listing:
    table = Columns(path, Format())
    naming = _naming_column(table)
    table.numeric = [place for place in table.numeric if place != naming]
    timeline = None if naming is not None and len(_filled(table)) == 2 else find_timeline(table)
    dates = timeline.stamps if timeline else None
    if timeline:
        table.numeric = [place for place in table.numeric if place not in timeline.places]
    if naming is None:
        return Listing(_by_columns(table, dates, option), {})
    amounts = _by_rows(table, naming, _amount_column(table, option), dates)
    return Listing(amounts, {row[naming]: f"{table.name}, line {line}" for line, row in table.layout.outside})


def _filled(table: Columns) -> list[int]:
    return [place for place in table.places if any(table.cells(place))]


def _naming_column(table: Columns) -> int | None:
    """Find the column of names: by its heading, or as the first column of words beside a single one of numbers."""
    undated = [place for place in _filled(table) if place not in table.layout.dated]
    texts = [place for place in undated if place not in table.numeric]
    candidates = [place for place in undated if table.is_named(place, column_kinds.IDENTIFIERS)]
    candidates += [place for place in texts if table.is_named(place, column_kinds.NAMES)]
    if sum(not table.is_named(place, column_kinds.DATES) for place in table.numeric) == 1:
        candidates += texts
    return candidates[0] if candidates else None


def _amount_column(table: Columns, option: str) -> int:
    named = [place for place in table.numeric if table.is_named(place, AMOUNTS[option])]
    if len(candidates := named or table.numeric) != 1:
        columns = listed(table.names[place] for place in table.numeric) or "none"
        raise InputError(
            f'It is unclear which column of {table.name} has the {option}. Call it "{option}". Those of numbers are'
            f" {columns}."
        )
    return candidates[0]


def _amounts(table: Columns, place: int) -> np.ndarray:
    if np.isnan(amounts := table.numbers(place)).any():
        raise InputError(f"{table.where(place, int(np.isnan(amounts).argmax()))} has no amount. {NOT_HELD}")
    return amounts


def _by_rows(table: Columns, naming: int, amount: int, dates: pd.DatetimeIndex | None) -> Any:
    """Read a file with a row for each holding. A series with no row on a date is not held from then on."""
    names = table.cells(naming)
    if "" in names:
        raise InputError(f"{table.where(naming, names.index(''))} is blank. Give every row its series' name.")
    amounts = pd.Series(_amounts(table, amount), names if dates is None else [dates, names])
    if (repeats := amounts.index.duplicated()).any():
        row = int(repeats.argmax())
        when = "" if dates is None else f" at {day_text(dates[row])}"
        raise InputError(f"{table.name} names {quoted(names[row])} twice{when}. Keep one row for it.")
    return amounts.to_dict() if dates is None else amounts.unstack(fill_value=0.0)


def _by_columns(table: Columns, dates: pd.DatetimeIndex | None, option: str) -> Any:
    """Read a file with a column for each series."""
    if dates is None and len(table.lines) > 1:
        raise InputError(
            f"{table.name} has several rows of {option}, and no dates. Give each row the day it is held from, or its"
            ' series\' name in a column called "ticker".'
        )
    filled = set(_filled(table))
    empty = [place for place in table.places if table.layout.names[place] and place not in filled]
    places = table.numeric + empty
    names = [table.names[place] for place in places]
    if len(set(names)) < len(names):
        raise InputError(f"{table.name} names {quoted(max(names, key=names.count))} twice. Keep one column for it.")
    frame = pd.DataFrame({name: _amounts(table, place) for name, place in zip(names, places)}, dates)
    return frame.iloc[0].to_dict() if dates is None else frame
