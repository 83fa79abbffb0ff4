"""One model's row in a comparison."""

from typing import Any

import numpy as np

from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.arguments.checks import check_estimable
from gpu_garch.errors import InputError
from gpu_garch.execution.problem import Problem
from gpu_garch.inference.diagnostics import criteria
from gpu_garch.inference.mle import maximise
from gpu_garch.inference.samplers.base import Sampling, thinned
from gpu_garch.model.parameters import MOST_NEAR_2, share_near_2
from gpu_garch.statuses import NOT_CONVERGED, OK

WAIC_DRAWS = 512


def assess(problem: Problem, sampling: Sampling) -> dict[str, Any]:
    try:
        check_estimable(problem.structure, problem.sample, problem.assumptions)
        draws, logliks, status = problem.posterior(sampling)
    except (InputError, MemoryError) as error:
        return {"status": str(error) or "out of memory"}
    if not logliks.size:
        return {"status": status}
    engine, theta = problem.engine(), draws.reshape(len(draws), -1)
    maxima = maximise(engine, starts=1, given=theta[None, :, logliks.argmax()])
    ranked, measurement = problem.of_returns(), problem.structure.record.measurement
    loglik, at_mean = ranked.reports(np.c_[maxima.theta[0], theta.mean(axis=1)])[LOGLIK]
    mean_loglik = (ranked.reports(theta)[LOGLIK] if measurement else logliks).mean()
    free = {problem.structure.parameters[place] for place in engine.free}
    count = len(free.difference(measurement.parameters if measurement else ()))
    return {
        "loglik": loglik,
        "mean_loglik": mean_loglik,
        "aic": criteria.aic(loglik, count),
        "bic": criteria.bic(loglik, count, len(problem.sample)),
        "dic": -4 * mean_loglik + 2 * at_mean if np.isfinite(at_mean) else np.nan,
        "waic": criteria.waic(ranked.engine(), thinned(draws, min(WAIC_DRAWS, theta.shape[1]))),
        "parameters": count,
        "status": NOT_CONVERGED if status == OK and not maxima.converged[0] else status,
        "near_2": share_near_2(problem.structure, theta) > MOST_NEAR_2,
    }
