"""Finds the date of each row of a table, from a column that is recognised by its values, and any column of times."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data import column_kinds
from gpu_garch.data.frequency import is_intraday, local_dates, period
from gpu_garch.data.series import in_usual_unit
from gpu_garch.errors import InputError, quoted
from gpu_garch.readers.columns.cells import NONE, Columns
from gpu_garch.readers.parsing import dates, numeric_dates

STEADY = 0.9
"""The share of a date column's steps that must go one way. A long file starts again for each series."""
MIN_TO_JUDGE = 4
OF_COPIES = column_kinds.DATES - {"index", "data"}
OF_VALUES = column_kinds.KNOWN - column_kinds.DATES
"""The headings of numbers that repeat a written date, and of numbers that are not dates."""
USE_ISO = "Use the form 2020-01-31."


class Timeline(NamedTuple):
    stamps: pd.DatetimeIndex
    places: list[int]
    """The columns that the dates were made from, which hold no data."""
    note: str = ""


def find_timeline(table: Columns) -> Timeline | None:
    timeline = _dates(table)
    if timeline is None:
        return None
    if not is_intraday(timeline.stamps):
        timeline = _with_times(table, timeline)
    stamps = in_usual_unit(timeline.stamps)
    return timeline._replace(stamps=stamps if is_intraday(stamps) else stamps.normalize())


def _dates(table: Columns) -> Timeline | None:
    if table.options.date_column is not None:
        return None if table.options.date_column == NONE else _chosen(table)
    # A date that seldom changes, such as an expiry or the day of the download, is not the row's own.
    counts = {place: len(set(table.cells(place))) for place in table.layout.dated}
    written = next((place for place, count in counts.items() if 2 * count > max(counts.values())), None)
    if written is not None and counts[written] > 1:
        return _written(table, written)
    timeline = _in_parts(table, "year", "month", "day") or _numbered(table) or _in_parts(table, "year", "month")
    if timeline is None and written is None:
        _refuse_unknown_forms(table)
    return _written(table, written) if timeline is None and written is not None else timeline


def _chosen(table: Columns) -> Timeline:
    place = table.find(table.options.date_column, table.places)
    if place not in table.numeric:
        return _written(table, place)
    reading = numeric_dates.read_dates(table.numbers(place), table.options.date_order)
    if reading is None:
        raise InputError(f"In {table.name}, {quoted(table.names[place])} holds numbers that are not dates. {USE_ISO}")
    return Timeline(_complete(table, place, reading), [place])


def _written(table: Columns, place: int) -> Timeline:
    cells = table.cells(place)
    clock = _written_times(table, place) if ":" not in cells[0] else None
    if clock is not None:
        cells = [f"{date} {time}".strip() for date, time in zip(cells, table.cells(clock))]
    parse, note = partial(dates.parse_dates, cells, lambda row: table.where(place, row)), ""
    try:
        stamps = parse(table.options.date_order)
    except InputError:
        if not table.options.is_shared:
            raise
        stamps = parse(None)
    if is_intraday(stamps):
        stamps, note = dates.on_one_clock(stamps, cells)
    copies = [other for other in table.numeric if table.is_named(other, OF_COPIES)]
    return Timeline(stamps, [place, *copies], note)


def _written_times(table: Columns, date: int) -> int | None:
    """The first column of times after the dates, or else before them."""
    others = [*table.places[date + 1 :], *table.places[:date]]
    return next((place for place in others if dates.is_time(table.layout.first_row[place])), None)


def _in_parts(table: Columns, *parts: str) -> Timeline | None:
    """Read dates that have a column for each part, such as year and month. Only the month may be a word."""
    named = {column_kinds.plain(name): place for place, name in enumerate(table.names)}
    if not all(part in named and (part == "month" or named[part] in table.numeric) for part in parts):
        return None
    places = [named[part] for part in parts]
    cells = ["-".join([*fields, "1"][:3]) for fields in zip(*map(table.cells, places))]
    stamps = dates.parse_dates(cells, lambda row: table.where(places[0], row), "ymd")
    too_coarse = "day" not in parts and table.options.ticker is None and len(stamps) > 1.5 * stamps.nunique()
    return None if too_coarse else Timeline(stamps, places)


def _complete(table: Columns, place: int, reading: numeric_dates.Reading) -> pd.DatetimeIndex:
    if reading.stamps.hasnans:
        raise dates.not_a_date(int(reading.stamps.isna().argmax()), table.cells(place), lambda k: table.where(place, k))
    return reading.stamps


class _Evidence(NamedTuple):
    """The evidence that a column of numbers holds the dates."""

    place: int
    reading: numeric_dates.Reading
    named: bool
    sure: bool
    possible: bool
    rising: bool


def _weigh(table: Columns, place: int) -> _Evidence | None:
    name, values = table.names[place], table.numbers_if_any(place)
    named = column_kinds.named(name, column_kinds.SURE_DATES)
    if not named and column_kinds.named(name, OF_VALUES):
        return None
    reading = numeric_dates.read_dates(values, table.options.date_order)
    if reading is None:
        return None
    stamps = reading.stamps.dropna()
    steps = np.diff(stamps.asi8)
    rising = float((steps[steps != 0] > 0).mean()) if steps.any() else 0.5
    steady, enough = max(rising, 1 - rising) >= STEADY, stamps.nunique() >= MIN_TO_JUDGE
    counts_rows = bool((np.abs(np.diff(values)) == 1).all())
    # A price in whole numbers visits every value in its range too, but never in order.
    even = enough and period(stamps).even and (steady or reading.form not in ("Excel", "year"))
    proven = enough and reading.form.startswith("yyyymmdd") and not reading.stamps.hasnans
    identifier = column_kinds.named(name, column_kinds.IDENTIFIERS)
    calendar = column_kinds.plain(name) in ("year", "month")
    expected = steady and not identifier and (place == 0 or calendar or column_kinds.named(name, column_kinds.DATES))
    fits = not reading.stamps.hasnans
    if counts_rows:
        sure = expected and fits and (rising > 0.5 or proven or calendar)
    else:
        sure = even or (expected and fits) or (proven and not identifier)
    possible = expected or (steady and enough and not identifier and (even or reading.form != "Excel"))
    return _Evidence(place, reading, named, named or sure, possible, rising > 0.5)


def _numbered(table: Columns) -> Timeline | None:
    """Find a column of numbers that holds the dates, such as 20200131 or Excel's serial days."""
    if len(table.numeric) < 2:
        return None
    weighed = list(filter(None, (_weigh(table, place) for place in table.numeric)))
    if sure := [evidence for evidence in weighed if evidence.sure]:
        counts = [evidence.reading.stamps.nunique() for evidence in sure]
        fine = [evidence for evidence, count in zip(sure, counts) if 2 * count > max(counts)]
        best = max(fine, key=lambda evidence: evidence.named)
        copies = [evidence.place for evidence in sure if evidence.named]
        return Timeline(_complete(table, best.place, best.reading), [best.place, *copies])
    for evidence in weighed:
        if evidence.possible and not evidence.rising:
            raise InputError(
                f"In {table.name}, {quoted(table.names[evidence.place])} may be the date, which would make the first"
                " row the newest. If it is, name it as date_column (--date-column). If the rows are oldest first, set"
                f" that to {NONE}."
            )
    return None


def _refuse_unknown_forms(table: Columns) -> None:
    """Raise an error if a column is meant as the date and cannot be read, since the rows' order would be unknown."""
    for place, name in enumerate(table.names):
        named, labels = column_kinds.named(name, column_kinds.SURE_DATES), set(table.cells(place))
        if place not in table.numeric:
            numbered_labels = all(any(map(str.isdigit, label)) for label in labels)
            like_dates = place == 0 and len(labels) > len(table.lines) / 2 and numbered_labels
            if like_dates or (named and any(labels)):
                raise InputError(
                    f"{table.where(place, 0)} is {quoted(table.cells(place)[0])}, which is not a known way to write a"
                    f" date. {USE_ISO} If the rows are oldest first, date_column (--date-column) {NONE} reads them so."
                )
        elif named and len(table.numeric) > 1 and not (np.abs(np.diff(table.numbers(place))) == 1).all():
            raise InputError(f"In {table.name}, {quoted(name)} holds numbers that are not all dates. {USE_ISO}")


def _with_times(table: Columns, days: Timeline) -> Timeline:
    """Add the times from a column of their own. Unless its name says so, it must space a day's rows evenly."""
    if (clock := _written_times(table, days.places[0])) is not None and days.places[0] in table.numeric:
        cells = [f"{day:%Y-%m-%d} {time}".strip() for day, time in zip(days.stamps, table.cells(clock))]
        return days._replace(stamps=dates.parse_dates(cells, lambda row: table.where(clock, row), "ymd"))
    known = column_kinds.KNOWN | column_kinds.IDENTIFIERS
    for place in table.numeric:
        named = table.is_named(place, column_kinds.TIMES)
        other = place == days.places[0] or table.is_named(place, known)
        if not named and (other or days.stamps.is_unique):
            continue
        width = max(map(len, table.cells(place)))
        times = numeric_dates.read_times(table.numbers_if_any(place), width)
        if times is None:
            continue
        stamps = (days.stamps.normalize() + times).as_unit("us")
        if named or (width > 2 and stamps.is_unique and is_intraday(stamps) and period(stamps).even):
            return Timeline(stamps, [*days.places, place])
    return days


CENTURY = pd.DateOffset(years=100)


def in_their_centuries(stamps: pd.DatetimeIndex, series_rows: Iterable[np.ndarray]) -> pd.DatetimeIndex:
    """Move back the two-digit years that the order of each series' rows shows to be of the century before."""
    years, is_early = stamps.year.to_numpy(), np.zeros(len(stamps), bool)
    if np.ptp(years) < 90:
        return stamps
    for rows in series_rows:
        steps = np.diff(stamps.asi8[rows])
        rows = rows if (steps > 0).sum() >= (steps < 0).sum() else rows[::-1]
        falls = np.flatnonzero(np.diff(stamps.asi8[rows]) < 0)
        if len(falls) == 1 and 90 <= years[rows[falls[0]]] - years[rows[falls[0] + 1]] <= 99:
            is_early[rows[: falls[0] + 1]] = True
    if not is_early.any():
        return stamps
    is_early |= np.asarray(stamps > pd.Timestamp.today())  # a series that ended before the turn
    return in_usual_unit(stamps.where(~is_early, stamps - CENTURY))


def on_local_dates(stamps: pd.DatetimeIndex, series_rows: Iterable[np.ndarray]) -> pd.DatetimeIndex:
    """Drop the times if no series has several rows a day, so that only their different clocks interleave them."""
    if not is_intraday(stamps):
        return stamps
    dates = stamps.normalize().to_numpy().copy()
    for rows in series_rows:
        if (local := local_dates(stamps[rows])).nunique() < stamps[rows].nunique():
            return stamps
        dates[rows] = local
    return in_usual_unit(pd.DatetimeIndex(dates))
