"""Turns a ledger into the tests of its forecasts, for `validate` and `load`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import NIGHT, Doubt
from gpu_garch.data.frequency import runs
from gpu_garch.data.series import ReturnSeries, days_text, in_usual_unit
from gpu_garch.data.user_forecasts import Forecasts
from gpu_garch.errors import InputError, listed
from gpu_garch.portfolio.pnl import PORTFOLIO
from gpu_garch.results.validation import Tested, Validation
from gpu_garch.statuses import OK
from gpu_garch.storage.ledger import opened


def tested_ledger(path: Path, levels: Sequence[float] | None, command: str) -> Validation:
    """Each night's forecast of the next day, against what its holdings made. By default every level is tested."""
    with opened(path) as ledger:
        every, forecasts = ledger.nights(), ledger.forecasts(horizon=1)
    if (nights := every[every["day"].notna()].drop_duplicates("day", keep="last")).empty:
        raise InputError(f"{path} has no outcome yet. A night gains one when risk is run with the next day's prices.")
    forecasts = forecasts[forecasts["night_id"].isin(nights["id"])]
    if absent := set(levels or ()) - set(known := forecasts["level"].unique().tolist()):
        raise InputError(f"{path} has no VaR at the level {min(absent):g}. Its levels are {listed(known)}.")
    days, models = in_usual_unit(pd.DatetimeIndex(nights["day"], name="date")), nights["model"].unique()
    notes = []
    if len(models) > 1:
        notes.append(f"The ledger's forecasts were made by {listed(models)}, and are tested together as one model.")
    if len(waiting := every["night"].iloc[:-1][every["day"].iloc[:-1].isna()]):
        notes.append(
            f"{len(waiting):,} earlier nights have no outcome, since prices were missing: {listed(waiting, 5)}."
        )
    tested, doubts, model = [], _doubts(nights, days), models[0] if len(models) == 1 else "ledger"
    for level in levels or known:
        at_level = forecasts[forecasts["level"] == level].set_index("night_id").reindex(nights["id"])
        figures = Forecasts(at_level["VaR"].to_numpy(), at_level["ES"].to_numpy(), nights["pit"].to_numpy())
        tested.append(Tested(f"VaR {level:g}", model, level, figures, doubts))
    nothing, units = np.empty((len(days), 0)), nights["units"].iloc[0]
    series = ReturnSeries(
        PORTFOLIO, days, nights["pnl"].to_numpy(), nothing, nothing, units=units, warnings=tuple(notes), file=str(path)
    )
    return Validation(series, tested, 1, command)


def _doubts(nights: pd.DataFrame, days: pd.Index) -> list[Doubt]:
    """A doubt for each run of nights whose forecast or outcome was not ok."""
    doubts = []
    for what, prefix in (("forecast", ""), ("outcome", "outcome_")):
        statuses = nights[f"{prefix}status"].to_numpy()
        for first, last in runs(statuses != OK):
            why = nights[f"{prefix}doubts"].iloc[first]
            message = f"The {what} for {days_text(days[first], days[last])} is not ok: {why or statuses[first]}."
            doubts.append(Doubt.at(NIGHT, PORTFOLIO, days, first, last, message, sure=0))
    return doubts
