"""Adaptive random-walk Metropolis: the studies' sampler, and an independent check on the default one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from garch_kernels.steps.arwm import Adaptation, Walk, arwm_step
from garch_kernels.steps.chains import Chains
from garch_kernels.steps.jobs import LOGLIK, REPORT_FIELDS
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.sampling import Posterior, Sampling, empty_chains, portions, take_rows, until_converged
from gpu_garch.model.errors import InputError
from gpu_garch.model.names import canonical
from gpu_garch.model.support import no_effect_values

PUBLISHED_START = {"omega": 0.01, "alpha": 0.2, "beta": 0.7, "exog": 0.1, "nu": 10.0, "kappa": 2.0}


def dispersed_starts(engine: Engine, who: np.ndarray, count: int) -> np.ndarray:
    """[row, parameter, start]: valid points scattered about the typical one, or that one where none is found."""
    centre, spread = (values[who, :, None] for values in engine.start)
    is_free = np.isin(np.arange(centre.shape[1]), engine.free)[:, None]
    generators = [np.random.Generator(np.random.Philox([engine.seed, number])) for number in engine.windows.number[who]]
    starts, missing = np.repeat(centre, count, axis=2), np.ones((len(who), count), bool)
    for attempt in range(60):
        noise = np.array([generator.standard_normal(starts.shape[1:]) for generator in generators])
        tried = centre + 0.9**attempt * spread * is_free * noise
        found = missing & engine.support.contains(tried.swapaxes(1, 2))
        found &= np.isfinite(engine.reports(who, tried)[:, LOGLIK])
        starts, missing = np.where(found[:, None], tried, starts), missing & ~found
        if not missing.any():
            break
    return starts


def published_start(engine: Engine, who: np.ndarray, sampling: Sampling) -> np.ndarray:
    """[row, parameter, 1]. Each power starts at 0.5, or at its no-effect value in a window where 0.5 is invalid."""
    structure, chosen = engine.structure, sampling.published.start
    plain = PUBLISHED_START | no_effect_values(structure) | dict(chosen)
    halved = plain | {name: 0.5 for name in plain if name.startswith("lambda")} | dict(chosen)
    points = np.array([[values.get(name, 0.0) for name in structure.parameters] for values in (halved, plain)])
    low, high = engine.support.bounds.T
    points = np.where(low == high, low, points)
    if not engine.support.contains(points).any():
        start = dict(zip(structure.parameters, points[1].tolist()))
        raise InputError(
            f"arwm-published would start {canonical(structure)} at {start}, outside the support or the priors. "
            'Move it with arwm={"start": {...}} (--arwm NAME=VALUE), or use the sampler "arwm".'
        )
    tried = np.tile(points.T, (len(who), 1, 1))
    valid = np.isfinite(engine.reports(who, tried)[:, LOGLIK]) & engine.support.contains(points)
    return np.where(valid[:, None, :1], tried[..., :1], tried[..., 1:])


@dataclass
class RandomWalkChains:
    engine: Engine
    sampling: Sampling
    who: np.ndarray
    chains: Chains
    walk: Walk
    steps: int = 0

    @classmethod
    def started(cls, engine: Engine, sampling: Sampling, who: np.ndarray) -> Self:
        shape, groups = (len(who), len(engine.free), sampling.chains), sampling.start_groups
        if sampling.sampler == "arwm-published":
            starts, variance = (
                published_start(engine, who, sampling)[..., 0 * groups],
                np.full(shape, sampling.published.step),
            )
        else:
            starts = dispersed_starts(engine, who, groups.max() + 1)[..., groups]
            variance = np.broadcast_to((engine.start[1][who][:, engine.free, None] / 4) ** 2, shape)
        chains, xp = empty_chains(engine, len(who), sampling.chains), engine.backend.xp
        upload = engine.backend.upload
        walk = Walk(
            upload(starts),
            xp.zeros(chains.report.shape),
            xp.zeros(chains.height.shape),
            upload(variance),
            xp.zeros(shape),
        )
        return cls(engine, sampling, who, chains, walk)

    def select(self, rows: np.ndarray) -> Self:
        backend = self.engine.backend
        return replace(
            self,
            who=self.who[rows],
            chains=take_rows(backend, self.chains, rows),
            walk=take_rows(backend, self.walk, rows),
        )

    def doubts(self, ess: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(ess), bool), np.zeros(len(ess), bool)

    def advance(self, count: int) -> np.ndarray:
        return self.sweep(count, burn_in=0 if self.steps else self.sampling.warmup)

    def sweep(self, count: int, burn_in: int = 0, thin: int = 1) -> np.ndarray:
        """Run `burn_in` sweeps, and then keep `count` draws, one every `thin` sweeps."""
        engine, backend, walk, published = self.engine, self.engine.backend, self.walk, self.sampling.published
        size, items = len(engine.free), len(self.who) * self.sampling.chains
        draws = backend.xp.empty(
            (len(self.who), len(engine.structure.kinds) + REPORT_FIELDS, self.sampling.chains, count)
        )
        rule = Adaptation(
            self.sampling.sampler == "arwm-published", published.eta, published.step_min, published.step_max
        )
        evaluate, who = engine.evaluator(self.who), backend.upload(self.who)
        take_step = backend.repeater(arwm_step, items, engine.target, who, rule, self.chains, walk, draws, cost=120.0)
        begin = max(self.steps, 1) - 1 + burn_in * size
        end = begin + count * thin * size
        engine.tick(0, burn_in + count * thin)
        for step in range(self.steps, end + 1):
            kept, rest = divmod(step - begin, thin * size)
            evaluate(walk.candidate, out=walk.report)
            slot = kept - 1 if rest == 0 else -1
            take_step(step, slot)
            if step and step % size == 0:
                engine.tick(1, 0)
        self.steps = end + 1
        return backend.download(draws)


def sample(engine: Engine, sampling: Sampling) -> Iterator[Posterior]:
    each = sampling.bytes_per_window(len(engine.structure.kinds))
    for who in portions(np.arange(len(engine.windows)), engine.backend, each):
        yield from until_converged(engine, RandomWalkChains.started(engine, sampling, who), sampling, last_resort=True)
