"""What a forecast needs of each window's draws, kept on the backend."""

import math

import numpy as np

from garch_kernels.steps import summaries as kernel
from garch_kernels.steps.draws import Draws
from garch_kernels.steps.summaries import BAND, Summaries
from gpu_garch.inference.engine import Engine


def empty_summaries(engine: Engine, windows: int, kept: int, mixed: int) -> Summaries:
    empty, fields = engine.backend.empty, engine.size + engine.fields
    return Summaries(
        mean=empty(windows, engine.size, 1),
        band=empty(windows, engine.size, len(BAND)),
        near_2=empty(windows),
        kept=empty(windows, fields, kept),
        mixed=empty(windows, fields, mixed),
    )


def summarise(engine: Engine, draws: Draws, rows: np.ndarray, places: np.ndarray, out: Summaries) -> None:
    """Some rows of the draws go to these places in the summaries."""
    backend, kinds, mixed = engine.backend, engine.structure.kinds, out.mixed.shape[2]
    arguments = (draws, backend.upload(rows), backend.upload(places), kinds.index("nu") if "nu" in kinds else -1, out)
    cost = engine.size * (math.prod(draws.picks.shape[1:]) + 10.0 * mixed)
    backend.launch(kernel.summarise, len(rows), *arguments, cost=cost, room=(1, max(mixed, out.kept.shape[2])))
