"""Samples and maximises one model on each window of an engine, and reduces that to its estimates and criteria.

The draws stay on the backend. The host gets a few numbers for each parameter and each day.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from garch_kernels.jit.decorators import Array
from garch_kernels.steps import criteria as kernels
from garch_kernels.steps.criteria import BEST, MEAN, SD, Described
from garch_kernels.steps.likelihood.jobs import LOGLIK
from garch_kernels.steps.sampling.draws import thin
from gpu_garch.inference import posterior
from gpu_garch.inference.comparison.evidence import Evidence
from gpu_garch.inference.diagnostics import convergence, criteria
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.mle import maximise
from gpu_garch.inference.samplers.base import Posteriors, Sampling, split_to_fit
from gpu_garch.statuses import NO_VALID, NOT_CONVERGED, OK

WAIC_DRAWS = 512
PASS_VALUES = 1 << 21
"""WAIC takes a tile of draws through the days at once on the CPU, and all of them on a GPU.

It takes fewer if a window's paths would pass this many values.
"""
PROBABILITY = 0.95
ESTIMATES = ("mean", "sd", "hpd_low", "hpd_high")


class Assessment(NamedTuple):
    """One model on one series. One that has no fit has only a status."""

    status: str
    figures: dict[str, float] = {}  # noqa: RUF012  (never changed)
    estimates: np.ndarray = np.empty((0, len(ESTIMATES)))
    """[parameter]: its `ESTIMATES`."""
    daily_waic: np.ndarray = np.empty(0)
    near_2: float = 0.0
    """The share of draws whose nu is so near 2 that the posterior mean misleads."""


class Sampled(NamedTuple):
    """What is kept of each window's draws. Only `thinned` is on the backend."""

    status: np.ndarray
    figures: np.ndarray
    intervals: np.ndarray
    near_2: np.ndarray
    thinned: Array


def _sampled(engine: Engine, ranked: Engine, finished: Iterable[Posteriors]) -> Sampled:
    """`ranked` gives the log L by which models are compared."""
    backend, count, size = engine.backend, len(engine.windows), engine.size
    days, nu = int((engine.windows.stop - engine.windows.start).max()), engine.spec.place("nu") or -1
    lanes = min(backend.width if backend.width > 1 else WAIC_DRAWS, 1 << max((PASS_VALUES // days).bit_length() - 1, 0))
    shapes = [(size + 1, len(kernels.FIGURES)), (), (WAIC_DRAWS // lanes, size, lanes)]
    out = Described(*(backend.empty(count, *shape) for shape in shapes))
    status, intervals, mean_logliks = np.full(count, NO_VALID, object), np.zeros((count, size, 2)), np.zeros(count)
    for posteriors in finished:
        if not (valid := posteriors.status != NO_VALID).any():
            continue
        window_ids, (_, chains, length) = posteriors.windows[valid], posteriors.draws.picks.shape
        status[window_ids], rows, total = posteriors.status[valid], len(window_ids), chains * length
        draws, cost = backend.empty(rows, size + 1, total), 3.0 * size * total
        thinning = (posteriors.draws, backend.upload(posteriors.rows[valid]), draws)
        backend.launch(thin, rows, *thinning, cost=cost, scratch=(1, total))
        backend.launch(kernels.describe, rows, draws, backend.upload(window_ids), nu, out, cost=cost, scratch=(1, 1))
        ends = convergence.hpd(backend, draws.reshape(-1, total), PROBABILITY)
        intervals[window_ids] = ends.T.reshape(rows, size + 1, 2)[:, :size]
        if ranked is not engine:
            mean_logliks[window_ids] = backend.download(ranked.evaluator(window_ids)(draws))[:, LOGLIK].mean(axis=1)
    figures = backend.download(out.figures)
    if ranked is not engine:
        figures[:, size, MEAN] = mean_logliks
    return Sampled(status, figures, intervals, backend.download(out.near_2), out.thinned)


def _daily_waic(engine: Engine, window_ids: np.ndarray, thinned: Array) -> list[np.ndarray]:
    """Each day's term of Watanabe's (2010) information criterion, on the deviance scale, for each of some windows."""
    backend, (_, passes, size, lanes), terms = engine.backend, thinned.shape, []
    rows = engine.windows.stop - engine.windows.start + 1
    for piece in split_to_fit(window_ids, backend.budget, 8 * engine.fields * lanes * rows[window_ids]):
        ends = rows[piece].cumsum()
        paths, sums = backend.empty(ends[-1], engine.fields, lanes), backend.empty(ends[-1] - 1, len(kernels.DAY_SUMS))
        waic = backend.empty(len(sums))
        for number in range(passes):
            evaluator = engine.path_evaluator(piece, source=piece * passes + number)
            backend.run(*evaluator.launches(thinned.reshape(-1, size, lanes), paths))
            adding = (paths, number, passes, sums, waic)
            backend.launch(kernels.add_day, len(sums), *adding, cost=2.0 * lanes, scratch=(1, 1))
        daily = backend.download(waic)
        # The row between two windows is no day.
        terms += [daily[end - length : end - 1] for end, length in zip(ends, rows[piece])]
    return terms


def assess(engine: Engine, sampling: Sampling) -> list[Assessment]:
    """Assess each window. If the equation also models x, the figures are of the returns alone, and have no evidence."""
    spec, measurement, size = engine.spec, engine.spec.variance_equation.measurement, engine.size
    of_returns = replace(engine.windows, spec=spec._replace(returns_only=True))
    ranked = Engine(engine.backend, of_returns, engine.prior_spec, engine.seed) if measurement else engine
    evidence = Evidence(engine) if len(engine.free) and not measurement else None
    sampled = _sampled(
        engine, ranked, evidence.posteriors(sampling) if evidence else posterior.estimate(engine, sampling)
    )
    assessments = [Assessment(NO_VALID)] * len(engine.windows)
    if not len(fitted := np.flatnonzero(sampled.status != NO_VALID)):
        return assessments

    means, mean_loglik = sampled.figures[fitted, :size, MEAN], sampled.figures[fitted, size, MEAN]
    maxima = maximise(engine.of(fitted), starts=1, given=sampled.figures[fitted, :size, BEST])
    loglik, at_mean = ranked.reports(fitted, np.stack([maxima.theta, means], axis=2))[:, LOGLIK].T
    free = {spec.parameters[place] for place in engine.free}.difference(measurement.parameters if measurement else ())
    log_evidence, error = np.full((2, len(fitted)), np.nan) if measurement else (loglik, 0 * loglik)
    converged = maxima.converged
    if evidence:
        log_evidence, error, is_missed = (values[fitted] for values in evidence.figures())
        converged = converged & ~is_missed
    daily, days = _daily_waic(ranked, fitted, sampled.thinned), (engine.windows.stop - engine.windows.start)[fitted]
    for row, window in enumerate(fitted):
        figures = {
            "loglik": loglik[row],
            "mean_loglik": mean_loglik[row],
            "aic": criteria.aic(loglik[row], len(free)),
            "bic": criteria.bic(loglik[row], len(free), days[row]),
            "dic": -4 * mean_loglik[row] + 2 * at_mean[row] if np.isfinite(at_mean[row]) else np.nan,
            "waic": daily[row].sum(),
            "parameters": len(free),
            "log_evidence": log_evidence[row],
            "log_evidence_mcse": error[row],
        }
        status = NOT_CONVERGED if sampled.status[window] == OK and not converged[row] else sampled.status[window]
        estimates = np.concatenate([sampled.figures[window, :size][:, [MEAN, SD]], sampled.intervals[window]], axis=1)
        assessments[window] = Assessment(str(status), figures, estimates, daily[row], sampled.near_2[window])
    return assessments
