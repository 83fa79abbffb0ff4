"""Plots of forecasts and their tests. `days` has the columns of a backtest's forecasts, for one series and level."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from scipy import special

from gpu_garch.reporting.labels import confidence
from gpu_garch.reporting.plots.figures import (
    BLUE,
    INK,
    ORANGE,
    PALETTE,
    RED,
    Figure,
    add_legend,
    grid,
    group_thousands,
    set_title,
    single,
    time_axis,
)
from gpu_garch.statuses import OK
from gpu_garch.validation.basel import YEAR
from gpu_garch.validation.ranking import quantile_loss

ZONE_COLOURS = ("#e3f2e7", "#fbf0c9", "#f9dcd8")
PIT_BINS = 20


def _by_model(days: pd.DataFrame, column: str) -> pd.DataFrame:
    return days.pivot(index="target", columns="model", values=column)[days["model"].unique()]


def _outcomes(axes: Any, realized: pd.Series) -> None:
    width = 1 if len(realized) < 600 else 0.4
    axes.vlines(realized.index, 0, realized, color=INK, linewidth=width, label="outcome")


def breaches(days: pd.DataFrame, title: str, unit: str) -> Figure:
    """Plot one model's VaR and ES against the outcomes, and mark the breaches."""
    figure, axes = single(title, "", unit)
    days = days.set_index("target")
    hits = days[days["breach"].fillna(False)]
    _outcomes(axes, days["realized"])
    axes.plot(days["VaR"], color=BLUE, linewidth=1.2, label="VaR")
    if days["ES"].notna().any():
        axes.plot(days["ES"], color=ORANGE, linewidth=1, label="ES")
    axes.plot(hits["realized"], "o", color=RED, markersize=4, label=f"breach ({len(hits)})")
    if "events" in days and (has_event := days["events"] != "").any() and "horizon" not in days:
        axes.plot(days["realized"][has_event], "kD", fillstyle="none", markersize=6, label=f"event ({has_event.sum()})")
    if len(doubted := days.index[days["status"] != OK]):
        axes.plot(doubted, np.zeros(len(doubted)), "kx", markersize=4, label="not ok")
    group_thousands(axes.yaxis)
    time_axis(axes, days.index)
    add_legend(figure)
    return figure


def rolling_counts(days: pd.DataFrame, limits: np.ndarray, rows: str) -> Figure:
    """Plot the breaches in each 250 forecasts over Basel's zones.

    `limits` are the first yellow count and the first red one.
    """
    figure, axes = single("", "", f"breaches in the last {YEAR} {rows}")
    counts = _by_model(days, "breaches_250")
    edges = [-0.5, *(limit - 0.5 for limit in limits), 1.1 * max(limits[1], counts.max().max()) + 1]
    for low, high, colour in zip(edges, edges[1:], ZONE_COLOURS):
        axes.axhspan(low, high, color=colour, linewidth=0)
    for place, (model, line) in enumerate(counts.items()):
        width = 1 + 2 * (counts.shape[1] - 1 - place) / counts.shape[1]  # equal counts would hide each other
        axes.plot(line, color=PALETTE[place], linewidth=width, drawstyle="steps-post", label=model)
    axes.set_ylim(edges[0], edges[-1])
    axes.locator_params(axis="y", integer=True)
    time_axis(axes, counts.index)
    add_legend(figure)
    return figure


def values_at_risk(days: pd.DataFrame, unit: str) -> Figure:
    figure, axes = single("", "", unit)
    forecasts = _by_model(days, "VaR")
    _outcomes(axes, _by_model(days, "realized").iloc[:, 0])
    for (model, line), colour in zip(forecasts.items(), PALETTE):
        axes.plot(line, color=colour, linewidth=1.1, label=model)
    group_thousands(axes.yaxis)
    time_axis(axes, forecasts.index)
    add_legend(figure)
    return figure


def cumulative_losses(days: pd.DataFrame, benchmark: str, unit: str) -> Figure:
    figure, axes = single("", "", f"extra quantile loss, as {unit}")
    losses = _by_model(days.assign(loss=quantile_loss(days["realized"], days["VaR"], days["level"])), "loss").dropna()
    for (model, loss), colour in zip(losses.items(), PALETTE):
        axes.plot((loss - losses[benchmark]).cumsum(), color=colour, linewidth=1.2, label=model)
    group_thousands(axes.yaxis)
    time_axis(axes, losses.index)
    add_legend(figure)
    return figure


def pit_histograms(days: pd.DataFrame, rows: str, has_band: bool) -> Figure:
    """A histogram of each model's PITs, with the band that holds 95% of a correct forecaster's bars."""
    pits = _by_model(days, "pit").dropna(axis=1, how="all")
    figure, cells = grid(pits.shape[1], min(2, pits.shape[1]), 2.0)
    for axes, (model, values) in zip(cells, pits.items()):
        count = values.count()
        axes.hist(values.dropna(), PIT_BINS, range=(0, 1), color=BLUE, rwidth=0.9)
        axes.axhline(count / PIT_BINS, color=ORANGE, linewidth=1)
        if has_band:
            band = np.searchsorted(special.bdtr(np.arange(count + 1), count, 1 / PIT_BINS), [0.025, 0.975])
            axes.axhspan(*band, color=ORANGE, alpha=0.2, linewidth=0)
        set_title(axes, model, 10)
        axes.set(xlabel="PIT", ylabel=rows)
    return figure


def fan(rows: pd.DataFrame, past: np.ndarray, step: str, unit: str, money: Callable[..., np.ndarray] | None) -> Figure:
    """A fan chart of one series and model: the `past` outcomes that led to the origin, and each level's VaR after it.

    `money` turns an outcome into a loss.
    """
    figure, axes = single("", f"{step}s from the origin", f"total {unit}")
    path = np.r_[0, past.cumsum()]
    axes.plot(np.arange(-len(past), 1), path - path[-1], color=PALETTE[2], linewidth=1.2, label="so far")
    ahead = np.linspace(0, np.sqrt(rows["horizon"].max()), 60) ** 2

    def reach(at_level: pd.DataFrame, column: str) -> np.ndarray:
        """Interpolate a figure between the horizons, by the square root of time."""
        return np.interp(np.sqrt(ahead), np.sqrt([0, *at_level["horizon"]]), [0, *at_level[column]])

    levels = rows.groupby("level")
    for place, (level, at_level) in enumerate(levels):
        colour = colormaps["Blues"](0.2 + 0.5 * place / len(levels))
        axes.fill_between(ahead, 0, reach(at_level, "VaR"), color=colour, linewidth=0, label=f"{confidence(level)} VaR")
        axes.plot(at_level["horizon"], at_level["VaR"], ".", color=BLUE, markersize=4)
    level, strictest = next(iter(levels))
    axes.plot(ahead, reach(strictest, "ES"), "--", color=ORANGE, linewidth=1.2, label=f"{confidence(level)} ES")
    axes.locator_params(axis="x", integer=True)
    if money:
        low, high = axes.get_ylim()
        outcomes = np.linspace(2 * low, 2 * high, 400)
        losses = money(outcomes)
        both_ways = (lambda y: np.interp(y, outcomes, losses), lambda loss: np.interp(-loss, -losses, outcomes))
        right = axes.secondary_yaxis("right", functions=both_ways)
        right.set_ylabel("loss in money")
        right.yaxis.set_major_formatter("{x:,.10g}")
    add_legend(figure)
    return figure
