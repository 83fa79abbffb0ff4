"""Puts several series on one calendar and in one unit, so that they can be held together."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import ALWAYS, CALENDAR, MISSING, Doubt, wall_clock, within
from gpu_garch.data.frequency import DAY, local_dates, runs
from gpu_garch.data.quality import QUARTER, unit_doubts
from gpu_garch.data.series import LEVELS, UNITS, ReturnSeries, day_text, in_usual_unit
from gpu_garch.data.stored import settled_days
from gpu_garch.errors import InputError, quoted
from gpu_garch.portfolio.weekends import folded, union, without_weekends

LONGEST_HOLIDAY = 10
"""The most rows that a holiday lasts. A series that stops for longer has ended, or has a gap."""
Sales = Mapping[str, Any]
"""The last day on which each series that has been sold was held, with no time zone."""


class Terms(NamedTuple):
    """What each series has to say in a calendar."""

    sales: Sales = MappingProxyType({})
    followers: Collection[str] = ()
    """Exchange rates and proxies, which add no days. A move on any other day is part of the next one's."""
    fills: bool = False
    """Whether a series that starts late leaves the others their earlier days."""
    forerunners: Collection[str] = ()
    """Followers that do add their days from before any other series starts."""


class Calendar(NamedTuple):
    assets: list[ReturnSeries]
    """On the same days, in order of name."""
    starts: np.ndarray
    """[asset]: its first day. Before that its returns are 0."""
    notes: list[str]
    """What the user should be told."""


def on_one_calendar(series_list: Sequence[ReturnSeries], terms: Terms, stored: ReturnSeries | None) -> Calendar:
    """Put the series on the same days.

    A `stored` portfolio that has every day of every series, as they were stamped, keeps that calendar. So does one
    that has since bought a series with other days.
    """
    given, sales = sorted(series_list, key=lambda series: series.name), terms.sales
    dated, clock_notes = _on_local_dates(given)
    leaders, weekend_notes = without_weekends([one for one in dated if one.name not in terms.followers] or dated)
    notes, by_name = clock_notes + weekend_notes, {series.name: series for series in leaders}
    days = union([_while_held(series, sales) for series in leaders])
    days = union([days, *(one.index[one.index < days[0]] for one in dated if one.name in terms.forerunners)])
    as_stamped = _stored_calendar(given, days, stored) if stored and len(leaders) == len(given) else None
    bought = _bought_later(given, stored) if stored and as_stamped is None and _are_alike([days, stored.index]) else []
    if stored and bought:
        settled = stored.index[: settled_days(stored)]
        days = settled.append(days[days > settled[-1]])
    matched: Sequence[ReturnSeries] = [
        by_name[one.name] if one.name in by_name and one.name not in bought else following(one, days) for one in dated
    ]
    if stored and as_stamped is not None:
        has_quiet_days = len(as_stamped) > 1.05 * len(days)
        matched, days, notes = _keeping(given, stored, as_stamped) if has_quiet_days else given, as_stamped, []
    every, (days, span_notes) = days, _shared_span(matched, days, sales, terms.fills or bool(bought))
    assets = []
    for series in matched:
        gaps = _gaps(series, days, sales) if as_stamped is None else []
        assets.append(carried(series, days, [*_ends(series, every, days, sales), *gaps]))
    starts = np.array([0 if series.index is days else days.searchsorted(series.index[0]) for series in matched])
    return Calendar(assets, starts, notes + span_notes + _holiday_notes(matched, days))


def _bought_later(series_list: Sequence[ReturnSeries], stored: ReturnSeries) -> list[str]:
    """The names of the series that a stored portfolio did not hold at first."""
    at_first = stored.held_at_first
    return [series.name for series in series_list if series.name not in at_first] if at_first else []


def following(series: ReturnSeries, days: pd.Index) -> ReturnSeries:
    """A series on some of these days, with each move on any other day added to the next one's."""
    if not (is_kept := (series.index >= days[0]) & (series.index <= days[-1])).any():
        raise InputError(
            f"{quoted(series.name)} has no return from {day_text(days[0])} to {day_text(days[-1])}, where the holdings"
            " have theirs."
        )
    arrays = {part: getattr(series, part)[is_kept] for part in ("index", "returns", "x", "regressors")}
    return folded(replace(series, **arrays), days)


def _are_alike(indexes: Sequence[pd.Index]) -> bool:
    return len({(isinstance(index, pd.DatetimeIndex), getattr(index, "tz", None) is None) for index in indexes}) == 1


def _on_local_dates(series_list: Sequence[ReturnSeries]) -> tuple[Sequence[ReturnSeries], list[str]]:
    """Drop the times and zones of series with a row a day, if they are not all stamped alike."""
    indexes = [series.index for series in series_list]
    if all(isinstance(index, pd.DatetimeIndex) for index in indexes):
        stamps = np.unique(np.concatenate([wall_clock(index).as_unit("s").asi8 for index in indexes]))
        has_one_clock = len({str(index.tz) for index in indexes}) == 1 and np.diff(stamps // DAY).all()
        dates = [] if has_one_clock else list(map(local_dates, indexes))
        if dates and all(days.is_unique for days in dates):
            note = "The series are stamped at different hours or in different zones, and were matched by local date."
            return [_redated(series, in_usual_unit(days)) for series, days in zip(series_list, dates)], [note]
    if not _are_alike(indexes):
        raise InputError("Only some of the series have dates, or a time zone. Give them all the same kind of index.")
    return series_list, []


def _redated(series: ReturnSeries, dates: pd.DatetimeIndex) -> ReturnSeries:
    spans = (dates.take(np.minimum(doubt.rows(wall_clock(series.index)), len(dates) - 1)) for doubt in series.doubts)
    doubts = tuple(doubt._replace(first=first, last=last) for doubt, (first, last) in zip(series.doubts, spans))
    return replace(series, index=dates, doubts=doubts)


def _is_held(series: ReturnSeries, days: pd.Index, sales: Sales) -> np.ndarray:
    return np.asarray(wall_clock(days) <= sales[series.name]) if series.name in sales else np.ones(len(days), bool)


def _while_held(series: ReturnSeries, sales: Sales) -> pd.Index:
    return series.index[_is_held(series, series.index, sales)] if series.name in sales else series.index


def _stored_calendar(series_list: Sequence[ReturnSeries], days: pd.Index, stored: ReturnSeries) -> pd.Index | None:
    """Every day of every series as it was stamped, if those go on from the stored days, and `days` do not."""
    indexes = [series.index for series in series_list]
    if _continues(days, stored) or not _are_alike(indexes):
        return None
    return as_stamped if _continues(as_stamped := union(indexes), stored) else None


def _continues(days: pd.Index, stored: ReturnSeries) -> bool:
    if not _are_alike([stored.index, days]):
        return False
    settled = stored.index[: settled_days(stored)]
    since = days[days >= settled[0]][: len(settled)]
    return len(since) == len(settled) and bool((since == settled).all())


def _keeping(series_list: Sequence[ReturnSeries], stored: ReturnSeries, days: pd.Index) -> list[ReturnSeries]:
    """Doubt the forecasts that are added to a saved run whose calendar has quiet days, from when that was known."""
    delay = min((doubt.delay for doubt in stored.doubts if doubt.kind == CALENDAR), default=len(stored) - 1)
    message = (
        "The saved run keeps its calendar, which has days on which only some holdings trade. That understates the"
        " risk. Run afresh to match the days."
    )
    first, last = int(days.searchsorted(stored.index[0])), len(days) - 1
    doubt = Doubt.at(CALENDAR, stored.name, days, first, last, message, delay=delay, sure=ALWAYS)
    return [replace(series, doubts=(*series.doubts, doubt)) for series in series_list]


def _shared_span(
    series_list: Sequence[ReturnSeries], days: pd.Index, sales: Sales, fills: bool
) -> tuple[pd.Index, list[str]]:
    """End the days with the earliest series that is still held, and unless it `fills`, start them with the latest."""
    last = days[-1:]
    held = [series for series in series_list if _is_held(series, last, sales)[0]] or series_list
    late = max(series_list, key=lambda series: series.index[0])
    early, notes = min(held, key=lambda series: series.index[-1]), []
    if late.index[0] > early.index[-1]:
        raise InputError(
            f"{quoted(early.name)} ends at {day_text(early.index[-1])}, before {quoted(late.name)} starts at"
            f" {day_text(late.index[0])}. Leave one of them out."
        )
    if not fills and (before := int((days < late.index[0]).sum())):
        days = days[before:]
        notes.append(
            f"{quoted(late.name)} starts late, at {day_text(late.index[0])}, so the others' {before:,} earlier returns"
            " are left out. fhs:auto would keep them."
        )
    after = int((days > early.index[-1]).sum())
    return days[:-after] if after > LONGEST_HOLIDAY else days, notes


def _ends(series: ReturnSeries, every: pd.Index, days: pd.Index, sales: Sales) -> Iterator[Doubt]:
    """Doubt a series that is held after its last price: for a few days, or for so long that the days were cut."""
    end, name = series.index[-1], quoted(series.name)
    if end == every[-1]:
        return
    if len(awaited := np.flatnonzero((days > end) & _is_held(series, days, sales))):
        moves = f"next {len(awaited):,} moves are" if len(awaited) > 1 else "next move is"
        message = f"{name} has no price after {day_text(end)}, so its {moves} not known, and taken as 0."
        # The forecast from the day before is sound, but its outcome is not.
        yield Doubt.at(MISSING, series.name, days, awaited[0], awaited[-1], message, delay=-1, sure=0)
    elif series.name not in sales and (every > end).sum() > LONGEST_HOLIDAY:
        message = (
            f"{name} ends early, at {day_text(end)}, and the others go on to {day_text(every[-1])}. The days after"
            f" {day_text(days[-1])} are left out."
        )
        yield Doubt.at(MISSING, series.name, days, -1, -1, message, sure=0)


def _gaps(series: ReturnSeries, days: pd.Index, sales: Sales) -> Iterator[Doubt]:
    """Doubt a series that has no price for longer than a holiday, or on half the days, as a weekly one may."""
    if series.index.equals(days):
        return
    is_due = (days >= series.index[0]) & (days < series.index[-1]) & _is_held(series, days, sales)
    is_closed = is_due & ~days.isin(series.index)
    if len(runs(is_closed)) > LONGEST_HOLIDAY and is_closed.sum() > 0.4 * is_due.sum():
        message = (
            f"{quoted(series.name)} has no price in {is_closed.sum() / is_due.sum():.0%} of the rows, and counts as"
            " unchanged in them. Give all the series one frequency, with the same dates."
        )
        yield Doubt.at(CALENDAR, series.name, days, 0, -1, message, sure=ALWAYS)
        return
    for first, last in runs(is_closed, LONGEST_HOLIDAY + 1):
        message = (
            f"{quoted(series.name)} has no price for {last - first + 1:,} rows, from {day_text(days[first])} to"
            f" {day_text(days[last])}, and counts as unchanged."
        )
        yield Doubt.at(MISSING, series.name, days, first, last, message, sure=0, tested=QUARTER)


def carried(series: ReturnSeries, days: pd.Index, doubts: Sequence[Doubt] = ()) -> ReturnSeries:
    """Put a series on these days, with more doubts.

    A day without a return keeps the last price and x, and the next return has the whole move.
    """
    series = replace(series, doubts=within((*series.doubts, *doubts), days))
    if series.index.equals(days):
        return series
    last = np.maximum(series.index.get_indexer(days, method="ffill"), 0)
    returns = np.where(days.isin(series.index), series.returns[last], 0.0)
    return replace(series, index=days, returns=returns, x=series.x[last], regressors=series.regressors[last])


def _holiday_notes(series_list: Sequence[ReturnSeries], days: pd.Index) -> list[str]:
    closed = {
        series.name: int((~days.isin(series.index) & (days > series.index[0]) & (days < series.index[-1])).sum())
        for series in series_list
        if not series.index.equals(days)
    }
    counts = sorted(((count, name) for name, count in closed.items() if count), reverse=True)
    told = ", ".join(f"{quoted(name)} on {count:,}" for count, name in counts[:6])
    more = f", and {len(counts) - 6:,} more series" if len(counts) > 6 else ""
    note = f"A price was carried over the days when only others traded: {told}{more}, of {len(days):,}."
    return [note] if counts else []


def shared_units(series_list: Sequence[ReturnSeries]) -> tuple[str, list[str]]:
    """The units that all the series share, which simple returns need. If none is known, their sizes may settle it."""
    known = {series.units for series in series_list} - {None}
    if LEVELS in known:
        raise InputError("A portfolio is of returns, and these are changes in levels. Read the series as prices.")
    if len(known) > 1:
        raise InputError("Some of the series are in percent, and some in decimals. Give them all the same units.")
    if known:
        return str(*known), []
    largest = max(series_list, key=lambda series: series.returns.std()).to_pandas()
    possible = [units for units in UNITS if not unit_doubts(largest, units)]
    if len(possible) != 1:
        raise InputError('A portfolio needs the units of the returns. Set units (--units) to "percent" or "decimal".')
    return possible[0], [
        f"By their size, the returns were taken to be log returns in {possible[0]}. Set units (--units) to confirm"
        " that."
    ]
