"""Makes newly read data go on from a saved series: with the column, the dates and the x that it stored.

The reader's rules improve between releases, and a saved run or fit must not be stopped by that.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import ALWAYS, CALENDAR, MISSING, OF_X, STORED_BAR, Doubt, wall_clock
from gpu_garch.data.frames import Column
from gpu_garch.data.provenance import origin_of, other_reading, with_warnings
from gpu_garch.data.quality import QUARTER, with_doubts
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.errors import quoted

ROUNDING = 1e-10
"""A relative change this small is no change. Another SciPy moves a prior's quartiles, and another processor a log."""


def as_stored(returns: Any, x: Any, stored: ReturnSeries | None) -> tuple[Any, Any]:
    """Returns the reading of a file that a saved series was made from, and no bars if that had none."""
    if stored is None or not isinstance(returns, pd.Series | Column):
        return returns, x
    returns = returns.to_pandas() if isinstance(returns, Column) else returns
    notes, doubts = [], []
    other = other_reading(returns)
    if other is not None and _likeness(other, stored) > _likeness(returns, stored):
        returns, doubts = other, _misdated(other, returns, stored)
        notes.append(
            f"{quoted(stored.name)} is read as it was when it was saved, although this version would read the file"
            " differently. Start afresh to use the new reading."
        )
    if not stored.x_names and "first_bar" in origin_of(x):
        returns, x = returns.copy(), None
        notes.append(f"{quoted(stored.name)} was saved with no x, so its bars are not used. Start afresh to use them.")
    return (with_warnings(returns, notes, doubts) if notes else returns), x


def _likeness(reading: pd.Series, stored: ReturnSeries) -> tuple[bool, int, bool]:
    """Whether a reading is of the stored column, how many stored returns it has, and whether it starts with them."""
    values = reading.dropna()
    on_stored_days = values.set_axis(wall_clock(values.index)).reindex(wall_clock(stored.index))
    starts_alike = wall_clock(values.index)[0] == wall_clock(stored.index)[0]
    return (
        f": {quoted(origin_of(reading)['column'])} as " in stored.source,
        int(np.isclose(on_stored_days, stored.returns).sum()),
        starts_alike,
    )


def _misdated(kept: pd.Series, better: pd.Series, stored: ReturnSeries) -> list[Doubt]:
    """Doubt the new days of a reading that has the right column under another series' dates."""
    right = better.dropna().reindex(kept.index.normalize())
    is_wrong = np.flatnonzero(~np.isclose(kept, right))
    if origin_of(kept)["column"] != origin_of(better)["column"] or not len(is_wrong):
        return []
    message = (
        f"{quoted(stored.name)} keeps the dates that were saved, which belong to another series in its file. Start"
        " afresh."
    )
    delay = int(kept.index.searchsorted(wall_clock(stored.index)[-1])) - int(is_wrong[0])
    return [Doubt.at(CALENDAR, stored.name, kept.index, is_wrong[0], -1, message, delay=max(delay, 0), sure=ALWAYS)]


def _with_stored_digits(stored: ReturnSeries, now: ReturnSeries) -> ReturnSeries:
    """Take the stored return and x wherever the new ones differ from them only by rounding."""
    places, changes = stored.index.get_indexer(now.index), dict[str, Any]()
    rows = np.flatnonzero(places >= 0)
    for part in ("returns", "x"):
        old, new = getattr(stored, part)[places[rows]], getattr(now, part).copy()
        if old.shape[1:] == new.shape[1:]:
            new[rows] = np.where(np.isclose(new[rows], old, ROUNDING, 0), old, new[rows])
            changes[part] = new
    return replace(now, **changes)


def with_stored_values(stored: ReturnSeries, now: ReturnSeries, doubts: Iterable[Doubt]) -> ReturnSeries:
    """Keep the stored digits, and the stored x on the days of these doubts about bars: the estimates rest on them."""
    now = _with_stored_digits(stored, now)
    if not now.x_names or stored.x.shape[1] != now.x.shape[1]:
        return now
    x, labels, kept, notes = now.x.copy(), wall_clock(now.index), {}, []
    for doubt in doubts:
        if doubt.kind not in OF_X:
            continue
        first, last = doubt.rows(labels)
        places = stored.index.get_indexer(now.index[first : last + 1])
        rows, places = first + np.flatnonzero(places >= 0), places[places >= 0]
        if not np.allclose(x[rows], stored.x[places], rtol=1e-9, atol=0):
            x[rows] = stored.x[places]
            message = (
                f"The saved result keeps the x that it stored for {quoted(now.name)} at {day_text(doubt.first)}, where"
                " the bar is doubted. Start afresh to replace it."
            )
            notes.append(message)
            kept[doubt] = (
                doubt if doubt in stored.doubts else doubt._replace(kind=STORED_BAR, message=message, tested=QUARTER)
            )
    if not kept:
        return now
    others = (doubt for doubt in now.doubts if doubt not in kept)
    now = with_doubts(replace(now, x=x, doubts=tuple(others)))
    seen = {doubt.first for doubt in now.doubts if doubt.kind in OF_X}
    unseen = (doubt for doubt in kept.values() if doubt.first not in seen)
    return replace(now, doubts=(*now.doubts, *unseen)).warned(*notes)


def settled_days(series: ReturnSeries) -> int:
    """The number of days before the first of the last ones, on which some holding's price had not come."""
    labels = wall_clock(series.index)
    awaited = [doubt for doubt in series.doubts if doubt.kind == MISSING and doubt.last == labels[-1]]
    return min((doubt.rows(labels)[0] for doubt in awaited), default=len(series))
