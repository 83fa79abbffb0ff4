"""Figures from plain tables. They are made without pyplot, so they need no screen and hold no global state."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure

from gpu_garch.reporting.text import printable

INK, BLUE, ORANGE, RED = "#8a929b", "#1f5fa8", "#d98614", "#c2261b"
WIDTH = 8.0


def _grid(count: int, columns: int, height: float) -> tuple[Figure, np.ndarray]:
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for spare in axes[count:]:
        spare.remove()
    for own in axes[:count]:
        own.spines[["top", "right"]].set_visible(False)
    return figure, axes[:count]


def _single(title: str, x_label: str, y_label: str, height: float = 3.2) -> tuple[Figure, Any]:
    figure, (axes,) = _grid(1, 1, height)
    axes.set_title(printable(title), loc="left", fontsize=11, parse_math=False)
    axes.set(xlabel=x_label, ylabel=y_label)
    return figure, axes


def _date_axis(axes: Any, index: pd.Index) -> None:
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, show_offset=False))
    axes.margins(x=0.01)


def _legend(figure: Figure) -> None:
    figure.legend(loc="outside lower center", ncols=5, frameon=False)


def breaches(days: pd.DataFrame, title: str, outcome: str = "return") -> Figure:
    """`days` has the columns of a backtest's forecasts, for one series, model and level."""
    figure, axes = _single(title, "", outcome)
    days = days.set_index("target")
    hits = days[days["breach"].fillna(False)]
    axes.vlines(days.index, 0, days["realized"], color=INK, linewidth=1 if len(days) < 600 else 0.4, label=outcome)
    axes.plot(days["VaR"], color=BLUE, linewidth=1.2, label="VaR")
    if days["ES"].notna().any():
        axes.plot(days["ES"], color=ORANGE, linewidth=1, label="ES")
    axes.plot(hits["realized"], "o", color=RED, markersize=4, label=f"breach ({len(hits)})")
    if len(doubted := days.index[days["status"] != "ok"]):
        axes.plot(doubted, np.zeros(len(doubted)), "kx", markersize=4, label="not ok")
    if days["VaR"].abs().max() > 1000:
        axes.yaxis.set_major_formatter("{x:,.0f}")
    _date_axis(axes, days.index)
    _legend(figure)
    return figure


def volatility(path: pd.DataFrame, shocks: pd.Series, title: str) -> Figure:
    figure, axes = _single(title, "", "volatility")
    axes.plot(shocks.abs(), ".", color=INK, markersize=1.5, label="absolute shock")
    axes.fill_between(
        path.index, path["low"], path["high"], color=ORANGE, alpha=0.6, linewidth=0, label="credible band"
    )
    axes.plot(path["volatility"], color=BLUE, linewidth=0.7, label="volatility")
    axes.set_ylim(0, 1.4 * path["high"].max())
    _date_axis(axes, path.index)
    _legend(figure)
    return figure


def parameters(bands: pd.DataFrame) -> Figure:
    """`bands` has the columns origin, parameter, low, median and high."""
    groups = bands.set_index("origin").groupby("parameter", sort=False)
    figure, grid = _grid(len(groups), 2, 1.8)
    for axes, (name, band) in zip(grid, groups):
        axes.fill_between(band.index, band["low"], band["high"], color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(band["median"], color=BLUE, linewidth=1)
        axes.set_title(name, loc="left", fontsize=10)
        _date_axis(axes, band.index)
    return figure


def traces(draws: Mapping[str, np.ndarray]) -> Figure:
    figure, grid = _grid(2 * len(draws), 2, 1.3)
    for (name, values), trace, density in zip(draws.items(), grid[::2], grid[1::2]):
        step = max(1, values.shape[1] // 500)
        trace.plot(np.arange(values.shape[1])[::step], values[:4, ::step].T, linewidth=0.4, alpha=0.7)
        trace.set_ylabel(name)
        density.hist(
            values.ravel(), bins=50, range=tuple(np.quantile(values, [0.001, 0.995])), color=BLUE, histtype="stepfilled"
        )
        density.set_yticks([])
        density.locator_params(axis="x", nbins=5)
    grid[0].set_title("first chains, by draw", loc="left", fontsize=10)
    grid[1].set_title("posterior density", loc="left", fontsize=10)
    return figure


def quantiles(expected: np.ndarray, observed: np.ndarray, title: str) -> Figure:
    figure, axes = _single(title, "quantile of the fitted error distribution", "standardised residual")
    axes.axline((0, 0), slope=1, color=INK, linewidth=1)
    axes.plot(expected, observed, ".", color=BLUE, markersize=4)
    return figure


def news_impact(curve: pd.DataFrame, title: str) -> Figure:
    figure, axes = _single(title, "last return", "next volatility")
    axes.fill_between(curve.index, curve["low"], curve["high"], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(curve["volatility"], color=BLUE)
    return figure


def convergence(table: pd.DataFrame, judge: str, limit: float) -> Figure:
    name = judge.replace("_", " ").replace("rhat", "R-hat")
    figure, axes = _single("", "sweeps (the second half of them is judged)", f"{name} − 1")
    for parameter, own in table.groupby("parameter", sort=False):
        axes.loglog(own["sweep"], np.maximum(own[judge] - 1, 1e-5), "o-", markersize=3, label=parameter)
    axes.axhline(limit - 1, color=INK, linestyle="--", label=f"limit, {limit}")
    _legend(figure)
    return figure


def criteria(distances: pd.Series, name: str) -> Figure:
    """Bars of each model's distance from the best."""
    figure, axes = _single("", f"{name} above the best model's (lower is better)", "", 1 + 0.24 * len(distances))
    axes.bar_label(axes.barh(distances.index, distances, color=BLUE), fmt="%.1f", padding=3, fontsize=9)
    axes.set_ylim(len(distances) - 0.4, -0.6)
    axes.margins(x=0.08)
    return figure
