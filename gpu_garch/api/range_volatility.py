"""`range_volatility`: a day's volatility from its high and low."""

from typing import Any

import pandas as pd

from gpu_garch.data.origin import side_by_side, warned
from gpu_garch.data.volatility import one_series, ranges


def range_volatility(high: Any, low: Any) -> pd.Series:
    """Parkinson's (1980) estimate from each day's high and low: 100·log(high/low) / √(4·log 2).

    A range that cannot be right gives way to the median of the 20 before it, with a UserWarning.
    """
    bars = side_by_side([one_series(high, "high"), one_series(low, "low")])
    return warned(ranges(bars, ""))
