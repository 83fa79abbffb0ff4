"""The record of a doubt about the data, and the rule for which forecasts it bears on and which it makes unusable.

A doubt is material to a forecast if it could move it by `MATERIAL`. Close to a fault that is taken for granted. Further
on it is measured, by forecasting again from the data that `mended` gives.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gpu_garch.statuses import DOUBTFUL, STALE

MATERIAL = 0.1
NEVER, ALWAYS = -1, 10**9
"""The extremes of a doubt's `sure` and `tested`."""

# The kinds are saved in files, so their text never changes.
SPLIT, NEW_UNITS, JUMP = "split", "change of units", "jump"
BAD_TICK, BAD_CLOSE = "bad tick", "close outside its bar"
NEW_SCALE, WRONG_UNITS, LEFT_OUT = "change of scale", "units", "rows left out"
UNCHANGED, OFTEN_UNCHANGED, MISSING, CALENDAR = "unchanged prices", "often unchanged", "missing prices", "calendar"
REPLACED_BAR, UNLIKELY_BAR, STORED_BAR, NO_BARS = "replaced bar", "unlikely bar", "stored bar", "bars not used"
COPIED, IMPLAUSIBLE_VAR = "copied row", "implausible VaR"
FILLED, SHORT_HISTORY, HOLDINGS = "filled history", "short history", "holdings"
SIGN, NO_VAR, BAD_PITS, NIGHT = "sign", "missing VaR", "PITs", "night not ok"

OF_STALENESS = (UNCHANGED, COPIED, OFTEN_UNCHANGED, MISSING)
OF_X = (REPLACED_BAR, UNLIKELY_BAR, STORED_BAR)
"""The kinds that bear only on a model that reads x."""


class Doubt(NamedTuple):
    """Something that may be wrong with some days of a series. `delay`, `sure` and `tested` count rows."""

    kind: str
    series: str
    first: Any
    """A date with no time zone, or else a label of the index. So is `last`."""
    last: Any
    message: str
    delay: int = 0
    """How long after `first` it could be known. It bears on no forecast from before then, so none looks ahead."""
    sure: int = NEVER
    """How long after `last` it is still taken to be material."""
    tested: int = NEVER
    """How long after `last` its effect is still measured."""

    @classmethod
    def at(cls, kind: str, series: str, index: pd.Index, first: int, last: int, message: str, **reach: int) -> Self:
        """A doubt about the rows `first` to `last` of an index."""
        first_day, last_day = wall_clock(index[[first, last]]).tolist()
        return cls(kind, series, first_day, last_day, message, **reach)

    @property
    def status(self) -> str:
        """The status of a forecast to which it is material."""
        return STALE if self.kind in OF_STALENESS else DOUBTFUL

    def rows(self, labels: pd.Index) -> tuple[int, int]:
        """The places of its first and last day in a `wall_clock` index. A day that is not there counts as the next."""
        first, last = labels.searchsorted([self.first, self.last])
        return int(first), int(last)

    def as_json(self) -> dict[str, Any]:
        return {name: _json_value(value) for name, value in self._asdict().items()}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Self:
        dates = {name: pd.Timestamp(saved[name]) for name in ("first", "last") if isinstance(saved[name], str)}
        return cls(**{**saved, **dates})


def _json_value(value: Any) -> Any:
    return value.isoformat() if isinstance(value, pd.Timestamp) else value


def wall_clock(index: pd.Index) -> pd.Index:
    return index if getattr(index, "tz", None) is None else index.tz_localize(None)


def within(doubts: Iterable[Doubt], index: pd.Index) -> tuple[Doubt, ...]:
    """Those of the doubts that are about any of these days, each once."""
    if not (doubts := tuple(dict.fromkeys(doubts))):
        return ()
    first, last = wall_clock(index[[0, -1]])
    alike = (doubt for doubt in doubts if isinstance(doubt.first, pd.Timestamp) == isinstance(first, pd.Timestamp))
    return tuple(doubt for doubt in alike if doubt.first <= last and doubt.last >= first)


MOST_TOLD = 3


def messages(doubts: Iterable[Doubt]) -> list[str]:
    """The doubts as warnings. Of many that are alike, only the latest are spelt out."""
    groups: dict[tuple[str, str], list[str]] = {}
    for doubt in doubts:
        groups.setdefault((doubt.series, doubt.kind), []).append(doubt.message)
    told = []
    for (_, kind), texts in groups.items():
        *earlier, latest = texts[-MOST_TOLD:]
        more = f' There are {len(texts) - MOST_TOLD:,} earlier doubts of the kind "{kind}".'
        told += [*earlier, latest + (more if len(texts) > MOST_TOLD else "")]
    return told


class Bearing(NamedTuple):
    """How some doubts bear on some windows. Each array is indexed [doubt, window]."""

    doubts: Sequence[Doubt]
    bears: np.ndarray
    sure: np.ndarray
    tested: np.ndarray
    """Where only a measurement can tell. That leaves out every window to which some doubt is surely material."""

    @classmethod
    def on(cls, doubts: Sequence[Doubt], index: pd.Index, start: np.ndarray, stop: np.ndarray) -> Self:
        """For windows that run from the rows `start` of an index to just before the rows `stop`."""
        labels, origin = wall_clock(index), stop - 1
        numbers = [(*doubt.rows(labels), doubt.delay, doubt.sure, doubt.tested) for doubt in doubts]
        first, last, delay, sure_for, tested_for = np.array(numbers, int).reshape(-1, 5).T[:, :, None]
        bears, age = (origin >= first + delay) & (start <= last), np.maximum(origin - last, 0)
        sure = bears & (age <= sure_for)
        return cls(doubts, bears, sure, bears & (age <= tested_for) & ~sure.any(axis=0))

    @property
    def is_sure(self) -> np.ndarray:
        """[window]: whether any doubt is surely material to it."""
        return np.asarray(self.sure.any(axis=0))

    def statuses(self, material: np.ndarray) -> np.ndarray:
        """[window]: the status that the doubts marked in material[doubt, window] give. It is empty if none is."""
        is_stale = np.array([doubt.status == STALE for doubt in self.doubts], bool)
        return np.select([material[is_stale].any(axis=0), material.any(axis=0)], [STALE, DOUBTFUL], "")

    def material(self, statuses: np.ndarray) -> np.ndarray:
        """[doubt, window]: the doubts that are to blame for the windows' statuses."""
        return self.sure | (self.tested & np.isin(statuses, (DOUBTFUL, STALE))) if self.tested.any() else self.sure


def mended(values: np.ndarray, doubts: Iterable[Doubt], index: pd.Index) -> np.ndarray:
    """A copy of values[day, ...] in which the days of each doubt that is tested repeat the sound days before them."""
    labels = wall_clock(index)
    spans = [doubt.rows(labels) for doubt in doubts if doubt.tested != NEVER]
    is_sound, copy = np.ones(len(values), bool), values.copy()
    for first, last in spans:
        is_sound[first : last + 1] = False
    sound = np.flatnonzero(is_sound)
    for first, last in spans if len(sound) else []:
        before = sound[sound < first][::-1]
        days = copy[first : last + 1]
        days[:] = values[np.resize(before if len(before) else sound, len(days))]
    return copy
