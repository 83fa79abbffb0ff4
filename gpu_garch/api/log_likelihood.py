"""`log_likelihood`: a model's log L at parameters that the user gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.api.explanations import explained
from gpu_garch.arguments.checks import read_model, with_inputs
from gpu_garch.arguments.types import Missing, Numbers, Shaped
from gpu_garch.data.coerce import as_series
from gpu_garch.execution.backends import select_backend
from gpu_garch.inference import cost
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.windows import Windows
from gpu_garch.model.parameters import read_parameters
from gpu_garch.model.priors import PriorSpec


@explained(params="A number for each parameter, or arrays of them, which give an array.")
def log_likelihood(
    returns: Numbers,
    model: str,
    params: Mapping[str, Numbers | float] | Shaped,
    *,
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    missing_x: Missing = "error",
    stationary: bool = True,
    backend: str = "auto",
) -> Any:
    """log L at given parameters. It is −∞ outside the support, or where a variance leaves its valid range.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> returns = gg.read_returns("example:sp500")
    >>> round(gg.log_likelihood(returns, "garch", {"omega": 0.02, "alpha": 0.1, "beta": 0.88}))
    -6955
    """
    series = as_series(returns, x, regressors, missing_x=missing_x)
    (spec,) = with_inputs([read_model(model)], series)
    theta, windows = read_parameters(spec, params), Windows.whole(spec, series.data(spec), len(series))
    lanes = theta.reshape(len(theta), -1)
    chosen = select_backend(backend, cost.of_likelihood(spec, len(series), lanes.shape[1]))
    engine = Engine(chosen, windows, PriorSpec(stationary=stationary))
    values, inside = np.full(lanes.shape[1], -np.inf), engine.support.contains(lanes.T)
    if inside.any():
        values[inside] = engine.reports(np.array([0]), lanes[None, :, inside])[0, LOGLIK]
    return values.reshape(theta.shape[1:]) if theta.ndim > 1 else float(values[0])
