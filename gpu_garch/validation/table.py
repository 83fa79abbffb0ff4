"""The table of forecasts that is tested: a row for each series, model, target and level."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.statuses import OK
from gpu_garch.validation.basel import rolling_count

NO_FORECAST = "no forecast"
DAILY = ("volatility", "ess", "rhat", "status", "pit", "log_score")


def tested_table(
    labels: Mapping[str, Any], levels: Sequence[float], realized: np.ndarray, fields: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """One series and model. A label is one text, or has an entry for each window.

    `fields` has VaR and ES as [window, level]. Those of `DAILY` that it lacks are unknown.
    """
    count, value_at_risk = len(levels), fields["VaR"].ravel()
    daily = {name: np.repeat(fields.get(name, np.full(len(realized), np.nan)), count) for name in DAILY}
    known, hits = np.isfinite(value_at_risk), realized[:, None] < value_at_risk.reshape(-1, count)
    daily["status"] = daily["status"].astype(str) if "status" in fields else np.where(known, OK, NO_FORECAST)
    columns = {
        **{name: label if isinstance(label, str) else label.repeat(count) for name, label in labels.items()},
        "level": np.tile(levels, len(realized)),
        "realized": realized.repeat(count),
        "volatility": daily.pop("volatility"),
        "VaR": value_at_risk,
        "ES": fields["ES"].ravel(),
        "breach": pd.arrays.BooleanArray(hits.ravel(), ~known),
    }
    counts = [rolling_count(*own) for own in zip(hits.T, known.reshape(-1, count).T)]
    return pd.DataFrame(columns | daily | {"breaches_250": np.ravel(counts, order="F")})
