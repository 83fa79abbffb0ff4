"""Rough sizes of jobs, from which `backend="auto"` decides whether a GPU would repay its start-up."""

from collections.abc import Iterable
from typing import NamedTuple

from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.optimize import FRACTIONS, probe_count
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.inference.shared_pass import SHORTEST_SHARED

LANE_COST = {"importance": 300.0, "mixture": 600.0}
"""Nanoseconds for each of a window's first proposals, beside its likelihood. It includes refits and the forecast."""
USUAL_STEPS = 15
"""The usual number of Newton steps from a start to a maximum."""


class Work(NamedTuple):
    seconds: float = 0.0
    """The time on one CPU core."""
    lanes: int = 0
    """The number of lanes that can run at once."""


def total(parts: Iterable[Work]) -> Work:
    """The work of jobs that run one after another."""
    seconds, lanes = zip(Work(), *parts)
    return Work(sum(seconds), max(lanes))


def of_likelihood(spec: ModelSpec, days: int, lanes: int, times: int = 1) -> Work:
    return Work(1e-9 * spec.day_cost * days * lanes * times, lanes)


def of_maxima(spec: ModelSpec, days: int, starts: int) -> Work:
    lanes = probe_count(len(spec.kinds), by_days=False) + len(FRACTIONS)
    return of_likelihood(spec, days, starts * lanes, USUAL_STEPS)


def of_posteriors(spec: ModelSpec, days: int, sampling: Sampling, windows: int = 1) -> Work:
    if not sampling.uses_proposals:
        steps = (sampling.warmup + sampling.draws) * len(spec.kinds)
        return of_likelihood(spec, days, sampling.chains * windows, steps)
    run_days = days if windows == 1 else min(days, SHORTEST_SHARED)
    seconds, lanes = of_likelihood(spec, run_days, sampling.first_draws * windows)
    return Work(seconds + 1e-9 * LANE_COST[sampling.sampler] * lanes, lanes)
