"""Which of a table's columns hold series, and which one a user most likely means."""

from gpu_garch.data import column_kinds
from gpu_garch.errors import InputError, listed
from gpu_garch.readers.table import Table


def default_column(table: Table) -> int:
    """An adjusted close, then a close, a last price, a column of returns, or the only column there is."""
    if "close" in table.roles:
        return table.roles["close"]
    for words in (column_kinds.ADJUSTED, column_kinds.CLOSE, column_kinds.LAST, column_kinds.RETURNS):
        found = [place for place in table.numeric if column_kinds.named(table.names[place], words)]
        if found:
            break
    else:
        found = series_columns(table)
        if len(found) > 1:
            found = [place for place in found if not _is_another_thing(table, place)]
    if 1 < len(found) < 10:
        found = [place for place in found if not any(_lags(table, place, other) for other in found)]
    if len(found) != 1:
        names = listed(table.names[place] for place in table.numeric) or "none"
        raise InputError(
            f"It is unclear which column of {table.name} to use. Choose one with column (--column): {names}."
        )
    return found[0]


def series_columns(table: Table) -> list[int]:
    """The numeric columns, but for any that only counts the rows."""
    counts = [[str(first + row) for row in range(len(table.lines))] for first in (0, 1)]
    return [
        place for place in table.numeric if table.cells(place) not in counts and table.cells(place)[::-1] not in counts
    ]


def _is_another_thing(table: Table, place: int) -> bool:
    return (
        column_kinds.named(table.names[place], column_kinds.OTHER | column_kinds.IDENTIFIERS)
        or len(set(table.cells(place))) == 1
    )


def _lags(table: Table, place: int, other: int) -> bool:
    """Whether a column mostly repeats the other's row before, as a previous close does but for dividends."""
    rows = table.in_time(next(iter(table.owners.values())))
    own, others = table.numbers_if_any(place)[rows], table.numbers_if_any(other)[rows]
    moved = others[1:] != others[:-1]
    return bool(moved.any() and (own[1:] == others[:-1])[moved].mean() > 0.8)
