"""From a table's column to returns: which column, prices or returns, and what looks wrong with them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data import kinds
from gpu_garch.data.inputs import UNITS, root_mean_square
from gpu_garch.data.origin import ORIGIN
from gpu_garch.data.periods import is_intraday
from gpu_garch.data.sample import day_text
from gpu_garch.data.stillness import LONG_RUN, zero_runs
from gpu_garch.data.table import Table
from gpu_garch.model.errors import InputError, one_of, quoted

KINDS = ("prices", "returns")
SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50, 100, 1000])


@dataclass(frozen=True)
class Choice:
    """What a user can say about the column to read."""

    kind: str | None = None
    simple: bool = False
    units: str | None = None
    start: Any = None
    end: Any = None


def _kind(table: Table, values: pd.Series, choice: Choice) -> str:
    if choice.kind is not None:
        return one_of("kind", choice.kind, KINDS)
    name, numbers = str(values.name), values.to_numpy()
    called_returns = kinds.named(name, kinds.RETURNS) or choice.simple
    if not called_returns and kinds.named(name, kinds.ADJUSTED | kinds.CLOSE | kinds.LAST):
        return "prices"
    prices = kinds.looks_like_prices(numbers) or (len(numbers) < 20 and numbers.min() > 0 and not called_returns)
    if prices != (called_returns or kinds.looks_like_returns(numbers)):
        return "prices" if prices else "returns"
    raise InputError(
        f'It is unclear whether {quoted(name)} in {table.name} holds prices or returns. Set kind (--kind) to "prices"'
        ' or "returns".'
    )


def _boundary(option: str, given: Any) -> Any:
    """A year or a month given as text stands for all of it."""
    try:
        if isinstance(given, str) and given[:4].isdigit():
            period = pd.Period(given)
            return period.start_time if option == "start" else period.end_time
        if hasattr(given, "year") or isinstance(given, np.datetime64):
            return pd.Timestamp(given).tz_localize(None)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{option} is {quoted(given)}, and must be a date such as 2020-01-31.")


def between(index: pd.Index, start: Any, end: Any, name: str) -> np.ndarray:
    """Which labels lie from `start` to `end`, inclusive."""
    kept = np.ones(len(index), bool)
    if start is None and end is None:
        return kept
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(f"start and end (--start, --end) choose dates, and {name} has none.")
    if start is not None:
        kept &= index >= _boundary("start", start)
    if end is not None:
        kept &= index <= _boundary("end", end)
    if not kept.any():
        raise InputError(
            f"{name} runs from {day_text(index[0])} to {day_text(index[-1])}, with no day between start and end."
        )
    return kept


def to_returns(table: Table, place: int, choice: Choice, rows: np.ndarray) -> pd.Series:
    """Percent log returns from prices, or the column's own returns. `attrs` holds what was found."""
    values, lines = table.column(place, rows)
    what = f"{quoted(values.name)} in {table.name}"
    if len(values) < 2:
        raise InputError(f"{what} has {len(values)} values, too few to use.")
    skipped = table.layout.skipped + len(rows) - len(values)
    units = None if choice.units is None else one_of("units", choice.units, UNITS)
    kind, kept = _kind(table, values, choice), between(values.index, choice.start, choice.end, table.name)
    if kind == "prices":
        if choice.simple or units == "decimal":
            raise InputError(
                f"{what} holds prices, which always give percent log returns. Drop simple (--simple) and units"
                " (--units)."
            )
        kept[max(int(kept.argmax()) - 1, 0)] = True  # the first return needs the price before it
        values, lines = values[kept], lines[kept]
        for row in np.flatnonzero(values <= 0):
            raise InputError(
                f"{table.name}, line {lines[row]}: {quoted(values.name)} is {values.iloc[row]:g}, and a return needs a "
                "positive price. Remove the row, or, if the column holds returns, set kind (--kind) to returns."
            )
        returns, units, how = 100 * np.log(values).diff().iloc[1:], "percent", "prices, giving {:,} percent log returns"
        if not len(returns):
            raise InputError(f"{what} has only one price between start and end, and a return needs two.")
    else:
        returns, lines, how = values[kept], lines[kept], "{:,} returns"
        if any(cell.endswith("%") for cell in table.cells(place)):
            if units == "decimal":
                raise InputError(f"{what} has percent signs, and units is decimal. Drop units (--units).")
            units = "percent"
        if choice.simple:
            returns, how = _from_simple(returns, lines, units, table.name), "{:,} simple returns, made log returns"
    dated = isinstance(returns.index, pd.DatetimeIndex)
    span = (
        f"{day_text(returns.index[0])} to {day_text(returns.index[-1])}" if dated else "no dates, taken as oldest first"
    )
    notes = [f"{quoted(values.name)} as {how.format(len(returns))}", span, f"{skipped:,} rows skipped", *table.notes]
    returns.attrs[ORIGIN] = {
        "source": f"{table.name}: {', '.join(filter(None, notes))}",
        "units": units,
        "size": root_mean_square(returns.to_numpy()) or 1.0,
        "warnings": (*table.warnings, *(f"{what} {text}" for text in _suspicions(returns, kind))),
    }
    return returns


def _from_simple(returns: pd.Series, lines: np.ndarray, units: str | None, name: str) -> pd.Series:
    if units is None:
        raise InputError(
            'Turning simple returns into log returns needs their units. Set units (--units) to "percent" or "decimal".'
        )
    whole = 100 if units == "percent" else 1
    for row in np.flatnonzero(returns <= -whole):
        raise InputError(
            f"{name}, line {lines[row]}: a simple return of {returns.iloc[row]:g} in {units} loses everything. Check"
            " the row and the units."
        )
    return whole * np.log1p(returns / whole)


def _suspicions(returns: pd.Series, kind: str) -> list[str]:
    values, found = returns.to_numpy(), []
    if kind == "prices" and values.any():
        sizes, typical = np.abs(values) / 100, np.median(np.abs(values[values != 0])) / 100
        near_split = np.abs(sizes[:, None] - np.log(SPLITS)).min(axis=1) < 0.03 + 2 * typical
        jumps = np.flatnonzero((near_split | (sizes > np.log(2))) & (sizes > 15 * typical))
        if len(jumps):
            more = f" (and on {len(jumps) - 1} more days)" if len(jumps) > 1 else ""
            found.append(
                f"{'falls' if values[jumps[0]] < 0 else 'rises'} by a factor of {np.exp(min(sizes[jumps[0]], 700)):.3g}"
                f" on {day_text(returns.index[jumps[0]])}{more}, like an unadjusted split. If it is one, use adjusted"
                " prices."
            )
    run = zero_runs(values)
    if run.max() >= LONG_RUN:
        found.append(
            f"is unchanged for {run.max()} days in a row, up to {day_text(returns.index[run.argmax()])}. The prices may"
            " be stale."
        )
    if isinstance(returns.index, pd.DatetimeIndex) and is_intraday(returns.index):
        found.append("has several rows a day, so each forecast is for one row ahead, not one day.")
    return found
