"""One task of a backtest: fit some groups of windows with one model, and forecast the day after each."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.formulas.transforms import TRANSFORMS
from garch_kernels.steps.jobs import LOGLIK
from garch_kernels.structure import Structure
from gpu_garch.data.sample import Sample
from gpu_garch.inference import maximum, posterior
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.sampling import CONSTANT, OK, STALE, Posterior, thinned
from gpu_garch.inference.windows import Windows
from gpu_garch.model.parameters import share_near_2
from gpu_garch.model.priors import Assumptions
from gpu_garch.risk.baselines import BASELINES, fill_baseline
from gpu_garch.risk.predictive import Predictive
from gpu_garch.risk.records import BAND, blank_records, fill_forecasts, realized_returns, record_type
from gpu_garch.risk.schedule import Schedule, Settings

INVALID_MEAN = "invalid posterior mean"
FORECAST_DRAWS = 1024
"""A forecast mixes this many evenly spaced draws, or as many as the ESS target if that is more."""
FORECAST_AT_ONCE = 1 << 16
"""Draws, over all the windows that are forecast together."""


class Forecaster(NamedTuple):
    """A model or a baseline."""

    name: str
    structure: Structure

    def record_type(self, settings: Settings) -> np.dtype:
        sampled = settings.estimator == "bayes" and self.name not in BASELINES
        return record_type(settings, len(self.structure.kinds), settings.keep_draws * sampled)


class Piece(NamedTuple):
    """One group of windows of one series."""

    sample: Sample
    schedule: Schedule
    group: int

    def windows(self, structure: Structure) -> Windows:
        """With no day after the last window's target."""
        start, stop = self.schedule.days(self.group)
        tape = self.sample.tape(structure, start[0], stop[-1] + 1)
        return Windows(structure, tape, start - start[0], stop - start[0], self.schedule.numbers(self.group))


def forecast_pieces(
    backend: Backend, model: Forecaster, pieces: Sequence[Piece], settings: Settings, tick: Callable[[int], None]
) -> list[np.ndarray]:
    """The records of each piece. They share launches, and do not depend on each other. `tick` counts windows."""
    parts = [piece.windows(model.structure) for piece in pieces]
    windows = Windows.joined(parts)
    records = blank_records(len(windows), model.record_type(settings))
    records["status"] = np.where(windows.constant, CONSTANT, OK)
    rows = np.flatnonzero(~windows.constant)
    tick(len(windows) - len(rows))
    if len(rows) and model.name in BASELINES:
        fill_baseline(model.name, Engine(backend, windows[rows], Assumptions()), records, rows, settings)
        tick(len(rows))
    elif len(rows):
        engine = Engine(backend, windows[rows], settings.assumptions, settings.seed)
        fits = (
            maximum.as_posteriors(engine) if settings.estimator == "ml" else posterior.sample(engine, settings.sampling)
        )
        count = 1 if settings.estimator == "ml" else max(FORECAST_DRAWS, settings.sampling.ess)
        summaries = _summarised(fits, engine, records, rows, count)
        while chunk := list(islice(summaries, max(1, FORECAST_AT_ONCE // count))):
            _forecast([entry for entry in chunk if entry[1].size], engine, records, rows, settings)
            tick(len(chunk))
    records["status"][windows.stale & np.isfinite(records["VaR"][:, 0])] = STALE
    return np.split(records, np.cumsum([len(part) for part in parts])[:-1])


def _summarised(
    fits: Iterator[Posterior], engine: Engine, records: np.ndarray, rows: np.ndarray, count: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Record each fit, and pass on only its window and the `count` draws that the forecast needs."""
    for fit in fits:
        record = records[rows[fit.window]]
        record["status"], record["ess"], record["rhat"] = fit.status, fit.ess, fit.rhat
        if fit.draws.size:
            record["point"] = fit.draws.mean(axis=(1, 2))
            record["draws"] = thinned(fit.draws, record["draws"].shape[1])
            record["nu_near_2"] = share_near_2(engine.structure, fit.draws)
        yield fit.window, thinned(fit.draws, count) if fit.draws.size else fit.draws


def _forecast(
    chunk: list[tuple[int, np.ndarray]], engine: Engine, records: np.ndarray, rows: np.ndarray, settings: Settings
) -> None:
    if not chunk:
        return
    windows, size = engine.windows, len(engine.structure.kinds)
    who, draws = (np.array(column) for column in zip(*chunk))
    ordered = np.sort(draws[:, :size], axis=-1)
    records["band"][rows[who]] = ordered[..., (np.array(BAND) * ordered.shape[-1]).astype(int)]
    records["point"][rows[who], size:] = engine.reports(who, records["point"][rows[who], :size, None])[..., 0]
    if settings.method == "plugin":
        valid = np.isfinite(records["point"][rows[who], size + LOGLIK])
        records["status"][rows[who[~valid]]] = INVALID_MEAN
        who = who[valid]
        draws = records["point"][rows[who], :, None]
    realized = realized_returns(windows.tape[windows.stop[who], 0], settings.side)
    if TRANSFORMS[engine.structure.returns].singular_at_zero:
        # The density is infinite at 0, so a move below one tick is scored as in the likelihood.
        zero, tick = windows.facts[who, 2], windows.facts[who, 3]
        realized = np.where(np.abs(realized) < zero, tick, realized)
    if len(who):
        fill_forecasts(records, rows[who], Predictive.of(engine.structure, draws, settings.side), realized, settings)
