"""`validate`: a backtest's verdict, plot and page, for anyone's forecasts."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.levels import read_horizon, read_level
from gpu_garch.arguments.types import Numbers
from gpu_garch.commands import command
from gpu_garch.data.frames import as_frame, has_labels
from gpu_garch.data.provenance import origin_of, warnings_of
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.data.user_forecasts import lined_up, read_outcomes, signed, size_warning
from gpu_garch.errors import InputError, quoted
from gpu_garch.results.validation import Validation


@explained()
def validate(
    realized: Numbers,
    value_at_risk: Numbers | float,
    level: float,
    expected_shortfall: Numbers | float | None = None,
    pit: Numbers | None = None,
    *,
    horizon: int = 1,
) -> Validation:
    """Test forecasts that were made elsewhere, as `backtest` tests its own.

    VaR and ES are in the units of the outcomes, and may be written as positive losses.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> returns = gg.read_returns("example:sp500")
    >>> gg.validate(returns, returns.rolling(250).quantile(0.01).shift(), 0.01).summary()["verdict"][0]
    'too many breaches'
    """
    call = command(validate, locals())
    level, horizon, outcomes = read_level(level, "validate"), read_horizon(horizon), read_outcomes(realized, "validate")
    days = outcomes.dropna().index.sort_values()
    if not len(days):
        raise InputError("realized is missing (NaN) on every day.")
    returns, forecasts, shortfall, pit = lined_up(outcomes, value_at_risk, expected_shortfall, pit, days)
    forecasts, shortfall, notes = signed(forecasts, shortfall, days)
    notes += [*warnings_of(realized, value_at_risk), *_untested_days(value_at_risk, outcomes.index, days)]
    notes += filter(None, [size_warning(forecasts, returns), _sign_warning(outcomes)])
    empty, origin = np.empty((len(days), 0)), origin_of(realized)
    read = {name: origin.get(name, "") for name in ("source", "file")}
    series = ReturnSeries(outcomes.name, days, returns, empty, empty, warnings=tuple(notes), **read)
    return Validation(series, pd.DataFrame({"VaR": forecasts, "ES": shortfall, "pit": pit}), level, horizon, call)


def _untested_days(value_at_risk: Any, given: pd.Index, days: pd.Index) -> list[str]:
    if np.isscalar(value_at_risk):
        return []
    frame = as_frame(value_at_risk, "value_at_risk")
    left = (frame if has_labels(value_at_risk) else frame.set_axis(given)).dropna().index.difference(days)
    if left.empty:
        return []
    return [f"{len(left):,} days have a VaR and no outcome, first {day_text(left[0])}. They are left out."]


def _sign_warning(outcomes: pd.Series) -> str:
    name = outcomes.name.lower()
    if "loss" in name and not re.search("profit|gain", name):
        return (
            f"{quoted(outcomes.name)} was taken to be negative for a loss. If its losses are positive, change its sign."
        )
    return "No realized value is negative. They must be P&L or returns, not values." if outcomes.min() >= 0 else ""
