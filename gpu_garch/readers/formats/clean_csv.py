"""The quick route for a clean text file: a short header, and then rows of one width that Arrow can split and convert.

Anything that Arrow might read otherwise than `csv.py` and `numbers.py` do is left to them.
"""

import re
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from itertools import filterfalse, takewhile
from typing import Any

import numpy as np

from gpu_garch.readers.formats.cells import Cells
from gpu_garch.readers.formats.grid import FIRST_ROWS, Body, Grid, is_value
from gpu_garch.readers.parsing.numbers import MISSING, looks_like_number, proven_marks

LONGEST_HEADER = 6
BLANKS = {form(word) for word in MISSING for form in (str.lower, str.upper, str.title)} | {"NaN", "#N/A", "#NA"}


class TextCells(Cells):
    """One column of a clean file. Its text is split off only if it is asked for."""

    def __init__(self, strings: Callable[[], Any], values: np.ndarray | None, decimals: Sequence[str | None]) -> None:
        """`decimals` are the settings of the option `decimal` under which these values are right."""
        self._strings, self._values, self._decimals = strings, values, decimals

    @cached_property
    def texts(self) -> list[str]:  # type: ignore[override]
        return [cell.strip() for cell in self._strings().to_pylist()]

    def numbers(self, decimal: str | None) -> np.ndarray | None:
        return self._values if decimal in self._decimals else None


def _read(data: bytes, separator: str, mark: str, are_numbers: Sequence[bool]) -> Any:
    from pyarrow import csv, py_buffer

    types = {str(place): "float64" if is_number else "string" for place, is_number in enumerate(are_numbers)}
    return csv.read_csv(
        py_buffer(data),
        csv.ReadOptions(column_names=list(types), use_threads=False, block_size=len(data) + 1),
        csv.ParseOptions(delimiter=separator, quote_char=False, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=types, null_values=list(BLANKS), decimal_point=mark, check_utf8=False),
    )


def _without_quotes(body: str, separator: str) -> str | None:
    """The text with no quotes, if each pair is round a whole cell that has no separator or line ending in it."""
    if '"' not in body:
        return body
    ends = re.escape(separator) + r"\r\n"
    return None if '"' in re.sub(rf'"(?<![^{ends}]")[^"{ends}]*"(?![^{ends}])', "", body) else body.replace('"', "")


def _are_plain(cells: Sequence[str], mark: str) -> bool:
    number = rf"[-+]?[0-9]+(?:[{mark}][0-9]+)?(?:[eE][-+]?[0-9]+)?\n"
    return bool(re.fullmatch(f"(?:{number})*", "\n".join([*filterfalse(BLANKS.__contains__, cells), ""])))


def _columns(body: str, separator: str, top: list[list[str]]) -> tuple[list[Cells], int]:
    """Convert the columns whose `top` rows are plain numbers, by the first decimal mark that those rows prove.

    Returns every column, and the number of rows.
    """
    proofs = (proven_marks([cell]) for row in top for cell in row if "." in cell or "," in cell)
    (proven,) = next(filter(None, proofs), {""})
    mark, first_cells, data = proven or ".", list(zip(*top)), body.encode()
    are_numbers = [_are_plain(cells, mark) for cells in first_cells]
    others = [cell for cells, is_number in zip(first_cells, are_numbers) if not is_number for cell in cells]
    table, strings = (
        _read(data, separator, mark, are_numbers),
        cache(partial(_read, data, separator, mark, [False] * len(top[0]))),
    )
    # A column of other numbers might prove the other mark further down. Then each column must prove its own.
    is_shared = (proven or mark not in body) and not any(map(looks_like_number, others))
    columns: list[Cells] = []
    for place, (array, is_number) in enumerate(zip(table.columns, are_numbers)):
        values = array.to_numpy() if is_number else None
        if values is not None and np.count_nonzero(~np.isfinite(values)) > array.null_count:
            values = None
        is_sure = is_number and (is_shared or any(proven_marks([cell]) for cell in first_cells[place]))
        text_column = (
            partial(lambda place: strings().column(place), place) if is_number else partial(table.column, place)
        )
        columns.append(TextCells(text_column, values, [mark, None] if is_sure else [mark]))
    return columns, len(table)


def clean_grid(top: Grid, lines_after: Callable[[int], str]) -> Grid | None:
    """The grid of a clean file, or None. `top` has its first rows, and `lines_after(n)` gives the text after line n."""
    headings = (not any(map(is_value, row if place else row[:1])) for place, row in enumerate(top.rows))
    first, separator = sum(takewhile(bool, headings)), top.separator
    if separator not in ",;|\t" or first > LONGEST_HEADER or len(top.rows) < first + FIRST_ROWS:
        return None
    rows, lines = top.rows[: first + FIRST_ROWS], top.lines[: first + FIRST_ROWS]
    widths, width = set(map(len, rows)), len(rows[first])
    # With tabs, a short row of the header may yet be mended.
    if max(widths) > width or set(map(len, rows if separator == "\t" else rows[first:])) != {width}:
        return None
    if (body := _without_quotes(lines_after(lines[first] - 1), separator)) is None:
        return None
    try:
        columns, length = _columns(body, separator, rows[first:])
    except (ValueError, ImportError):  # Arrow cannot split or convert some row, or does not load
        return None
    return top._replace(rows=rows, lines=lines).with_body(Body(first, columns, length))
