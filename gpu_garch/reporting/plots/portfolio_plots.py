"""Plots of correlations, and of where a portfolio's risk comes from."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gpu_garch.reporting.plots.figures import (
    BLUE,
    INK,
    ORANGE,
    PALETTE,
    RED,
    Figure,
    add_legend,
    group_thousands,
    single,
    time_axis,
)
from gpu_garch.reporting.text import printable

MAX_NAMES, MAX_NUMBERS, LONGEST_NAME = 20, 6, 14


def _label(name: str) -> str:
    """Shorten a name, and keep matplotlib from taking it for a formula or a hidden legend entry."""
    text = printable(name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…")
    return text.replace("$", r"\$").replace("_", " ").strip()


def matrix(values: pd.DataFrame) -> Figure:
    """A heat map of correlations. If there are many series, only evenly spaced ones are named."""
    figure, axes = single("", "", "", 4.4)
    image = axes.imshow(values, "RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    figure.colorbar(image, label="correlation", shrink=0.7)
    places = np.arange(len(values))[:: -(-len(values) // MAX_NAMES)]
    names = [_label(name) for name in values.index[places]]
    axes.set_xticks(places, names, rotation=90, fontsize=9)
    axes.set_yticks(places, names, fontsize=9)
    if len(values) <= MAX_NUMBERS:
        for (row, column), value in np.ndenumerate(values.to_numpy()):
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, f"{value:.2f}", ha="center", va="center", fontsize=9, color=colour)
    return figure


def histories(pairs: Sequence[pd.Series]) -> Figure:
    figure, axes = single("", "", "correlation")
    for pair, colour in zip(pairs, PALETTE):
        axes.plot(pair, color=colour, linewidth=1, label=" and ".join(map(_label, pair.name.split(" and "))))
    time_axis(axes, pairs[0].index)
    add_legend(figure)
    return figure


def shares(parts: pd.Series, name: str) -> Figure:
    figure, axes = single("", f"share of the {name}, %", "", 1 + 0.26 * len(parts))
    bars = axes.barh(range(len(parts)), 100 * parts, color=np.where(parts < 0, ORANGE, BLUE))
    axes.bar_label(bars, fmt="%.1f", padding=3, fontsize=9)
    axes.set_yticks(range(len(parts)), list(map(_label, parts.index)))
    axes.set_ylim(len(parts) - 0.4, -0.6)
    axes.margins(x=0.25)
    return figure


def scenarios(outcomes: np.ndarray, values_at_risk: Mapping[str, float], unit: str) -> Figure:
    """A histogram of P&L, with a line at each VaR, which is keyed by its confidence."""
    figure, axes = single("", f"P&L, in {unit}", "scenarios", 2.8)
    axes.hist(outcomes[np.isfinite(outcomes)], 60, color=INK)
    for (name, value), colour in zip(values_at_risk.items(), (RED, *PALETTE)):
        axes.axvline(value, color=colour, linewidth=1.2, label=f"{name} VaR")
    group_thousands(axes.xaxis)
    if values_at_risk:
        add_legend(figure)
    return figure
