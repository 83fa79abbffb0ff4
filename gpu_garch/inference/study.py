"""A convergence study: how many independent random-walk chains forget where they started."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.inference import diagnostics
from gpu_garch.inference.arwm import RandomWalkChains
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.sampling import Sampling

MOST_KEPT = 1 << 20
"""Draws of one parameter that are held at once, over all chains. A longer stretch is thinned."""


class Study(NamedTuple):
    table: pd.DataFrame
    """A row for each parameter in each stretch of sweeps."""
    draws: np.ndarray
    """[free parameter, chain, draw], from the last stretch."""


def stretches(sweeps: int) -> list[tuple[int, int]]:
    """Each is the second half of the run so far."""
    ends = [sweeps >> halvings for halvings in range(sweeps.bit_length()) if sweeps >> halvings >= 8][::-1]
    return list(zip([ends[0] // 2, *ends], ends))


def run_study(engine: Engine, sampling: Sampling, sweeps: int) -> Study:
    chains = RandomWalkChains.started(engine, sampling, np.array([0]))
    spans, tables = stretches(sweeps), []
    chains.sweep(1, burn_in=spans[0][0] - 1)
    for first, last in spans:
        before = engine.backend.download(chains.walk.accepted)[0].mean(axis=1)
        thin = -(-(last - first) * sampling.chains // MOST_KEPT)
        count, rest = divmod(last - first, thin)
        draws = chains.sweep(count, burn_in=rest, thin=thin)[0, engine.free]
        ess, rhat = np.array([diagnostics.ess_and_rhat(own) for own in draws]).T
        columns = {
            "after": first,
            "sweep": last,
            "parameter": np.array(engine.structure.parameters)[engine.free],
            "mean": draws.mean(axis=(1, 2)),
            "sd": draws.std(axis=(1, 2)),
            "rhat": rhat,
            "nested_rhat": diagnostics.nested_rhat(draws, sampling.start_groups),
            "ess": ess,
            "iact": [thin * float(diagnostics.iact(own)) for own in draws],
            "acceptance": (engine.backend.download(chains.walk.accepted)[0].mean(axis=1) - before) / (last - first),
            "step_size": np.sqrt(np.median(engine.backend.download(chains.walk.step_variance)[0], axis=1)),
        }
        tables.append(pd.DataFrame(columns))
    return Study(pd.concat(tables, ignore_index=True), draws)


def enough_burn_in(table: pd.DataFrame, judge: str) -> int | None:
    """The start of the first stretch from which every R-hat in the column `judge` passes, if the last one does."""
    passes = (table[judge] <= diagnostics.RHAT_LIMIT).groupby(table["after"]).all()
    from_here = passes[::-1].cummin()
    return int(from_here.index[from_here].min()) if from_here.any() else None
