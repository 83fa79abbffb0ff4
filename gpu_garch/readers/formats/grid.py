"""The grid: rows of text cells, which every format of file becomes. A file with several tables gives several grids."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple, Self

from gpu_garch.errors import InputError, listed, quoted
from gpu_garch.model import limits
from gpu_garch.readers.formats.cells import Cells, cell_text
from gpu_garch.readers.formats.sources import check_size
from gpu_garch.readers.parsing.dates import looks_like_date
from gpu_garch.readers.parsing.numbers import looks_like_number

CELL_BYTES = 8
"""The least that a cell counts for against the limit on a file's size."""
FIRST_ROWS = 30
"""So many rows are enough to show a table's layout."""


class Body(NamedTuple):
    """The rows under a header, by column. They are on consecutive lines, and all have the same number of cells."""

    first: int
    """The number of rows above them."""
    columns: Sequence[Cells]
    length: int


class Grid(NamedTuple):
    rows: list[list[str]]
    """The rows that are not blank."""
    lines: list[int]
    separator: str = ""
    """It is empty if the file's cells had types. Their numbers are then written so that no decimal mark is in doubt."""
    note: str = ""
    cut: bool = False
    """Whether the text stops with no line ending."""
    warnings: tuple[str, ...] = ()
    body: Body | None = None
    """With this, `rows` and `lines` have only the header and the body's `FIRST_ROWS`."""
    has_header: bool = False
    """Whether the format says that the first row holds the names, whatever they look like."""

    def in_full(self) -> Self:
        """The same grid, with every row in `rows`."""
        if self.body is None:
            return self
        first, cells = self.body.first, zip(*(column.texts for column in self.body.columns))
        filled = [(line, list(row)) for line, row in enumerate(cells, self.lines[first]) if any(row)]
        rows, lines = self.rows[:first] + [row for _, row in filled], self.lines[:first] + [line for line, _ in filled]
        return self._replace(rows=rows, lines=lines, body=None)

    def with_body(self, body: Body) -> Self | None:
        """This grid of first rows with the body that they begin, if the body has a date or a number in every row.

        That must be in one of its first columns, or its last. Then no row is a title, a footer or another header.
        """
        for column in (*body.columns[:3], body.columns[-1]):
            if column.is_dated if column.is_filled is None else column.is_filled.all():
                return self._replace(body=body)
        return None


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def check_rows(name: str, count: int) -> None:
    if count > limits.MAX_DAYS:
        raise InputError(f"{name} has over {limits.MAX_DAYS:,} rows, which is the limit. Split it.")


def from_typed(rows: Iterable[Iterable[Any]], name: str, note: str = "") -> Grid:
    """Make a grid from typed cells. Limits are checked row by row, since a small file can stand for very many cells."""
    grid, size = Grid([], [], note=note), 0
    for line, row in enumerate(rows, 1):
        cells = list(map(cell_text, row))
        size += sum(max(len(cell), CELL_BYTES) for cell in cells)
        check_rows(name, line)
        check_size(name, size)
        if any(cells):
            grid.rows.append(cells)
            grid.lines.append(line)
    return grid


MIN_ROWS = 3
SMALL_SHARE = 0.1
"""A table this much shorter than the longest is taken for notes, unless it is asked for."""


def titled_tables(grid: Grid) -> list[tuple[str, Grid]]:
    """Split a grid into its tables, each with its title. A later table begins with a new title, and then a header."""
    if grid.body:
        return [("", grid)]
    wordy = [not any(map(is_value, row)) for row in grid.rows]
    stretches = [list(rows) for _, rows in groupby(range(len(wordy)), wordy.__getitem__)]
    starts: list[int] = []
    titles: list[str] = []
    seen: set[tuple[str, ...]] = set()
    for above, rows in zip([[], *stretches], stretches):
        if wordy[rows[0]] or len(rows) < MIN_ROWS or not _holds_data(grid.rows[rows[len(rows) // 2]]):
            continue
        if not starts or (_is_heading(grid, above, seen) and tuple(grid.rows[above[-2]]) not in seen):
            titles.append(" ".join(filter(None, grid.rows[above[-2]])) if len(above) > 1 else "")
            starts.append(above[0] if starts else 0)
        seen |= {tuple(grid.rows[row]) for row in above}
    if len(starts) < 2:
        return [("", grid)]
    spans = map(slice, starts, [*starts[1:], None])
    return [(title, grid._replace(rows=grid.rows[span], lines=grid.lines[span])) for title, span in zip(titles, spans)]


def _holds_data(row: list[str]) -> bool:
    """Whether a row is data. A label beside one value is only a note about the file."""
    return sum(map(is_value, row)) >= min(2, len(row))


def _is_heading(grid: Grid, rows: list[int], seen: set[tuple[str, ...]]) -> bool:
    """Whether some rows of words head a table.

    Damaged rows are words too, but follow no blank line and repeat no header.
    """
    if len(rows) < 2:
        return False
    return grid.lines[rows[0]] > grid.lines[rows[0] - 1] + 1 or tuple(grid.rows[rows[-1]]) in seen


def choose(name: str, tables: list[tuple[str, Grid]], wanted: str | None) -> Grid:
    """Choose a table by its title or its number. By default it is the first that is not small."""
    if len(tables) == 1:
        if wanted is not None:
            raise InputError(f"sheet (--sheet) chooses among sheets or tables, and {name} has only one table.")
        return tables[0][1]
    titles = [title or f"table {number}" for number, (title, _) in enumerate(tables, 1)]
    longest = max(len(grid.rows) for _, grid in tables)
    large = [place for place, (_, grid) in enumerate(tables) if len(grid.rows) >= SMALL_SHARE * longest]
    place = large[0] if wanted is None else _find(name, titles, str(wanted))
    grid, warnings = tables[place][1], []
    if wanted is None and (others := titles[place + 1 :]):
        warnings.append(
            f"{name} holds {len(tables)} tables, and {quoted(titles[place])} was read. To read"
            f" {listed(others, 12)}, give its title or number as sheet (--sheet {place + 2})."
        )
    note = ", ".join(filter(None, [grid.note, f"table {quoted(titles[place])}"]))
    return grid._replace(note=note, warnings=tuple(warnings))


def _find(name: str, titles: list[str], wanted: str) -> int:
    numbers = [str(place + 1) for place in range(len(titles))]
    typed = " ".join(wanted.casefold().split())
    tidied = [" ".join(title.casefold().split()) for title in titles]
    same = [place for place, names in enumerate(zip(tidied, numbers)) if typed in names]
    matches = same or [place for place, title in enumerate(titles) if typed in title.casefold()]
    if len(matches) != 1:
        raise InputError(
            f"sheet is {quoted(wanted)}, and must be one table of {name}, by its title or its number: {listed(titles)}."
        )
    return matches[0]


def padded(row: list[str], width: int) -> list[str]:
    """The row, with blank cells added if it has fewer than this many."""
    return row + [""] * (width - len(row))
