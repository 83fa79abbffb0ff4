"""`coverage_tests`: a backtest's tests, for anyone's forecasts."""

import warnings

import numpy as np
import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.types import Numbers
from gpu_garch.data.user_forecasts import lined_up, read_outcomes
from gpu_garch.errors import InputError
from gpu_garch.forecasting.settings import read_horizon, read_level
from gpu_garch.validation.battery import run_tests
from gpu_garch.validation.record import Record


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
