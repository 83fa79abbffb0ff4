"""The sampler `mixture`: independence Metropolis–Hastings chains, through the proposals of `stages.py`.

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
from garch_kernels.steps.sampling.independence import Standing
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import Posteriors, Sampling, until_converged
from gpu_garch.inference.samplers.stages import PARETO_LIMIT, STAGES, Attempt, Settling, stages_for, through_stages

LONGEST_TAIL = 400
"""The most weights that are kept for Pareto k."""


@dataclass
class IndependenceChains:
    """The arrays on the backend have a row for every window of the batch, so `select` copies none of them."""

    attempt: Attempt
    sampling: Sampling
    standing: Standing
    largest: Array
    """[window]: the largest log weights so far."""
    lanes: int = 0
    """The proposals that each window has tried."""
    pareto_k: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def started(cls, attempt: Attempt, sampling: Sampling) -> Self:
        upload, count = attempt.engine.backend.upload, len(attempt.engine.windows)
        total, shape = sampling.chains * sampling.draws, (count, sampling.chains)
        tail = max(3, int(min(total / 5, 3 * np.sqrt(total), LONGEST_TAIL))) + 1
        standing = Standing(upload(np.zeros(shape, int)), upload(np.full(shape, -np.inf)))
        return cls(attempt, sampling, standing, upload(np.full((count, tail), -np.inf)))

    @property
    def who(self) -> np.ndarray:
        return self.attempt.who

    @property
    def first_growth(self) -> float:
        return self.attempt.stage.first_growth

    def select(self, rows: np.ndarray) -> Self:
        return replace(self, attempt=self.attempt.select(rows))

    def portions(self, rows: np.ndarray, count: int) -> list[np.ndarray]:
        return self.attempt.portions(rows, (self.sampling.warmup + count) * self.sampling.chains)

    def doubts(self, ess: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
        inefficient = ~(ess >= self.attempt.stage.least_efficiency * draws * self.sampling.chains)
        return self.pareto_k > PARETO_LIMIT, inefficient

    def advance(self, count: int) -> Draws:
        engine, backend, chains = self.attempt.engine, self.attempt.engine.backend, self.sampling.chains
        steps = count + (0 if self.lanes else self.sampling.warmup)
        engine.tick(0, steps)
        who, lanes = backend.upload(self.who), steps * chains
        theta, source, reports, weights, turns, thresholds = self.attempt.weighed(self.lanes, lanes)

        picks = backend.empty(len(who), chains, count, dtype=int)
        arguments = (who, source, turns, thresholds, weights, self.lanes, self.standing, picks)
        backend.launch(independence.accept, len(who) * chains, *arguments, cost=4.0 * steps)
        shapes, room = backend.empty(len(who)), psis.pareto_room(lanes, self.largest.shape[1])
        backend.launch(psis.pareto_k, len(who), who, weights, self.largest, shapes, cost=1e4 + 4 * lanes, room=room)
        self.lanes, self.pareto_k = self.lanes + lanes, backend.download(shapes)
        engine.tick(steps, 0)
        return Draws(theta, source, reports, picks)


def settle(sampling: Sampling, attempt: Attempt) -> Settling:
    everyone, is_last = IndependenceChains.started(attempt, sampling), attempt.stage is STAGES[-1]
    left: list[int] = []
    for rows in everyone.portions(np.arange(len(attempt.who)), sampling.draws):
        chains = everyone.select(rows)
        left += yield from until_converged(attempt.engine, chains, sampling, chains.advance(sampling.draws), is_last)
    return left


def sample(engine: Engine, sampling: Sampling) -> Iterator[Posteriors]:
    return through_stages(engine, stages_for(engine), partial(settle, sampling))
