"""The stages in which windows try ever better proposals, for the samplers `importance` and `mixture`.

Both draw from a fitted mixture of multivariate t distributions. Its proposals do not depend on each other, so thousands
go through the likelihood kernel in one launch. Each stage is a fresh start, and a window stops at the first that
settles it:

1. its group's proposal, fitted to the group's first window;
2. that proposal refitted to the first window of the group for which it failed;
3. that one refitted to this window;
4. a more careful refit.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from garch_kernels.jit.decorators import Array
from garch_kernels.steps.sampling.t_mixture import Mixtures
from gpu_garch.inference import shared_pass
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers import proposal
from gpu_garch.inference.samplers.base import Posteriors, split_to_fit

PARETO_LIMIT = 0.7
"""The largest Pareto k that passes. All draws come from one proposal, so R-hat cannot see a missed tail, and k can."""
SEARCH_STREAM, SEARCH_LANES = 50, 64
"""The stream and the lanes for each parameter of the first search. From a generic start, few are enough."""
POOL_COPIES = 4
"""The copies of a pool to allow for, since it is sorted and joined to earlier ones, and a sort needs workspace."""

Settling = Generator[Posteriors, None, list[int]]
"""A generator that yields the windows that are finished, and returns the others."""


class Stage(NamedTuple):
    stream: int
    """The stream of its random numbers. Its warm-up rounds take the streams up to the next stage's."""
    lanes: int
    """The lanes in each warm-up round, for each free parameter."""
    good_rounds: int
    least_efficiency: float
    """With less ESS than this for each draw, a refit is cheaper than more draws."""
    shared: bool = False
    """Whether the windows of a group have one proposal."""
    first_growth: float = 0.5


STAGES = (
    Stage(0, 384, 3, 0.09, shared=True),
    Stage(100, 384, 2, 0.09, shared=True),
    Stage(200, 256, 2, 0.05),
    Stage(300, 1024, 4, 0.0),
)


class WeightedPool(NamedTuple):
    """Proposals, with each window's likelihood and weights, on the backend."""

    theta: Array
    """[source, parameter, lane], in order of the slowest parameter."""
    source: Array
    """[row]: the pool that it tried."""
    reports: Array
    """[row, field, lane]"""
    log_weights: Array
    """[row, 1, lane]"""


@dataclass(frozen=True)
class Attempt:
    """Some windows at one stage, and the proposals that they try."""

    engine: Engine
    stage: Stage
    window_ids: np.ndarray
    owner: np.ndarray
    """[row]: the window whose mixture it uses."""
    mixtures: Mixtures

    @property
    def _shares(self) -> bool:
        return self.stage.shared and self.engine.windows.group is not None

    def select(self, rows: np.ndarray) -> Self:
        return replace(self, window_ids=self.window_ids[rows], owner=self.owner[rows])

    def split_to_fit(self, rows: np.ndarray, lanes: int) -> list[np.ndarray]:
        """`rows`, cut into pieces in which so many lanes a window fit the backend's memory budget."""
        if not len(rows):
            return []
        engine, owner = self.engine, self.owner[rows]
        trail = shared_pass.trail_bytes(engine, self.window_ids[rows], owner) if self._shares else 0
        pool = lanes * (POOL_COPIES * proposal.lane_bytes(engine) + trail)
        row_bytes = 2 * 8 * (engine.fields + 2)  # a report, weight and pick, and their copies when draws are doubled
        new_pool = np.r_[False, owner[1:] != owner[:-1]]
        # Any piece needs its first pool. Were there then no room for windows, each would redo the leader's work.
        budget = max(engine.backend.budget - pool, engine.backend.budget // 4)
        return split_to_fit(rows, budget, lanes * row_bytes + pool * new_pool)

    def weighed(self, skipped: int, lanes: int) -> tuple[WeightedPool, Array, Array]:
        """Draw and weigh the next lanes of this stage's proposals, after the `skipped` ones.

        For the chains, it also returns each pool's lanes in the order that they were drawn, and in that order the log
        of a uniform number for each.
        """
        engine, upload = self.engine, self.engine.backend.upload
        owners, sources = np.unique(self.owner, return_inverse=True)
        drawn = proposal.draw(engine, upload(owners), self.mixtures, self.stage.stream, skipped, lanes)
        (pool, turns), source = proposal.in_order_of_memory(engine, drawn), upload(sources)
        if self._shares:
            reports = shared_pass.group_evaluator(engine, self.window_ids, sources, owners)(pool.theta)
        else:
            reports = engine.evaluator(self.window_ids, sources)(pool.theta)
        log_weights = proposal.weigh(engine, upload(self.window_ids), source, pool, reports)
        return WeightedPool(pool.theta, source, reports, log_weights.reshape(-1, 1, lanes)), turns, drawn.threshold


def _first_of_each(labels: np.ndarray) -> np.ndarray:
    """For each row, the first with the same label."""
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[which]


def stages_for(engine: Engine) -> list[Stage]:
    """The stages for a model. If its windows cannot share a pass, each pays in full for a wasted
    proposal, so fewer are wasted.
    """
    if engine.spec.variance_equation.forgets:
        return list(STAGES)
    careful = STAGES[-1]._replace(least_efficiency=0.15, shared=True, first_growth=0.25)
    return [careful._replace(stream=stage.stream) if stage.shared else stage for stage in STAGES]


def through_stages(engine: Engine, stages: list[Stage], settle: Callable[[Attempt], Settling]) -> Settling:
    """Fit each stage's proposals for the windows that are left, and let the sampler `settle` those that it can."""
    window_ids, size = np.arange(len(engine.windows)), max(len(engine.free), 3)
    groups = window_ids if engine.windows.group is None else engine.windows.group
    mixtures, owner = proposal.generic_mixtures(engine, window_ids), _first_of_each(groups)
    proposal.warm_up(engine, np.unique(owner), mixtures, SEARCH_STREAM, SEARCH_LANES * size, 1)
    for stage in stages:
        first = _first_of_each(groups[window_ids] if stage.shared else window_ids)
        leaders = np.unique(first)
        proposal.copy(engine, mixtures, owner[leaders], mixtures, window_ids[leaders])
        proposal.warm_up(engine, window_ids[leaders], mixtures, stage.stream + 1, stage.lanes * size, stage.good_rounds)
        owner = window_ids[first]
        failed = np.isin(window_ids, (yield from settle(Attempt(engine, stage, window_ids, owner, mixtures))))
        window_ids, owner = window_ids[failed], owner[failed]
        if not len(window_ids):
            break
    return window_ids.tolist()
