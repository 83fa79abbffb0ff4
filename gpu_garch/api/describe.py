"""`describe`: descriptive statistics of returns."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.inputs import as_frame
from gpu_garch.errors import InputError, quoted
from gpu_garch.inference import residuals


def describe(returns: Any) -> pd.DataFrame:
    """A row of descriptive statistics for each series, without its missing days.

    Kurtosis is 3 for a normal distribution. The Ljung–Box tests, of the values and of their squares, use 10 lags.
    """
    rows = []
    frame = as_frame(returns, "returns").sort_index()
    for name, column in frame.items():
        values = column.dropna().to_numpy()
        if len(values) < 4 or not np.isfinite(values).all():
            raise InputError(f"{quoted(name)} needs at least 4 values, and none infinite, to be described.")
        rows.append(residuals.describe(values))
    return pd.DataFrame(rows, frame.columns.rename("series"))
