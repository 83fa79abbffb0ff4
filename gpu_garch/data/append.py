"""Joins new data to the series of an estimate if they follow on from it, and otherwise lets them stand alone."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.coerce import as_series, check_values, root_mean_square
from gpu_garch.data.doubts import REPLACED_BAR, within
from gpu_garch.data.frames import as_frame
from gpu_garch.data.frequency import DAY, SATURDAY, period
from gpu_garch.data.provenance import origin_of, quote_at
from gpu_garch.data.quality import with_doubts
from gpu_garch.data.series import LEVELS, ReturnSeries, changes_of, day_text
from gpu_garch.data.stored import as_stored, with_stored_values
from gpu_garch.data.volatility import with_first_day
from gpu_garch.errors import InputError, listed, quoted

MIN_ALONE = 100
"""The fewest days that can stand alone. With fewer, the last variance would depend on how the recursion was started."""
LONG_WEEKEND = 5 * DAY
SIZE_FACTOR = 20
"""Returns this much larger or smaller than those that were fitted are in other units."""


def append_or_replace(
    history: ReturnSeries, returns: Any, x: Any, regressors: Any, units: str | None, missing_x: str
) -> ReturnSeries:
    """The series to filter an estimate over: the new data, with `history` before them if they follow on from it."""
    returns, x = as_stored(returns, x, history)
    linked, notes = _with_first_change(history, returns)
    if linked is not returns:
        returns, x = linked, with_first_day(x, linked[:1])
    new = _like(history, as_series(returns, x, regressors, units, missing_x, whole=False))
    obstacle = _obstacle(history, new)
    if not obstacle:
        new = with_stored_values(history, new, [doubt for doubt in new.doubts if doubt.kind == REPLACED_BAR])
    is_later = not obstacle and new.index[-1] > history.index[-1]
    if len(new) >= MIN_ALONE and not is_later:
        check_values(new.returns, new.name)
        return new
    if obstacle:
        raise InputError(
            f"The new data, {period(history.index).counted(len(new))}, do not follow on from those of the fit:"
            f" {obstacle}. Give every day since {day_text(history.index[-1])}, or at least {MIN_ALONE} that can"
            " stand alone."
        )
    return _appended(history, new, notes)


def _is_dated(series: ReturnSeries) -> bool:
    return isinstance(series.index, pd.DatetimeIndex)


def _with_first_change(history: ReturnSeries, returns: Any) -> tuple[Any, list[str]]:
    """Add the return of a price file's first day, which is the change from the last price in the history."""
    if not (origin := origin_of(returns)).get("quotes") or not _is_dated(history):
        return returns, []
    series = as_frame(returns, "returns").iloc[:, 0].sort_index()
    first = quote_at(origin, series, "first") if len(series) else None
    if first is None or first[0].tz_localize(None) <= history.index[-1].tz_localize(None):
        return returns, []
    (date, quote), last = first, day_text(history.index[-1])
    if history.last_quote is None or origin["units"] != history.units:
        return returns, [
            f"{day_text(date)} has no return, because the file lacks the price at {last}. Start the file with that."
        ]
    link = pd.Series(changes_of(np.array([history.last_quote, quote]), history.units), [date])
    series = pd.concat([link, series]).rename(series.name)
    series.attrs = returns.attrs
    return series, [
        f"The change at {day_text(date)} is {link.iloc[0]:.4g}, from the fit's last value of {history.last_quote:g} to"
        f" {quote:g}. If the series has been adjusted since, start the file at {last}."
    ]


def _like(history: ReturnSeries, new: ReturnSeries) -> ReturnSeries:
    """Check that the new series has the history's units, and give it the history's order of columns and time zone."""
    if history.units and new.units and history.units != new.units:
        raise InputError(
            f"The fit's data are in {history.units}, and the new data in {new.units}. Use the fit's units."
        )
    ratio = root_mean_square(new.returns) / root_mean_square(history.returns)
    is_odd = ratio > SIZE_FACTOR or (len(new) >= 3 and 0 < ratio < 1 / SIZE_FACTOR)
    if is_odd and not (history.units == new.units and new.units not in (None, LEVELS)):
        raise InputError(
            f"The new data are {ratio:.3g} times the size of those that were fitted, so they are in other units, or"
            " are not returns. Give returns in the fit's units."
        )
    columns: dict[str, Any] = {}
    for part, names, flag in (("x", "x_names", "--x"), ("regressors", "regressor_names", "--regressor")):
        wanted, given = getattr(history, names), getattr(new, names)
        if len(wanted) != len(given):
            raise InputError(
                f"The fit has {part} {listed(wanted) or 'none'}, and the new data have {listed(given) or 'none'}. Give"
                f" {part} ({flag}) as for the fit."
            )
        order = [given.index(name) for name in wanted] if set(wanted) == set(given) else slice(None)
        columns |= {part: getattr(new, part)[:, order], names: wanted}
    index = new.index
    if _is_dated(history) and _is_dated(new):
        zone = history.index.tz
        index = index.tz_convert(zone) if index.tz and zone else index.tz_localize(None).tz_localize(zone)
    return replace(new, index=index, units=new.units or history.units, **columns)


def _longest_pause(index: pd.DatetimeIndex) -> float:
    """The longest step between rows, in seconds, that can be a holiday and not missing data."""
    steps, usual = (index[1:] - index[:-1]).total_seconds().to_numpy(), period(index).seconds
    closes_at_weekends = usual < 2 * DAY and not (index.day_of_week == SATURDAY).any()
    return max(1.5 * usual, float(np.quantile(steps, 0.995)), 1.01 * LONG_WEEKEND * closes_at_weekends)


def _obstacle(history: ReturnSeries, new: ReturnSeries) -> str:
    """The reason that the new data cannot be joined to the history. It is empty if they can."""
    if _is_dated(history) != _is_dated(new):
        return "only one of the two has dates"
    first, last = new.index[0], history.index[-1]
    if first > last:
        step = first - last
        is_near = step.total_seconds() <= _longest_pause(history.index) if _is_dated(new) else step == 1
        return "" if is_near else f"those end at {day_text(last)}, and these start only at {day_text(first)}"
    shared = history.index.intersection(new.index)
    if not len(shared):
        return f"these start at {day_text(first)}, and the two have no day in common"
    old, now = history.to_pandas()[shared], new.to_pandas()[shared]
    differs = (old - now).abs() > 0.01 * root_mean_square(history.returns)  # a new download may round differently
    if not differs.any():
        return ""
    return f"they differ at {day_text(differs.idxmax())}" if _is_dated(new) else "there are no dates to join them by"


def _appended(history: ReturnSeries, new: ReturnSeries, notes: list[str]) -> ReturnSeries:
    """The history up to the first of the new days, and then those days."""
    before, first, last = history.index < new.index[0], new.index[0], history.index[-1]
    if not before.any():
        check_values(new.returns, new.name)
        return new
    is_daily = period(history.index).name == "day"
    if is_daily and not notes and np.busday_count(last.date(), first.date()) > 1:
        notes = [f"There is no return between {day_text(last)} and {day_text(first)}, as if the market was closed."]
    if new.source and history.source and new.name != history.name:
        notes = [*notes, f"{quoted(new.name)} was appended to a series of another name, {quoted(history.name)}."]
    arrays: dict[str, Any] = {
        part: np.concatenate([getattr(history, part)[before], getattr(new, part)])
        for part in ("returns", "x", "regressors")
    }
    joined = replace(
        history,
        doubts=(*within(history.doubts, history.index[before]), *new.doubts),
        index=history.index[before].append(new.index).rename(history.index.name),
        source="; then ".join(filter(None, (history.source, new.source))),
        file=" and ".join(dict.fromkeys(filter(None, (history.file, new.file)))),
        warnings=tuple(dict.fromkeys((*history.warnings, *new.warnings, *notes))),
        units=new.units,
        last_quote=new.last_quote,
        **arrays,
    )
    return with_doubts(joined)
