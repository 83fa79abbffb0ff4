"""`describe`: descriptive statistics of returns."""

import numpy as np
import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.types import Numbers
from gpu_garch.data.frames import as_frame
from gpu_garch.errors import InputError, quoted
from gpu_garch.inference.diagnostics import residuals


@explained(returns="One series, or a DataFrame of many.")
def describe(returns: Numbers) -> pd.DataFrame:
    """A row of descriptive statistics for each series, without its missing days.

    Kurtosis is 3 for a normal distribution. The Ljung–Box tests, of the values and of their squares, use 10 lags.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> gg.describe(gg.read_returns("example:sp500"))["kurtosis"].round(1).tolist()
    [11.2]
    """
    rows = []
    frame = as_frame(returns, "returns").sort_index()
    for name, column in frame.items():
        values = column.dropna().to_numpy()
        if len(values) < 4 or not np.isfinite(values).all():
            raise InputError(f"{quoted(name)} needs at least 4 values, and none infinite, to be described.")
        rows.append(residuals.describe(values))
    return pd.DataFrame(rows, frame.columns.rename("series"))
