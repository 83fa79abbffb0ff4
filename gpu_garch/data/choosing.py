"""Which of a table's columns hold series, and which one a user most likely means."""

from gpu_garch.data import kinds
from gpu_garch.data.table import Table
from gpu_garch.model.errors import InputError, listed


def default_column(table: Table) -> int:
    """An adjusted close, then a close, a last price, a column of returns, or the only column there is."""
    for words in (kinds.ADJUSTED, kinds.CLOSE, kinds.LAST, kinds.RETURNS):
        found = [place for place in table.numeric if kinds.named(table.names[place], words)]
        if found:
            break
    else:
        found = series_columns(table)
        found = (
            [place for place in found if not kinds.named(table.names[place], kinds.OTHER)] if len(found) > 1 else found
        )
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
