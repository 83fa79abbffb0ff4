"""The shared pass: a proposal runs once along a group of overlapping windows, and each window until it has met it."""

import numpy as np

from garch_kernels.formulas.marks import Array
from garch_kernels.formulas.transforms import TRANSFORMS
from garch_kernels.steps import ordering
from garch_kernels.steps.jobs import TRAIL_FIELDS, mark_offset
from gpu_garch.inference.engine import Engine, Evaluator

SHORTEST_SHARED = 400
"""Recursions take about 200 days to meet, so shorter windows gain nothing from following a leader."""
MARKS = np.array([mark_offset(mark) for mark in range(32)])
SETTLING_DAYS = 16
"""No recursion has met another before its longest lag has left the pre-sample."""


def group_evaluator(engine: Engine, who: np.ndarray, source: np.ndarray, leaders: np.ndarray) -> Evaluator:
    """As `engine.evaluator`, where window `leaders[s]` is the first of the overlapping windows that use source s."""
    structure, start, stop = engine.structure, engine.windows.start, engine.windows.stop
    shared = stop[leaders] - start[leaders] >= SHORTEST_SHARED
    # With more variance lags one day's variance is not the whole state, and a singular Jacobian differs by window.
    if structure.variance_lags > 1 or TRANSFORMS[structure.returns].singular_at_zero or not shared.any():
        return engine.evaluator(who, source)
    origin, dense, last = start[leaders], stop[leaders], stop[leaders].copy()
    np.maximum.at(last, source, stop[who])
    marks = np.searchsorted(MARKS, dense - origin) * shared
    rows = np.cumsum([0, *(marks + last - dense + 1)])
    lead = engine.prepared(leaders, int(rows[-1]), TRAIL_FIELDS, stop=last, row=rows[:-1], dense=dense, marks=marks)
    origin, dense, marks, rows = origin[source], dense[source], marks[source], rows[source]
    follow = engine.prepared(
        who,
        len(who),
        source=source,
        origin=origin,
        marks=marks,
        first_mark=np.minimum(np.searchsorted(MARKS, start[who] + SETTLING_DAYS - origin), marks),
        trail_start=rows,
        trail_end=rows + marks + stop[who] - dense,
    )
    return _in_order_of_beta(engine, lambda theta: follow(theta, lead(theta)), source)


def _in_order_of_beta(engine: Engine, evaluate: Evaluator, source: np.ndarray) -> Evaluator:
    """A tile, or a warp, runs until its most persistent lane has met the leader, so like lanes go together."""
    backend, xp, sources = engine.backend, engine.backend.xp, engine.backend.upload(source)

    def in_order(theta: Array) -> Array:
        order, ordered = xp.argsort(theta[:, engine.structure.span("beta")[0]], axis=1), xp.empty(theta.shape)
        backend.launch(ordering.gather, order.size, order, theta, ordered, cost=10.0)
        reports = evaluate(ordered)
        out = xp.empty(reports.shape)
        backend.launch(ordering.scatter, len(source) * order.shape[1], order, sources, reports, out, cost=5.0)
        return out

    return in_order
