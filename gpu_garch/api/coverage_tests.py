"""`coverage_tests`: a backtest's tests, for anyone's forecasts."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.inputs import as_frame, labelled
from gpu_garch.errors import InputError
from gpu_garch.forecasting.schedule import read_levels
from gpu_garch.validation.verdict import Record, run_tests


def coverage_tests(
    realized: Any, value_at_risk: Any, level: float, *, expected_shortfall: Any = None, pit: Any = None
) -> pd.Series:
    """The statistics and p-values of a backtest's summary, by name.

    VaR and ES are returns, so negative for a loss; NaN marks a day with no forecast. Series are matched by index. The
    ES tests need `expected_shortfall`, and `pit`, each day's forecast distribution function at its realized return.
    """
    levels, outcomes = read_levels(level), as_frame(realized, "realized")
    if len(levels) > 1 or outcomes.shape[1] != 1 or not len(outcomes):
        raise InputError("coverage_tests takes one level, and one series of realized returns that is not empty.")
    given, days = outcomes.index, outcomes.index.sort_values()

    def column(values: Any, what: str) -> Any:
        if values is None and what != "value_at_risk":
            return None
        frame = labelled([values] * len(days) if np.isscalar(values) else values, what, given)
        if frame.shape[1] != 1 or not frame.index.isin(days).any() or np.isinf(frame.to_numpy()).any():
            raise InputError(f"{what} must be one series with no infinite value, on the same days as realized.")
        return frame.reindex(days).to_numpy()[:, 0]

    names = ("realized", "value_at_risk", "expected_shortfall", "pit")
    returns, forecasts, shortfall, pit = map(column, (outcomes, value_at_risk, expected_shortfall, pit), names)
    if np.isnan(returns[np.isfinite(forecasts)]).any():
        raise InputError("realized is missing (NaN) on a day that has a forecast. Remove that day from both.")
    if pit is not None and ((pit < 0) | (pit > 1)).any():
        raise InputError("pit must lie between 0 and 1.")
    if (forecasts > 0).any() and not (forecasts <= 0).any():
        warnings.warn(
            "Every VaR is positive. Here VaR is a return, negative for a loss: change its sign.", stacklevel=2
        )
    return pd.Series(run_tests(Record(returns, forecasts, levels[0], shortfall, pit)))
