"""Reads a column of dates, deciding the order of day, month and year from all of them.

General date parsers decide each cell alone, and so read 03/04 and 13/04 of one file in different orders.
"""

import datetime
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from gpu_garch.data.column_kinds import plain
from gpu_garch.errors import InputError, quoted

LANGUAGES = (
    "de", "de_AT", "fr", "es", "pt", "it", "nl", "pl", "sv", "da", "nb", "fi", "cs", "hu", "ro", "tr", "id", "ru", "uk",
    "el",
)  # fmt: skip
_ENGLISH = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip


def is_month(word: str) -> bool:
    return len(word) > 2 and any(plain(word) in months for months in calendars())


@cache
def _months(language: str) -> dict[str, int]:
    """Maps each month's name, and each unambiguous beginning of three letters or more, to the month's number."""
    names = list(enumerate(_ENGLISH, 1))
    if language != "en":
        from babel.dates import get_month_names

        forms = [
            get_month_names(width, use, language)
            for width in ("wide", "abbreviated")
            for use in ("format", "stand-alone")
        ]
        names = [(month, plain(name.split()[-1])) for form in forms for month, name in form.items()]
        names += [(3, "mrz")] if language.startswith("de") else []
    pairs = {(name[:length], month) for month, name in names for length in range(3, len(name) + 1)}
    return {start: month for start, month in pairs if all(other == month for same, other in pairs if same == start)}


def calendars() -> Iterator[dict[str, int]]:
    return (_months(language) for language in ("en", *LANGUAGES))


ORDERS = ("ymd", "dmy", "mdy")
_TIME = re.compile(
    r"(?:(?<=[0-9])T|,?\s+|^)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:\.[0-9]+)?))?"
    r"\s*(?P<half>[AaPp]\.?[Mm]\.?)?\s*(?:Z|[A-Z]{2,5})?\s*(?:(?P<sign>[-+])(?P<hours>[0-9]{2}):?(?P<minutes>[0-9]{2})?)?"
    r"(?:\s*[(\[]?[A-Z][A-Za-z_/ ]+[)\]]?)?(?=$|\s[0-9]{4}$)"
)
_SHAPES = re.compile(r"(?:w )?(?:n n n|(?:n )?(?:w )+n(?: n)?|n n w|n w n w|n w n w n(?: w)?)(?: w)?")
_FILLERS = re.compile(r"(?<=[0-9])(?:st|nd|rd|th|er)\b|\b(?:de|del|of)\b|[年月日년월일]|\b[гr]\.?$", re.IGNORECASE)
_TOKENS = re.compile(r"[0-9]+|[^\W\d_]+")
_COMPACT = re.compile(r"^([0-9]{8})[ T_-]([0-9]{2})([0-9]{2})([0-9]{2})")
_NUMERIC = re.compile(r"[0-9]{1,4}([-/.]) ?[0-9]{1,2}\1 ?[0-9]{1,4}\.?")
_PLAIN = re.compile(
    r"^([0-9]{1,4})([-/.])([0-9]{1,2})\2([0-9]{1,4})(?:[T ]([0-9]{2}):([0-9]{2})(?::([0-9]{2}))?)?$", re.M
)
"""Three numbers and perhaps a time, which is how most files write a date. A whole column of those is read at once."""
_DECIMAL = re.compile(r"-?[0-9]+\.?[0-9]*(?:e[-+]?[0-9]+)?")


def _without_time(cell: str) -> tuple[str, re.Match[str] | None]:
    cell = _COMPACT.sub(r"\1 \2:\3:\4", cell)
    time = _TIME.search(cell) if ":" in cell else None
    return (cell[: time.start()] + cell[time.end() :] if time else cell).strip("\"'= "), time


def looks_like_date(cell: str) -> bool:
    """Whether a cell has the shape of a date. Dates that are plain numbers are left to `numeric_dates.py`."""
    if not 6 <= len(cell) <= 70 or _DECIMAL.fullmatch(cell):
        return False
    if _PLAIN.fullmatch(cell):
        return True
    date, time = _without_time(cell)
    is_month_alone = re.fullmatch(r"[12][0-9]{3}[-/][01][0-9]", date)
    if _NUMERIC.fullmatch(date) or is_month_alone or (time and re.fullmatch("[0-9]{8}", date)):
        return True
    if re.search(r"[^\w\s,./'’()-]|_", date) or not re.search(r"[^\W\d]", date):
        return False
    tokens = _TOKENS.findall(_FILLERS.sub(" ", date))
    numbers = [token for token in tokens if token.isdigit()]
    words = [token for token in tokens if not token.isdigit()]
    shape = " ".join("n" if token.isdigit() else "w" for token in tokens)
    if not _SHAPES.fullmatch(shape) or any(len(number) > 4 for number in numbers):
        return False
    if len(numbers) == 3:
        return not words or (len(words) == 1 and bool(re.search(r"[0-9][-/.][0-9]+[-/.][0-9]|[年년]", date)))
    return len(words) <= 2 and (len(numbers) == 2 or len(numbers[0]) == 4) and any(map(is_month, words))


Answer = TypeVar("Answer")
LONGEST_REMEMBERED = 20_000


def _remembering(function: Callable[[Sequence[str]], Answer]) -> Callable[[Sequence[str]], Answer]:
    """Keep the answer for the last short column, since the files of a folder mostly have the same dates."""
    cached = lru_cache(maxsize=1)(function)
    return lambda cells: cached(tuple(cells)) if len(cells) <= LONGEST_REMEMBERED else function(cells)


@_remembering
def are_dates(cells: Sequence[str]) -> bool:
    return all((len(cell) >= 6 and _PLAIN.fullmatch(cell)) or looks_like_date(cell) for cell in set(cells))


def _month_numbers(tokens: list[list[str]], cells: Sequence[str], where: Callable[[int], str]) -> list[int]:
    """Read the names of months, in the one language that fits the most rows. A weekday comes before its month."""
    words = [tuple(plain(token) for token in reversed(token) if not token.isdigit()) for token in tokens]
    best = [0] * len(words)
    for months in calendars():
        numbers = {row: next((months[word] for word in row if word in months), 0) for row in set(words)}
        best = max(best, [numbers[word] for word in words], key=np.count_nonzero)
        if all(best):
            return best
    raise not_a_date(best.index(0), cells, where)


def not_a_date(row: int, cells: Sequence[str], where: Callable[[int], str]) -> InputError:
    return InputError(
        f"{where(row)} is {quoted(cells[row])}, which is not a date like the others. Correct or remove the row."
    )


def assemble(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Build dates, with NaT where there is no such day.

    A two-digit year is the latest one that is not after next year.
    """
    latest = datetime.date.today().year + 1
    year = np.where(year < 100, latest - (latest - year) % 100, year)
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = first.astype("datetime64[D]") + (day - 1) * np.timedelta64(1, "D")
    real = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == first) & (year >= 1600) & (year <= 2400)
    return np.where(real, dates, np.datetime64("NaT", "D"))


def _in_order(dates: np.ndarray) -> bool:
    steps = np.diff(dates.astype(int))
    steps = steps[steps != 0]
    return bool(max((steps > 0).sum(), (steps < 0).sum()) >= len(steps) - len(steps) // 200)


class _Fields(NamedTuple):
    """A column's dates, before the order of day, month and year is known."""

    numbers: np.ndarray
    """[place, row]: the three numbers, as they are written."""
    is_named: np.ndarray
    """[row]: whether the month is a word."""
    microseconds: np.ndarray


@_remembering
def _plain_fields(cells: Sequence[str]) -> _Fields | None:
    codes, distinct = pd.factorize(np.array(cells, object))
    matches = _PLAIN.findall(text := "\n".join(distinct))
    if not len(matches) == len(distinct) == text.count("\n") + 1:
        return None
    first, _, second, third, *clock = zip(*matches)
    numbers = np.array([list(map(int, column)) for column in (first, second, third)])
    seconds = np.zeros(len(distinct), int)
    for unit, column in zip((3600, 60, 1), clock):
        seconds += unit * np.array([int(text or 0) for text in column]) if set(column) - {"", "00"} else 0
    return _Fields(numbers[:, codes], np.zeros(len(cells), bool), 1_000_000 * seconds[codes])


def _fields(cells: Sequence[str], where: Callable[[int], str]) -> _Fields:
    written, times = zip(*map(_without_time, cells))
    dates = [f"{date[:4]} {date[4:6]} {date[6:]}" if len(date) == 8 and date.isdigit() else date for date in written]
    tokens = [_TOKENS.findall(date if _NUMERIC.fullmatch(date) else _FILLERS.sub(" ", date)) for date in dates]
    fields = [
        [int(token) for token in token if token.isascii() and token.isdigit() and len(token) < 5] for token in tokens
    ]
    spelled = [row for row, field in enumerate(fields) if len(field) < 3 and len(field) < len(tokens[row])]
    months = _month_numbers([tokens[k] for k in spelled], [cells[k] for k in spelled], lambda k: where(spelled[k]))
    for row, month in zip(spelled, months):
        fields[row] = [*fields[row][:1], month, *fields[row][1:]]
    fields = [[*field, 1] if len(field) == 2 and field[0] > 1000 else field for field in fields]  # a month with no day
    for row, field in enumerate(fields):
        if len(field) != 3:
            raise not_a_date(row, cells, where)
    is_named = np.isin(np.arange(len(cells)), spelled)
    return _Fields(np.array(fields).T, is_named, np.array(list(map(_microseconds, times))))


def _readings(fields: _Fields) -> dict[str, np.ndarray]:
    """Read the column in each possible order of day, month and year."""
    (a, b, c), named, _ = fields
    ymd, dmy = assemble(a, b, c), assemble(c, b, a)
    # A four-digit year in front, or a month's name, means the same in any order.
    mdy = np.where(named, dmy, assemble(c, a, b))
    readings = {"dmy": np.where(a > 1000, ymd, dmy), "mdy": np.where(a > 1000, ymd, mdy)}
    return readings if named.all() else readings | {"ymd": ymd}


def parse_dates(cells: Sequence[str], where: Callable[[int], str], order: str | None) -> pd.DatetimeIndex:
    """Parse a column of dates and times as they are written, with no time zone. An ambiguous order is an error."""
    readings = _readings(fields := _plain_fields(cells) or _fields(cells, where))
    if order is not None:
        readings = {order: readings.get(order, readings["dmy"])}
    valid = {name: days for name, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        fewest_faults = min(map(np.isnat, readings.values()), key=np.count_nonzero)
        raise not_a_date(int(fewest_faults.argmax()), cells, where)
    first, *others = [days for days in valid.values() if _in_order(days)] or list(valid.values())
    for other in others:
        if (other != first).any():
            row = int((other != first).argmax())
            raise InputError(
                f"{where(row)} is {quoted(cells[row])}, which could be {first[row]} or {other[row]}, and the other rows"
                f" do not settle it. Set date_order (--date-order) to {' or '.join(valid)}."
            )
    return pd.DatetimeIndex(first.astype("datetime64[us]") + fields.microseconds.astype("timedelta64[us]"))


def _microseconds(time: re.Match[str] | None) -> int:
    if time is None:
        return 0
    hour = int(time["hour"]) % 12 + 12 * (time["half"][0] in "Pp") if time["half"] else int(time["hour"])
    return round(1e6 * (3600 * hour + 60 * int(time["minute"]) + float(time["second"] or 0)))


def is_time(cell: str) -> bool:
    return bool(_TIME.fullmatch(cell))


def time_of_day(cell: str, alone: bool = False) -> tuple[float, float] | None:
    """The minutes after midnight of the time in a cell, or that is `alone` in it, and its offset from UTC or NaN."""
    time = _TIME.fullmatch(cell) if alone else _without_time(cell)[1]
    if time is None or int(time["hour"]) > 23 or int(time["minute"]) > 59:
        return None
    has_offset = time["sign"] or re.search(r"(?<![A-Za-z])(?:Z|UTC|GMT)\b", time[0])
    return _microseconds(time) / 6e7, _offset(cell) if has_offset else np.nan


def on_one_clock(stamps: pd.DatetimeIndex, cells: Sequence[str]) -> tuple[pd.DatetimeIndex, str]:
    """If the clocks go back and times repeat, put every row on the earliest row's clock, and return a note of that."""
    if not any(map(_offset, cells[:: max(1, len(cells) // 500)])):
        return stamps, ""
    offsets = pd.to_timedelta(list(map(_offset, cells)), "min").as_unit("us")
    instants = stamps - offsets
    order = instants.argsort()
    later, behind = np.diff(instants[order].asi8) > 0, np.diff(stamps[order].asi8) <= 0
    if not (later & behind).any():
        return stamps, ""
    return instants + offsets[order[0]], f"all times given in {datetime.timezone(offsets[order[0]])}"


def _offset(cell: str) -> int:
    """The number of minutes by which a cell's time is ahead of UTC."""
    time = _without_time(cell)[1]
    if time is None or not time["sign"]:
        return 0
    return int(time["sign"] + "1") * min(60 * int(time["hours"]) + int(time["minutes"] or 0), 1439)
