"""The shared pass, which lets overlapping windows share most of the likelihood's work.

A proposal runs once along a whole group. Each window then runs only until its recursion has met that one.
"""

from collections.abc import Callable

import numpy as np

from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.jit.decorators import Array
from garch_kernels.steps.likelihood.jobs import mark_offset, trail_fields
from gpu_garch.inference.engine import Engine

SHORTEST_SHARED = 400
"""Recursions take about 200 days to meet, so shorter windows gain nothing from following a leader."""
MARKS = np.array([mark_offset(mark) for mark in range(32)])
SETTLING_DAYS = 16
"""No recursion has met another before its longest lag has left the pre-sample."""


def _leads(engine: Engine, leaders: np.ndarray) -> np.ndarray:
    """Mark the leaders that are worth following."""
    spec, windows = engine.spec, engine.windows
    # A singular Jacobian differs from window to window.
    can_meet = spec.variance_equation.forgets and not TRANSFORMS[spec.returns].singular_at_zero
    return (engine.shares_days and can_meet) & (windows.stop[leaders] - windows.start[leaders] >= SHORTEST_SHARED)


def trail_bytes(engine: Engine, window_ids: np.ndarray, leaders: np.ndarray) -> int:
    """The most memory that one lane's trail takes, where `leaders[row]` leads window `window_ids[row]`."""
    if not _leads(engine, leaders).any():
        return 0
    stop = engine.windows.stop
    return 8 * trail_fields(engine.spec) * (len(MARKS) + int((stop[window_ids] - stop[leaders]).max()) + 1)


def group_evaluator(
    engine: Engine, window_ids: np.ndarray, source: np.ndarray, leaders: np.ndarray
) -> Callable[[Array], Array]:
    """As `engine.evaluator`, where window `leaders[s]` is the first of the overlapping windows that use source s.

    A tile, or a warp, runs until its most persistent lane has met the leader, so lanes are best in order of memory.
    """
    start, stop, shared = engine.windows.start, engine.windows.stop, _leads(engine, leaders)
    if not shared.any():
        return engine.evaluator(window_ids, source)
    origin, dense, last = start[leaders], stop[leaders], stop[leaders].copy()
    np.maximum.at(last, source, stop[window_ids])
    marks = np.searchsorted(MARKS, dense - origin) * shared
    rows = np.concatenate(([0], marks + last - dense + 1)).cumsum()
    fields = trail_fields(engine.spec)
    lead = engine.prepared(leaders, int(rows[-1]), fields, stop=last, row=rows[:-1], dense=dense, marks=marks)
    origin, dense, marks, rows = origin[source], dense[source], marks[source], rows[source]
    follow = engine.prepared(
        window_ids,
        len(window_ids),
        source=source,
        origin=origin,
        marks=marks,
        first_mark=np.minimum(np.searchsorted(MARKS, start[window_ids] + SETTLING_DAYS - origin), marks),
        trail_start=rows,
        trail_end=rows + marks + stop[window_ids] - dense,
    )
    return lambda theta: follow(theta, lead(theta))
