"""The sampler `importance`: Pareto-smoothed importance sampling (Vehtari and others, 2024), and systematic resampling.

It weighs the proposals of `proposal.py`, and runs no chains. Weights say nothing of a part of the posterior that no
proposal has reached, so they settle a window only if the proposal fits it well, by the window's `Rule`. In the later
stages, the windows that are left go to `mixture`'s chains.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from garch_kernels.jit.decorators import Array
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.sampling import importance as kernels
from garch_kernels.steps.sampling.draws import Draws
from garch_kernels.steps.sampling.psis import pareto_scratch, tail_size
from gpu_garch.inference.diagnostics.convergence import RHAT_LIMIT
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers import independence
from gpu_garch.inference.samplers.base import LANE_STEP, MIN_LANES, Posteriors, Sampling, joined, repeated
from gpu_garch.inference.samplers.proposal import (
    PARETO_LIMIT,
    Attempt,
    Settling,
    WeightedPool,
    stages_for,
    through_stages,
)
from gpu_garch.statuses import OK

MAX_GROWTH = 8
"""A pool grows to at most this many times its first size."""
RESAMPLING_STREAM = 99
"""The stream of random numbers for resampling, which no stage or round of warm-up uses."""


class Rule(NamedTuple):
    """What weights must show, beside the ESS target, Pareto k and R-hat.

    Heavy weights far out in a parameter's range are the first sign of a region that the proposal misses. They lower the
    ESS of that parameter's mean much more than that of the weights, so the rule looks at the smallest of all these.
    """

    efficiency: float
    """A window whose ESS for each proposal is below this moves on to the next stage."""
    share: float
    """Proposals are added until the smallest ESS is this share of the target."""
    stages: int
    """How many of the stages use weights."""


USUAL = Rule(efficiency=0.12, share=0.0, stages=3)
STRICT = Rule(efficiency=0.25, share=1.0, stages=2)
"""The rule for posteriors that can have curved ridges or several modes. docs/evidence.md has both rules' trials."""


def rule_for(spec: ModelSpec) -> Rule:
    return USUAL if spec.variance_equation.regular and not spec.transformed else STRICT


def _assessed(engine: Engine, pool: WeightedPool) -> tuple[Array, np.ndarray]:
    """Returns the smoothed weights[row, lane] on the backend, and their `ASSESSMENT` as [field, row] on the host."""
    backend, (rows, _, lanes) = engine.backend, pool.reports.shape
    weights, out, tail = backend.empty(rows, lanes), backend.empty(rows, len(kernels.ASSESSMENT)), tail_size(lanes)
    arguments = (pool.theta, pool.source, engine.target.free, pool.log_weights, tail, weights, out)
    backend.launch(kernels.assess, rows, *arguments, cost=2e4 + 15.0 * lanes, scratch=pareto_scratch(0, tail))
    return weights, backend.download(out).T


@lru_cache(maxsize=4)
def _shuffled(count: int) -> np.ndarray:
    """A fixed permutation. NumPy promises that this old generator's numbers never change."""
    return np.random.RandomState(0).permutation(count).astype(np.int64)


def _resampled(attempt: Attempt, pool: WeightedPool, weights: Array, rows: np.ndarray, count: int) -> Draws:
    """Resample some rows by their weights. The other rows of the result mean nothing."""
    engine, backend = attempt.engine, attempt.engine.backend
    picks, upload = backend.empty(len(weights), 1, count, dtype=int), backend.upload
    which, order = (upload(attempt.window_ids[rows]), upload(rows)), upload(_shuffled(count))
    arguments = (engine.target, *which, pool.reports, weights, RESAMPLING_STREAM, order, picks)
    backend.launch(kernels.resample, len(rows), *arguments, cost=5.0 * weights.shape[1], scratch=(1, 1))
    return Draws(pool.theta, pool.source, pool.reports, picks)


def _next_lanes(sampling: Sampling, engine: Engine, lanes: int) -> int:
    """The lanes to add to a pool that has this many, or to begin one with.

    Where lanes are costly, a pool begins with as few as a well-fitted proposal needs, and its first steps are small.
    """
    if engine.has_costly_lanes:
        step = LANE_STEP // 2
        first = max(MIN_LANES, -(-9 * sampling.ess // (8 * step)) * step)
        return max(step, lanes - first) if lanes else first
    if lanes >= 2 * sampling.first_lanes:
        return lanes
    return sampling.first_lanes // 2 if lanes else sampling.first_lanes


def _until_settled(sampling: Sampling, attempt: Attempt, pool: WeightedPool) -> Settling:
    """Yield the windows whose weights are good enough, and add proposals for those that only lack ESS."""
    rule, lanes = rule_for(attempt.engine.spec), pool.theta.shape[2]
    weights, (ess, pareto_k, rhat, least_ess) = _assessed(attempt.engine, pool)
    trusted = (pareto_k <= PARETO_LIMIT) & (least_ess >= rule.efficiency * lanes)
    settled = trusted & (ess >= sampling.ess) & (least_ess >= rule.share * sampling.ess) & (rhat <= RHAT_LIMIT)
    if len(rows := np.flatnonzero(settled)):
        draws = _resampled(attempt, pool, weights, rows, sampling.forecast_draws)
        yield Posteriors(
            attempt.window_ids[rows], ess[rows], rhat[rows], pareto_k[rows], repeated(OK, len(rows)), rows, draws
        )
    more = trusted & ~settled & (lanes < MAX_GROWTH * sampling.first_lanes)
    left = attempt.window_ids[~settled & ~more].tolist()
    added = _next_lanes(sampling, attempt.engine, lanes)
    for rows in attempt.split_to_fit(np.flatnonzero(more), lanes + added):
        rest = attempt.select(rows)
        larger = joined(attempt.engine.backend, pool, rows, rest.weighed(lanes, added)[0])
        left += yield from _until_settled(sampling, rest, larger)
    return left


def settle(sampling: Sampling, attempt: Attempt) -> Settling:
    left: list[int] = []
    lanes = _next_lanes(sampling, attempt.engine, 0)
    for rows in attempt.split_to_fit(np.arange(len(attempt.window_ids)), lanes):
        piece = attempt.select(rows)
        left += yield from _until_settled(sampling, piece, piece.weighed(0, lanes)[0])
    return left


def draw_posteriors(engine: Engine, sampling: Sampling) -> Iterator[Posteriors]:
    stages = stages_for(engine)
    weighted = stages[: rule_for(engine.spec).stages]

    def by_weights_or_chains(attempt: Attempt) -> Settling:
        return (settle if attempt.stage in weighted else independence.settle)(sampling, attempt)

    return through_stages(engine, stages, by_weights_or_chains)
