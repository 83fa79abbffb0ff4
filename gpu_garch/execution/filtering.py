"""An estimate, run over other data."""

from dataclasses import replace

import numpy as np

from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.arguments.checks import check_x
from gpu_garch.data.series import Sample
from gpu_garch.errors import InputError, quoted
from gpu_garch.execution.problem import Problem
from gpu_garch.forecasting.origins import Origins, carried
from gpu_garch.statuses import STALE


def filtered(
    problem: Problem, theta: np.ndarray, status: str, sample: Sample
) -> tuple[Problem, np.ndarray, np.ndarray, str]:
    """The problem on that sample, with theta[parameter, chain, draw], their log L there, and the status."""
    check_x(problem.structure, sample)
    problem = replace(problem, sample=sample, fitted_to=problem.fitted_to or problem.data)
    engine, (size, *shape), count = problem.engine(), theta.shape, theta[0].size
    draws, (lost,) = carried(engine, Origins.at_ends(np.array([0])), problem.backend.upload(theta.reshape(1, size, -1)))
    if lost == count:
        raise InputError(
            f"The variance of {problem.model} leaves its valid range on {quoted(sample.name)}. Check the data and their"
            " units, or fit afresh."
        )
    if lost:
        warning = f"{lost:,} of {count:,} draws have an invalid variance on these data, and others took their places."
        problem = replace(problem, sample=replace(sample, warnings=(*sample.warnings, warning)))
    fields = problem.backend.download(draws).reshape(-1, *shape)
    return problem, fields[:size], fields[size + LOGLIK], STALE if engine.survey.stale[0] else status
