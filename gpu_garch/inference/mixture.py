"""The default sampler: independence Metropolis–Hastings from a fitted mixture of multivariate t distributions.

Its proposals do not depend on the chains, so thousands go through the likelihood kernel in one launch. A window
tries up to four stages, each a fresh start, and stops at the first that converges:

1. its group's proposal, fitted to the group's first window;
2. that proposal refitted to the first window of the group for which it failed;
3. that one refitted to this window;
4. a more careful refit, with random-walk steps among the independent ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from garch_kernels.formulas.mixture import Mixtures
from garch_kernels.steps import independence
from garch_kernels.steps.chains import Chains
from garch_kernels.steps.jobs import REPORT_FIELDS
from gpu_garch.inference import proposal
from gpu_garch.inference.diagnostics import pareto_k
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.sampling import Posterior, Sampling, empty_chains, portions, take_rows, until_converged
from gpu_garch.inference.sharing import group_evaluator

PARETO_LIMIT = 0.7
"""Chains share the proposal, so R-hat cannot see a tail that it misses. The weights' Pareto k can."""
WALK_EVERY = 4
SEARCH_STREAM, SEARCH_LANES = 50, 64
"""From a generic start, few lanes for each parameter are enough to find the posterior."""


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
    walks: bool = False


STAGES = (
    Stage(0, 384, 3, 0.09, shared=True),
    Stage(100, 384, 2, 0.09, shared=True),
    Stage(200, 256, 2, 0.05),
    Stage(300, 1024, 4, 0.0, walks=True),
)


@dataclass
class IndependenceChains:
    engine: Engine
    sampling: Sampling
    stage: Stage
    who: np.ndarray
    source: np.ndarray
    owners: np.ndarray
    """For each mixture, the window that it was fitted to."""
    mixtures: Mixtures
    chains: Chains
    largest: np.ndarray
    """[row]: the largest log weights so far, in rising order."""
    steps: int = 0

    def select(self, rows: np.ndarray) -> Self:
        used, source = np.unique(self.source[rows], return_inverse=True)
        backend = self.engine.backend
        mixtures, chains = take_rows(backend, self.mixtures, used), take_rows(backend, self.chains, rows)
        who, owners, largest = self.who[rows], self.owners[used], self.largest[rows]
        return replace(self, who=who, source=source, owners=owners, mixtures=mixtures, chains=chains, largest=largest)

    def doubts(self, ess: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
        if self.stage.walks:
            return np.zeros(len(ess), bool), np.zeros(len(ess), bool)
        efficient = ess >= self.stage.least_efficiency * draws * self.sampling.chains
        return pareto_k(self.largest) > PARETO_LIMIT, ~efficient

    def advance(self, count: int) -> np.ndarray:
        engine, backend, n_chains = self.engine, self.engine.backend, self.sampling.chains
        burn_in = 0 if self.steps else self.sampling.warmup
        steps, who, source = burn_in + count, backend.upload(self.who), backend.upload(self.source)
        engine.tick(0, steps)
        lanes = (self.steps * n_chains, steps * n_chains)
        proposals = proposal.draw(engine, backend.upload(self.owners), self.mixtures, self.stage.stream, *lanes)
        if self.stage.shared and engine.windows.group is not None:
            reports = group_evaluator(engine, self.who, self.source, self.owners)(proposals.theta)
        else:
            reports = engine.evaluator(self.who)(proposals.theta)
        weights = proposal.weigh(engine, who, source, proposals, reports)

        size = len(engine.structure.kinds)
        draws, items = backend.xp.empty((len(who), size + REPORT_FIELDS, n_chains, count)), len(who) * n_chains
        candidates, evaluate = backend.xp.empty((len(who), size, n_chains)), engine.evaluator(self.who)
        stride = WALK_EVERY if self.stage.walks else min(steps, 4096)
        for first in range(0, steps, stride):
            span = (first, min(first + stride, steps), burn_in)
            backend.launch(
                independence.accept,
                items,
                source,
                proposals,
                reports,
                weights,
                span,
                self.chains,
                draws,
                cost=30.0 * stride,
            )
            if self.stage.walks:
                walk = (engine.target, who, self.mixtures, self.steps + first, self.chains)
                backend.launch(independence.propose_walk, items, *walk, candidates, cost=300.0)
                backend.launch(independence.accept_walk, items, *walk, (candidates, evaluate(candidates)), cost=400.0)
            engine.tick(span[1] - first, 0)
        self.steps += steps

        tail = self.largest.shape[1]
        largest = backend.download(backend.xp.partition(weights, weights.shape[1] - tail, axis=1)[:, -tail:])
        self.largest = np.sort(np.c_[self.largest, largest], axis=1)[:, -tail:]
        return backend.download(draws)


def sample(engine: Engine, sampling: Sampling) -> Iterator[Posterior]:
    backend, who, size = engine.backend, np.arange(len(engine.windows)), max(len(engine.free), 3)
    groups = who if engine.windows.group is None else engine.windows.group
    total = sampling.chains * sampling.draws
    tail = max(3, int(min(total / 5, 3 * np.sqrt(total), 400))) + 1
    each = sampling.bytes_per_window(len(engine.structure.kinds))

    _, owners, source = np.unique(groups, return_index=True, return_inverse=True)
    mixtures = proposal.generic_mixtures(engine, owners)
    proposal.warm_up(engine, owners, mixtures, SEARCH_STREAM, SEARCH_LANES * size, 1)
    for stage in STAGES:
        _, firsts, sharing = np.unique(groups[who] if stage.shared else who, return_index=True, return_inverse=True)
        mixtures, owners, source = take_rows(backend, mixtures, source[firsts]), who[firsts], sharing
        proposal.warm_up(engine, owners, mixtures, stage.stream + 1, stage.lanes * size, stage.good_rounds)
        chains, largest = empty_chains(engine, len(who), sampling.chains), np.full((len(who), tail), -np.inf)
        everyone = IndependenceChains(engine, sampling, stage, who, source, owners, mixtures, chains, largest)
        left: list[int] = []
        for rows in portions(np.arange(len(who)), backend, each):
            left += yield from until_converged(engine, everyone.select(rows), sampling, last_resort=stage.walks)
        if not left:
            return
        failed = np.isin(who, left)
        who, source = who[failed], source[failed]
