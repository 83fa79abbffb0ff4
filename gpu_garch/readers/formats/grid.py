"""Rows of text cells, which is what every format of file becomes."""

import datetime
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from gpu_garch.errors import InputError
from gpu_garch.model import limits
from gpu_garch.readers.formats.sources import check_size
from gpu_garch.readers.parsing.dates import looks_like_date
from gpu_garch.readers.parsing.numbers import looks_like_number

CELL_BYTES = 8
"""What a cell counts for against the size limit, beside its text."""


class Grid(NamedTuple):
    rows: list[list[str]]
    """Without blank rows."""
    lines: list[int]
    separator: str = ""
    """Empty where the cells had types. Their numbers are then written so that no mark is in doubt."""
    note: str = ""
    cut: bool = False
    """Whether the text stops with no line ending."""
    warnings: tuple[str, ...] = ()


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def check_rows(name: str, count: int) -> None:
    if count > limits.MOST_DAYS:
        raise InputError(f"{name} has over {limits.MOST_DAYS:,} rows, which is the limit. Split it.")


def _float_text(value: float) -> str:
    """A fraction gets an exponent, so that it can never be read as having a thousands mark."""
    if math.isnan(value):
        return ""
    if value.is_integer():
        return str(int(value))
    return repr(value) if "e" in repr(value) else f"{value!r}e0"


def _text(cell: Any) -> str:
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, float):
        return _float_text(cell)
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell).strip()


def from_typed(rows: Iterable[Iterable[Any]], name: str, note: str = "") -> Grid:
    """The limits are checked row by row, since a small file can stand for a great many cells."""
    grid, size = Grid([], [], note=note), 0
    for line, row in enumerate(rows, 1):
        cells = list(map(_text, row))
        size += sum(max(len(cell), CELL_BYTES) for cell in cells)
        check_rows(name, line)
        check_size(name, size)
        if any(cells):
            grid.rows.append(cells)
            grid.lines.append(line)
    return grid
