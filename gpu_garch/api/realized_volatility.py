"""`realized_volatility`: a day's volatility from its intraday prices."""

import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.types import Numbers
from gpu_garch.data.realized import USUAL_INTERVAL, from_intraday


@explained(prices="Intraday prices, indexed by date and time.", interval='How often to sample them, such as "5min".')
def realized_volatility(prices: Numbers, *, interval: str = USUAL_INTERVAL) -> pd.Series:
    """The root of each day's sum of squared percent log returns.

    Prices are sampled from the day's first, taking the last trade at or before each moment, and the day's last price
    closes the final interval. No overnight return enters. A day with one price is NaN.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> import pandas as pd
    >>> prices = pd.Series([100, 101, 100], pd.date_range("2024-01-02 09:30", periods=3, freq="10min"))
    >>> gg.realized_volatility(prices).round(2).tolist()
    [1.41]
    """
    return from_intraday(prices, interval)
