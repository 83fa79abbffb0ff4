"""Finds the rows of holdings in a statement, among its titles, totals, sections and footers."""

import re
from contextlib import suppress
from copy import copy
from itertools import pairwise
from typing import Self

import numpy as np

from gpu_garch.errors import InputError
from gpu_garch.readers.columns.cells import Columns
from gpu_garch.readers.columns.header import Layout, check_widths, dated_and_numeric, find_table
from gpu_garch.readers.formats.cells import Cells
from gpu_garch.readers.formats.detect import to_grid
from gpu_garch.readers.formats.grid import Grid, is_value
from gpu_garch.readers.formats.sources import Content
from gpu_garch.readers.holdings.headings import AMOUNTS, NAMING, read_heading
from gpu_garch.readers.parsing.numbers import looks_like_number

TOTAL = re.compile(
    r"(?!.*total return)(?:(?:(?:grand|sub)[ -]?)?totals?\b.*|.*\b(?:sub-?)?totals?|summe|gesamt|net asset value):?",
    re.IGNORECASE,
)
LONGEST_TITLE = 60
"""The most rows above the first header."""


def _is_header(row: list[str]) -> bool:
    if any(map(is_value, row)):
        return False
    roles = {read_heading(cell).role for cell in row if cell}
    return not roles.isdisjoint(NAMING) and not roles.isdisjoint(AMOUNTS)


def _has_header(grid: Grid) -> bool:
    return any(map(_is_header, grid.rows[:LONGEST_TITLE]))


class Statement(Columns):
    """A file of holdings. If it has several tables, as for several accounts, their columns are matched by heading.

    A file with no header that names both the holdings and their amounts is laid out as any other table is.
    """

    sections: list[str]
    """For each row, the line of text that stands alone above it, such as "Short positions"."""

    def _read(self, content: Content) -> None:
        options, grid = self.options, None
        # The usual rule chooses the separator that gives the most numbers, and a statement is mostly words.
        separators = [*(["\t"] if b"\t" in content.data else []), None, ",", ";", "|"]
        for separator in separators if content.format == "text" and not options.separator else ():
            with suppress(InputError):
                if _has_header(tried := to_grid(content, options.encoding, separator, options.sheet, whole=True)):
                    grid = tried
                    break
        self.grid = grid or to_grid(content, options.encoding, options.separator, options.sheet, whole=True)
        self._lay_out(self.grid)

    def part(self, rows: np.ndarray, places: list[int]) -> Self:
        """Some rows of some columns, to look for dates in. A last column of zeros stands for the amounts."""
        columns = [*([self.cells(place)[row] for row in rows] for place in places), ["0"] * len(rows)]
        names = [*(self.layout.names[place] for place in places), "price"]
        part = copy(self)
        part._take(_laid_out(names, columns, self.lines[rows].tolist(), []))
        return part

    def _find_table(self, grid: Grid) -> Layout:
        if not _has_header(grid):
            layout = find_table(grid, self.name)
            self.sections = [""] * len(layout.lines)
            return layout
        grid = grid.in_full()
        headers = [k for k, row in enumerate(grid.rows) if _is_header(row)]
        records: dict[int, dict[tuple[str, int], str]] = {}
        self.sections, outside = [], []
        for header, stop in pairwise([*headers, len(grid.rows)]):
            names, kept = [" ".join(cell.split()) for cell in grid.rows[header]], _holding_rows(grid, header, stop)
            keys = [(name, names[:place].count(name)) for place, name in enumerate(names)]
            if kept:
                check_widths(grid, self.name, list(kept), max(place + 1 for place, name in enumerate(names) if name))
            title = _alone(grid.rows[header - 1]) if header and len(headers) > 1 else ""
            for k in range(header + 1, stop):
                if k in kept:
                    records[k] = dict(zip(keys, grid.rows[k]))
                    self.sections.append(title)
                else:
                    outside.append((grid.lines[k], grid.rows[k]))
                    title = _alone(grid.rows[k]) or title
        if not records:
            raise InputError(f"{self.name} has no row of holdings under its header, on line {grid.lines[headers[0]]}.")
        keys = list(dict.fromkeys(key for record in records.values() for key, cell in record.items() if key[0] or cell))
        columns = [[record.get(key, "") for record in records.values()] for key in keys]
        return _laid_out([name for name, _ in keys], columns, [grid.lines[k] for k in records], outside)


def _laid_out(
    names: list[str], columns: list[list[str]], lines: list[int], outside: list[tuple[int, list[str]]]
) -> Layout:
    dated, numeric = dated_and_numeric(columns)
    return Layout(names, list(map(Cells, columns)), [cells[0] for cells in columns], lines, dated, numeric, outside, {})


def _alone(row: list[str]) -> str:
    filled = list(filter(None, row))
    return filled[0] if len(filled) == 1 else ""


def _holding_rows(grid: Grid, header: int, stop: int) -> dict[int, None]:
    """The rows under a header that have an amount, or should have. They are the keys, in order."""
    amounts = [place for place, cell in enumerate(grid.rows[header]) if read_heading(cell).role in AMOUNTS]
    width, filled = (
        sum(map(bool, grid.rows[header])),
        {k: list(filter(None, grid.rows[k])) for k in range(header + 1, stop)},
    )
    while stop < len(grid.rows) and stop > header + 1 and len(grid.rows[stop - 1]) <= 2 < width:
        stop -= 1  # the titles of the next table, such as an account's number
    rows = [k for k in range(header + 1, stop) if len(grid.rows[k]) >= width or not TOTAL.fullmatch(filled[k][0])]
    numbered = [
        k for k in rows if any(looks_like_number("".join(grid.rows[k][place : place + 1])) for place in amounts)
    ]
    last = max(numbered, default=0)
    damaged = [k for k in rows if len(filled[k]) > 1 and (k < last or any(map(looks_like_number, filled[k][1:])))]
    return dict.fromkeys(sorted({*numbered, *damaged}))
