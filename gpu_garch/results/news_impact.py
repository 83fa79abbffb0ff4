"""Shocks, and what the last day's would do to the next day's volatility."""

import numpy as np

from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.host import elementwise
from garch_kernels.model.spec import Structure
from garch_kernels.steps.likelihood.jobs import MEAN, VARIANCE
from gpu_garch.execution.problem import Problem

LAST_DAY = -2
"""Its row in a tape or in paths, which both end with the next day."""


def shocks(structure: Structure, theta: np.ndarray, returns: np.ndarray, means: np.ndarray) -> np.ndarray:
    """e[day, draw], from theta[parameter, draw], returns[day] and the conditional means."""
    y = returns[:, None]
    if structure.returns:
        y = elementwise(TRANSFORMS[structure.returns].forward, y, theta[structure.span("lambda_returns")[0]])
    return y - means


def news_impact(problem: Problem, theta: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """The next day's σ[return, draw], had the last day's return been each of these."""
    tape, variances = problem.sample.tape(problem.structure), []
    for day in _other_last_days(problem, theta, returns):
        tape[LAST_DAY, : len(day)] = day
        variances.append(problem.reports(theta, tape)[VARIANCE])
    return np.sqrt(np.abs(variances))


def _other_last_days(problem: Problem, theta: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """[return, column of the tape]. An x that the equation models moves with the return, by the draws' median."""
    structure, measurement = problem.structure, problem.structure.record.measurement
    if not measurement:
        return returns[:, None]
    day, values = problem.engine().paths(0, theta)[LAST_DAY], dict(zip(structure.parameters, theta))
    z = shocks(structure, theta, returns, day[MEAN]) / np.sqrt(day[VARIANCE])
    x = measurement.expected(values, np.log(day[VARIANCE])) + measurement.response(values, z)
    return np.c_[returns, np.median(x, axis=1)]
