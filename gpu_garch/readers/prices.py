"""Finds the price files of a book, which may be a folder of them, and their unadjusted closes."""

from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data import column_kinds
from gpu_garch.data.frames import Column
from gpu_garch.errors import InputError
from gpu_garch.readers.panel import Member
from gpu_garch.readers.parsing.numbers import coded
from gpu_garch.readers.returns import PRICES
from gpu_garch.readers.table import Table

SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".json", ".jsonl", ".xlsx", ".xls", ".parquet", ".dta"}
SUFFIXES |= {".gz", ".bz2", ".xz", ".zip"}


def is_folder(source: Any) -> bool:
    return isinstance(source, str | PathLike) and bool(str(source)) and Path(source).expanduser().is_dir()


def with_folders_opened(sources: Any, but: str = "") -> Any:
    """Put the data files of each folder in its place, in order of name. The file `but` is left out of them."""
    given = sources if isinstance(sources, list | tuple) else [sources]
    if not any(map(is_folder, given)):
        return sources
    return [file for source in given for file in (_files_in(source, but) if is_folder(source) else [source])]


def _files_in(folder: Any, but: str) -> list[str]:
    other = Path(but).expanduser().resolve()
    files = [
        str(path)
        for path in sorted(Path(folder).expanduser().iterdir())
        if path.suffix.lower() in SUFFIXES and not path.name.startswith((".", "~$")) and path.is_file()
        if path.name != other.name or path.resolve() != other
    ]
    if not files:
        raise InputError(f"The folder {folder} has no data file. Their names end in {', '.join(sorted(SUFFIXES))}.")
    return files


def is_of_one_asset(table: Table, held: Collection[str]) -> bool:
    """Whether a file's columns are one asset's close, volume and so on, and none is itself the name of a holding."""
    if table.tickers or "" not in table.series_rows or any(table.names[place] in held for place in table.numeric):
        return False
    return any(table.is_named(place, PRICES) for place in table.numeric)


def closes_of(member: Member, last_day: Any) -> Column:
    """A series' prices up to a day, as they were quoted: the close that stands beside an adjusted one, if any does."""
    table, place = member.table, member.place
    if table.is_like(place, column_kinds.ADJUSTED):
        place = table.unadjusted(place)
    values = np.abs(table.numbers_if_any(place))
    rows = table.ordered(member.place, member.rows)
    rows = rows[(values[rows] > 0) & ~coded(table.numbers_if_any(place)[rows])]
    return daily_closes(table.labels(rows), values[rows], last_day)


def daily_closes(index: pd.Index, prices: np.ndarray, last_day: Any) -> Column:
    """Prices with a row a day are dated by that day alone, whatever hour they were stamped with."""
    stop = len(index) if index[-1:].tolist() == [last_day] else index.searchsorted(last_day, "right")
    index = index if stop == len(index) else index[:stop]
    if isinstance(index, pd.DatetimeIndex) and not index.is_normalized and index.normalize().is_unique:
        index = index.normalize()
    return Column("close", index, prices[:stop], {})
