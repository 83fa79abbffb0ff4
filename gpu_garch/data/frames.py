"""Whatever a caller passes as numbers, as a DataFrame of floats."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.indexes import as_pandas, has_labels, plain_index
from gpu_garch.data.series import day_text
from gpu_garch.errors import InputError, quoted
from gpu_garch.model.limits import MOST_DAYS


def as_frame(given: Any, what: str) -> pd.DataFrame:
    """Floats, in the order given. A list or an array is indexed from 0."""
    given = as_pandas(given)
    if isinstance(given, str | bytes | Path):
        raise InputError(
            f"{what} is the text {quoted(given)}. Pass the numbers; read_returns and read_table read files."
        )
    if isinstance(given, Mapping | set) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) not in (1, 2):
        raise InputError(f"{what} is a {type(given).__name__}, and must be a Series, an array or a list of numbers.")
    if len(given) > MOST_DAYS:
        raise InputError(f"{what} has {len(given):,} rows, and the limit is {MOST_DAYS:,}.")
    try:
        frame = pd.DataFrame(given)
        if any(dtype.kind in "mMc" for dtype in frame.dtypes):
            raise ValueError("it holds dates or complex numbers")
        values = frame.astype("Float64" if any(dtype.kind == "O" for dtype in frame.dtypes) else float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold only numbers: {error}.") from None
    names = list(map(str, frame.columns))
    if isinstance(frame.columns, pd.RangeIndex):
        names = [f"{what}_{k + 1}" if k else what for k in range(frame.shape[1])]
    return pd.DataFrame(values.to_numpy(float, na_value=np.nan), plain_index(frame.index, what), names)


def labelled(given: Any, what: str, index: pd.Index) -> pd.DataFrame:
    """Rows that can be matched with `index`: pandas objects keep their labels, and lists and arrays take its."""
    if given is None:
        return pd.DataFrame(index=index)
    frame = as_frame(given, what)
    if not has_labels(given):
        if len(frame) != len(index):
            raise InputError(
                f"{what} has {len(frame):,} rows and the returns have {len(index):,}. Give one for each return."
            )
        frame.index = index
    elif isinstance(index, pd.DatetimeIndex) != isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(
            f"Only one of the returns and {what} is indexed by date, and Series are matched by index. "
            f"Give both the same dates, or pass {what} as an array to match it by position."
        )
    elif isinstance(index, pd.DatetimeIndex) and (index.tz is None) != (frame.index.tz is None):
        raise InputError(f"Only one of the returns and {what} has a time zone. Remove it with tz_localize(None).")
    return frame.sort_index()


def refuse_non_finite(frame: pd.DataFrame, cure: str) -> None:
    bad = np.argwhere(~np.isfinite(frame.to_numpy(float)))
    if len(bad):
        row, column = bad[0]
        state = "missing (NaN)" if np.isnan(frame.iat[row, column]) else "infinite"
        others = f", and {len(bad) - 1:,} more values are not finite" if len(bad) > 1 else ""
        raise InputError(f"{quoted(frame.columns[column])} is {state} at {day_text(frame.index[row])}{others}. {cure}")
