"""A made-up market, and a fund that holds it: two accounts, a short, a future, yen, cash and a recent listing."""

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2021-01-04", periods=421, name="date")
LISTED = 340
"""The row of NEW's first price."""


def _prices():
    random, variance = np.random.default_rng(1), np.ones(7)
    loadings = np.array([0.7, 0.6, 0.4, 0.5, 0.8, 0.95, -0.3])
    shocks = loadings * random.standard_normal((len(DAYS), 1))
    shocks += np.sqrt(1 - loadings**2) * random.standard_normal((len(DAYS), 7))
    for today in shocks:
        today *= np.sqrt(variance)
        variance = 0.05 + 0.1 * today**2 + 0.85 * variance
    levels = [250, 90, 45, 3000, 80, 2500, 110] * np.exp(
        shocks.cumsum(axis=0) * [1.5, 1.3, 0.9, 1.4, 2, 0.8, 0.5] / 100
    )
    prices = pd.DataFrame(levels, DAYS, ["AAA", "BBB", "CCC", "NIPPON", "NEW", "INDEX", "USDJPY"]).round(4)
    prices.iloc[:LISTED, 4] = np.nan
    return prices


PRICES = _prices()
RETURNS = 100 * np.log(PRICES).diff()[1:]
LAST = PRICES.iloc[-1]

FUND = """\
Account,Symbol,Sector,Quantity,Multiplier,Currency,Proxy
A,AAA,Banks,"12,000",,USD,
B,AAA,Banks,"-2,000",,USD,
A,BBB,Banks,"20,000",,USD,
A,CCC,Food,"(15,000)",,USD,
A,NIPPON,Cars,"40,000",,JPY,
B,NEW,Food,"5,000",,USD,INDEX
B,INDEX,Hedge,-25,50,USD,
A,CASH,Cash,"750,000",,USD,
A,CASH,Cash,"30,000,000",,JPY,
"""
EXPOSURES = {
    "AAA": 10_000 * LAST["AAA"],
    "BBB": 20_000 * LAST["BBB"],
    "CCC": -15_000 * LAST["CCC"],
    "NIPPON": 40_000 * LAST["NIPPON"] / LAST["USDJPY"],
    "NEW": 5000 * LAST["NEW"],
    "INDEX": -25 * 50 * LAST["INDEX"],
    "USD cash": 0.0,
    "JPY cash": 30e6 / LAST["USDJPY"],
}
PLAIN = {"AAA": 1e6, "BBB": 4e5, "CCC": -6e5}
QUICK = {"model": "fhs:garch+t", "estimator": "ml", "horizon": 1}


def write_fund(folder):
    PRICES.to_csv(folder / "prices.csv")
    (folder / "fund.csv").write_text(FUND)
    return folder / "prices.csv", folder / "fund.csv"
