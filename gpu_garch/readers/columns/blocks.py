"""Reads a table that has a column of dates for each series, as Bloomberg and Reuters export them."""

import re
from itertools import pairwise

from gpu_garch.data.column_kinds import SURE_DATES, beside, plain
from gpu_garch.readers.formats.grid import FIRST_ROWS, Grid, is_value, padded
from gpu_garch.readers.parsing.dates import looks_like_date
from gpu_garch.readers.parsing.numbers import is_missing, looks_like_number


def joined_by_date(grid: Grid) -> tuple[Grid, list[int]]:
    """Join side-by-side blocks, each led by its own dates, into a row for each date. Every cell keeps its column.

    Also returns the columns of dates that may lead such a block, and may as well be a second date of each row, such as
    the day of settlement. Those are left as they are.
    """
    width = max(map(len, grid.rows[:FIRST_ROWS]), default=0)
    top = [padded(row, width) for row in grid.rows[:FIRST_ROWS]]
    columns = list(zip(*top))
    numbers = {
        place for place, cells in enumerate(grid.body.columns if grid.body else ()) if cells.is_filled is not None
    }
    starts = [place for place, column in enumerate(columns) if _holds_dates(column, place in numbers)]
    if len(starts) < 2:
        return grid, []
    if grid.body:
        joined, others = joined_by_date(whole := grid.in_full())
        return (grid if joined is whole else joined), others
    numeric = [place for place, column in enumerate(columns) if _holds_numbers(column) and place not in starts]
    blocks = [[place for place in numeric if start < place < stop] for start, stop in pairwise([*starts, width])]
    dated = [
        k for k, row in enumerate(top) if any(is_value(row[start]) for start in starts) and _has_data(row, numeric)
    ]
    if not dated or any(any(row[width:]) for row in grid.rows):
        return grid, []
    first = dated[0]
    rows = [padded(row, width) for row in grid.rows[first:]]
    headings = top[first - 1] if first else [""] * width
    if all(len({row[start] for start in starts}) == 1 for row in rows):
        return grid, []
    if not all(blocks):
        return grid, starts if _are_alike(headings, starts) else []
    if not _lead_blocks(headings, rows, starts, blocks):
        return grid, starts[1:]
    new_rows, lines = top[:first], grid.lines[:first]
    for start in starts[1:] if first else []:
        new_rows[-1][start] = ""
    places: dict[str, int] = {}
    for start, stop in pairwise([*starts, width]):
        for row, line in zip(rows, grid.lines[first:]):
            if all(map(is_missing, row[start:stop])):
                continue
            if row[start] not in places or any(new_rows[places[row[start]]][start + 1 : stop]):
                places[row[start]] = len(new_rows)
                new_rows.append([*row[: starts[0]], row[start], *[""] * (width - starts[0] - 1)])
                lines.append(line)
            new_rows[places[row[start]]][start + 1 : stop] = row[start + 1 : stop]
    return grid._replace(rows=new_rows, lines=lines), []


def _has_data(row: list[str], numeric: list[int]) -> bool:
    return any(looks_like_number(row[place]) for place in numeric)


def _holds_numbers(column: tuple[str, ...]) -> bool:
    filled = [cell for cell in column if not is_missing(cell)]
    return 2 * sum(map(looks_like_number, filled)) > len(filled)


def _holds_dates(column: tuple[str, ...], is_numeric: bool) -> bool:
    """Whether it has a new date on most rows: written out, or as a number under a heading that says so."""
    is_headed = any(beside(cell, SURE_DATES) is not None for cell in column[:6] if not looks_like_number(cell))
    if is_numeric and not is_headed:
        return False
    dates = {cell for cell in column if looks_like_date(cell) or (is_headed and looks_like_number(cell))}
    return len(dates) >= max(3, len(list(filter(None, column))) / 2)


def _are_alike(headings: list[str], starts: list[int]) -> bool:
    return len({re.sub(r"\d", "", plain(headings[start])) for start in starts}) == 1


def _lead_blocks(headings: list[str], rows: list[list[str]], starts: list[int], blocks: list[list[int]]) -> bool:
    """Whether the layout shows that each column of dates is that of the numbers after it."""

    def words(place: int) -> set[str]:
        return set(map(plain, re.findall(r"[^\W_]+", headings[place])))

    name_their_series = all(words(start) & words(block[0]) for start, block in zip(starts, blocks))
    are_apart = all(not any(row[start - 1] for row in rows) for start in starts[1:])
    end_apart = any(
        not any(row[start:stop]) and _has_data(row, [block[0] for block in blocks])
        for row in rows[-3:]
        for start, stop in pairwise([*starts, None])
    )
    return _are_alike(headings, starts) or name_their_series or are_apart or end_apart
