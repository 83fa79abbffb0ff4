"""Finds the table inside a grid: its header, its rows, and which columns hold dates and numbers."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gpu_garch.data.column_kinds import KNOWN, named, undecorated
from gpu_garch.errors import InputError, quoted
from gpu_garch.readers.formats.cells import Cells
from gpu_garch.readers.formats.grid import Body, Grid, padded
from gpu_garch.readers.parsing.dates import looks_like_date
from gpu_garch.readers.parsing.numbers import is_missing, looks_like_number


class Layout(NamedTuple):
    names: list[str]
    """The heading of each column, which is empty if it has none."""
    columns: Sequence[Cells]
    """The cells of the rows of data, under each heading."""
    first_row: list[str]
    lines: Sequence[int]
    dated: list[int]
    """The columns that hold dates written as text."""
    numeric: list[int]
    outside: list[tuple[int, list[str]]]
    """The header, titles, footers and repeated headers, each with its line."""
    owners: dict[int, tuple[str, str]]
    """The ticker and the field of each column of numbers, if the header has a row of each."""

    @property
    def skipped(self) -> int:
        """The number of rows outside the table, not counting its header."""
        return len(self.outside) - any(self.names)


def _filled(row: list[str]) -> int:
    """The width of a row without its trailing separators."""
    return next((len(row) - k for k, cell in enumerate(reversed(row)) if cell), 0)


def find_table(grid: Grid, name: str) -> Layout:
    return (grid.body and _of_clean_table(grid, grid.body, name)) or _of_rows(grid.in_full(), name)


def _of_clean_table(grid: Grid, body: Body, name: str) -> Layout | None:
    """The layout of the first rows, if the whole body is sure to have it. Otherwise every row must be looked at."""
    above, dated, numeric, is_plain = grid.rows[: body.first], list[int](), list[int](), True
    for place, column in enumerate(body.columns):
        if (is_filled := column.is_filled) is not None and np.count_nonzero(is_filled) > 2 * len(above):
            numeric.append(place)
        elif kind := _kind([*("".join(row[place : place + 1]) for row in above), *column.texts]):
            (dated if kind == "dated" else numeric).append(place)
            is_plain = False
    if dated:
        is_data = body.columns[dated[0]].is_dated
    else:
        is_data = is_plain and bool(numeric) and bool(np.all(body.columns[numeric[0]].is_filled))
    if not is_data or max(map(_filled, grid.rows)) < len(body.columns):
        return None
    try:
        layout = _of_rows(grid, name, (dated, numeric))
    except InputError:
        return None
    if layout.lines != grid.lines[body.first :] or (any(layout.names) and not layout.names[-1]):
        return None
    return layout._replace(columns=body.columns, lines=range(layout.lines[0], layout.lines[0] + body.length))


def _of_rows(grid: Grid, name: str, kinds: tuple[list[int], list[int]] | None = None) -> Layout:
    width = max(map(_filled, grid.rows), default=0)
    if width * len(grid.rows) > 20 * sum(map(len, grid.rows)) + 1000:
        raise InputError(f"{name} has a row of {width:,} cells, far more than the others. Check that it is a table.")
    rows = [padded(row[:width], width) for row in grid.rows]
    dated, numeric = kinds or dated_and_numeric(zip(*rows))
    if not numeric:
        raise InputError(f"{name} has no column of numbers. Check that it is a table, or set separator (--separator).")

    def has_number(row: list[str]) -> bool:
        return any(looks_like_number(row[column]) for column in numeric)

    def belongs(row: list[str]) -> bool:
        if dated:
            return looks_like_date(row[dated[0]])
        values = [row[column] for column in numeric if not is_missing(row[column])]
        return 2 * sum(map(looks_like_number, values)) > len(values) or not any(not is_missing(cell) for cell in row)

    inside = list(map(belongs, rows))
    inside[0] &= not grid.has_header
    first = next((k for k, row in enumerate(rows) if inside[k] and has_number(row)), None)
    if first is None:
        raise InputError(f"{name} has no row with both a date and a number.")
    if not dated and rows[first][:2] == ["", "0"] and any(inside[first + 1 :]):
        first += 1  # past the header that pandas gives an unnamed Series
    while dated and first and inside[first - 1]:
        first -= 1
    if not dated and first > 1 and has_number(rows[first - 1]) and rows[first - 2][numeric[-1]]:
        first -= 1  # below the header, so a row with a damaged cell
    last = len(rows) - inside[::-1].index(True)
    names, owners = _header(rows[:first], numeric, width), _owners(rows[:first], numeric)
    if len({names[place] for place in owners}) < len(owners):
        names = [" ".join(owners[place][::-1]) if place in owners else name for place, name in enumerate(names)]

    headers = {tuple(row) for row in rows[:first]}
    outside = [k for k in range(first, last) if not inside[k]]
    strays = [k for k in outside if tuple(rows[k]) not in headers and not rows[k][0].startswith("#")]
    if dated:
        # A row at the edge that has numbers and a damaged date is data, not a title or a footer.
        edges = [last] if any(names) else [first - 1, last]
        with_numbers = [k for k in edges if 0 <= k < len(rows) and has_number(rows[k])]
        damaged = [k for k in with_numbers if not _is_remark(rows[k][dated[0]])]
        if (k := min(damaged + strays, default=None)) is not None:
            raise InputError(
                f"{name}, line {grid.lines[k]}: {quoted(rows[k][dated[0]])} is not a date. Correct or remove the row."
            )
    kept = sorted([*(k for k in range(first, last) if inside[k]), *strays])
    check_widths(grid, name, kept, _filled(names))
    left_out = [(grid.lines[k], rows[k]) for k in sorted(set(range(len(rows))) - set(kept))]
    columns = [Cells(list(column)) for column in zip(*(rows[k] for k in kept))]
    return Layout(names, columns, rows[kept[0]], [grid.lines[k] for k in kept], dated, numeric, left_out, owners)


def _is_remark(cell: str) -> bool:
    return cell[:1].isalpha() or cell.startswith("#")


def _kind(column: Sequence[str]) -> str:
    """Whether a column is "dated" or "numeric", by a sample of its cells. It is empty if it is neither."""
    cells = [cell for cell in column if not is_missing(cell)]
    some = cells[:: max(1, len(cells) // 60)]
    dates, numbers = sum(map(looks_like_date, some)), sum(map(looks_like_number, some))
    if dates and 2 * dates >= len(some) and 2 * len(cells) > len(column):
        return "dated"
    return "numeric" if numbers and 2 * numbers >= len(some) else ""


def dated_and_numeric(columns: Iterable[Sequence[str]]) -> tuple[list[int], list[int]]:
    kinds = list(map(_kind, columns))
    dated, numeric = ([place for place, kind in enumerate(kinds) if kind == wanted] for wanted in ("dated", "numeric"))
    return dated, numeric


def _header(above: list[list[str]], numeric: list[int], width: int) -> list[str]:
    """The headings, from the row above the data that names the most columns. Other header rows tell apart repeats."""
    full = [row for row in above[-6:] if 2 * sum(bool(row[column]) for column in numeric) >= len(numeric)]
    if not full:
        return [""] * width
    main = max(reversed(full), key=lambda row: sum(named(cell, KNOWN) for cell in row if cell) + len(set(row) - {""}))
    names = [" ".join(cell.split()) for cell in main]
    for other in reversed(full):
        repeats = Counter(names)
        if other is not main and any(repeats[names[column]] > 1 and names[column] for column in numeric):
            names = [
                f"{name} {more}".strip() if place in numeric else name
                for place, (name, more) in enumerate(zip(names, other))
            ]
    for row in above[-2:]:
        if row[0] and not any(row[1:]) and above.index(row) > above.index(main):
            names[0] = row[0]
    return names


def _owners(above: list[list[str]], numeric: list[int]) -> dict[int, tuple[str, str]]:
    """Read a header in which several tickers each have the same fields. A ticker may stand only over its first."""
    known = [sum(named(undecorated(row[place]), KNOWN) for place in numeric) for row in above[-6:]]
    if 2 * max(known, default=0) < len(numeric):
        return {}
    field_row = max(zip(known, range(len(known))))[1]
    fields = [above[-6:][field_row][place] for place in numeric]
    if len(set(fields)) == len(fields):
        return {}
    for row in above[-6:]:
        carried = list(accumulate((" ".join(cell.split()) for cell in row), _or_last))
        pairs = [(carried[place], field) for place, field in zip(numeric, fields)]
        if len(set(pairs)) == len(pairs) and all(ticker for ticker, _ in pairs):
            return dict(zip(numeric, pairs))
    return {}


def _or_last(last: str, cell: str) -> str:
    return cell or last


def check_widths(grid: Grid, name: str, kept: list[int], named_columns: int) -> None:
    """Refuse a row with too many or too few cells, which would put its numbers under the wrong names."""
    if not grid.separator:
        return
    usual = Counter(len(grid.rows[k]) for k in kept).most_common(1)[0][0]
    for k in kept:
        row = grid.rows[k]
        if _filled(row) > (named_columns or usual):
            raise InputError(
                f"{name}, line {grid.lines[k]} has {_filled(row)} cells, and the table has {named_columns or usual}"
                " columns. Put quotes round any number that holds the separator, or name every column in the header."
            )
        short = len(row) < min(usual, named_columns or usual)
        if short and any(map(looks_like_number, row[1:])):
            cause = (
                "The file may have been cut short" if grid.cut and k == kept[-1] else "It is unclear which is missing"
            )
            raise InputError(
                f"{name}, line {grid.lines[k]} has {len(row)} cells, and the others have {usual}. {cause}: correct or"
                " remove the row."
            )
