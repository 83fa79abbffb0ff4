"""Made-up markets, and the files with faults that tests/saved/format-2 has runs of. These must never change."""

import numpy as np
import pandas as pd

from cases import garch_returns

DAYS = pd.bdate_range("2021-01-04", periods=320, name="Date")


def closes(seed, days=DAYS):
    """Prices that share half their variance with every other seed's."""
    returns = (garch_returns(len(days), seed) + garch_returns(len(days), 99)) / np.sqrt(2)
    return pd.Series(100 * np.exp(returns.cumsum() / 100), days, name="Close").round(4)


def bars(seed):
    close, (night, up, down) = closes(seed), np.random.default_rng(seed).normal(0, 0.004, (3, len(DAYS)))
    opening = close.shift().bfill() * np.exp(night)
    high, low = np.maximum(opening, close) * np.exp(abs(up)), np.minimum(opening, close) * np.exp(-abs(down))
    return pd.DataFrame({"Open": opening, "High": high, "Low": low, "Close": close}).round(4)


def scaled(table, rows, factor, columns=slice(None)):
    table = table.copy()
    table.loc[table.index[rows], columns] *= factor
    return table


def with_weekends():
    """A coin that trades every day, and a stock that does not, nor on two holidays."""
    every = pd.date_range(DAYS[0], DAYS[-1], name="Date")
    return pd.DataFrame({"COIN": closes(5, every), "STOCK": closes(1).drop(DAYS[[100, 203]])}, every)


def two_clocks():
    return pd.concat({"A": closes(1), "B": closes(2).shift(5, freq="h")}, axis=1, sort=True)


def raw_price_and_return():
    close = closes(1)
    return pd.DataFrame({"PRC": close * np.where(np.arange(320) < 290, 2, 1), "RET": close.pct_change().round(6)})


def repeated_row():
    return pd.concat([bars(1), scaled(bars(1)[50:51], [0], 1.001, "High")]).sort_index(kind="stable")


def copied_bars():
    table = scaled(bars(1), [280], 0.55, "Low")
    table.iloc[290:300, :3] = np.nan
    return table.ffill()


def adjusted_under_a_long_name():
    return pd.DataFrame({"Close": closes(1), "5a. adjusted close (US dollars)": closes(1) * np.linspace(0.9, 1, 320)})


HALVES = {"A": 0.5, "B": 0.5}
OLD_RUNS = {
    "copied-bars": (copied_bars, {"models": "auto", "estimator": "ml"}),
    "repeated-row": (repeated_row, {"models": "auto", "estimator": "ml"}),
    "raw-price": (raw_price_and_return, {"models": "ewma"}),
    "other-close": (adjusted_under_a_long_name, {"models": "ewma"}),
    "weekends": (with_weekends, {"models": "ewma", "weights": {"COIN": 0.05, "STOCK": 0.95}}),
    "two-clocks": (two_clocks, {"models": "ewma", "weights": HALVES}),
}
"""Version 0.3.0 backtested the last 8 days of each up to `SAVED_UNTIL`, and fitted those that hold nothing."""
SAVED_UNTIL = "2022-03-11"
