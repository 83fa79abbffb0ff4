"""The record of some holdings as they were given, before they are matched with prices."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.frames import Column

WEIGHTS, POSITIONS, EITHER = "weights", "positions", "holdings"
"""The arguments that holdings are passed as. With the last, the file says whether they are money or weights."""
MAX_GROSS, USUAL_GROSS = 20, 4
"""The limits on the gross exposure of weights: one that is refused, and one that gets a warning."""
NOT_HELD = "Write 0 for a series that is not held."

ROW = {
    "quantity": np.nan,  # negative for a short, as `value` is
    "multiplier": 1.0,
    "price": np.nan,  # as the file states it
    "currency": "",  # that of its price, or empty if it is not given
    "value_currency": "",  # that of `value`, if it is not the same
    "proxy": "",
    "is_future": False,
    "is_total": False,  # these three hold only if no series has the row's name
    "is_classed_cash": False,
    "is_described_cash": False,
}
"""The columns of a listing's rows, after `series` and `value`, with their defaults. A dated row also has a `date`."""


def as_rows(series: Any, value: Any, **columns: Any) -> pd.DataFrame:
    """`value` is money, a future's notional, or a weight. It is NaN where there is only a quantity."""
    return pd.DataFrame({"series": series, "value": value, **ROW, **columns})


class Listing(NamedTuple):
    rows: pd.DataFrame
    is_money: bool
    dates: pd.Index | None = None
    """The days from whose close the rows are held, in order. A series with no row on one is not held from then on."""
    file: str = ""
    labels: Mapping[str, list[str]] = {}
    """Each column that may hold the names of the series, by its heading, the likeliest first."""
    columns: pd.DataFrame | None = None
    """The file's own columns, with the same rows."""
    reading: tuple[str, ...] = ()
    """What each column was used for, in words."""
    unread: Mapping[str, str] = {}
    """Words that stand beside no amount, each with its line. Only the prices can tell a title from a damaged row."""
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    """Reasons to think that the amounts were misread."""
    closes: Mapping[str, Column] = {}
    """The unadjusted closes of each series, if they were read from files together with the holdings."""

    @property
    def option(self) -> str:
        return POSITIONS if self.is_money else WEIGHTS

    @property
    def names(self) -> list[str]:
        """Every name that a series might be wanted under."""
        columns = (self.rows["series"].unique(), self.rows["proxy"].unique(), *self.labels.values())
        return list(dict.fromkeys(name for column in columns for name in column if name))
