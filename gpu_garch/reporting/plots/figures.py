"""The figure class and the helpers that all plots share.

They avoid pyplot, so they need no screen and hold no global state.
"""

import io
import textwrap
import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import dates, figure, ticker

from gpu_garch.data.series import day_text
from gpu_garch.reporting.text import printable

INK, BLUE, ORANGE, RED = "#8a929b", "#1f5fa8", "#d98614", "#c2261b"
PALETTE = (BLUE, ORANGE, "#2b2f33", "#8e5bb5", "#1b9e8f", "#b5577f", "#7a8a1e", "#5fb0e0")
WIDTH, NARROW_WIDTH = 8.0, 3.9
"""The width of a figure in inches, on a desktop and on a phone."""
PIXELS, NARROW_PIXELS = 1040, 720


class Figure(figure.Figure):
    """A matplotlib figure that a notebook shows with no backend set up."""

    def png(self) -> bytes:
        dpi = (PIXELS if self.get_figwidth() > NARROW_WIDTH else NARROW_PIXELS) / self.get_figwidth()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption has the name in the reader's own fonts
            warnings.filterwarnings("ignore", "AutoDateLocator")  # it then draws a tick or two too many
            self.savefig(stream := io.BytesIO(), format="png", dpi=dpi, metadata={"Software": None})
        return stream.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()

    def narrowed(self) -> Self:
        """The same figure, laid out again for a phone."""
        height, is_grid = self.get_figheight(), len(self.axes) > 1
        for axes in self.axes:
            title = axes.get_title("left")
            axes.set_title(textwrap.fill(title, 20 if is_grid else 38), loc="left", fontsize=10, parse_math=False)
            axes.set_xlabel(textwrap.fill(axes.get_xlabel(), 22 if is_grid else 36))
            if isinstance(axes.xaxis.get_major_locator(), dates.AutoDateLocator):
                _date_ticks(axes, 3 if is_grid else 5)
            elif isinstance(axes.xaxis.get_major_locator(), ticker.MaxNLocator):
                axes.locator_params(axis="x", nbins=3 if is_grid else 5)
        if self.legends:
            self.legends.pop()
            height += 0.22 * add_legend(self, 40)
        self.set_size_inches(NARROW_WIDTH, height)
        return self


def grid(count: int, columns: int, height: float) -> tuple[Figure, np.ndarray]:
    rows = -(-count // columns)
    made = Figure(figsize=(WIDTH, height * rows), layout="constrained")
    cells = made.subplots(rows, columns, squeeze=False).ravel()
    for spare in cells[count:]:
        spare.remove()
    for axes in cells[:count]:
        axes.spines[["top", "right"]].set_visible(False)
    return made, cells[:count]


def set_title(axes: Any, title: str, size: float = 11) -> None:
    axes.set_title(printable(title), loc="left", fontsize=size, parse_math=False)


def single(title: str, x_label: str, y_label: str, height: float = 3.2) -> tuple[Figure, Any]:
    made, (axes,) = grid(1, 1, height)
    set_title(axes, title)
    axes.set_xlabel(x_label)
    axes.set_ylabel(textwrap.fill(printable(y_label), 30), parse_math=False)
    return made, axes


def _date_ticks(axes: Any, most: int) -> None:
    locator = dates.AutoDateLocator(minticks=(most - 1) // 2, maxticks=most)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, show_offset=False))


def time_axis(axes: Any, index: pd.Index) -> None:
    if isinstance(index, pd.DatetimeIndex):
        _date_ticks(axes, 8)
        if len(axes.figure.axes) == 1 and len(index):
            axes.set_xlabel(f"{day_text(index[0])} to {day_text(index[-1])}")
    else:
        axes.set_xlabel("position in the data")
    axes.margins(x=0.015)


def group_thousands(axis: Any) -> None:
    if np.abs(axis.get_data_interval()).max() > 1000:
        axis.set_major_formatter("{x:,.0f}")


def add_legend(target: Figure, letters: int = 95) -> int:
    """Put a legend under the plot, in rows of about this many letters. Returns the number of rows."""
    labels = target.axes[0].get_legend_handles_labels()[1]
    columns = max(1, min(len(labels), letters // (7 + max(map(len, labels)))))
    target.legend(loc="outside lower center", ncols=columns, frameon=False, columnspacing=1.2)
    return -(-len(labels) // columns)
