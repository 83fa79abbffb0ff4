"""What a forecast says of events: which lie ahead, which may be missing, and which it cannot know the size of."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from garch_kernels.event_kinds import EARNINGS, parameter_name
from garch_kernels.model.spec import ModelSpec
from gpu_garch.data.events import kind_text
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.data.trading_days import day_numbers, days_after
from gpu_garch.errors import listed, quoted
from gpu_garch.model.priors import PriorSpec

FEWEST_EVENTS = 3
"""A window needs this many events of a kind to say how much they move, unless a prior says so."""
DAYS_IN_QUARTER, LEEWAY = 91, 0.15
"""The usual days between earnings, and the share of its usual gap by which an event may be early or late."""


class Upcoming(NamedTuple):
    step: int
    """The day of the horizon whose return includes it, from 1."""
    series: str
    """It is empty for an event that all of several series have."""
    kind: str
    day: str

    def text(self, named: bool) -> str:
        event = f"{kind_text(self.kind)} on day {self.step} ({self.day})"
        return f"{self.series} {event}" if named and self.series else event


def _day_text(series: ReturnSeries, day: int) -> str:
    return day_text(pd.Timestamp(day, unit="D") if isinstance(series.index, pd.DatetimeIndex) else int(day))


def upcoming(series_list: Sequence[ReturnSeries], horizon: int) -> list[Upcoming]:
    """The events of some series, and of what they hold, in the days after their data. The soonest is first."""
    members = [member for series in series_list for member in series.with_held if member.events.kinds]
    events = [
        Upcoming(
            int(step) + 1,
            member.title,
            member.events.kinds[kind],
            _day_text(member, days_after(member.index, horizon)[step]),
        )
        for member in members
        for step, kind in np.argwhere(member.marks(len(member), len(member) + horizon))
    ]
    unnamed = [event._replace(series="") for event in events]
    shared = {
        event for event, count in Counter(unnamed).items() if count == len(members) > 1 and event.kind != EARNINGS
    }
    return sorted({common if common in shared else event for event, common in zip(events, unnamed)})


def calendar_warnings(series_list: Sequence[ReturnSeries], horizon: int) -> list[str]:
    """Warn of the series that have no dates, and of those whose dates stop while another is due.

    That is by the end of the `horizon`, or with a horizon of 0 well before the end of the data.
    """
    members = [member for series in series_list for member in series.with_held]
    stopped = defaultdict(list)
    for series in members:
        for kind, *days in _due(series, horizon):
            stopped[kind].append((series.title, *(_day_text(series, day) for day in days)))
    warnings = []
    for kind, ((name, last, due), *others) in stopped.items():
        same = f" So do those of {listed((other[0] for other in others), 10)}." if others else ""
        warnings.append(
            f"The {kind_text(kind)} dates of {quoted(name)} stop at {last}, and by their spacing another"
            f" {'is' if horizon else 'was'} due about {due}.{same} The risk of such a day is understated until its"
            " date is added to events (--events)."
        )
    if unlisted := [series.title for series in members if series.events.is_unlisted]:
        warnings.append(f"No date in events (--events) has the ticker {listed(unlisted, 10)}.")
    return warnings


def _due(series: ReturnSeries, horizon: int) -> Iterator[tuple[str, int, int]]:
    """Each kind that is due, with its last day and the day on which the next would usually fall."""
    for kind in series.events.kinds:
        days = series.events.days_of(kind)[-9:]
        if len(days) < FEWEST_EVENTS and not (kind == EARNINGS and len(days)):
            continue
        gap = float(np.median(np.diff(days))) if len(days) >= FEWEST_EVENTS else DAYS_IN_QUARTER
        end = days_after(series.index, horizon)[-1] if horizon else day_numbers(series.index)[-1]
        if days[-1] + gap * (1 - LEEWAY if horizon else 1 + LEEWAY) <= end:
            yield kind, int(days[-1]), int(days[-1] + gap)


def vague_kinds(spec: ModelSpec, prior_spec: PriorSpec, has_prior: bool) -> np.ndarray:
    """[kind]: whether only the data say how much an event of that kind moves."""
    known = {*prior_spec.fixed, *([*prior_spec.priors, parameter_name(EARNINGS)] if has_prior else [])}
    return np.array([parameter_name(kind) not in known for kind in spec.events], bool)


def is_unlearnt(
    series: ReturnSeries, is_vague: np.ndarray, start: np.ndarray, stop: np.ndarray, ages: np.ndarray, horizon: int
) -> np.ndarray:
    """[window]: whether an event lies ahead of it, of a vague kind that was too rare in the window of its fit."""
    marks = series.marks(0, int(stop.max()) + horizon)[:, is_vague]
    counts = np.r_[np.zeros((1, marks.shape[1])), marks.cumsum(axis=0)]
    seen = counts[stop - ages] - counts[start[np.arange(len(start)) - ages]]
    return np.asarray(((counts[stop + horizon] > counts[stop]) & (seen < FEWEST_EVENTS)).any(axis=1))
