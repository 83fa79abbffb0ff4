"""The layout of the likelihood kernel's inputs, which are jobs, and of its outputs, which are reports.

A job reports at its *stops*: first its marks, then every day from `dense` to `stop`. An ordinary job has one stop,
its end. A path has a stop on every day. A *leader* runs along a whole group of overlapping windows and leaves its
reports as a trail. A *follower* is one of those windows: at each mark it checks whether its recursion has met the
leader's, and if so takes the rest of its likelihood from the trail. If it never does, it has made the full pass.
"""

from typing import Any, NamedTuple

from garch_kernels.jit.decorators import Array, formula
from garch_kernels.jit.intrinsics import take
from garch_kernels.model.spec import ModelSpec

LOGLIK, VARIANCE, MEAN, HIDDEN = range(4)
"""The fields of a report.

The variance and mean are the next day's, with its events. From `HIDDEN` on comes as much of the rest of the
recursion's memory as a forecast needs. A trail has all of that memory, and then its own fields.
"""
TRAIL_ONLY = 3
"""The number of fields that only a trail has: log L before its check, and the lowest and highest variance so far."""
LOW_VARIANCE, HIGH_VARIANCE, HIGH_CHANCE = range(HIDDEN, HIDDEN + 3)
"""The further fields that a forecast needs from a model with two regimes."""


def report_fields(spec: ModelSpec) -> int:
    return HIGH_CHANCE + 1 if spec.regimes else HIDDEN


def hidden_fields(spec: ModelSpec) -> int:
    """The size of the rest of the state in a trail.

    It is 0 for an equation that never forgets its start, and so leads no window.
    """
    return (spec.variance_equation.dynamics.size - 1 + spec.ma) * spec.variance_equation.forgets


def trail_fields(spec: ModelSpec) -> int:
    return HIDDEN + hidden_fields(spec) + TRAIL_ONLY


class Job(NamedTuple):
    """One row of `jobs`. Days are rows of the data, and `stop` is one past the last. A job with no days is skipped."""

    start: int
    stop: int
    source: int
    """The row of `theta` that holds this job's lanes."""
    row: int
    """The row of `out` for its first report."""
    dense: int
    origin: int
    """The day from which marks are counted."""
    first_mark: int
    marks: int
    trail_start: int
    """A follower's rows of the trail: the leader's first mark, and this window's end. −1 for other jobs."""
    trail_end: int
    measured: int
    """The recursion starts from the mean squared shock of the days before this one."""


JOB_FIELDS = len(Job._fields)


def plain_job(start: Any, stop: Any, row: Any = 0) -> Job:
    """A job that runs alone, and reports only at its end. Arrays give a job for each of their entries."""
    sharing = {"origin": start, "first_mark": 0, "marks": 0, "trail_start": -1, "trail_end": -1}
    return Job(start, stop, source=row, row=row, dense=stop, measured=stop, **sharing)


@formula
def job_at(jobs: Array, number: int) -> Job:
    return Job(*take(jobs, number * JOB_FIELDS, 1, JOB_FIELDS))


@formula
def mark_offset(mark: int) -> int:
    """The number of days from the origin to a mark. The first marks are 32 days apart, and later ones thin out."""
    return 32 * (mark + 1) + 8 * (mark * mark * mark // 128)
