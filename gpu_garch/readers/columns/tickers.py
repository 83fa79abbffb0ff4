"""Finds which series each row of a long table belongs to."""

import re

import numpy as np
import pandas as pd

from gpu_garch.data import column_kinds
from gpu_garch.errors import InputError, listed, one_of, quoted
from gpu_garch.readers.columns.cells import NONE, Columns
from gpu_garch.readers.parsing.dates import is_month, is_time
from gpu_garch.readers.parsing.numbers import is_missing

RowsByTicker = dict[str, np.ndarray]
"""The rows of each series, by its name."""
_SYMBOL = re.compile(r"(?!TRUE$|FALSE$)[A-Z^][A-Z0-9.^=/:_-]{1,15}|[0-9]{4,6}\.[A-Z]{1,4}")
_PART_OF_A_YEAR = re.compile(r"(?:FY|CY)?[0-9 '/-]*(?:[QHWM][0-9]{1,2})?[0-9 '/-]*", re.IGNORECASE)


def find_tickers(table: Columns, stamps: pd.DatetimeIndex | None) -> tuple[int | None, RowsByTicker]:
    """Returns the column that names the series, and the rows of each. If there is one series, its name is ""."""
    ticker, series = table.options.ticker, table.options.series
    whole = {"": np.arange(len(table.lines))}
    must_name = series is not None and not table.options.is_companion
    is_absent = table.options.is_companion and column_kinds.plain(str(ticker)) not in map(
        column_kinds.plain, table.names
    )
    if ticker == NONE:
        place = None
    elif ticker is None or is_absent:
        ticker, place = None, _naming_column(table, stamps, 1 if must_name else 2)
    else:
        place = table.find(ticker, table.places)
    if ticker is None and place is not None and (series is None or str(series) not in table.cells(place)):
        place = _lasting_code(table, place, stamps, must_name)
    if place is None:
        if must_name and not table.layout.owners:
            raise InputError(
                f"series (--series) needs the column of {table.name} that names it. Set ticker (--ticker)."
            )
        return None, whole
    cells = pd.Series(table.cells(place))
    series_rows: RowsByTicker = dict(cells.groupby(cells, sort=False).indices)
    if ticker is None and series is None and not table.options.takes_all:
        raise several_series(table, place, series_rows)
    if "" in series_rows:
        raise InputError(f"{table.where(place, int(series_rows[''][0]))} is blank. Give every row its ticker.")
    if series is not None:
        series_rows = {"": series_rows[one_of("series", str(series), series_rows)]}
    return place, series_rows


def several_series(table: Columns, place: int, names: RowsByTicker) -> InputError:
    name = table.names[place]
    word = quoted(name) if " " in name else name
    return InputError(
        f"In {table.name}, {quoted(name)} names {len(names):,} series: {listed(names, 6)}. Choose one with series"
        f" (--series), or backtest them all with ticker (--ticker {word}). If they are one series under several names,"
        f" set ticker to {NONE}."
    )


def _naming_column(table: Columns, stamps: pd.DatetimeIndex | None, fewest: int) -> int | None:
    """Find the column of tickers: by its heading, by its telling one date's rows apart, or by runs of symbols."""
    by_values = None
    for place, name in enumerate(table.names):
        is_text = place not in table.layout.numeric and place not in table.layout.dated
        named = column_kinds.named(name, column_kinds.IDENTIFIERS) or (
            is_text and column_kinds.named(name, column_kinds.NAMES)
        )
        if not (named or is_text):
            continue
        cells = pd.Series(table.cells(place))
        labels = [label for label in cells.unique() if not is_missing(label)]
        if not fewest <= len(labels) <= len(cells) / 2:
            continue
        if named and (is_text or all(map(str.isalnum, labels))):
            return place
        if by_values is None and is_text and not any(map(_is_a_time, labels[:20])):
            in_turn = _comes_in_turn(cells, labels)
            if _separates(cells, stamps) or (in_turn and all(map(_SYMBOL.fullmatch, labels))):
                by_values = place
            elif in_turn and len(labels) > 1:
                table.warnings.append(
                    f"In {table.name}, {quoted(name)} changes from {quoted(labels[0])} to {quoted(labels[1])}, and all"
                    " the rows were read as one series. If it names several, give it as ticker (--ticker)."
                )
    return by_values


NOT_OF_A_COMPANY = frozenset({"currency", "exchange", "country", "market", "sector", "industry", "share"})


def _lasting_code(table: Columns, naming: int, stamps: pd.DatetimeIndex | None, must_name: bool) -> int | None:
    """The column of codes under which the names in the column `naming` merely change, or else that column itself.

    It is None if the file has only one code.
    """
    if stamps is None or table.is_named(naming, column_kinds.PERMANENT):
        return naming
    is_code = table.is_named(naming, column_kinds.IDENTIFIERS)
    for headings in (column_kinds.PERMANENT, *([] if is_code else [column_kinds.IDENTIFIERS])):
        for place in table.places:
            if (
                not table.is_named(place, headings)
                or column_kinds.beside(table.names[place], NOT_OF_A_COMPANY) is not None
            ):
                continue
            rows = pd.DataFrame(
                {"code": table.cells(place), "name": table.cells(naming), "date": stamps}
            ).drop_duplicates()
            codes, names = rows["code"].nunique(), len(rows.drop_duplicates(["code", "name"]))
            is_fit = rows["code"].ne("").all() and not rows.duplicated(["code", "date"]).any()
            if is_fit and codes < names <= len(rows) / 2:
                table.notes.append(f"one series for each {quoted(table.names[place])}, whatever its name")
                table.numeric = [other for other in table.numeric if other != place]
                return place if codes > 1 or must_name else None
    return naming


def _is_a_time(label: str) -> bool:
    return is_month(label) or is_time(label) or bool(_PART_OF_A_YEAR.fullmatch(label))


def _comes_in_turn(cells: pd.Series, labels: list[str]) -> bool:
    """Whether each label has one unbroken run of rows."""
    return (cells != cells.shift()).sum() == len(labels)


def _separates(cells: pd.Series, stamps: pd.DatetimeIndex | None) -> bool:
    if stamps is None or stamps.duplicated().sum() < 2:
        return False
    return pd.MultiIndex.from_arrays([stamps, cells]).duplicated().sum() < stamps.duplicated().sum() / 2
