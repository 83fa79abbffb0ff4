"""Finds the doubts that a series' own numbers raise: splits, bad ticks, stale prices, wrong units and unlikely bars.

Each rule judges a day by the days before it, so a backtest's windows are judged as they would have been at the time.
Real markets seldom pass the thresholds: `experiments/doubts.py` counts how often they do.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gpu_garch.data import doubts as kinds
from gpu_garch.data.doubts import ALWAYS, NEVER, Doubt
from gpu_garch.data.frames import Column
from gpu_garch.data.frequency import DAY, period, runs
from gpu_garch.data.series import UNITS, WHOLE, ReturnSeries, day_text
from gpu_garch.errors import quoted

ZERO_SHARE = 1e-6
"""Where a Jacobian is singular at 0, a return under this share of the root mean square counts as 0."""


def is_constant(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    return highest - lowest <= 1e-10 * np.abs(highest)


SMALLEST_PERCENT, LARGEST_DECIMAL = 0.08, 0.15
"""The limits of a plausible daily root mean square return, in percent and as a decimal."""
LARGEST_PERCENT = 15
"""Values of unknown units whose median size is above this are not percent returns."""
FEWEST_BEFORE, WEEK, QUARTER, YEAR = 20, 5, 60, 250
FOUND_HERE = {kinds.SPLIT, kinds.NEW_UNITS, kinds.JUMP, kinds.BAD_TICK, kinds.NEW_SCALE, kinds.UNLIKELY_BAR}
FOUND_HERE |= {kinds.UNCHANGED, kinds.OFTEN_UNCHANGED}


class _Days(NamedTuple):
    """The returns that are being judged."""

    name: str
    index: pd.Index
    returns: np.ndarray
    sizes: np.ndarray
    week: np.ndarray
    month: np.ndarray
    """[day]: the mean size of the 5 and the 20 returns before it."""
    with_events: frozenset[int] = frozenset()

    @classmethod
    def of(cls, name: str, index: pd.Index, returns: np.ndarray) -> Self:
        totals = (sizes := np.abs(returns)).cumsum()
        return cls(name, index, returns, sizes, _means_from(totals, WEEK), _means_from(totals, 20)[:-1])

    def usual(self, day: int, days: int = 40) -> float:
        """The median size of the moves before a day. The first days of a series are judged by each other."""
        sizes = self.sizes[max(day - days, 0) : max(day, FEWEST_BEFORE)]
        return _median(moves) if len(moves := sizes[sizes > 0]) else np.inf

    def date(self, day: int) -> str:
        return day_text(self.index[day])

    def doubt(self, kind: str, first: int, last: int, text: str, **reach: int) -> Doubt:
        return Doubt.at(kind, self.name, self.index, first, last, f"{quoted(self.name)} {text}", **reach)


def sudden_faults(name: str, index: pd.Index, returns: np.ndarray, units: str | None) -> list[Doubt]:
    """The doubts about particular returns: splits, jumps, bad ticks, changes of scale and runs of zeros."""
    return _sudden_faults(_Days.of(name, index, returns), units)


def _sudden_faults(days: _Days, units: str | None) -> list[Doubt]:
    jumps, ticks = {jump.first: jump for jump in _jumps(days, units)}, []
    for tick in _bad_ticks(days):
        jumps.pop(tick.last, None)
        # One that was a jump on its own day has been doubted since then.
        ticks.append(tick._replace(delay=0, tested=ALWAYS) if jumps.pop(tick.first, None) else tick)
    return [*ticks, *jumps.values(), *_new_scales(days), *_unchanged(days)]


def with_doubts(series: ReturnSeries) -> ReturnSeries:
    """Judge a series afresh. It keeps the doubts that came from the reader, which its own numbers cannot show."""
    days = _Days.of(series.name, series.index, series.returns)
    if series.events.kinds:
        days = days._replace(with_events=frozenset(_marked(series.marks().sum(axis=1) > 0)))
    faults = [*_sudden_faults(days, series.units), *_often_unchanged(days), *_unlikely_bars(days, series.x)]
    explained = {doubt.first for doubt in faults}
    kept = [doubt for doubt in series.doubts if doubt.kind not in FOUND_HERE]
    kept = [doubt for doubt in kept if doubt.kind != kinds.BAD_CLOSE or doubt.first not in explained]
    return replace(series, doubts=(*kept, *faults)) if faults or series.doubts else series


# Jumps

SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50, 100, 1000])
"""The usual ratios of a split, in either direction. Three for two and four for three are never reversed.

Five for four is left out, since that is just how far the S&P 500 fell on 19 October 1987.
"""
THREE_FOR_TWO, FOUR_FOR_THREE = np.log([3 / 2, 4 / 3])
SMALLEST_JUMP = 0.25
"""As a log return."""
SURE_AFTER_JUMP = 3
WILD_AFTER_CRASH = 4
"""The days after a crash move this many times as much as usual, and those after a split do not."""


def _bad_ticks(days: _Days) -> Iterator[Doubt]:
    """A move of 15 times the usual, out of a calm week, that the next return takes back.

    One of under 30 times may be real, so it is held against the forecasts of the next quarter only.
    """
    returns, sizes = days.returns, days.sizes
    large = (sizes[:-1] > 4 * days.month[:-1]).nonzero()[0]
    for day in large[np.abs(returns[large] + returns[large + 1]) < 0.15 * sizes[large]].tolist():
        if sizes[day] > 4 * sizes[max(day - WEEK, 0) : day].max(initial=0) and sizes[day] > 15 * days.usual(day):
            text = f"has a return of {returns[day]:.4g} on {days.date(day)} that the next one takes back. It may be"
            text += " a bad tick: check that price."
            tested = ALWAYS if sizes[day] > 30 * days.usual(day) else QUARTER
            yield days.doubt(kinds.BAD_TICK, day, day + 1, text, delay=1, sure=SURE_AFTER_JUMP - 2, tested=tested)


def _jumps(days: _Days, units: str | None) -> Iterator[Doubt]:
    if not (largest := days.sizes.max(initial=0)):
        return
    if units is None and (typical := _median(days.sizes[days.sizes > 0])) < LARGEST_PERCENT:
        units = "decimal" if typical < SMALLEST_PERCENT else "percent"
    if units not in WHOLE:
        yield from _level_jumps(days)
    elif largest / WHOLE[units] > SMALLEST_JUMP:
        yield from _price_jumps(days, days.returns / WHOLE[units])


def _price_jumps(days: _Days, logs: np.ndarray) -> Iterator[Doubt]:
    """A split has a round ratio, give or take a day's move, after a calm week. Any other jump must be far larger."""
    sizes, calm = np.abs(logs), np.abs(logs)
    for day in _marked(sizes > SMALLEST_JUMP):
        size, times = sizes[day], days.sizes[day] / days.usual(day)
        over_week = size / max(calm[max(day - WEEK, 0) : day].max(initial=0), 1e-9)
        leeway = 0.03 + 3 * size / max(times, 1)
        is_split = (np.abs(size - SPLITS) < np.minimum(0.15 * SPLITS, leeway)).any() and times > 10 and over_week > 3
        if day not in days.with_events:  # news can take a third off a price far more often than a split does
            is_split |= abs(logs[day] + THREE_FOR_TWO) < 0.032 and times > 20 and over_week > 6
            is_split |= abs(logs[day] + FOUR_FOR_THREE) < 2.5 * size / max(times, 1) and times > 25 and over_week > 6
        if is_split:
            kind, date = kinds.SPLIT if size < np.log(70) else kinds.NEW_UNITS, days.date(day)
            text = f"{'falls' if logs[day] < 0 else 'rises'} by a factor of {np.exp(size):.3g} on {date}, like an"
            text += " unadjusted split or a change of units. If it is one, use adjusted prices."
        elif (size > 2 or over_week > 3) and ((size >= 0.9 and times > 15) or (size > 0.55 and times > 25)):
            kind, text = kinds.JUMP, _jump_text(days, day)
        else:
            continue
        calm[day], after = 0, days.sizes[day + 1 : day + 1 + SURE_AFTER_JUMP]
        was_crash = size < 1 and len(after) == SURE_AFTER_JUMP and np.median(after) > WILD_AFTER_CRASH * days.usual(day)
        if was_crash:
            kind, text = kinds.JUMP, f"has a return of {days.returns[day]:.4g} on {days.date(day)}. It looks real,"
            text += " since the days after it were wild too, but that could not be known at the time."
        tested = ALWAYS if size > 0.35 else QUARTER  # stocks do fall by a quarter
        yield days.doubt(kind, day, day, text, sure=SURE_AFTER_JUMP - 1, tested=NEVER if was_crash else tested)


def _level_jumps(days: _Days) -> Iterator[Doubt]:
    """Changes in levels have no natural bound, so a jump is 20 times the largest change in the year before it."""
    for day in _marked(days.sizes > 20 * _means(days.sizes, YEAR)[:-1]):
        if day >= FEWEST_BEFORE and days.sizes[day] > 20 * days.sizes[max(day - YEAR, 0) : day].max() > 0:
            yield days.doubt(kinds.JUMP, day, day, _jump_text(days, day), sure=SURE_AFTER_JUMP - 1, tested=ALWAYS)


def _jump_text(days: _Days, day: int) -> str:
    return (
        f"has a return of {days.returns[day]:.4g} on {days.date(day)}, far beyond the others. It may be a bad tick, a"
        " change of units, or a code for a missing value: check it."
    )


def _means(values: np.ndarray, days: int) -> np.ndarray:
    """[day]: the mean of up to so many values before it, for one more day than there are. It is 0 on the first."""
    return _means_from(values.cumsum(), days)


def _means_from(totals: np.ndarray, days: int) -> np.ndarray:
    means, first = np.zeros(len(totals) + 1), totals[:days]
    means[1 : days + 1], means[days + 1 :] = (
        first / np.arange(1, len(first) + 1),
        (totals[days:] - totals[:-days]) / days,
    )
    return means


def _median(values: np.ndarray) -> float:
    """NumPy's own takes ten times as long over a few numbers, and a panel needs thousands."""
    in_order = np.sort(values)
    return float(in_order[(len(values) - 1) // 2] + in_order[len(values) // 2]) / 2


def _marked(marks: np.ndarray) -> list[int]:
    return marks.nonzero()[0].tolist()


SCALE_FACTOR = 50


def _new_scales(days: _Days) -> Iterator[Doubt]:
    """Weeks of returns 50 times larger or smaller than usual, as when percent and decimals are joined."""
    sizes, last = days.sizes, FEWEST_BEFORE
    week = days.week[WEEK:]
    before = days.month[: len(week)]
    for day in _marked((week > 10 * before) | (10 * week < before)):
        if day <= last:
            continue
        moves, usual = sizes[day : day + WEEK], max(days.usual(day, 100), days.usual(day, 20))
        is_new = _median(moves) > SCALE_FACTOR * usual or SCALE_FACTOR * moves.mean() < usual < np.inf
        if is_new and np.count_nonzero(moves) >= WEEK - 1:
            is_back = (week[day:] < 5 * usual) & (usual < 5 * week[day:])
            last = day + WEEK - 2 + (int(is_back.argmax()) if is_back.any() else len(is_back))
            text = f"moves {np.median(moves) / usual:.2g} times as much as before from about {days.date(day)} on. Its"
            text += " units may have changed, or its prices may be stale."
            yield days.doubt(kinds.NEW_SCALE, day, last, text, delay=WEEK - 1, sure=0, tested=ALWAYS)
            last += FEWEST_BEFORE


# Stale prices

SHORT_RUN, LONG_RUN = 3, 5
"""A run of zeros this long is stale: the first where zeros are rare, and the second anywhere."""
HALT = 20
"""A run this long distorts any fit whose window has it."""
RARE, MANY, TOO_MANY = 0.02, 0.1, 0.3
"""Shares of a year's returns that are 0."""


def _unchanged(days: _Days) -> Iterator[Doubt]:
    is_zero = days.sizes == 0
    for first, last in runs(is_zero, SHORT_RUN):
        year, length = is_zero[max(first - YEAR, 0) : first], last - first + 1
        needed = SHORT_RUN if first >= FEWEST_BEFORE and year.mean() < RARE else LONG_RUN
        if length >= needed:
            text = f"is unchanged for {period(days.index).counted(length)} in a row, up to {days.date(last)}. The"
            text += " prices may be stale."
            felt = 50 * length  # for as long as it can be 2% of a window
            yield days.doubt(
                kinds.UNCHANGED, first, last, text, delay=needed - 1, sure=felt if length >= HALT else 0, tested=felt
            )


def _often_unchanged(days: _Days) -> Iterator[Doubt]:
    """Years with more scattered zeros than the size of a tick explains, as when closed days are filled in."""
    if np.count_nonzero(is_zero := days.sizes == 0) <= 2 * LONG_RUN - 1:
        return
    for first, last in runs(is_zero, LONG_RUN):
        is_zero[first + LONG_RUN - 1 : last + 1] = False
    shares = _means(is_zero, YEAR)[1:]
    rows = np.minimum(np.arange(1, len(shares) + 1), YEAR)
    if not (is_many := (shares > MANY) & (shares * rows > 2 * LONG_RUN)).any():
        return
    moves = pd.Series(days.sizes).replace(0, np.nan).rolling(YEAR, min_periods=1)
    # A normal move that is rounded to a tick is 0 with a chance of 0.27 times the tick over the median move.
    from_ticks = 0.27 * (moves.quantile(0.05) / moves.median()).to_numpy()
    allowed = np.clip(2.5 * from_ticks, MANY, TOO_MANY)
    for first, last in runs(is_many & (shares > allowed)):
        text = f"is unchanged in up to {shares[first : last + 1].max():.0%} of a year's rows, from {days.date(first)}"
        text += f" to {days.date(last)}. If those are days without trading, remove them."
        yield days.doubt(kinds.OFTEN_UNCHANGED, first, last, text, sure=0)


# Bars and units

UNLIKELY, IMPOSSIBLE = 7, 20
"""A day's volatility that stands out so many times is doubted, and replaced."""


def standouts(volatility: np.ndarray, returns: np.ndarray) -> dict[int, float]:
    """The days whose volatility is `UNLIKELY` times what their return and the days before suggest, and how many times.

    A crash has a large return beside its large range, and a bad high or low has none.
    """
    sound, found = volatility.copy(), {}
    for day in _marked(volatility > np.maximum(UNLIKELY * np.abs(returns), 2 * _means(volatility, 20)[:-1])):
        if day >= WEEK and (usual := _median(sound[max(day - 20, 0) : day])) > 0:
            times = volatility[day] / max(usual, abs(returns[day]), sound[day - 3 : day].max() / 1.5)
            if times > UNLIKELY:
                found[day], sound[day] = float(times), usual
    return found


def _unlikely_bars(days: _Days, x: np.ndarray) -> Iterator[Doubt]:
    """Only an x that can be the returns' own volatility is judged: one column, of their size and seldom 0."""
    if x.shape[1] != 1 or (x < 0).any():
        return
    typical = _median(days.sizes)
    if not typical / 4 < _median(x[:, 0]) < 6 * typical:
        return
    for day, times in standouts(x[:, 0], days.returns).items():
        text = f"has a volatility (x) of {x[day, 0]:.3g} on {days.date(day)}, {times:.0f} times what its return and the"
        text += " days before suggest. Check that day's high and low."
        yield days.doubt(kinds.UNLIKELY_BAR, day, day, text, tested=QUARTER)


def unit_doubts(returns: Column | pd.Series, units: str | None) -> list[Doubt]:
    """Doubt returns that are too small to be percent, or too large to be decimals. Only money depends on it."""
    if units not in UNITS or not (sizes := np.abs(returns.values)).any():
        return []
    moves = np.sort(sizes[sizes > 0])
    largest = np.interp(0.99 * (len(moves) - 1), np.arange(len(moves)), moves)
    size = math.sqrt(np.square(np.minimum(sizes, largest)).sum() / len(sizes))
    daily = size / np.sqrt(period(returns.index).seconds / DAY)
    beyond = SMALLEST_PERCENT / daily if units == "percent" else daily / LARGEST_DECIMAL
    if beyond <= 1:
        return []
    other, effect = ("decimals", "small") if units == "percent" else ("percent", "large")
    message = (
        f"units is {units}, but {quoted(returns.name)} has a typical size of {size:.2g}, which looks like {other}. If"
        f" so, losses in money are 100 times too {effect}."
    )
    sure = ALWAYS if beyond > 2 else NEVER
    return [Doubt.at(kinds.WRONG_UNITS, str(returns.name), returns.index, 0, -1, message, sure=sure)]
