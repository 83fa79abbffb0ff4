"""A column of cells, which can hold a clean table's numbers without making a Python string of each.

The rest of the reader asks a column for its text, or for its numbers if they can be read in only one way. Any other
column is parsed cell by cell, and that alone reports faults, so the quick routes change no result and no message.
"""

import datetime
import decimal
import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.readers.parsing.dates import are_dates


def _float_text(value: float) -> str:
    """A fraction gets an exponent, so that it can never be read as having a thousands mark."""
    if math.isnan(value):
        return ""
    if value.is_integer():
        return str(int(value))
    return text if "e" in (text := repr(value)) else f"{text}e0"


def cell_text(cell: Any) -> str:
    """A typed cell as text that can be read in only one way."""
    if isinstance(cell, float):
        return _float_text(cell)
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, decimal.Decimal):  # a whole one may be a code, with more digits than a float has
        return str(int(cell)) if cell == cell.to_integral_value() else _float_text(float(cell))
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell).strip()


class Cells:
    """The cells of one column, as text."""

    def __init__(self, texts: list[str]) -> None:
        self.texts = texts

    def numbers(self, decimal: str | None) -> np.ndarray | None:
        """Its numbers, with NaN for a missing one, if they are known without parsing `texts`."""
        return None

    @cached_property
    def is_filled(self) -> np.ndarray | None:
        """Marks the cells that are not missing, if they are known to be plain numbers with one mark or the other."""
        readings = (values for mark in ".," if (values := self.numbers(mark)) is not None)
        return next((~np.isnan(values) for values in readings), None)

    @cached_property
    def is_dated(self) -> bool:
        """Whether every cell has the shape of a date."""
        return are_dates(self.texts)


class TypedCells(Cells):
    """An Arrow column from a file whose columns have types."""

    def __init__(self, array: Any) -> None:
        self.array = array

    @cached_property
    def texts(self) -> list[str]:  # type: ignore[override]
        return typed_texts(self.array)

    def numbers(self, decimal: str | None) -> np.ndarray | None:
        return self._numbers

    @cached_property
    def _numbers(self) -> np.ndarray | None:
        from pyarrow import types

        array = self.array
        if types.is_decimal(array.type):
            array = array.cast("string").cast("float64")  # a direct cast can miss the nearest float
        if not (types.is_floating(array.type) or types.is_integer(array.type)):
            return None
        values = np.add(array.to_numpy(), 0.0, dtype=float)  # and so no zero has a sign
        return None if np.isinf(values).any() else values


def typed_texts(array: Any) -> list[str]:
    from pyarrow import types

    if types.is_timestamp(array.type) and array.type.tz is None and not array.null_count:
        stamps = array.to_numpy()
        if (stamps == stamps.astype("datetime64[s]")).all():
            return np.datetime_as_string(stamps, "s").tolist()
    return list(map(cell_text, array.to_pylist()))
