"""Reads dates and times that are written as plain numbers: 20200131, Excel's serial days, or seconds since 1970."""

import datetime
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.frequency import DAY
from gpu_garch.readers.parsing.dates import assemble

NOT_A_TIME = np.datetime64("NaT", "us")
FIRST_SERIAL, EXCEL_DAYS_TO_1970 = 7000, 25_569
MOSTLY = 0.8
"""A form must fit this share of a column. The other rows then count as faults, and not as evidence against it."""


class Reading(NamedTuple):
    form: str
    stamps: pd.DatetimeIndex
    """NaT where a value does not have the form."""


def read_dates(values: np.ndarray, order: str | None) -> Reading | None:
    """The best reading of a column as dates. `order` is that of day, month and year, if the user gave it."""
    could_be = (values == np.floor(values)) | (values > FIRST_SERIAL)
    if np.count_nonzero(could_be) < MOSTLY * len(values) and not (np.abs(values) >= 1e8).any():
        return None
    coded, counted = (
        min((each for each in readings if each.stamps.notna().mean() >= MOSTLY), key=_implausibility, default=None)
        for readings in (_coded(values, order), _counted(values))
    )
    # Few other numbers make a calendar's digits by chance. Excel's days of 2012 to 2018 do, spread over a century.
    if coded and counted and counted.form == "Excel" and _span(counted) < _span(coded):
        return counted
    return coded or counted


def _span(reading: Reading) -> pd.Timedelta:
    return reading.stamps.max() - reading.stamps.min()


def _implausibility(reading: Reading) -> tuple[int, bool, pd.Timedelta]:
    """Rank the readings of digits that make dates in several orders. Months come first, and then the shortest span."""
    stamps = reading.stamps.dropna()
    between = np.diff(np.unique(12 * stamps.year + stamps.month))
    evenly = len(between) > 0 and any((between == months).mean() >= 0.95 for months in (1, 3))
    return -len(stamps), not (reading.form == "yyyymm" and evenly), _span(reading)


def _stamps(days: np.ndarray, valid: np.ndarray, seconds: np.ndarray | float = 0.0) -> pd.DatetimeIndex:
    valid = valid & np.isfinite(seconds)
    time = np.round(1e3 * np.where(valid, seconds, 0)).astype("timedelta64[ms]")
    return pd.DatetimeIndex(np.where(valid, days.astype("datetime64[us]") + time, NOT_A_TIME))


def _whole(values: np.ndarray) -> np.ndarray:
    """The values as integers, with -1 for anything but a whole number of up to 15 digits."""
    usable = (values >= 0) & (values < 1e15) & (values == np.floor(values))
    return np.where(usable, values, -1).astype(np.int64)


def _fields(number: np.ndarray, form: str) -> dict[str, np.ndarray]:
    """The digits under each letter of a form such as ddmmyy."""
    return {letter: number // 10 ** (len(form) - form.rindex(letter) - 1) % 10 ** form.count(letter) for letter in form}


def _coded(values: np.ndarray, order: str | None) -> Iterator[Reading]:
    whole, next_year = _whole(values), datetime.date.today().year + 1
    digits = len(str(int(np.median(whole))))
    forms = {"ymd": "yymmdd", "dmy": "ddmmyy", "mdy": "mmddyy"}
    chosen = [form for name, form in forms.items() if order in (name, None)]
    if digits <= 6:
        candidates = chosen if digits > 2 else []
    else:
        candidates = ["yyyymmdd", *(form.replace("yy", "yyyy") for form in chosen if form != "yymmdd" and digits <= 8)]
    clock_digits = max(digits - 8, 0)
    number, clock = np.divmod(whole, 10**clock_digits)
    if clock_digits not in (0, 2, 4, 6):
        return
    for form in candidates:
        field = _fields(number, form)
        valid = (whole > 0) & (number < 10 ** len(form)) & ((field["y"] >= 1600) | (digits <= 6))
        seconds = _seconds(clock, clock_digits) if clock_digits else 0.0
        yield Reading(form, _stamps(assemble(field["y"], field["m"], field["d"]), valid, seconds))
    if digits == 6:
        year, month = np.divmod(whole, 100)
        firsts = assemble(year, month, np.ones_like(year))
        yield Reading("yyyymm", _stamps(firsts, (year >= 1600) & (year <= next_year)))


def _counted(values: np.ndarray) -> Iterator[Reading]:
    values, whole = np.where(np.abs(values) < 1e19, values, np.nan), _whole(values)
    epoch = np.full(len(values), np.datetime64("1970-01-01"))
    years = (whole >= 1600) & (whole <= datetime.date.today().year + 1)
    if years.all() and len(np.unique(whole)) == len(whole):
        yield Reading("year", _stamps(assemble(whole, *np.ones((2, len(whole)), int)), years))
    is_serial = (values > FIRST_SERIAL) & (values < 80_000)
    yield Reading("Excel", _stamps(epoch, is_serial, np.round((values - EXCEL_DAYS_TO_1970) * DAY)))
    # Some vendors change unit part way through a file, so each value is judged by its own size.
    seconds = values / 1000.0 ** np.digitize(np.abs(values), [1e10, 1e13, 1e16])
    if (np.abs(seconds) >= 1e8).any():
        yield Reading("epoch", _stamps(epoch, np.abs(seconds) <= 5e9, seconds))


def _seconds(clock: np.ndarray, digits: int) -> np.ndarray:
    """The seconds since midnight, from hh, hhmm, hhmmss or hhmmssfff. It is NaN where that is no time of day."""
    field = _fields(clock * 10 ** (9 - digits), "hhmmssfff")
    seconds = 3600 * field["h"] + 60 * field["m"] + field["s"] + field["f"] / 1000
    return np.where((clock >= 0) & (field["m"] < 60) & (field["s"] < 60) & (seconds <= DAY), seconds, np.nan)


def read_times(values: np.ndarray, width: int) -> pd.TimedeltaIndex | None:
    """Times of day, from numbers whose longest is written with `width` digits."""
    digits = next((digits for digits in (2, 4, 6, 9) if width <= digits), None)
    seconds = _seconds(_whole(values), digits) if digits else np.array([np.nan])
    return None if np.isnan(seconds).any() else pd.to_timedelta(np.round(1e3 * seconds), "ms")
