"""A model's shocks, and its news impact curve (Engle and Ng, 1993): the next volatility against the last return."""

import numpy as np

from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.host import elementwise
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.jobs import MEAN, VARIANCE
from gpu_garch.execution.problem import Problem

LAST_DAY = -2
"""The row of the last day, in data or in paths. Both end with a row for the next day."""


def shocks(spec: ModelSpec, theta: np.ndarray, returns: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Returns the shocks e[day, draw], from theta[parameter, draw], returns[day] and the conditional means."""
    y = returns[:, None]
    if spec.returns:
        y = elementwise(TRANSFORMS[spec.returns].forward, y, theta[spec.span("lambda_returns")[0]])
    return y - means


def news_impact(problem: Problem, theta: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """The next day's σ[return, draw], had the last day's return been each of these."""
    data, variances = problem.series.data(problem.spec), []
    for day in _other_last_days(problem, theta, returns):
        data[LAST_DAY, : len(day)] = day
        variances.append(problem.reports(theta, data)[VARIANCE])
    return np.sqrt(np.abs(variances))


def _other_last_days(problem: Problem, theta: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """[return, column]: the last day's data for each return. An x that the equation models moves
    with it, by the draws' median.
    """
    spec, measurement = problem.spec, problem.spec.variance_equation.measurement
    if not measurement:
        return returns[:, None]
    day, values = problem.engine().paths(0, theta)[LAST_DAY], dict(zip(spec.parameters, theta))
    z = shocks(spec, theta, returns, day[MEAN]) / np.sqrt(day[VARIANCE])
    x = measurement.expected(values, np.log(day[VARIANCE])) + measurement.response(values, z)
    return np.c_[returns, np.median(x, axis=1)]
