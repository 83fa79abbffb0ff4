"""Reads the dates of events as people keep them: a list, a mapping by series, marks of 0 and 1, or a table."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from garch_kernels.event_kinds import EARNINGS, NO_KIND
from gpu_garch.data import column_kinds
from gpu_garch.data.column_kinds import plain, word_set
from gpu_garch.errors import InputError, listed, quoted
from gpu_garch.readers.formats import csv, json
from gpu_garch.readers.formats.detect import to_grid
from gpu_garch.readers.formats.grid import FIRST_ROWS, Grid, is_value, padded
from gpu_garch.readers.formats.sources import Content, fetch
from gpu_garch.readers.parsing import dates, numeric_dates
from gpu_garch.readers.parsing.numbers import looks_like_number

BEFORE_CLOSE, AFTER_CLOSE = -np.inf, np.inf
"""The times, in minutes after midnight, of events that have only words for one. NaN is no time at all."""
_TIME_WORDS = {
    BEFORE_CLOSE: "bmo bto beforeopen beforetheopen beforemarketopen beforemarketopens beforethemarketopens"
    " beforemarket beforebell beforethebell beforehours before pre premarket preopen am morning dmh dmt during"
    " duringmarket duringmarkethours duringhours intraday beforeclose",
    AFTER_CLOSE: "amc afterclose aftertheclose aftermarketclose aftermarketcloses afterthemarketcloses aftermarket"
    " afterbell afterthebell afterhours after post postmarket postclose pm evening",
    np.nan: "tns tas tbd tba na nan nat none null unknown unspecified notsupplied notspecified",
}
TIMES = {word: time for time, words in _TIME_WORDS.items() for word in words.split()} | {"": np.nan}

DATE_HEADINGS = (column_kinds.DATES - {"index", "period"}) | word_set("rdq anndats reported announced filed")
TIME_HEADINGS = column_kinds.TIMES | word_set(
    "when timing session timeofday timeoftheday reporttime calltime earningscalltime anntims releasetime eventtime"
)
KIND_HEADINGS = word_set("kind type event events eventtype eventkind eventname category")
_OF_A_PERIOD = re.compile("fiscal|period|quarter|updated|asof")
_EARNINGS = re.compile(r"(?:q[1-4]_|quarterly_|annual_)?earnings?(?:_(?:release|announcement|report|call|date))?")
WEEKDAYS = word_set("mon tue wed thu fri sat sun")
LONGEST_KIND = 40
A_TABLE = 'A table of events has the headings "date" and any of "ticker", "time" and "kind".'


class EventList(NamedTuple):
    rows: pd.DataFrame
    """Each event's `ticker`, `day`, `time`, `offset` from UTC in minutes if known, and `kind`.

    A blank ticker stands for every series.
    """
    name: str = "events"
    is_dated: bool = True
    """If not, `day` is a label of a series that has no dates."""
    warnings: tuple[str, ...] = ()
    labels: pd.Index | None = None
    """The days of the marks of 0 and 1, if it was given so."""


Where = Callable[[int], str]


def read_events(given: Any, date_order: str | None = None) -> EventList | None:
    """`date_order` is that of the prices too, and so gives way to the dates' own evidence."""
    if given is None or isinstance(given, EventList):
        return given
    events = _read(given, "events", date_order)
    rows = events.rows
    if rows.empty:
        raise InputError(f"{events.name} holds no dates.")
    if (is_guessed := (rows["ticker"] != "") & (rows["kind"] == NO_KIND)).any():
        warning = f"The dates in {events.name} that have a ticker and no kind are taken as earnings. To name another"
        warning += ' kind, add a column "kind".'
        rows = rows.assign(kind=rows["kind"].mask(is_guessed, EARNINGS))
        events = events._replace(rows=rows, warnings=(*events.warnings, warning))
    return events


def _read(given: Any, name: str, order: str | None) -> EventList:
    is_path = isinstance(given, PathLike) or (isinstance(given, str) and not dates.looks_like_date(given))
    if is_path or hasattr(given, "read"):
        return _from_file(given, order)
    if not isinstance(given, pd.Series | pd.DataFrame) and hasattr(given, "to_pandas"):
        given = given.to_pandas()
    if isinstance(given, Mapping) and "date" in given:
        given = pd.DataFrame(given)
    if isinstance(given, Mapping) or (isinstance(given, pd.DataFrame) and _are_marks(given)):
        return _by_series(given, order)
    if isinstance(given, pd.DataFrame):
        return _from_frame(given, name, order)
    if not isinstance(given, pd.Series):
        items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if items and all(isinstance(item, Mapping | list | tuple) for item in items):
            return _from_frame(pd.DataFrame(items), name, order)
        given = pd.Series(items, dtype=None if items else float)
    if _are_marks(given):
        events = _from_days(given.index[given.to_numpy(float) == 1].to_series(), name, order)
        return events._replace(labels=given.index)
    if given.index.dtype.kind in "iu":
        return _from_days(given, name, order)
    return _from_frame(given.to_frame(), name, order)


def _are_marks(values: pd.Series | pd.DataFrame) -> bool:
    kinds = {dtype.kind for dtype in (values.dtypes if values.ndim > 1 else [values.dtype])}
    return kinds == {"b"} or (len(values) > 2 and kinds <= set("biuf") and bool(values.isin([0, 1]).all(axis=None)))


def _from_days(days: pd.Series, name: str, order: str | None) -> EventList:
    if days.dtype.kind in "iu" and not (days > 19_000_000).all():
        return EventList(_rows(days.to_numpy(np.int64)), name, is_dated=False)
    return _from_frame(pd.DataFrame({"date": days.array}), name, order)


def _rows(days: np.ndarray, **others: Any) -> pd.DataFrame:
    return pd.DataFrame({"ticker": "", "day": days, "time": np.nan, "offset": np.nan, "kind": NO_KIND} | others)


def _by_series(given: Any, order: str | None) -> EventList:
    parts = {
        str(ticker): _read(dates_of_one, f"events of {quoted(ticker)}", order) for ticker, dates_of_one in given.items()
    }
    parts = {ticker: part for ticker, part in parts.items() if len(part.rows)}
    if mixed := [ticker for ticker, part in parts.items() if part.rows["ticker"].nunique() > 1]:
        raise InputError(f"The events of {quoted(mixed[0])} have several tickers. Pass that table alone as events.")
    if len(are_dated := {part.is_dated for part in parts.values()}) > 1:
        raise InputError("events has dates for some series and positions for others. Give all of them dates.")
    rows = [part.rows.assign(ticker=ticker) for ticker, part in parts.items()] or [_rows(np.empty(0, np.int64))]
    warnings = dict.fromkeys(warning for part in parts.values() for warning in part.warnings)
    return EventList(pd.concat(rows, ignore_index=True), "events", all(are_dated), tuple(warnings))


def _from_frame(table: pd.DataFrame, name: str, order: str | None) -> EventList:
    if table.index.nlevels > 1 or table.index.dtype.kind not in "iu":
        table = table.rename_axis([label or k for k, label in enumerate(table.index.names)])
        table = table.reset_index(allow_duplicates=True)
    if table.empty:
        return EventList(_rows(np.empty(0, np.int64)), name)
    headings = [heading if isinstance(heading, str) else "" for heading in table]
    columns = [["" if pd.isna(cell) else str(cell).strip() for cell in column] for _, column in table.items()]
    return _from_cells(headings, columns, name, lambda row: f"Row {row + 1} of {name}", order)


def _from_file(source: Any, order: str | None) -> EventList:
    content = fetch(source)
    grid, name = _grid(content).in_full(), content.name
    numbered = [(line, row) for line, row in zip(grid.lines, grid.rows) if not row[0].startswith("#")]
    width = Counter(len(row) for _, row in numbered).most_common(1)[0][0] if numbered else 0
    first = _first_row([row for _, row in numbered], width)
    headings = numbered[first - 1][1] if first else []
    if not (numbered := [(line, row) for line, row in numbered[first:] if row != headings]):
        raise InputError(f"{name} holds no dates. {A_TABLE}")
    (lines, rows), width = zip(*numbered), max(width, len(headings))
    for line, row in zip(lines, rows):
        if any(row[width:]):
            raise InputError(f"{name}, line {line}: there are {len(row)} cells, and other rows have {width}.")
    headings, *rows_ = (padded(row[:width], width) for row in (headings, *rows))
    return _from_cells(headings, list(map(list, zip(*rows_))), name, lambda row: f"{name}, line {lines[row]}", order)


def _grid(content: Content) -> Grid:
    """The usual rule chooses the separator that gives the most numbers, and these rows are mostly words."""
    if content.format != "text" or json.is_json(csv.decode(content, None)[0].lstrip("\ufeff")):
        return to_grid(content, None, None, None)
    for separator in "\t;|,":
        rows = (grid := to_grid(content, None, separator, None, whole=True)).rows[:FIRST_ROWS]
        if 2 * sum(len(row) > 1 and any(map(_is_day, row)) for row in rows) >= len(rows):
            return grid
    return to_grid(content, None, "none", None, whole=True)


def _is_day(cell: str) -> bool:
    """Whether a cell is a date, or has the digits of one. A word before a date of numbers may be only its weekday."""
    if (match := re.match(r"([^\W\d]+)[ ,]+[0-9]+[-/.]", cell)) and match[1][:3].lower() not in WEEKDAYS:
        return False
    is_month = re.fullmatch(r"[0-9]{4}[-/][0-9]{2}", cell)
    return bool(re.fullmatch("[0-9]{5,}", cell) or dates.looks_like_date(_without_words(cell)[0])) and not is_month


def _first_row(rows: list[list[str]], width: int) -> int:
    """The row after a header that names the dates, or else the first that has a date or a number."""
    has_value = [any(is_value(_without_words(cell)[0]) for cell in row) for row in rows[:FIRST_ROWS]]
    is_header = [
        len(row) >= width and not valued and any(map(_names_dates, row)) for row, valued in zip(rows, has_value)
    ]
    first = is_header.index(True) if True in is_header else None
    if first is not None and sum(has_value[:first]) <= sum(len(row) < width for row in rows[:first]):
        return next((row for row in range(first, len(is_header)) if not is_header[row]), len(is_header))
    return has_value.index(True) if True in has_value else min(len(rows), 1)


def _names_dates(heading: str) -> bool:
    return (plain(heading) in DATE_HEADINGS or "date" in plain(heading)) and not _OF_A_PERIOD.search(plain(heading))


def _without_words(cell: str) -> tuple[str, str]:
    """Split a cell such as "2024-01-25 after close" into its date and its words for a time."""
    match = re.fullmatch(r"([^:]*[0-9])[ ,(]+([^\W\d][\w -]*)\)?", cell)
    return (match[1], match[2]) if match and plain(match[2]) in TIMES else (cell, "")


def _time_of(cell: str) -> tuple[float, float] | None:
    """Minutes after midnight, and the offset from UTC. It is None if the cell is no time."""
    if (word := plain(cell).removeprefix("time")) in TIMES:
        return TIMES[word], np.nan
    return dates.time_of_day(re.sub(r"^([0-9]{1,2}) ?(?=[AaPp]\.?[Mm])", r"\1:00 ", cell), alone=True)


def _from_cells(
    headings: Sequence[str], columns: Sequence[list[str]], name: str, where: Where, order: str | None
) -> EventList:
    roles, unused = _roles(headings, columns, name)
    written, words = zip(*map(_without_words, columns[roles["date"]]))
    days = _dates(written, lambda row: f"{where(row)}: the date", order).to_numpy().astype("datetime64[D]")
    clocks = {cell: dates.time_of_day(cell) or (np.nan, np.nan) for cell in set(written)}
    cells = [cell or word for cell, word in zip(columns[roles["time"]], words)] if "time" in roles else words
    told = {cell: _time_of(cell) for cell in set(cells)}
    for row, cell in enumerate(cells):
        if told[cell] is None:
            raise InputError(
                f'{where(row)}: {quoted(cell)} is not a known time. Write one such as 16:30, "before open" (BMO) or'
                ' "after close" (AMC), or leave it blank.'
            )
    times, in_dates = np.array([told[cell] for cell in cells]), np.array([clocks[cell] for cell in written])
    times = np.where(times[:, :1] != 0, times, np.nan)  # midnight is what a date with no time is written as
    times = np.where(np.isnan(times[:, :1]) & (in_dates[:, :1] != 0), in_dates, times)
    rows = _rows(days.astype(np.int64), time=times[:, 0], offset=times[:, 1])
    if "ticker" in roles:
        rows["ticker"] = columns[roles["ticker"]]
    if "kind" in roles:
        rows["kind"] = pd.Series(columns[roles["kind"]]).map(
            {cell: _kind(cell) for cell in set(columns[roles["kind"]])}
        )
    warning = f"These columns of {name} are not used: {listed(unused, 8)}."
    return EventList(rows, name, warnings=(warning,) if unused else ())


def _dates(cells: Sequence[str], where: Where, order: str | None) -> pd.DatetimeIndex:
    if all(map(looks_like_number, cells)):
        reading = numeric_dates.read_dates(pd.to_numeric(np.array(cells), errors="coerce").astype(float), order)
        if reading and reading.form not in ("year", "yyyymm") and not reading.stamps.hasnans:
            return reading.stamps
    for row, cell in enumerate(cells):
        if cell.isdigit() or not _is_day(cell):
            raise InputError(f"{where(row)} is {quoted(cell)}, which is not a full date. Use the form 2020-01-31.")
    with suppress(InputError):
        return dates.parse_dates(cells, where, order)
    return dates.parse_dates(cells, where, None)


def _kind(cell: str) -> str:
    """A kind as it stands in the name of its parameter."""
    kind = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", cell).casefold())[:LONGEST_KIND].strip("_")
    return EARNINGS if _EARNINGS.fullmatch(kind) else kind


def _roles(headings: Sequence[str], columns: Sequence[list[str]], name: str) -> tuple[dict[str, int], list[str]]:
    """The place of the column of each role, by its heading or else by its cells, and the names of the others."""
    names = [heading or f"column {place + 1}" for place, heading in enumerate(headings)]
    left, roles = [place for place, cells in enumerate(columns) if any(cells)], dict[str, int]()
    texts = [list(filter(None, dict.fromkeys(cells[:200]))) or [""] for cells in columns]

    def find(role: str, *tests: Callable[[int], Any]) -> None:
        if places := next(filter(None, (list(filter(test, left)) for test in tests)), None):
            if len(places) > 1:
                raise InputError(
                    f"In {name}, the {role} could be {listed(names[place] for place in places)}. Keep one. {A_TABLE}"
                )
            left.remove(roles.setdefault(role, places[0]))

    def headed(words: frozenset[str]) -> Callable[[int], bool]:
        return lambda place: plain(headings[place]) in words

    def are_dates(place: int) -> bool:
        count = sum(dates.looks_like_date(_without_words(cell)[0]) for cell in texts[place])
        return 2 * count > len(texts[place]) and not _OF_A_PERIOD.search(plain(headings[place]))

    def are_times(place: int) -> bool:
        times = list(map(_time_of, texts[place]))
        return None not in times and any(time and time[0] == time[0] for time in times)

    def are_words(place: int) -> bool:
        return not any(map(is_value, texts[place])) and any(map(plain, texts[place]))

    find(
        "date",
        headed(frozenset(["date"])),
        lambda place: are_dates(place) and _names_dates(headings[place]),
        are_dates,
        lambda place: _names_dates(headings[place]) or (len(columns) == 1 and not headings[place]),
    )
    if "date" not in roles:
        raise InputError(f"{name} has no column of the events' dates among {listed(names, 8)}. {A_TABLE}")
    find(
        "ticker",
        headed(word_set("ticker symbol tic tickersymbol actsymbol")),
        headed(column_kinds.IDENTIFIERS - {"id"}),
        headed(word_set("series stock asset instrument security")),
        headed(word_set("company companyname name")),
    )
    find("kind", headed(word_set("kind")), headed(KIND_HEADINGS))
    find("time", headed(word_set("time")), headed(TIME_HEADINGS), are_times)
    if "ticker" not in roles and (unknown := list(filter(are_words, left))):
        if len(unknown) == 1 and not headings[unknown[0]]:
            find("ticker", are_words)
        elif "kind" not in roles or not all(headings):
            raise InputError(
                f"It is unclear whether {quoted(names[unknown[0]])} in {name} holds tickers or kinds. {A_TABLE} Give"
                " it one of those headings, or remove it."
            )
    return roles, [names[place] for place in left]
