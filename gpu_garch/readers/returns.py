"""Turns one column of a table into returns, according to whether it holds prices, levels or returns."""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data import column_kinds
from gpu_garch.data.coerce import root_mean_square
from gpu_garch.data.doubts import LEFT_OUT, Doubt
from gpu_garch.data.frames import Column
from gpu_garch.data.frequency import is_intraday, period
from gpu_garch.data.provenance import ORIGIN, end_quotes, with_warnings
from gpu_garch.data.series import LEVELS, UNITS, WHOLE, between, changes_of, day_text
from gpu_garch.errors import InputError, one_of, quoted
from gpu_garch.readers.parsing.numbers import coded
from gpu_garch.readers.table import Table

PRICES = column_kinds.ADJUSTED | column_kinds.CLOSE | column_kinds.LAST
LEVELS_CURE = "For the changes of a yield, a spread or a running total, set kind to levels (--kind levels)."


@dataclass(frozen=True)
class Choice:
    """The options by which a user describes the column to read."""

    kind: str | None = None
    simple: bool = False
    units: str | None = None
    start: Any = None
    end: Any = None


class _Reading(NamedTuple):
    returns: Column
    units: str | None
    how: str
    """Says what was made of the column, with a place for the count of returns."""
    rows_used: int
    warnings: list[str]
    quotes: Column | None = None
    """The prices or levels, of which the returns are the changes."""
    idle: pd.Index | None = None
    """The days whose price of 0 was left out."""


def _kind(table: Table, place: int, values: np.ndarray, choice: Choice) -> str:
    if choice.kind is not None:
        return one_of("kind", choice.kind, KINDS)
    called_returns = table.is_named(place, column_kinds.RETURNS) or choice.simple
    called_prices = table.is_named(place, PRICES) or place in table.roles.values()
    if called_prices and not called_returns:
        return "prices"
    prices = column_kinds.looks_like_prices(values) or (len(values) < 20 and values.min() >= 0 and not called_returns)
    if not prices and column_kinds.looks_like_levels(values):
        raise _plainly_levels(table, place)
    if prices != (called_returns or column_kinds.looks_like_returns(values)):
        return "prices" if prices else "returns"
    raise InputError(
        f'It is unclear whether {table.title(place)} holds prices or returns. Set kind (--kind) to "prices", "returns"'
        ' or "levels".'
    )


def _plainly_levels(table: Table, place: int) -> InputError:
    return InputError(f"{table.title(place)} holds levels, not returns: each value is near the last. {LEVELS_CURE}")


def to_returns(table: Table, place: int, choice: Choice, all_rows: np.ndarray, is_default: bool = False) -> Column:
    """Percent log returns of prices, changes of levels, or the column's own returns.

    `attrs` records how they were read. A price that the user did not choose gives way to better returns beside it.
    """
    if choice.units is not None:
        one_of("units", choice.units, UNITS)
    rows, title = table.ordered(place, all_rows), table.title(place)
    column, warnings = table.column(place, rows), list(table.warnings)
    if choice.kind in (None, "prices") and has_midpoints(table, place, rows, column.values):
        count, column = (column.values < 0).sum(), column._replace(values=np.abs(column.values))
        warnings.append(
            f"{title} is negative in {count:,} of its rows, which its returns show to be bid-ask midpoints."
        )
    is_code, lettered = coded(column.values), table.lettered(place, all_rows)
    doubts = [
        Doubt.at(LEFT_OUT, "", table.labels(table.in_time(np.r_[rows[is_code], lettered])), 0, -1, text)
        for text in table.code_warnings(place, lettered, column.values[is_code])
    ]
    if is_code.any():
        column, rows = column.select(~is_code), rows[~is_code]
    if len(rows) < 2:
        raise InputError(f"{title} has {len(rows)} values, too few to use.")
    kind = _kind(table, place, column.values, choice)
    returns, units, how, rows_used, more, quotes, idle = KINDS[kind](table, place, rows, column, choice)
    if idle is not None:
        text = f"{title} is 0 in {len(idle):,} of its rows, which were taken as days without trading and left out."
        doubts.append(Doubt.at(LEFT_OUT, "", idle, 0, -1, text))
    if (
        is_default
        and kind == "prices"
        and choice.kind is None
        and (better := _better_returns(table, place, rows, returns))
    ):
        returns, how, more = better[0], "{:,} percent log returns", [*more, better[1]]
    dated = isinstance(returns.index, pd.DatetimeIndex)
    first, last = day_text(returns.index[0]), day_text(returns.index[-1])
    span = f"{first} to {last}" if dated else "no dates, taken as oldest first"
    skipped = table.layout.skipped + len(all_rows) - rows_used
    notes = [
        f"{quoted(returns.name)} as {how.format(len(returns.values))}",
        span,
        f"{skipped:,} rows skipped",
        *table.notes,
    ]
    if table.has_times and is_intraday(returns.index):
        more.append(f"has several rows a day, so each forecast is for one {period(returns.index).name} ahead.")
    returns.attrs[ORIGIN] = {
        "source": f"{table.name}: {', '.join(filter(None, notes))}",
        "kind": kind,
        "file": table.name,
        "labels": {returns.name: table.label(place)},
        "units": units,
        "size": root_mean_square(returns.values) or 1.0,
        "quotes": end_quotes(quotes, returns) if dated and quotes is not None else None,
        "warnings": (*warnings, *(f"{title} {text}" for text in more)),
        "column": returns.name,
    }
    return with_warnings(returns, (), doubts)


def _with_the_one_before(
    table: Table, place: int, rows: np.ndarray, column: Column, choice: Choice
) -> tuple[np.ndarray, Column]:
    """The rows and the values that the changes from `start` to `end` need, which include the one before `start`."""
    if choice.start is not None or choice.end is not None:
        kept = between(column.index, choice.start, choice.end, table.name)
        kept[max(int(kept.argmax()) - 1, 0)] = True
        rows, column = rows[kept], column.select(kept)
    if len(rows) < 2:
        raise InputError(f"{table.title(place)} has only one value between start and end, and a return needs two.")
    return rows, column


def _changes(table: Table, rows: np.ndarray, quotes: Column, units: str) -> Column:
    return Column(quotes.name, table.labels(rows[1:]), changes_of(quotes.values, units), {})


def _of_prices(table: Table, place: int, rows: np.ndarray, column: Column, choice: Choice) -> _Reading:
    if choice.simple or choice.units == "decimal":
        raise InputError(
            f"{table.title(place)} holds prices, which always give percent log returns. Drop simple (--simple) and"
            " units (--units)."
        )
    warnings, idle = [], None
    if (is_idle := suspended(table, place, rows, column.values)).any():
        idle, column, rows = column.index[is_idle], column.select(~is_idle), rows[~is_idle]
    kept, prices = _with_the_one_before(table, place, rows, column, choice)
    for row in kept[prices.values <= 0]:
        raise InputError(
            f"{table.where(place, row)} is {table.numbers(place)[row]:g}, and a return needs a positive price. If that"
            f" is a fault, remove the row. {LEVELS_CURE}"
        )
    if choice.kind is None and table.is_named(place, column_kinds.LEVELS):
        warnings.append(f"was read as prices. {LEVELS_CURE}")
    how = "prices, giving {:,} percent log returns"
    return _Reading(_changes(table, kept, prices, "percent"), "percent", how, len(rows), warnings, prices, idle)


def _of_levels(table: Table, place: int, rows: np.ndarray, column: Column, choice: Choice) -> _Reading:
    if choice.simple or choice.units:
        raise InputError("Changes in levels keep the data's own units. Drop simple (--simple) and units (--units).")
    kept, levels = _with_the_one_before(table, place, rows, column, choice)
    changes = _changes(table, kept, levels, LEVELS)
    if not np.isfinite(changes.values).all():
        raise InputError(f"{table.title(place)} has values too large to subtract. Check the column.")
    return _Reading(changes, LEVELS, "levels, giving {:,} changes in their own units", len(rows), [], levels)


def _of_returns(table: Table, place: int, rows: np.ndarray, column: Column, choice: Choice) -> _Reading:
    if column_kinds.looks_like_levels(column.values):
        raise _plainly_levels(table, place)
    kept, units = between(column.index, choice.start, choice.end, table.name), choice.units
    if not table.is_plain(place) and any(cell.endswith("%") for cell in table.cells(place)):
        if units == "decimal":
            raise InputError(f"{table.title(place)} has percent signs, and units is decimal. Drop units (--units).")
        units = "percent"
    if not choice.simple:
        return _Reading(column.select(kept), units, "{:,} returns", len(rows), [])
    returns = _from_simple(column.select(kept), table.lines[rows[kept]], units, table.name)
    return _Reading(returns, units, "{:,} simple returns, made log returns", len(rows), [])


KINDS = {"prices": _of_prices, "returns": _of_returns, LEVELS: _of_levels}


def _from_simple(returns: Column, lines: np.ndarray, units: str | None, name: str) -> Column:
    if units is None:
        raise InputError(
            'Turning simple returns into log returns needs their units. Set units (--units) to "percent" or "decimal".'
        )
    whole = WHOLE[units]
    for row in np.flatnonzero(returns.values <= -whole):
        raise InputError(
            f"{name}, line {lines[row]}: a simple return of {returns.values[row]:g} in {units} loses everything. Check"
            " the row and the units."
        )
    return returns._replace(values=whole * np.log1p(returns.values / whole))


AGREEMENT = 0.0006
"""The most by which a price's change can differ from a return that is published in percent, to one decimal."""


SMALLEST_SPLIT = 9
"""In percent, as a log return. That of eleven shares for ten is 9.5."""


def _better_returns(table: Table, place: int, rows: np.ndarray, of_price: Column) -> tuple[Column, str] | None:
    """A column of returns that follows a raw price except where that jumps, as percent log returns, with a warning.

    The price shows their units, and whether they are simple. It stands in on any day that has no return.
    """
    others = [other for other in table.beside(place) if table.is_named(other, column_kinds.RETURNS) and other != place]
    for other in [] if table.is_like(place, column_kinds.ADJUSTED) else others:
        changes = of_price.to_pandas()
        published = pd.Series(table.numbers_if_any(other)[rows], table.labels(rows)).reindex(changes.index)
        published = published.mask(coded(published.to_numpy()))
        with np.errstate(all="ignore"):
            readings = [100 * as_log(published / whole) for whole in (1, 100) for as_log in (np.log1p, np.positive)]
        logs = min(readings, key=lambda reading: (reading - changes).abs().median())
        logs = logs.where(np.isfinite(logs))
        is_split = changes.abs() - logs.abs() > SMALLEST_SPLIT / 2
        is_split &= (logs - changes).abs() > SMALLEST_SPLIT
        if is_split.any() and ((logs - changes).abs() < 100 * AGREEMENT).mean() >= 0.7:
            name = table.names[other]
            warning = f"jumps at {day_text(is_split.idxmax())}, where {quoted(name)} does not, as at a split. So"
            return Column(
                name, changes.index, logs.fillna(changes).to_numpy(), {}
            ), f"{warning} {quoted(name)} was read in its place."
    return None


def has_midpoints(table: Table, place: int, rows: np.ndarray, prices: np.ndarray) -> bool:
    """Whether the negative prices are bid-ask midpoints: a column of returns follows the prices without their signs."""
    if len(prices) < 2 or prices.min() >= 0:
        return False
    with np.errstate(all="ignore"):
        ratios = np.abs(prices[1:] / prices[:-1])
        if 2 * np.count_nonzero((ratios > 0.6) & (ratios < 1.6)) < len(ratios):  # no price moves so, and returns do
            return False
        changes, touches_negative = (ratios - 1, np.log(ratios)), (prices[1:] < 0) | (prices[:-1] < 0)
    for other in set(table.numeric) - {place}:
        published = table.numbers_if_any(other)[rows[1:]]
        known = np.isfinite(published)
        for computed, whole in product(changes, (1, 100)):
            agrees = np.abs(published / whole - computed) < AGREEMENT
            at_negatives = agrees[known & touches_negative]
            if len(at_negatives) and at_negatives.mean() >= 0.9 and agrees[known].mean() >= 0.5:
                return True
    return False


def suspended(table: Table, place: int, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the prices of zero that stand for no trading.

    The prices around them are far from zero, and they are several, or another column is empty or zero just there.
    """
    if not (zero := values == 0).any() or not (values > 0).any():
        return np.zeros(len(rows), bool)
    prices = pd.Series(values)
    traded = prices[prices > 0]
    moves = traded.diff().abs().replace(0, np.nan).rolling(21, center=True, min_periods=1).median()
    clear_of_zero = (traded > 5 * moves).astype(float).reindex(prices.index).ffill().bfill().to_numpy(bool)
    confirmed = zero.sum() > 1
    for other in set(table.numeric) - {place}:
        is_empty = np.nan_to_num(table.numbers_if_any(other)[rows]) == 0
        confirmed |= is_empty[zero].all() and is_empty[~zero].mean() < 0.5
    return zero & clear_of_zero & confirmed
