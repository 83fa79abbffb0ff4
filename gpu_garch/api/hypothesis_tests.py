"""`lm_test`, `lr_test` and `coverage_tests`: tests of a model's transforms, of nested models, and of VaR forecasts."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.events import with_events
from gpu_garch.arguments.levels import read_horizon, read_level
from gpu_garch.arguments.problems import on_backend, read_problem
from gpu_garch.arguments.types import EventDates, Missing, Numbers, Values
from gpu_garch.data.coerce import as_series
from gpu_garch.data.user_forecasts import lined_up, read_outcomes
from gpu_garch.errors import InputError
from gpu_garch.inference import cost
from gpu_garch.inference.diagnostics import criteria
from gpu_garch.inference.mle import BACKTEST_STARTS, Optimizer, maximise
from gpu_garch.model.names import untransformed
from gpu_garch.results.maximum import Maximum
from gpu_garch.validation.battery import run_tests
from gpu_garch.validation.record import Record


@explained(model='A model with a transform, such as "garch+returns:tukey".')
def lm_test(
    returns: Numbers,
    model: str,
    *,
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    events: EventDates | None = None,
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
    series = with_events(as_series(returns, x, regressors, missing_x=missing_x), events, [model])
    wide = read_problem(series, model, None, fixed, stationary, seed)
    powers = wide.spec.powers
    needed = {*powers, "mu"} if wide.spec.returns == "boxcox" else set(powers)
    if not powers or needed & set(wide.prior_spec.fixed):
        raise InputError(
            f"{wide.model} has no free transform to test. Name the wider model, such as garch+returns:tukey, and leave"
            " its power free."
        )
    wide = on_backend(wide, backend, cost.of_maxima, BACKTEST_STARTS)
    narrow = replace(wide, spec=untransformed(wide.spec))
    maxima, engine = maximise(narrow.engine()), wide.engine()
    if not maxima.converged[0]:
        raise InputError(
            f"The maximum of {narrow.model} was not found, so the test cannot be computed. Check the data with"
            " maximize."
        )
    scale = np.r_[maxima.scale[0], engine.start[1][0, -len(powers) :] / 10]
    theta = criteria.embedded(wide.spec, narrow.spec, maxima.theta[0])
    return pd.Series(criteria.chi_squared(criteria.lagrange_multiplier(Optimizer(engine), theta, scale), len(powers)))


@explained(
    narrow="What `maximize` gave for the model with fewer parameters.",
    wide="What `maximize` gave for the wider model, which nests the other.",
)
def lr_test(narrow: Maximum, wide: Maximum) -> pd.Series:
    """The likelihood-ratio test between two nested models on the same data: `statistic`, `df` and `p`.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> narrow, wide = (gg.maximize("example:sp500", model) for model in ("garch", "garch+t"))
    >>> bool(gg.lr_test(narrow, wide)["p"] < 0.01)
    True
    """
    if not isinstance(narrow, Maximum) or not isinstance(wide, Maximum):
        raise InputError("lr_test takes two results of maximize: the narrower model's, then the wider one's.")
    small, large = narrow._problem, wide._problem
    if small.fitted_to or large.fitted_to:
        raise InputError("A filtered estimate is not the maximum of its data. Give lr_test results of maximize itself.")
    used = {"dates": True, "returns": True, "x": small.spec.exog, "regressors": small.spec.reg}
    used |= {"events": bool(small.spec.events)}
    shared = [part for part, is_used in used.items() if is_used]
    if small.series.fingerprint(*shared) != large.series.fingerprint(*shared):
        raise InputError("The two maxima are of different data. Fit both to the same days.")
    degrees = wide._estimated - narrow._estimated
    few, many = small.prior_spec, large.prior_spec
    freer = many.fixed.items() <= few.fixed.items() and many.stationary <= few.stationary
    if len({problem.spec.definition and problem.spec.definition.fingerprint for problem in (small, large)}) > 1:
        raise InputError(
            f"Whether {narrow.model} is nested in {wide.model} cannot be known, since an equation is your own. Get the"
            " narrower model by fixing parameters of the same equation, or rank them with compare."
        )
    if degrees < 1 or not freer or not criteria.is_nested(small.spec, large.spec):
        raise InputError(
            f"{narrow.model} is not nested in {wide.model}. Give the narrower model first, or rank them with compare."
        )
    return pd.Series(criteria.chi_squared(2 * (wide.loglik - narrow.loglik), degrees))


@explained()
def coverage_tests(
    realized: Numbers,
    value_at_risk: Numbers | float,
    level: float,
    *,
    expected_shortfall: Numbers | float | None = None,
    pit: Numbers | None = None,
    horizon: int = 1,
) -> pd.Series:
    """The statistics and p-values of a backtest's summary, by name. VaR and ES are negative for a loss.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> returns = gg.read_returns("example:sp500")
    >>> gg.coverage_tests(returns[-250:], -3.0, 0.01)[["breaches", "traffic_light"]].tolist()
    [5, 'yellow']
    """
    level, outcomes = read_level(level, "coverage_tests"), read_outcomes(realized, "coverage_tests")
    days = outcomes.index.sort_values()
    returns, forecasts, shortfall, pit = lined_up(outcomes, value_at_risk, expected_shortfall, pit, days)
    if np.isnan(returns[np.isfinite(forecasts)]).any():
        raise InputError("realized is missing (NaN) on a day that has a forecast. Remove that day from both.")
    if (forecasts > 0).any() and not (forecasts <= 0).any():
        warnings.warn(
            "Every VaR is positive. Here VaR is a return, negative for a loss: change its sign.", stacklevel=2
        )
    return pd.Series(run_tests(Record(returns, forecasts, level, shortfall, pit, read_horizon(horizon))))
