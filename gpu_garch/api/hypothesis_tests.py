"""`lm_test`: the Lagrange-multiplier test of a model's transforms."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.types import Missing, Numbers, Values
from gpu_garch.data.coerce import as_sample
from gpu_garch.errors import InputError
from gpu_garch.execution.problem import placed, pose
from gpu_garch.inference import cost
from gpu_garch.inference.diagnostics import criteria
from gpu_garch.inference.mle import USUAL_STARTS, Search, maximise
from gpu_garch.model.names import untransformed


@explained(model='One with a transform, such as "garch+returns:tukey".')
def lm_test(
    returns: Numbers,
    model: str,
    *,
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    missing_x: Missing = "error",
    fixed: Values | None = None,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
) -> pd.Series:
    """The Lagrange-multiplier test that a model's transforms have no effect: `statistic`, `df` and `p`.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> returns = gg.read_returns("example:sp500")
    >>> bool(gg.lm_test(returns, "garch+returns:tukey")["p"] < 0.01)
    True
    """
    (wide,) = pose(as_sample(returns, x, regressors, missing_x=missing_x), [model], None, fixed, stationary, seed)
    powers = [name for name in wide.structure.parameters if name.startswith("lambda")]
    needed = {*powers, "mu"} if wide.structure.returns == "boxcox" else set(powers)
    if not powers or needed & set(wide.assumptions.fixed):
        raise InputError(
            f"{wide.model} has no free transform to test. Name the wider model, such as garch+returns:tukey, and leave"
            " its power free."
        )
    (wide,) = placed([wide], backend, cost.of_maxima, USUAL_STARTS)
    narrow = replace(wide, structure=untransformed(wide.structure))
    maxima, engine = maximise(narrow.engine()), wide.engine()
    if not maxima.converged[0]:
        raise InputError(
            f"The maximum of {narrow.model} was not found, so the test cannot be computed. Check the data with"
            " maximize."
        )
    scale = np.r_[maxima.scale[0], engine.start[1][0, -len(powers) :] / 10]
    theta = criteria.embedded(wide.structure, narrow.structure, maxima.theta[0])
    return pd.Series(criteria.chi_squared(criteria.lagrange_multiplier(Search(engine), theta, scale), len(powers)))
