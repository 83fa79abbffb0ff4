"""Compares a saved series with the same series read again, to find what has been revised or corrected since."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data import doubts as kinds
from gpu_garch.data.doubts import Doubt, wall_clock
from gpu_garch.data.events import kind_text
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.data.stored import ROUNDING, settled_days
from gpu_garch.errors import listed, quoted
from gpu_garch.portfolio.pnl import Portfolio

CORRECTABLE = (
    *(kinds.BAD_TICK, kinds.BAD_CLOSE, kinds.JUMP, kinds.SPLIT, kinds.NEW_UNITS),
    *(kinds.LEFT_OUT, kinds.COPIED, kinds.UNCHANGED, kinds.REPLACED_BAR, kinds.UNLIKELY_BAR),
)
"""The kinds of doubt that are about particular prices. A change to those is a correction, and not another history."""


class Revision(NamedTuple):
    refusal: str
    """What has changed that was never in doubt. It is empty if nothing has."""
    kept_days: int = 0
    """How many of the saved series' first days still stand."""
    corrected: str = ""
    """What was first corrected, "events" or some part of the prices. It is empty if nothing was."""


def revision(before: ReturnSeries, now: ReturnSeries) -> Revision:
    """Prices that had not come may have come since, and a portfolio may have bought a series."""
    days, name = settled_days(before), quoted(now.name)
    if isinstance(before.index, pd.DatetimeIndex) != isinstance(now.index, pd.DatetimeIndex):
        return Revision(f"the history of {name} was revised: its dates first differ at {day_text(before.index[0])}")
    old_days, new_days = pd.Index(before.labels[:days]), pd.Index(now.labels)
    rows, is_doubted = new_days.get_indexer(old_days), _doubted(before.doubts, before.index)[:days]
    if len(now) < days and not is_doubted[rows < 0].all():
        return Revision(f"{name} had {len(before):,} returns and now has {len(now):,}")
    # A day that has come or gone shows as a break in the count of rows.
    is_moved = (rows < 0) | (np.diff(np.maximum.accumulate(rows), prepend=-1) > 1)
    changes, corrected = [("dates", is_moved, is_doubted)], np.zeros(days, bool)
    for part, old, new, doubts in _parts(before, now):
        if old.shape[1:] != new.shape[1:]:
            return Revision(f"{name} has another number of columns of {part}")
        is_far = np.abs(old[:days] - new[rows]) > ROUNDING * np.abs(old).max(axis=0)
        changes.append((part, is_far.reshape(days, -1).any(axis=1), _doubted(doubts, before.index)[:days]))
    for old_series, new_series in [(before, now), *_same_assets(before, now)]:
        if (was := old_series.events.kinds) != new_series.events.kinds:
            kinds_now = listed(map(kind_text, new_series.events.kinds)) or "none"
            change = f"the kinds of event of {quoted(old_series.name)} were {listed(map(kind_text, was)) or 'none'}"
            return Revision(f"{change} and are now {kinds_now}")
        changes += [("events", *marks) for marks in _moved_events(old_series, new_series, rows)]
    for part, is_changed, is_excused in changes:
        for day in before.index[:days][is_changed & ~is_excused]:
            return Revision(f"the history of {name} was revised: its {part} first differ at {day_text(day)}")
        corrected |= is_changed
    if not corrected.any():
        return Revision("", days)
    first = int(corrected.argmax())
    return Revision("", first, next(part for part, is_changed, _ in changes if is_changed[first]))


def _same_assets(before: ReturnSeries, now: ReturnSeries) -> list[tuple[ReturnSeries, ReturnSeries]]:
    assets = {asset.name: asset for asset in now.assets}
    return [(old, assets[old.name]) for old in before.assets if old.name in assets]


def _moved_events(before: ReturnSeries, now: ReturnSeries, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each kind, the saved days whose marks have changed, and those on which they may.

    They may from its last saved event on, since a date can be added late, or turn out to have been moved.
    """
    if before.events.kinds:
        for old, new in zip(before.marks(0, len(rows)).T, now.marks()[rows].T):
            yield old != new, np.arange(len(rows)) >= np.flatnonzero(old).max(initial=0)


def _parts(before: ReturnSeries, now: ReturnSeries) -> Iterator[tuple[str, np.ndarray, np.ndarray, Sequence[Doubt]]]:
    """Each part of the data as it was and as it is, with the doubts that there were about it."""
    if isinstance(before, Portfolio) and isinstance(now, Portfolio):
        names = sorted({asset.name for asset in (*before.assets, *now.assets)})
        yield "holdings", _held(before, names), _held(now, names), before.doubts
        for old, new in _same_assets(before, now):
            yield "assets", np.c_[old.returns, old.x], np.c_[new.returns, new.x], old.doubts
    elif before.assets or now.assets:
        yield "holdings", np.empty((0, len(before.assets))), np.empty((0, len(now.assets))), ()
    for part in ("returns", "x", "regressors"):
        yield part, getattr(before, part), getattr(now, part), before.doubts


def _held(portfolio: Portfolio, names: list[str]) -> np.ndarray:
    held = pd.DataFrame(np.nan_to_num(portfolio.held), columns=[asset.name for asset in portfolio.assets])
    return np.asarray(held.reindex(columns=names, fill_value=0.0))


def _doubted(doubts: Sequence[Doubt], index: pd.Index) -> np.ndarray:
    """[day]: whether a correction could change it. A price is in its own day's return and in the next."""
    marks, labels = np.zeros(len(index), bool), wall_clock(index)
    for first, last in (doubt.rows(labels) for doubt in doubts if doubt.kind in CORRECTABLE):
        marks[first : last + 2] = True
    return marks
