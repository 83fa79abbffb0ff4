"""Plots of estimates. In each, `size` is the unit of volatility, and `unit` is that of a return."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gpu_garch.reporting.labels import word
from gpu_garch.reporting.plots.figures import BLUE, INK, ORANGE, Figure, add_legend, grid, set_title, single, time_axis

SMALLEST_EXCESS = 1e-5
"""The smallest value of R-hat − 1 that is shown, since the axis is logarithmic."""


def volatility(path: pd.DataFrame, shocks: pd.Series, title: str, size: str) -> Figure:
    figure, axes = single(title, "", f"volatility ({size})")
    axes.plot(shocks.abs(), ".", color=INK, markersize=1.5, label="absolute shock")
    axes.fill_between(path.index, path["low"], path["high"], color=ORANGE, alpha=0.6, linewidth=0, label="95% band")
    axes.plot(path["volatility"], color=BLUE, linewidth=0.7, label="volatility")
    axes.set_ylim(bottom=0)
    time_axis(axes, path.index)
    add_legend(figure)
    return figure


def parameters(bands: pd.DataFrame) -> Figure:
    """Plot each parameter across the windows. `bands` has the columns origin, parameter, low, median and high."""
    groups = bands.set_index("origin").groupby("parameter", sort=False)
    figure, cells = grid(len(groups), 2, 1.8)
    for axes, (name, band) in zip(cells, groups):
        axes.fill_between(band.index, band["low"], band["high"], color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(band["median"], color=BLUE, linewidth=1)
        set_title(axes, name, 10)
        time_axis(axes, band.index)
    return figure


def traces(draws: Mapping[str, np.ndarray]) -> Figure:
    figure, cells = grid(2 * len(draws), 2, 1.3)
    for (name, values), trace, density in zip(draws.items(), cells[::2], cells[1::2]):
        step = max(1, values.shape[1] // 500)
        trace.plot(np.arange(values.shape[1])[::step], values[:4, ::step].T, linewidth=0.4, alpha=0.7)
        trace.set_ylabel(name)
        central = tuple(np.quantile(values, [0.005, 0.995]))
        density.hist(values.ravel(), bins=50, range=central, color=BLUE, histtype="stepfilled")
        density.set_yticks([])
        density.locator_params(axis="x", nbins=5)
    set_title(cells[0], "first chains, by draw", 10)
    set_title(cells[1], "density of the central 99%", 10)
    return figure


def quantiles(expected: np.ndarray, observed: np.ndarray, title: str) -> Figure:
    figure, axes = single(title, "quantile of the fitted error distribution", "standardised residual")
    axes.axline((0, 0), slope=1, color=INK, linewidth=1)
    axes.plot(expected, observed, ".", color=BLUE, markersize=4)
    return figure


def news_impact(curve: pd.DataFrame, title: str, unit: str, size: str) -> Figure:
    figure, axes = single(title, f"last {unit}", f"next volatility ({size})")
    axes.fill_between(curve.index, curve["low"], curve["high"], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(curve["volatility"], color=BLUE)
    return figure


def convergence(table: pd.DataFrame, statistic: str, limit: float) -> Figure:
    figure, axes = single(
        "",
        "sweeps (R-hat is computed on the second half)",
        f"{word(statistic)} − 1, or {SMALLEST_EXCESS:g} if that is more",
    )
    for parameter, rows in table.groupby("parameter", sort=False):
        axes.loglog(
            rows["sweep"], np.maximum(rows[statistic] - 1, SMALLEST_EXCESS), "o-", markersize=3, label=parameter
        )
    axes.set_xticks(sweeps := table["sweep"].unique()[::-2], map(str, sweeps))
    axes.set_xticks([], minor=True)
    axes.axhline(limit - 1, color=INK, linestyle="--", label=f"limit, {limit}")
    add_legend(figure)
    return figure


def criteria(distances: pd.Series, label: str) -> Figure:
    """Bars of each model's distance from the best."""
    figure, axes = single("", f"{label} (lower is better)", "", 1 + 0.24 * len(distances))
    axes.bar_label(axes.barh(distances.index, distances, color=BLUE), fmt="%.1f", padding=3, fontsize=9)
    axes.set_ylim(len(distances) - 0.4, -0.6)
    axes.margins(x=0.08)
    return figure
