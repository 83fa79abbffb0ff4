"""A convergence study, which measures how soon many independent random-walk chains forget their starting points."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from garch_kernels.steps.sampling.arwm import describe_steps
from gpu_garch.inference.diagnostics import convergence
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.arwm import RandomWalkChains
from gpu_garch.inference.samplers.base import Sampling

MAX_KEPT = 1 << 20
"""The most draws of one parameter that are held at once, over all chains. A longer stretch is thinned."""
DIAGNOSTICS = ("mean", "sd", "rhat", "nested_rhat", "ess", "iact")


class Study(NamedTuple):
    table: pd.DataFrame
    """A row for each parameter in each stretch of sweeps."""
    draws: np.ndarray
    """[free parameter, chain, draw], from the last stretch."""


def stretches(sweeps: int) -> list[tuple[int, int]]:
    """The spans of sweeps that are checked. Each is the second half of the run so far."""
    ends = [sweeps >> halvings for halvings in range(sweeps.bit_length()) if sweeps >> halvings >= 8][::-1]
    return list(zip([ends[0] // 2, *ends], ends))


def _steps_so_far(chains: RandomWalkChains) -> tuple[np.ndarray, np.ndarray]:
    """For each free parameter: the mean number of accepted steps, and the median step's standard deviation."""
    backend, size = chains.engine.backend, len(chains.engine.free)
    out = backend.empty(size, 2)
    backend.launch(describe_steps, size, chains.chains, out, cost=20.0 * chains.sampling.chains, scratch=(1, 1))
    accepted, variance = backend.download(out).T
    return accepted, np.sqrt(variance)


def run_study(engine: Engine, sampling: Sampling, sweeps: int) -> Study:
    chains = RandomWalkChains.started(engine, sampling, np.array([0]))
    spans, tables = stretches(sweeps), []
    chains.sweep(1, burn_in=spans[0][0] - 1)
    accepted, _ = _steps_so_far(chains)
    for first, last in spans:
        thin = -(-(last - first) * sampling.chains // MAX_KEPT)
        count, rest = divmod(last - first, thin)
        draws = chains.sweep(count, burn_in=rest, thin=thin)
        diagnostics = convergence.table(engine.backend, draws, engine.free, sampling.start_groups, DIAGNOSTICS)
        before, (accepted, step_size) = accepted, _steps_so_far(chains)
        columns = {
            "after": first,
            "sweep": last,
            "parameter": np.array(engine.spec.parameters)[engine.free],
            **diagnostics,
            "iact": thin * diagnostics["iact"],
            "acceptance": (accepted - before) / (last - first),
            "step_size": step_size,
        }
        tables.append(pd.DataFrame(columns))
    theta = engine.backend.download(draws.theta)[0, engine.free]  # ARWM's pool is its draws, one chain after another
    return Study(pd.concat(tables, ignore_index=True), theta.reshape(len(theta), sampling.chains, count))


def enough_burn_in(table: pd.DataFrame, column: str) -> int | None:
    """The start of the first stretch from which every R-hat in the column `column` passes, if the last one does."""
    passes = (table[column] <= convergence.RHAT_LIMIT).groupby(table["after"]).all()
    from_here = passes[::-1].cummin()
    return int(from_here.index[from_here].min()) if from_here.any() else None
