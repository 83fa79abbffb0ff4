"""`validate`: a backtest's verdict, plot and page, for anyone's forecasts."""

import re
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.api.ledger import tested_ledger
from gpu_garch.arguments.levels import read_horizon, read_level, read_levels
from gpu_garch.arguments.types import File, Levels, Numbers
from gpu_garch.commands import command
from gpu_garch.data import user_forecasts
from gpu_garch.data.doubts import WRONG_UNITS, Doubt, within
from gpu_garch.data.frames import as_frame, has_labels
from gpu_garch.data.provenance import doubts_of, origin_of, warnings_of
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.data.user_forecasts import Forecasts, lined_up, named_level
from gpu_garch.errors import InputError, listed, quoted
from gpu_garch.files import as_path
from gpu_garch.reserved import OWN
from gpu_garch.results.validation import Tested, Validation


@explained(
    realized="Each day's return or P&L, negative for a loss. Or a ledger made by `risk`, which needs nothing more.",
    value_at_risk="The VaR that was forecast for that day, or NaN for none. A table has a column for each VaR to test.",
    level="The VaR's tail probability, 0.01 for a 99% VaR: one for all the columns, or one for each.",
    expected_shortfall="The same day's forecast of the mean loss beyond VaR, with a column for each VaR.",
    pit="The probability that each forecast gave to an outcome as low as the real one: one column, or one for each"
    " VaR.",
)
def validate(
    realized: Numbers | File,
    value_at_risk: Numbers | float | None = None,
    level: Levels | None = None,
    expected_shortfall: Numbers | float | None = None,
    pit: Numbers | None = None,
    *,
    horizon: int = 1,
) -> Validation:
    """Test forecasts that were made elsewhere, or those in a ledger, as `backtest` tests its own.

    VaR and ES are in the units of the outcomes, and may be written as positive losses. So may the outcomes, if they
    are named "loss".

    Examples
    --------
    >>> import gpu_garch as gg
    >>> returns = gg.read_returns("example:sp500")
    >>> gg.validate(returns, returns.rolling(250).quantile(0.01).shift(), 0.01).summary()["verdict"][0]
    'too many breaches'
    """
    call = command(validate, locals())
    if isinstance(realized, str | PathLike) and value_at_risk is None:
        if expected_shortfall is not None or pit is not None or horizon != 1:
            raise InputError("A ledger has its own forecasts, of one day each. Give only the ledger, and any level.")
        return tested_ledger(as_path(realized), None if level is None else read_levels(level), call)
    if value_at_risk is None or level is None:
        raise InputError("validate needs value_at_risk and its level beside the outcomes, or else a ledger's name.")
    horizon, outcomes = read_horizon(horizon), user_forecasts.read_outcomes(realized, "validate")
    days = outcomes.dropna().index.sort_values()
    if not len(days):
        raise InputError("realized is missing (NaN) on every day.")
    names, columns = _columns(value_at_risk, "VaR")
    levels = _for_each([read_level(one, "validate") for one in np.array(level, object).ravel()], names, "level")
    shortfalls = _for_each(
        _columns(expected_shortfall, "ES")[1], names, "expected_shortfall", expected_shortfall is None
    )
    pits = _for_each(_columns(pit, "pit")[1], names, "pit")
    given = [Forecasts(*lined_up(outcomes, *parts, days)[1:]) for parts in zip(columns, shortfalls, pits)]
    outcomes, doubts = user_forecasts.as_outcomes(outcomes, given[0].VaR)
    returns, tested, notes = outcomes.reindex(days).to_numpy(), [], list(warnings_of(realized, value_at_risk))
    doubts += within(doubts_of(realized), days)

    for name, model, at_level, column, forecasts in zip(names, _models(names, levels), levels, columns, given):
        forecasts, changes, new_doubts = user_forecasts.checked(forecasts, returns, at_level, days, name)
        if name != outcomes.name:
            notes += _check_level(name, at_level, horizon, returns, forecasts.VaR)
        if fault := user_forecasts.size_warning(forecasts.VaR, returns):
            new_doubts.append(Doubt.at(WRONG_UNITS, name, days, 0, -1, fault, sure=0))
        notes += [*changes, *_untested_days(column, outcomes.index, days)]
        tested.append(Tested(name, model, at_level, forecasts, [*doubts, *new_doubts]))
    empty, origin = np.empty((len(days), 0)), origin_of(realized)
    read = {name: origin.get(name, "") for name in ("source", "file")}
    series = ReturnSeries(outcomes.name, days, returns, empty, empty, warnings=tuple(dict.fromkeys(notes)), **read)
    return Validation(series, tested, horizon, call)


def _columns(given: Any, what: str) -> tuple[list[str], list[Any]]:
    """The names and the values of an argument's columns. Those that are matched by position stay so."""
    if given is None or np.isscalar(given):
        return [what], [given]
    frame = as_frame(given, what)
    if not frame.shape[1] or (what == "VaR" and not frame.columns.is_unique):
        raise InputError(
            f"{what} needs a column for each forecast, each with its own name. It has {listed(frame) or 'none'}."
        )
    if frame.shape[1] > 1 and not any(isinstance(name, str) for name in getattr(given, "columns", ())):
        frame = frame.set_axis([f"column {place + 1}" for place in range(frame.shape[1])], axis=1)
    return list(frame), [column if has_labels(given) else column.to_numpy() for _, column in frame.items()]


def _for_each(values: list[Any], names: list[str], what: str, may_share: bool = True) -> list[Any]:
    if len(values) == len(names) or (len(values) == 1 and may_share):
        return values * (len(names) // len(values))
    raise InputError(
        f"{what} is given {len(values)} times, for the VaR in {listed(names)}. Give"
        f" {'one for all of them, or ' if may_share else ''}one for each, in the same order."
    )


def _models(names: list[str], levels: list[float]) -> list[str]:
    """The model of each column. Columns at several levels are of one model if their names differ only in the level."""
    stems = [re.sub(r"[\W_]*\d[\d._]*[\W_]*$", "", name) if named_level(name) else name for name in names]
    if len(set(zip(stems, levels))) < len(names) or len(set(stems)) * len(set(levels)) != len(names):
        return names
    if len(set(stems)) == 1:
        return [OWN] * len(names)
    return stems if len(set(levels)) > 1 else names


def _check_level(name: str, level: float, horizon: int, outcomes: np.ndarray, value_at_risk: np.ndarray) -> list[str]:
    """Refuse a column whose name has another level, unless that number may be the horizon and the breaches agree."""
    if (named := named_level(name)) is None or np.isclose(named, level):
        return []
    rate = (outcomes < value_at_risk).sum() / np.isfinite(value_at_risk).sum()
    if user_forecasts.may_be_horizon(name, horizon) and abs(rate - level) < abs(rate - named):
        return [f"The {horizon} in {quoted(name)} was taken for the horizon, and not for a level."]
    raise InputError(
        f"{quoted(name)} is named as the VaR at the level {named:g}, and would be tested at {level:g}. Give that level"
        " (--level), or rename the column."
    )


def _untested_days(value_at_risk: Any, given: pd.Index, days: pd.Index) -> list[str]:
    if np.isscalar(value_at_risk):
        return []
    frame = as_frame(value_at_risk, "value_at_risk")
    left = (frame if has_labels(value_at_risk) else frame.set_axis(given)).dropna().index.difference(days)
    if left.empty:
        return []
    return [f"{len(left):,} days have a VaR and no outcome, first {day_text(left[0])}. They are left out."]
