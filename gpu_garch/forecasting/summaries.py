"""What a forecast needs of each window's draws, kept on the backend."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from garch_kernels.steps.sampling import summaries as kernel
from garch_kernels.steps.sampling.draws import Draws
from garch_kernels.steps.sampling.summaries import BAND, Summaries
from gpu_garch.inference import posterior
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.statuses import NO_VALID, STALE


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
    backend, kinds, mixed = engine.backend, engine.spec.kinds, out.mixed.shape[2]
    arguments = (draws, backend.upload(rows), backend.upload(places), kinds.index("nu") if "nu" in kinds else -1, out)
    cost = engine.size * (math.prod(draws.picks.shape[1:]) + 10.0 * mixed)
    backend.launch(kernel.summarise, len(rows), *arguments, cost=cost, scratch=(1, max(mixed, out.kept.shape[2])))


class Fitted(NamedTuple):
    """Some windows that have a fit. Each field has a row for each."""

    windows: np.ndarray
    statuses: np.ndarray
    summaries: Summaries


def summarised_fits(engine: Engine, sampling: Sampling | None, starts: int, most_mixed: int) -> Iterator[Fitted]:
    """As `posterior.estimate` takes its arguments. A window with no valid parameters never comes."""
    for fit in posterior.estimate(engine, sampling, starts):
        if (valid := fit.status != NO_VALID).any():
            window_ids, (_, chains, count) = fit.windows[valid], fit.draws.picks.shape
            summaries = empty_summaries(engine, len(window_ids), 0, min(most_mixed, chains * count))
            summarise(engine, fit.draws, fit.rows[valid], np.arange(len(window_ids)), summaries)
            yield Fitted(window_ids, np.where(engine.survey.stale[window_ids], STALE, fit.status[valid]), summaries)
