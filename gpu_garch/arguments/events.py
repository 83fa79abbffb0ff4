"""Gives each series its own events from the user's list, and checks that the list and the models need each other."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from gpu_garch.data.column_kinds import KNOWN, plain
from gpu_garch.data.events import Events, kind_text
from gpu_garch.data.frames import plain_index
from gpu_garch.data.frequency import SATURDAY, SUNDAY, period
from gpu_garch.data.quality import with_doubts
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.data.trading_days import day_numbers, weekday
from gpu_garch.errors import InputError, listed, quoted, suggestion
from gpu_garch.forecasting.models import garch_names, read_garch_name
from gpu_garch.model.names import parse
from gpu_garch.readers.events import AFTER_CLOSE, EventList, read_events
from gpu_garch.reserved import AUTO, asset_models_of

FLAG = "events (--events)"
CLOSE = 16 * 60
"""The usual time of a market's close, in minutes after midnight."""
MAX_KINDS = 8
FAR_MORE, FEWEST_TO_JUDGE = 1.5, 4


def _users(names: Iterable[str]) -> list[str]:
    """Those of some GARCH models that use events if there are any."""
    return [name for name in names if name == AUTO or parse(name).events]


class EventSource:
    """The user's events, ready to be shared out among the series of a job."""

    def __init__(self, events: EventList) -> None:
        self.list, self.name = events, events.name

    @classmethod
    def read(cls, given: Any, models: Sequence[str] | None, date_order: str | None = None) -> Self | None:
        """`models` are the job's canonical names, some of which must use events just if they are given."""
        events = read_events(given, date_order)
        if models is not None:
            users = _users([*garch_names(models), *asset_models_of(models)])
            if (needy := [name for name in users if name != AUTO]) and events is None:
                raise InputError(
                    f"{needy[0]} has the part events, and no dates were given for it. Pass {FLAG}, or drop +events."
                )
            if events and not users:
                raise InputError(f"{FLAG} was given, and no model uses it. Add +events to a model, or use auto.")
        return events and cls(events)

    @cached_property
    def _rows_by_ticker(self) -> dict[str, np.ndarray]:
        return dict(self.list.rows.groupby("ticker", sort=False).indices)

    @cached_property
    def _loosely(self) -> dict[str, list[str]]:
        """The tickers by their letters and digits alone, so that brk.b finds BRK-B."""
        tickers: dict[str, list[str]] = {}
        for ticker in self.tickers:
            tickers.setdefault(plain(ticker), []).append(ticker)
        return tickers

    @cached_property
    def tickers(self) -> list[str]:
        return list(filter(None, self._rows_by_ticker))

    def _tickers_of(self, *names: str) -> list[str]:
        return next(filter(None, (self._loosely.get(plain(name)) for name in names if name)), [])

    def check_names(self, names: Sequence[str]) -> None:
        """Raise an error if every date has a ticker, and none of those is among these names of series."""
        if "" not in self._rows_by_ticker and not any(map(self._tickers_of, names)):
            raise InputError(
                f"{self.name} has dates for {listed(self.tickers, 6)}, and none for {listed(names, 6)}."
                f"{suggestion(names[0], self.tickers)} Name the series by their tickers. Dates that are for every"
                " series need no ticker."
            )

    def on_one(self, series: ReturnSeries) -> ReturnSeries:
        """The only series of a job. If it has only a name such as "returns", a list with one ticker is about it."""
        tickers = self._tickers_of(series.name, series.label)
        if not tickers and len(self.tickers) == 1 and plain(series.title) in KNOWN:
            warning = f"The dates of {quoted(self.tickers[0])} in {self.name} are taken for {quoted(series.title)}."
            series, tickers = series.warned(warning), self.tickers
        elif not tickers:
            self.check_names([series.title])
        marked = self.on(series, tickers)
        if not marked.events.kinds:
            raise InputError(f"Every date in {self.name} is before {day_text(series.index[0])}, where the data begin.")
        return marked

    def on_portfolio(self, portfolio: ReturnSeries, models: Sequence[str]) -> ReturnSeries:
        """A portfolio's own returns, as one series, have the events of every series and any under its own name."""
        if not _users(garch_names(models)):
            return portfolio
        events = self.on(portfolio).events._replace(is_unlisted=False)
        warning = f"A model of the portfolio as one series cannot use its holdings' dates in {self.name}."
        if not events.kinds and not _users(asset_models_of(models)):
            raise InputError(f"{warning} Use fhs:auto, or give dates with no ticker.")
        portfolio = replace(portfolio, events=events).warned(*self.list.warnings)
        return portfolio.warned(warning) if set(self.tickers) - {portfolio.name} else portfolio

    def on(self, series: ReturnSeries, tickers: Sequence[str] | None = None) -> ReturnSeries:
        """A series with its own events and those of every series, from its first day on."""
        tickers = self._tickers_of(series.name, series.label) if tickers is None else tickers
        places = [self._rows_by_ticker.get(ticker, np.empty(0, int)) for ticker in ("", *tickers)]
        rows, is_unlisted = self.list.rows.take(np.concatenate(places)), bool(self.tickers and not tickers)
        if rows.empty:
            return replace(series, events=Events(is_unlisted=is_unlisted))
        self._check_index(series)
        days, notes = _first_days_moved(rows, series.index, self.name)
        is_kept = days >= day_numbers(series.index[:1])[0]
        events = Events.of(days[is_kept], rows["kind"].to_numpy(str)[is_kept], is_unlisted)
        if len(events.kinds) > MAX_KINDS:
            raise InputError(
                f"{self.name} has {len(events.kinds)} kinds of event for {quoted(series.title)}, and the limit is"
                f" {MAX_KINDS}: {listed(events.kinds, 6)}. Each has a parameter, so give like events the same kind."
            )
        if not is_kept.any():
            notes.append(f"Every date of {quoted(series.title)} in {self.name} is before its data begin.")
        series = replace(series, events=events)
        notes += _misdated(series, is_timed=bool(rows["time"].notna().all()))
        series = series.warned(*self.list.warnings, *notes)
        return with_doubts(series) if series.doubts else series

    def _check_index(self, series: ReturnSeries) -> None:
        index, name = series.index, quoted(series.title)
        if not self.list.is_dated and index.dtype.kind not in "iu":
            raise InputError(
                f"{self.name} gives positions, and {name} is not indexed by position. Give dates, or marks of 0 and 1"
                " with the returns' index."
            )
        if self.list.is_dated and not isinstance(index, pd.DatetimeIndex):
            raise InputError(f"{self.name} gives dates, and {name} has none. Index it by date, or give positions.")
        if self.list.is_dated and len(index) > 5 and (step := period(index).name) != "day":
            raise InputError(f"Events need a return for each day, and {name} has one for each {step}.")


def _first_days_moved(rows: pd.DataFrame, index: pd.Index, name: str) -> tuple[np.ndarray, list[str]]:
    """The day of each event, or the next if it came after the close, and any warning about its times."""
    days, times, offsets = (rows[column].to_numpy(copy=True) for column in ("day", "time", "offset"))
    zone, has_offset = getattr(index, "tz", None), np.isfinite(offsets)
    if has_offset.any() and zone is not None and str(zone) != "UTC":
        instants = pd.to_datetime((1440 * days + times - offsets)[has_offset], unit="m", utc=True)
        local = instants.tz_convert(zone)
        days[has_offset], times[has_offset], offsets = day_numbers(local), 60 * local.hour + local.minute, np.nan
    if np.isin(weekday(day_numbers(index[-30:])), (SATURDAY, SUNDAY)).mean() > 0.25:
        return days + (times == AFTER_CLOSE), []  # a market that never shuts has its close at midnight
    warning = (
        f"The times in {name} are taken as the market's own, with its close at 16:00. If that is wrong, write"
        ' "before open" or "after close" in their place.'
    )
    is_unsure = (offsets == 0) | ((times >= CLOSE - 60) & (times < CLOSE))
    return days + (times >= CLOSE), [warning] if is_unsure.any() else []


def _misdated(series: ReturnSeries, is_timed: bool) -> Iterator[str]:
    """Warn of each kind of event whose own days move far less than the days beside them."""
    sizes = np.abs(series.returns)
    for kind, marks in zip(series.events.kinds, series.marks().T):
        if len(rows := 1 + np.flatnonzero(marks[1:-1])) < FEWEST_TO_JUDGE:
            continue
        by_chance = sizes.mean() + 3 * sizes.std() / np.sqrt(len(rows))
        before, on_the_day, after = (sizes[rows + step].mean() for step in (-1, 0, 1))
        if max(before, after) > max(FAR_MORE * on_the_day, by_chance):
            cure = "Check those dates and their times."
            if after > before and not is_timed:
                cure = 'If they come after the close, say so in a column "time".'
            yield (
                f"{quoted(series.title)} moves by {max(before, after):.3g} on average on the days"
                f" {'after' if after > before else 'before'} its {kind_text(kind)} dates, and by only {on_the_day:.3g}"
                f" on the days that the model takes for them. {cure}"
            )


def with_events(series: ReturnSeries, given: Any, models: Sequence[str]) -> ReturnSeries:
    """The only series of a job for some GARCH models, with any events."""
    source = EventSource.read(given, list(map(read_garch_name, models)))
    return source.on_one(series) if source else series


def with_own_days(series: ReturnSeries, source: EventSource | None) -> ReturnSeries:
    """A series that is yet to be simulated, with any events. If it has no dates, it takes them from those."""
    if source is None:
        return series
    events, index = source.list, series.index
    if isinstance(index, pd.RangeIndex) and events.labels is not None and len(events.labels) == len(series):
        index = events.labels
    elif isinstance(index, pd.RangeIndex) and events.is_dated:
        index = pd.bdate_range(pd.Timestamp(events.rows["day"].min(), unit="D"), periods=len(series), name="date")
    return source.on_one(replace(series, index=plain_index(index, "events")))


def carried_on(history: ReturnSeries, series: ReturnSeries, given: Any) -> ReturnSeries:
    """The series that an estimate is filtered over, with the events that it needs.

    On the days that it shares with the `history`, the fit's own dates stand. After them, new dates replace those of
    the same kind, since a date may have been moved.
    """
    source, old = EventSource.read(given, None), history.events
    if source and not old.kinds:
        raise InputError(f"{FLAG} was given, and the fit has none. Fit afresh with them.")
    if not old.kinds:
        return series
    shared = history.index.intersection(series.index)
    is_same = (
        len(shared) > FEWEST_TO_JUDGE
        and np.corrcoef(history.to_pandas()[shared], series.to_pandas()[shared])[0, 1] > 0.99
    )
    if not source and not is_same:
        raise InputError(f"These data are not the fit's own, so they need their own dates. Pass {FLAG}.")
    new = source.on_one(series) if source else replace(series, events=Events())
    if strange := set(new.events.kinds) - set(old.kinds):
        raise InputError(
            f"The fit has events of the kind {listed(map(kind_text, old.kinds))}, and these have"
            f" {listed(map(kind_text, sorted(strange)))}. Give them as for the fit."
        )
    renewed = [old.kinds.index(kind) for kind in new.events.kinds]
    stands = (old.days <= day_numbers(history.index)[-1]) | ~np.isin(old.dates[:, 1], renewed)
    added = np.c_[new.events.days, np.array(renewed, np.int64)[new.events.dates[:, 1]]]
    dates = np.unique(np.r_[old.dates[stands & is_same], added], axis=0)
    return with_doubts(replace(new, events=Events(old.kinds, dates)))
