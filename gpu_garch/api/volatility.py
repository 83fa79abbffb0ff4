"""`range_volatility` and `realized_volatility`: each day's volatility, from its bar or from intraday prices."""

import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.types import Numbers
from gpu_garch.data.provenance import column_table, warned
from gpu_garch.data.volatility import DEFAULT_INTERVAL, from_bars, from_extremes, from_intraday, log_prices, one_series
from gpu_garch.errors import InputError


@explained(
    high="Each day's highest price.",
    low="Each day's lowest price.",
    open="Each day's opening price.",
    close="Each day's closing price.",
    adjusted_close="The close, adjusted, where the other prices cross splits or dividends.",
)
def range_volatility(
    high: Numbers,
    low: Numbers,
    open: Numbers | None = None,
    close: Numbers | None = None,
    adjusted_close: Numbers | None = None,
) -> pd.Series:
    """Each day's volatility in percent, to use as `x`.

    From `high` and `low` alone it is Parkinson's (1980) estimate: 100·log(high/low) / √(4·log 2). With `open` and
    `close` it is the root of the night's gap, squared, plus Garman and Klass's (1980) variance. That has a value for
    each return, so none for the first day. A bar that cannot be right gives way to the median range of the 20
    before it, with a UserWarning.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> bars = gg.read_table("example:sp500")
    >>> x = gg.range_volatility(bars["High"], bars["Low"], bars["Open"], bars["Close"])
    >>> round(float(x.iloc[-1]), 2)
    0.9
    """
    given = {"open": open, "high": high, "low": low, "close": close, "adjusted_close": adjusted_close}
    columns = {name: one_series(values, name) for name, values in given.items() if values is not None}
    if len({isinstance(column.index, pd.DatetimeIndex) for column in columns.values()}) > 1:
        raise InputError("Only some of these prices are indexed by date. Give them all the same index.")
    bars = column_table(list(columns.values()), columns)
    if list(columns) == ["high", "low"]:
        return warned(from_extremes(bars, ""))
    if missing := [name for name in ("open", "high", "low", "close") if name not in columns]:
        raise InputError(f"The night's gap needs {' and '.join(missing)} too. Or give only high and low.")
    source = "adjusted_close" if "adjusted_close" in columns else "close"
    returns = log_prices(columns[source], source).diff().iloc[1:]
    return warned(from_bars(bars, returns, ""))


@explained(prices="Intraday prices, indexed by date and time.", interval='How often to sample them, such as "5min".')
def realized_volatility(prices: Numbers, *, interval: str = DEFAULT_INTERVAL) -> pd.Series:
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
