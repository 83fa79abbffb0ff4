"""Reads a column of numbers, deciding its decimal mark from all its cells, and recognises codes for missing values."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gpu_garch.errors import InputError, quoted

MISSING = {"", ".", "..", "-", "--", "–", "—", "?"}
MISSING |= {"na", "n/a", "n.a.", "n.a", "nan", "nat", "null", "none", "nil", "nd", "n/d", "<na>"}
_CURRENCY = (
    r"(?:(?:[A-Z]{1,2})?[$€£¥₹₩₽₺₪฿₫¤￥]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|IDR|PLN|SEK|NOK|DKK|BRL"
    r"|Rp\.?|Rs\.?|kr\.?|zł|Kč|Ft|円|元)"
)
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+−–])?\s*{_CURRENCY}?\s*(?P<inner>[-+−–(])?"
    r"(?P<digits>[0-9]+(?:[.,'’\s][0-9]+)*[.,]?|[.,][0-9]+)(?P<exponent>[eE][-+]?[0-9]{1,3})?"
    rf"(?P<size>[KMB])?\s*(?:%|{_CURRENCY})?(?P<close>[-)])?"
)
_GROUPED = re.compile(r"[0-9]*|[1-9][0-9]{0,2}(?:(?:_[0-9]{3})+|(?:_[0-9]{2})+_[0-9]{3})")
_SIZES = {None: 1.0, "K": 1e3, "M": 1e6, "B": 1e9}
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:e[-+]?[0-9]{1,2})?")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or cell.startswith("#")


def _match(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell.removeprefix("=").strip("\"'")) if len(cell) < 80 else None


def _value(cell: str, decimal: str) -> float | None:
    """The number, if the cell is one when written with this decimal mark."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if not (match := _match(cell)):
        return None
    whole, _, fraction = match["digits"].partition(decimal)
    whole = re.sub(r"[^0-9]", "_", whole)
    opened = bool(match["open"]) or match["inner"] == "("
    if not _GROUPED.fullmatch(whole) or (fraction and not fraction.isdigit()) or opened != (match["close"] == ")"):
        return None
    if "_" in whole and match["exponent"]:
        return None
    negative = opened or match["close"] == "-" or any(match[part] not in (None, "+") for part in ("sign", "inner"))
    size = float(f"0{whole.replace('_', '')}.{fraction}0{match['exponent'] or ''}") * _SIZES[match["size"]]
    return -size if negative else size


def looks_like_number(cell: str) -> bool:
    return _value(cell, ".") is not None or _value(cell, ",") is not None


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    readable = ({mark for mark in ".," if _value(cell, mark) is not None} for cell in cells)
    return {marks.pop() for marks in readable if len(marks) == 1}


def parse_numbers(
    cells: Sequence[str], where: Callable[[int], str], decimal: str | None, hint: Callable[[], str | None]
) -> np.ndarray:
    """Parse cells, with NaN for a missing one.

    `where(row)` begins a message, and `hint()` is the rest of the file's mark.
    """
    rows = [row for row, cell in enumerate(cells) if not is_missing(cell)]
    readings: dict[str, list[float]] = {}
    failures: dict[str, int] = {}
    for mark in decimal or ".,":
        values = []
        for row in rows:
            if (value := _value(cells[row], mark)) is None or abs(value) == np.inf:
                failures[mark] = row
                break
            values.append(value)
        else:
            readings[mark] = values
    if not readings:
        row = next((row for row in rows if not looks_like_number(cells[row])), max(failures.values()))
        if not looks_like_number(cells[row]):
            raise InputError(
                f"{where(row)} is {quoted(cells[row])}, which is not a number. Correct it, or leave it blank."
            )
        other = (
            f"decimal is {quoted(decimal)}"
            if decimal
            else f"an earlier row has {quoted(cells[min(failures.values())])}"
        )
        raise InputError(f"{where(row)} is {quoted(cells[row])}, and {other}. Use one decimal mark throughout.")
    chosen: str | None = next(iter(readings))
    if len(readings) == 2 and readings["."] != readings[","]:
        chosen = hint()
    if chosen is None:
        row = next(row for row, point, comma in zip(rows, *readings.values()) if point != comma)
        raise InputError(
            f"{where(row)} is {quoted(cells[row])}, and nothing in the file shows whether that mark is for decimals or "
            'thousands. Set decimal (--decimal) to "." or ",".'
        )
    numbers = np.full(len(cells), np.nan)
    numbers[rows] = readings[chosen]
    return numbers


LETTER = re.compile(r"\.?[A-Za-z]")
"""A letter that gives the reason for a missing return, as CRSP, SAS and Stata write one."""
_NINES = [float(f"{'9' * whole}.{'9' * fraction}0") for whole in range(2, 10) for fraction in range(7)]
CODES = frozenset([*_NINES, *(-code for code in _NINES), -66, -77, -88])


def coded(values: np.ndarray) -> np.ndarray:
    """Mark the values that are codes for missing data.

    One within reach of the others is a value: -99 can be a day's P&L.
    """
    is_missing_code = np.zeros(len(values), bool)
    if CODES.isdisjoint((np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf))):
        return is_missing_code
    suspect = np.isin(values, list(CODES))
    if len(others := values[~suspect & np.isfinite(values)]) < 3:
        return is_missing_code
    for code, count in zip(*np.unique(values[suspect], return_counts=True)):
        far = abs(code - np.median(others)) > (4 if count > 1 else 8) * others.std()
        if code < 0:
            is_code = code < others.min() and (far or others.min() > 0)
        else:
            is_code = far and code > 3 * np.abs(others).max()
        is_missing_code |= is_code & (values == code)
    return is_missing_code
