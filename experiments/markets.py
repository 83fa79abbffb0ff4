"""The markets on which `auto` is chosen and judged, and the scores of forecasts across them."""

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import gpu_garch as gg
from side_by_side import data_file

LEVELS = (0.01, 0.025, 0.05)
REALIZED = {"ftse": "ftse100-2000-2020.csv", "ssmi": "smi-2000-2017.csv"}
"""The indices that have a realized volatility, which stands for their range."""
KEYS = ["series", "target", "level"]


class Markets(NamedTuple):
    returns: dict[str, pd.Series]
    x: dict[str, pd.Series]
    """Of those that have a range."""

    def only(self, names: Any) -> "Markets":
        return Markets(*({name: series for name, series in part.items() if name in names} for part in self))

    def until(self, date: str) -> "Markets":
        cut = Markets(*({name: series[:date] for name, series in part.items()} for part in self))
        return cut.only([name for name, series in cut.returns.items() if len(series) > 1000])

    @property
    def ranged(self) -> "Markets":
        return self.only(self.x)

    @property
    def closes(self) -> "Markets":
        return Markets(self.returns, {})

    def backtest(self, models: Any, size: int, **options: Any) -> gg.Backtest:
        """Over every day that has a window before it."""
        options = {"windows": "all", "refit_every": 21, "keep_draws": 0, "levels": LEVELS} | options
        return gg.backtest(self.returns, models, x=self.x or None, window_size=size, **options)


def _from_bars(bars: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        x = gg.range_volatility(bars["high"], bars["low"], bars["open"], bars["close"])
    return 100 * np.log(bars["close"]).diff().dropna(), x


def from_example(name: str, days: int = 1100) -> Markets:
    returns, x = _from_bars(gg.read_table(f"example:{name}")[-days:].rename(columns=str.lower))
    return Markets({name: returns}, {name: x})


def from_file(options: argparse.Namespace, name: str) -> Markets:
    """A long file of bars: ticker, date, open, high, low and close."""
    markets, prices = Markets({}, {}), pd.read_csv(data_file(options, name), index_col="date", parse_dates=True)
    for ticker, bars in prices.groupby("ticker"):
        markets.returns[ticker], markets.x[ticker] = _from_bars(bars)
    return markets


def halves(options: argparse.Namespace) -> tuple[Markets, Markets]:
    """For choosing, and for reporting. The tickers alternate in alphabetical order, and so do the indices."""
    if options.small:
        return from_example("nasdaq"), from_example("sp500")
    markets = from_file(options, "markets.csv")
    tickers = sorted(markets.returns)
    for name, file in REALIZED.items():
        table = gg.read_table(data_file(options, file))
        markets.returns[name], markets.x[name] = table["return"], table["rv5"]
    indices = gg.read_table(data_file(options, "31-indices-2000-2021.csv")).drop(columns=["sp500", *REALIZED])
    markets.returns.update({name: index.dropna() for name, index in indices.items()})
    others = sorted([*indices, *REALIZED])
    return markets.only(tickers[::2] + others[::2]), markets.only(tickers[1::2] + others[1::2])


def losses(run: gg.Backtest | pd.DataFrame, label: str = "") -> pd.DataFrame:
    """Each forecast's breach, quantile loss, and Fissler and Ziegel's joint loss of VaR and ES."""
    table = run if isinstance(run, pd.DataFrame) else run.forecasts
    level, realized, value_at_risk, shortfall = (table[name] for name in ("level", "realized", "VaR", "ES"))
    breach = (realized < value_at_risk).astype(float).where(value_at_risk.notna())
    joint = breach * (realized - value_at_risk) / (level * shortfall) + value_at_risk / shortfall - 1
    return table[KEYS].assign(
        forecaster=label or table["model"],
        breach=breach,
        loss=(level - breach) * (realized - value_at_risk),
        joint=joint + np.log(-shortfall.where(shortfall < 0)),
        ok=table["status"] == "ok",
    )


def _mean_and_error(gains: pd.DataFrame, weeks: int) -> tuple[pd.Series, pd.Series]:
    """Markets move together, so the error is clustered by so many weeks."""
    days = gains.index.get_level_values("target")
    blocks = (gains - gains.mean()).groupby((days - pd.Timestamp("1970-01-05")).days // (7 * weeks)).sum()
    return 100 * gains.mean(), 100 * np.sqrt((blocks**2).sum()) / len(gains)


def scores(parts: list[pd.DataFrame], rivals: list[str], weeks: int = 1) -> pd.DataFrame:
    """Against the rival with the least pooled loss, on the days that all have a forecast for.

    Each loss is over the rival's mean in its market and at its level, so that calm markets count as much as wild ones.
    """
    table = pd.concat(parts)
    wide = table.pivot(index=KEYS, columns="forecaster", values=["loss", "joint"])
    loss, joint = wide["loss"].dropna(), wide["joint"].dropna()
    sizes = loss.groupby(["series", "level"]).transform("mean")
    rivals = [name for name in rivals if name in loss]
    best = loss[rivals].div(sizes[rivals].mean(axis=1), axis=0).mean().idxmin()
    gains = loss.sub(loss[best], axis=0).div(sizes[best], axis=0)
    result = 100 * table.pivot_table("breach", "forecaster", "level").add_prefix("breaches at ")
    result["loss"], result["error"] = _mean_and_error(gains, weeks)
    by_market = gains.groupby("series").mean()
    result["lower in"] = (by_market < 0).sum().astype(str) + f" of {len(by_market)}"
    result["ES loss"], result["its error"] = _mean_and_error(joint.sub(joint[best], axis=0), weeks)
    result["ok"] = 100 * table.groupby("forecaster")["ok"].mean()
    result["no forecast"] = table["loss"].isna().groupby(table["forecaster"]).sum() // table["level"].nunique()
    return result.sort_values("loss").round(2).rename_axis(index=None, columns=None)
