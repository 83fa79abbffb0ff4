"""The default sampler: independence Metropolis–Hastings from a fitted mixture of multivariate t distributions.

Its proposals do not depend on the chains, so thousands go through the likelihood kernel in one launch. A window
tries up to four stages, each a fresh start, and stops at the first that converges:

1. its group's proposal, fitted to the group's first window;
2. that proposal refitted to the first window of the group for which it failed;
3. that one refitted to this window;
4. a more careful refit, after which only more draws can help.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from garch_kernels.formulas.marks import Array
from garch_kernels.formulas.mixture import Mixtures
from garch_kernels.steps import independence, pareto
from garch_kernels.steps.draws import Draws
from garch_kernels.steps.independence import Standing
from gpu_garch.inference import proposal, sharing
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.sampling import Posteriors, Sampling, portions, until_converged

PARETO_LIMIT = 0.7
"""Chains share the proposal, so R-hat cannot see a tail that it misses. The weights' Pareto k can."""
SEARCH_STREAM, SEARCH_LANES = 50, 64
"""From a generic start, few lanes for each parameter are enough to find the posterior."""
POOL_COPIES = 4
"""Proposals are put in order, joined to earlier ones and sorted, and a sort on the GPU takes room of its own."""


class Stage(NamedTuple):
    stream: int
    """Addresses its random numbers; its warm-up rounds take those up to the next stage's."""
    lanes: int
    """In each warm-up round, for each free parameter."""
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


@dataclass
class IndependenceChains:
    """The arrays on the backend have a row for every window of the batch, so `select` copies none of them."""

    engine: Engine
    sampling: Sampling
    stage: Stage
    who: np.ndarray
    owner: np.ndarray
    """[row]: the window whose mixture it uses."""
    mixtures: Mixtures
    standing: Standing
    largest: Array
    """[window]: the largest log weights so far."""
    lanes: int = 0
    """The proposals that each window has tried."""
    pareto_k: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def started(
        cls, engine: Engine, sampling: Sampling, stage: Stage, who: np.ndarray, owner: np.ndarray, mixtures: Mixtures
    ) -> Self:
        upload, count, total = engine.backend.upload, len(engine.windows), sampling.chains * sampling.draws
        tail = max(3, int(min(total / 5, 3 * np.sqrt(total), 400))) + 1
        shape = (count, sampling.chains)
        standing = Standing(upload(np.zeros(shape, int)), upload(np.full(shape, -np.inf)))
        return cls(engine, sampling, stage, who, owner, mixtures, standing, upload(np.full((count, tail), -np.inf)))

    @property
    def _shares(self) -> bool:
        return self.stage.shared and self.engine.windows.group is not None

    @property
    def first_growth(self) -> float:
        return self.stage.first_growth

    def select(self, rows: np.ndarray) -> Self:
        return replace(self, who=self.who[rows], owner=self.owner[rows])

    def portions(self, rows: np.ndarray, count: int) -> list[np.ndarray]:
        if not len(rows):
            return []
        engine, owner, lanes = self.engine, self.owner[rows], (self.sampling.warmup + count) * self.sampling.chains
        trail = sharing.trail_bytes(engine, self.who[rows], owner) if self._shares else 0
        pool = lanes * (POOL_COPIES * proposal.lane_bytes(engine) + trail)
        row_bytes = 2 * 8 * (engine.fields + 2)  # a report, weight and pick, and their copies when draws are doubled
        new_pool = np.r_[False, owner[1:] != owner[:-1]]
        # Any piece needs its first pool. Were there then no room for windows, each would redo the leader's work.
        budget = max(engine.backend.budget - pool, engine.backend.budget // 4)
        return portions(rows, budget, lanes * row_bytes + pool * new_pool)

    def doubts(self, ess: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
        inefficient = ~(ess >= self.stage.least_efficiency * draws * self.sampling.chains)
        return self.pareto_k > PARETO_LIMIT, inefficient

    def advance(self, count: int) -> Draws:
        engine, backend, chains = self.engine, self.engine.backend, self.sampling.chains
        steps = count + (0 if self.lanes else self.sampling.warmup)
        engine.tick(0, steps)
        owners, sources = np.unique(self.owner, return_inverse=True)
        who, source, lanes = backend.upload(self.who), backend.upload(sources), steps * chains

        proposals = proposal.draw(engine, backend.upload(owners), self.mixtures, self.stage.stream, self.lanes, lanes)
        pool, turns = proposal.in_order_of_memory(engine, proposals)
        if self._shares:
            reports = sharing.group_evaluator(engine, self.who, sources, owners)(pool.theta)
        else:
            reports = engine.evaluator(self.who, sources)(pool.theta)
        weights = proposal.weigh(engine, who, source, pool, reports)

        picks = backend.empty(len(who), chains, count, dtype=int)
        arguments = (who, source, turns, proposals.threshold, weights, self.lanes, self.standing, picks)
        backend.launch(independence.accept, len(who) * chains, *arguments, cost=4.0 * steps)
        shapes, room = backend.empty(len(who)), pareto.pareto_room(lanes, self.largest.shape[1])
        backend.launch(pareto.pareto_k, len(who), who, weights, self.largest, shapes, cost=1e4 + 4 * lanes, room=room)
        self.lanes, self.pareto_k = self.lanes + lanes, backend.download(shapes)
        engine.tick(steps, 0)
        return Draws(pool.theta, source, reports, picks)


def _first_of_each(labels: np.ndarray) -> np.ndarray:
    """For each row, the first with the same label."""
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[which]


def _stages(engine: Engine) -> list[Stage]:
    """Where no pass can be shared, every window pays in full for a wasted proposal, so fewer are wasted."""
    if engine.structure.record.forgets:
        return list(STAGES)
    careful = STAGES[-1]._replace(least_efficiency=0.15, shared=True, first_growth=0.25)
    return [careful._replace(stream=stage.stream) if stage.shared else stage for stage in STAGES]


def sample(engine: Engine, sampling: Sampling) -> Iterator[Posteriors]:
    who, size = np.arange(len(engine.windows)), max(len(engine.free), 3)
    groups = who if engine.windows.group is None else engine.windows.group
    mixtures, owner = proposal.generic_mixtures(engine, who), _first_of_each(groups)
    proposal.warm_up(engine, np.unique(owner), mixtures, SEARCH_STREAM, SEARCH_LANES * size, 1)
    stages = _stages(engine)
    for stage in stages:
        first = _first_of_each(groups[who] if stage.shared else who)
        heirs = np.unique(first)
        proposal.copy(engine, mixtures, owner[heirs], mixtures, who[heirs])
        proposal.warm_up(engine, who[heirs], mixtures, stage.stream + 1, stage.lanes * size, stage.good_rounds)
        owner = who[first]
        everyone = IndependenceChains.started(engine, sampling, stage, who, owner, mixtures)
        left: list[int] = []
        for rows in everyone.portions(np.arange(len(who)), sampling.draws):
            chains = everyone.select(rows)
            draws = chains.advance(sampling.draws)
            left += yield from until_converged(engine, chains, sampling, draws, last_resort=stage is stages[-1])
        if not left:
            return
        failed = np.isin(who, left)
        who, owner = who[failed], owner[failed]
