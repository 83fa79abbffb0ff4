"""Puts several series on one calendar and in one unit, so that they can be held together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gpu_garch.data.frequency import run_lengths
from gpu_garch.data.quality import unit_warnings
from gpu_garch.data.series import LEVELS, UNITS, ReturnSeries, day_text
from gpu_garch.errors import InputError, listed, quoted

LONGEST_HOLIDAY = 10
"""The most rows that a holiday lasts. A series that stops for longer has ended, or has a gap."""


def _shared_days(series_list: Sequence[ReturnSeries]) -> tuple[pd.Index, list[str]]:
    """The days on which any series traded, from the start of the latest to the end of the earliest, with notes."""
    indexes = [series.index for series in series_list]
    if len({(isinstance(index, pd.DatetimeIndex), getattr(index, "tz", None) is None) for index in indexes}) > 1:
        raise InputError("Only some of the series have dates, or a time zone. Give them all the same kind of index.")
    days = series_list[0].index
    for series in series_list:
        if not days.equals(series.index):
            days = days.union(series.index)
    late = max(series_list, key=lambda series: series.index[0])
    early, notes = min(series_list, key=lambda series: series.index[-1]), []
    if late.index[0] > early.index[-1]:
        raise InputError(
            f"{quoted(early.name)} ends at {day_text(early.index[-1])}, before {quoted(late.name)} starts at"
            f" {day_text(late.index[0])}. Leave one of them out."
        )
    if before := int((days < late.index[0]).sum()):
        days = days[before:]
        notes.append(
            f"{quoted(late.name)} starts late, at {day_text(late.index[0])}, so the others' {before:,} earlier returns"
            " are left out."
        )
    if (after := int((days > early.index[-1]).sum())) > LONGEST_HOLIDAY:
        days = days[:-after]
        notes.append(
            f"{quoted(early.name)} ends early, at {day_text(early.index[-1])}, so the others' {after:,} later returns"
            " are left out."
        )
    elif after:
        notes.append(
            f"{quoted(early.name)} has no price after {day_text(early.index[-1])}, so the last {after} of its moves are"
            " not known yet, and count as 0."
        )
    return days, notes


def _carried(series: ReturnSeries, days: pd.Index) -> ReturnSeries:
    """Put a series on these days.

    A day without a return keeps the last price and x, and the next return has the whole move.
    """
    if series.index.equals(days):
        return series
    last = series.index.get_indexer(days, method="ffill")
    returns = np.where(days.isin(series.index), series.returns[last], 0.0)
    return replace(series, index=days, returns=returns, x=series.x[last], regressors=series.regressors[last])


def _holiday_notes(series_list: Sequence[ReturnSeries], days: pd.Index) -> list[str]:
    closed = {series.name: ~days.isin(series.index) for series in series_list if not series.index.equals(days)}
    counts = sorted(
        ((int(is_closed.sum()), name) for name, is_closed in closed.items() if is_closed.any()), reverse=True
    )
    told = ", ".join(f"{quoted(name)} on {count:,}" for count, name in counts[:6])
    more = f", and {len(counts) - 6:,} more series" if len(counts) > 6 else ""
    notes = []
    if counts:
        notes.append(f"A price was carried over the days when only others traded: {told}{more}, of {len(days):,}.")
    if gapped := [name for name, is_closed in closed.items() if run_lengths(is_closed).max() > LONGEST_HOLIDAY]:
        notes.append(f"That was over {LONGEST_HOLIDAY} days in a row for {listed(gapped, 6)}.")
    return notes


def on_one_calendar(series_list: Sequence[ReturnSeries]) -> tuple[list[ReturnSeries], list[str]]:
    """Put the series on the same days, in order of name. Also returns what the user should be told."""
    series_list = sorted(series_list, key=lambda series: series.name)
    days, notes = _shared_days(series_list)
    return [_carried(series, days) for series in series_list], notes + _holiday_notes(series_list, days)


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
    possible = [units for units in UNITS if not unit_warnings(largest, units)]
    if len(possible) != 1:
        raise InputError('A portfolio needs the units of the returns. Set units (--units) to "percent" or "decimal".')
    return possible[0], [
        f"By their size, the returns were taken to be log returns in {possible[0]}. Set units (--units) to say so."
    ]
