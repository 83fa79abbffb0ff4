"""Adaptive random-walk Metropolis (ARWM): the published studies' sampler, and a check on the others."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from garch_kernels.backend import Launch
from garch_kernels.steps.likelihood.jobs import LOGLIK
from garch_kernels.steps.sampling.arwm import Adaptation, Chains, Thinning, arwm_step
from garch_kernels.steps.sampling.draws import Draws
from gpu_garch.errors import InputError
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import Posteriors, Sampling, split_to_fit, until_converged
from gpu_garch.inference.starts import dispersed_starts
from gpu_garch.model.names import canonical

TICK_COST, TICK_SWEEPS = 1e8, 2048
"""Progress is reported after about this many nanoseconds, or after this many sweeps if that is sooner."""


def published_start(engine: Engine, window_ids: np.ndarray, sampling: Sampling) -> np.ndarray:
    """[row, parameter, 1]: the published starting point. Each power is 0.5, or its no-effect value if 0.5 is invalid.

    A parameter that the studies did not have starts at its typical value.
    """
    spec, chosen = engine.spec, sampling.published.start
    points = np.repeat(engine.start[0][window_ids, None], 2, axis=1)
    for place, (name, parameter) in enumerate(spec.table.items()):
        if name in chosen or parameter.published is not None:
            points[..., place] = chosen.get(name, parameter.published)
        elif name in spec.powers:
            points[..., place] = 0.5, parameter.centre
    low, high = engine.support.bounds.T
    points = np.where(low == high, low, points)
    inside, tried = engine.allows(window_ids, points), points.swapaxes(1, 2)
    if not inside.any():
        start = dict(zip(spec.parameters, points[0, 1].tolist()))
        raise InputError(
            f"arwm-published would start {canonical(spec)} at {start}, outside the support or the priors. "
            'Move it with arwm={"start": {...}} (--arwm NAME=VALUE), or use the sampler "arwm".'
        )
    valid = np.isfinite(engine.reports(window_ids, tried)[:, LOGLIK]) & inside
    return np.where(valid[:, None, :1], tried[..., :1], tried[..., 1:])


@dataclass
class RandomWalkChains:
    engine: Engine
    sampling: Sampling
    window_ids: np.ndarray
    places: np.ndarray
    """[row]: the index of its chains in `chains`."""
    chains: Chains
    sweeps: int = 0
    lanes: int = 0
    """The number of draws that each window has kept."""
    first_growth: float = 0.5

    @classmethod
    def started(cls, engine: Engine, sampling: Sampling, window_ids: np.ndarray) -> Self:
        if sampling.sampler == "arwm-published":
            starts, variance = published_start(engine, window_ids, sampling), np.array(sampling.published.step)
        else:
            starts = dispersed_starts(engine, window_ids, sampling.start_groups)
            variance = (engine.start[1][window_ids][:, engine.free, None] / 4) ** 2
        theta = starts[..., np.arange(sampling.chains) % starts.shape[2]]
        each = (len(window_ids), sampling.chains)
        by_field, by_free = ((len(window_ids), lines, sampling.chains) for lines in (engine.fields, len(engine.free)))
        chains = Chains(
            theta=theta,
            report=np.zeros(by_field),
            log_post=np.full(each, -np.inf),
            candidate=theta,
            candidate_report=np.zeros(by_field),
            threshold=np.zeros(each),
            step_variance=np.broadcast_to(variance, by_free),
            accepted=np.zeros(by_free),
            steps=np.zeros(each, int),
        )
        uploaded = Chains(*map(engine.backend.upload, chains))
        return cls(engine, sampling, window_ids, np.arange(len(window_ids)), uploaded)

    @property
    def pareto_k(self) -> np.ndarray:
        return np.full(len(self.window_ids), np.nan)

    def select(self, rows: np.ndarray) -> Self:
        return replace(self, window_ids=self.window_ids[rows], places=self.places[rows])

    def split_to_fit(self, rows: np.ndarray, count: int) -> list[np.ndarray]:
        return _pieces(self.engine, self.sampling, rows, count)

    def doubts(self, ess: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(ess), bool), np.zeros(len(ess), bool)

    def advance(self, count: int) -> Draws:
        draws = self.sweep(count, burn_in=0 if self.sweeps else self.sampling.warmup)
        self.lanes += count * self.sampling.chains
        return draws

    def sweep(self, count: int, burn_in: int = 0, thin: int = 1) -> Draws:
        """Run `burn_in` sweeps, and then keep `count` draws, one every `thin` sweeps."""
        engine, backend, chains, published = self.engine, self.engine.backend, self.chains, self.sampling.published
        rows, size, free = len(self.window_ids), engine.size, len(engine.free)
        lanes, tiles = self.sampling.chains * count, rows * backend.tiles(self.sampling.chains)
        picks, source = backend.empty(rows, self.sampling.chains, count, dtype=int), backend.upload(np.arange(rows))
        draws = Draws(backend.empty(rows, size, lanes), source, backend.empty(rows, engine.fields, lanes), picks)

        is_published = self.sampling.sampler == "arwm-published"
        rule = Adaptation(is_published, published.eta, published.step_min, published.step_max)
        thinning = Thinning((self.sweeps + burn_in + thin) * free, thin * free, self.lanes)
        evaluator = engine.prepared(self.window_ids, rows, source=self.places, row=self.places)
        likelihood = evaluator.launches(chains.candidate, chains.candidate_report)
        rows_of = backend.upload(self.window_ids), backend.upload(self.places)
        arguments = (engine.target, *rows_of, rule, chains, thinning, draws)
        take_steps = backend.cycle([*likelihood, Launch(arwm_step, tiles * backend.width, arguments, 120.0)], tiles)

        sweeps = burn_in + count * thin
        engine.tick(0, sweeps)
        sweep_cost = free * sum(launch.items * launch.cost for launch in likelihood) / backend.speed
        sweep_cost /= min(backend.threads, tiles)
        at_once, start = int(np.clip(TICK_COST / sweep_cost, 1, TICK_SWEEPS)), int(not self.sweeps)
        for done in range(0, sweeps, at_once):
            now = min(at_once, sweeps - done)
            take_steps(now * free + (0 if done else start))
            engine.tick(now, 0)
        self.sweeps += sweeps
        return draws


def _pieces(engine: Engine, sampling: Sampling, rows: np.ndarray, count: int) -> list[np.ndarray]:
    return split_to_fit(rows, engine.backend.budget, sampling.bytes_per_window(engine.spec, count))


def draw_posteriors(engine: Engine, sampling: Sampling) -> Iterator[Posteriors]:
    for window_ids in _pieces(engine, sampling, np.arange(len(engine.windows)), sampling.draws):
        chains = RandomWalkChains.started(engine, sampling, window_ids)
        yield from until_converged(engine, chains, sampling, chains.advance(sampling.draws), last_resort=True)
