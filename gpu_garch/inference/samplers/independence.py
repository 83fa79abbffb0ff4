"""The sampler `mixture`: independence Metropolis–Hastings chains (Tierney, 1994), on the proposals of `proposal.py`.

At the last stage only more draws can help, and at their cap a window is finished as it stands.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from garch_kernels.jit.decorators import Array
from garch_kernels.steps.sampling import independence, psis
from garch_kernels.steps.sampling.draws import Draws
from garch_kernels.steps.sampling.independence import ChainState
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import Posteriors, Sampling, until_converged
from gpu_garch.inference.samplers.proposal import PARETO_LIMIT, STAGES, Attempt, Settling, stages_for, through_stages

LONGEST_TAIL = 400
"""The most weights that are kept for Pareto k."""


@dataclass
class IndependenceChains:
    """The chains of some windows. `select` copies none of their state, and notes only which rows it has."""

    attempt: Attempt
    sampling: Sampling
    state_rows: np.ndarray
    state: ChainState
    largest: Array
    """[state row]: the largest log weights so far."""
    lanes: int = 0
    """The number of proposals that each window has tried."""
    pareto_k: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def started(cls, attempt: Attempt, sampling: Sampling) -> Self:
        upload, count = attempt.engine.backend.upload, len(attempt.window_ids)
        total, shape = sampling.chains * sampling.draws, (count, sampling.chains)
        tail = max(3, int(min(total / 5, 3 * np.sqrt(total), LONGEST_TAIL))) + 1
        state = ChainState(upload(np.zeros(shape, int)), upload(np.full(shape, -np.inf)))
        return cls(attempt, sampling, np.arange(count), state, upload(np.full((count, tail), -np.inf)))

    @property
    def window_ids(self) -> np.ndarray:
        return self.attempt.window_ids

    @property
    def first_growth(self) -> float:
        return self.attempt.stage.first_growth

    def select(self, rows: np.ndarray) -> Self:
        return replace(self, attempt=self.attempt.select(rows), state_rows=self.state_rows[rows])

    def split_to_fit(self, rows: np.ndarray, count: int) -> list[np.ndarray]:
        return self.attempt.split_to_fit(rows, (self.sampling.warmup + count) * self.sampling.chains)

    def doubts(self, ess: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
        inefficient = ~(ess >= self.attempt.stage.least_efficiency * draws * self.sampling.chains)
        return self.pareto_k > PARETO_LIMIT, inefficient

    def advance(self, count: int) -> Draws:
        engine, backend, chains = self.attempt.engine, self.attempt.engine.backend, self.sampling.chains
        steps = count + (0 if self.lanes else self.sampling.warmup)
        engine.tick(0, steps)
        state_rows, lanes = backend.upload(self.state_rows), steps * chains
        (theta, source, reports, weights), turns, thresholds = self.attempt.weighed(self.lanes, lanes)
        weights = weights.reshape(-1, lanes)

        picks = backend.empty(len(state_rows), chains, count, dtype=int)
        arguments = (state_rows, source, turns, thresholds, weights, self.lanes, self.state, picks)
        backend.launch(independence.accept, len(state_rows) * chains, *arguments, cost=4.0 * steps)
        shapes, scratch = backend.empty(len(state_rows)), psis.pareto_scratch(lanes, self.largest.shape[1])
        fitting = (state_rows, weights, self.largest, shapes)
        backend.launch(psis.pareto_k, len(state_rows), *fitting, cost=1e4 + 4 * lanes, scratch=scratch)
        self.lanes, self.pareto_k = self.lanes + lanes, backend.download(shapes)
        engine.tick(steps, 0)
        return Draws(theta, source, reports, picks)


def settle(sampling: Sampling, attempt: Attempt) -> Settling:
    all_chains, is_last = IndependenceChains.started(attempt, sampling), attempt.stage is STAGES[-1]
    left: list[int] = []
    for rows in all_chains.split_to_fit(np.arange(len(attempt.window_ids)), sampling.draws):
        chains = all_chains.select(rows)
        left += yield from until_converged(attempt.engine, chains, sampling, chains.advance(sampling.draws), is_last)
    return left


def draw_posteriors(engine: Engine, sampling: Sampling) -> Iterator[Posteriors]:
    return through_stages(engine, stages_for(engine), partial(settle, sampling))
