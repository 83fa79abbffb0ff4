"""`realized_volatility`: a day's volatility from its intraday prices."""

from typing import Any

import pandas as pd

from gpu_garch.data.volatility import USUAL_INTERVAL, from_intraday


def realized_volatility(prices: Any, *, interval: str = USUAL_INTERVAL) -> pd.Series:
    """The root of each day's sum of squared percent log returns, from intraday prices indexed by time.

    Prices are sampled every `interval` from the day's first, taking the last trade at or before each moment, and the
    day's last price closes the final interval. No overnight return enters. A day with one price is NaN.
    """
    return from_intraday(prices, interval)
