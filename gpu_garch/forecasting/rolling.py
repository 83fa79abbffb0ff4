"""One task of a backtest: fit some groups of windows with one model, and forecast the day after each."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.formulas.transforms import TRANSFORMS
from garch_kernels.steps.jobs import LOGLIK
from garch_kernels.steps.summaries import Summaries, summarise
from garch_kernels.structure import Structure
from gpu_garch.data.sample import Sample
from gpu_garch.forecasting.baselines import BASELINES, fill_baseline
from gpu_garch.forecasting.predictive import Predictive
from gpu_garch.forecasting.records import blank_records, fill_forecasts, realized_returns, record_type
from gpu_garch.forecasting.schedule import Schedule, Settings
from gpu_garch.inference import maximum, posterior
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.windows import Windows
from gpu_garch.model.priors import Assumptions
from gpu_garch.statuses import CONSTANT, NO_VALID, OK, STALE

INVALID_MEAN = "invalid posterior mean"
FORECAST_DRAWS = 1024
"""A forecast mixes this many evenly spaced draws, or as many as the ESS target if that is more."""


class Forecaster(NamedTuple):
    """A model or a baseline."""

    name: str
    structure: Structure

    def record_type(self, settings: Settings) -> np.dtype:
        sampled = settings.estimator == "bayes" and self.name not in BASELINES
        return record_type(settings, self.structure, settings.keep_draws * sampled)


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
    engine = Engine(backend, windows, Assumptions() if model.name in BASELINES else settings.assumptions, settings.seed)
    constant, stale = engine.survey.constant, engine.survey.stale
    records["status"] = np.where(constant, CONSTANT, OK)
    if not constant.any():
        _fill(model, engine, records, settings, tick)
    elif len(rows := np.flatnonzero(~constant)):
        others = records[rows]
        _fill(model, Engine(backend, windows[rows], engine.assumptions, engine.seed), others, settings, tick)
        records[rows] = others
    tick(int(constant.sum()))
    records["status"][stale & np.isfinite(records["VaR"][:, 0])] = STALE
    return np.split(records, np.cumsum([len(part) for part in parts])[:-1])


def _fill(
    model: Forecaster, engine: Engine, records: np.ndarray, settings: Settings, tick: Callable[[int], None]
) -> None:
    """Fill in a blank record for each of the engine's windows."""
    if model.name in BASELINES:
        fill_baseline(model.name, engine, records, settings)
        tick(len(records))
    else:
        _forecast(engine, records, settings, *_summarised(engine, records, settings, tick))


def _summarised(
    engine: Engine, records: np.ndarray, settings: Settings, tick: Callable[[int], None]
) -> tuple[np.ndarray, Summaries]:
    """Fit every window, and record how that went. Returns those that have a fit, and what is kept of their draws."""
    backend, count, size = engine.backend, len(records), engine.size
    if settings.estimator == "ml":
        fits, mixed = maximum.as_posteriors(engine), 1
    else:
        fits, mixed = posterior.sample(engine, settings.sampling), max(FORECAST_DRAWS, settings.sampling.ess)
    summaries = Summaries(
        mean=backend.empty(count, size, 1),
        band=backend.empty(*records["band"].shape),
        near_2=backend.empty(count),
        kept=backend.empty(*records["draws"].shape),
        mixed=backend.empty(count, size + engine.fields, mixed),
    )
    room = (1, max(mixed, settings.keep_draws))
    nu = engine.structure.kinds.index("nu") if "nu" in engine.structure.kinds else -1
    for fit in fits:
        for name in ("status", "ess", "rhat"):
            records[name][fit.windows] = getattr(fit, name)
        if (valid := fit.status != NO_VALID).any():
            rows, who = backend.upload(fit.rows[valid]), backend.upload(fit.windows[valid])
            cost = size * (math.prod(fit.draws.picks.shape[1:]) + 10.0 * mixed)
            backend.launch(summarise, len(rows), fit.draws, rows, who, nu, summaries, cost=cost, room=room)
        tick(len(fit.windows))
    return np.flatnonzero(records["status"] != NO_VALID.encode()), summaries


def _forecast(engine: Engine, records: np.ndarray, settings: Settings, who: np.ndarray, summaries: Summaries) -> None:
    """Record the summaries and the forecasts of the windows `who`. The other windows' summaries were never written."""
    backend, windows, size = engine.backend, engine.windows, engine.size
    if not len(who):
        return
    unfitted = np.setdiff1d(np.arange(len(records)), who, assume_unique=True)
    for name, values in (("band", summaries.band), ("nu_near_2", summaries.near_2), ("draws", summaries.kept)):
        records[name] = backend.download(values)
        records[name][unfitted] = np.nan
    records["point"][who, :size] = backend.download(summaries.mean)[who, :, 0]
    records["point"][who, size:] = backend.download(engine.evaluator(who, who)(summaries.mean))[..., 0]

    draws = summaries.mixed
    if settings.method == "plugin":
        valid = np.isfinite(records["point"][who, size + LOGLIK])
        records["status"][who[~valid]] = INVALID_MEAN
        who, draws = who[valid], backend.upload(records["point"][..., None])
    realized = realized_returns(windows.tape[windows.stop[who], 0], settings.side)
    if TRANSFORMS[engine.structure.returns].singular_at_zero:
        # The density is infinite at 0, so a move below one tick is scored as in the likelihood.
        zero, tick_size = engine.survey.facts[who, 2:4].T
        realized = np.where(np.abs(realized) < zero, tick_size, realized)
    if len(who):
        predictive = Predictive.of(backend, engine.structure, draws, who)
        fill_forecasts(records, who, predictive.measures(settings.levels, settings.side, realized))
