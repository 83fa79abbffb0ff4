"""Converts a caller's numbers (pandas, NumPy, xarray, polars, Arrow or a list) to a DataFrame of floats."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gpu_garch.data.series import day_text, in_usual_unit
from gpu_garch.errors import InputError, quoted
from gpu_garch.model.limits import MAX_DAYS

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_OFFSET = r"([T ]\d[\d:.]*)\s*[-+Z].*$"


def as_pandas(given: Any) -> Any:
    """Convert an xarray, polars, Arrow or cuDF table to pandas, and make a column of dates its index.

    Other objects are unchanged.
    """
    if not isinstance(given, pd.Series | pd.DataFrame) and hasattr(given, "to_pandas"):
        if hasattr(given, "coords"):
            return _from_xarray(given)
        given = given.to_pandas() if hasattr(given, "columns") or hasattr(given, "iloc") else given
    if isinstance(given, pd.DataFrame) and given.shape[1] > 1 and given.index.dtype.kind in "iu":
        dated = [name for name, column in given.select_dtypes(exclude=float).items() if _holds_dates(column)]
        if len(dated) == 1 and given.columns.is_unique:
            return given.set_index(dated[0])
    return given


def has_labels(given: Any) -> bool:
    """Whether an object's rows are matched by their index. If not, they are matched by position."""
    converted = as_pandas(given)
    is_pandas = isinstance(converted, pd.Series | pd.DataFrame)
    return is_pandas and (converted is given or not isinstance(converted.index, pd.RangeIndex))


def _from_xarray(given: Any) -> Any:
    times = [name for name, coord in given.coords.items() if coord.ndim == 1 and _holds_dates(coord.to_series())]
    if len(times) == 1:
        given = given.swap_dims({given[times[0]].dims[0]: times[0]}).transpose(times[0], ...)
    is_table = len(given.dims) == 1 or (len(given.dims) == 2 and hasattr(given, "ndim"))
    return given.reset_coords(drop=True).to_pandas() if is_table else given


def _holds_dates(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    return column.dtype.kind in "OU" and len(column) > 0 and bool(_ISO_DATE.match(str(column.iloc[0])))


def plain_index(index: pd.Index, what: str) -> pd.Index:
    """Check an index, and convert it to distinct dates, or distinct numbers."""
    if index.nlevels > 1:
        raise InputError(f"{what} has a MultiIndex. Index it by date alone, with a column for each series.")
    index = index.get_level_values(0)
    if index.hasnans:
        raise InputError(f"{what} has a missing date in its index. Remove that row.")
    index = _plain(index, what).rename(index.name)
    if index.has_duplicates:
        repeated = day_text(index[index.duplicated()][0])
        raise InputError(f"{what} has {repeated} more than once. Keep one row for each date.")
    return index


def _plain(index: pd.Index, what: str) -> pd.Index:
    if isinstance(index, pd.DatetimeIndex):
        return in_usual_unit(index)
    if isinstance(index, pd.PeriodIndex):
        return in_usual_unit(index.to_timestamp())
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds()
    if isinstance(index, pd.IntervalIndex):
        return _plain(index.right, what)
    if not len(index) or (index.dtype.kind in "iuf" and not pd.api.types.is_extension_array_dtype(index)):
        return index
    inferred = pd.Index(index.tolist(), tupleize_cols=False)
    if inferred.dtype.kind in "iufmM" or isinstance(inferred, pd.PeriodIndex | pd.IntervalIndex):
        return _plain(inferred, what)
    if (dates := _from_text(inferred.map(str))) is None:
        raise InputError(
            f"{what} is indexed by text such as {quoted(index[0])}, so its order in time is unknown. "
            "Convert the index with pandas.to_datetime, or pass the values alone, oldest first."
        )
    return in_usual_unit(dates)


def _from_text(texts: pd.Index) -> pd.DatetimeIndex | None:
    """Parse ISO dates.

    With several UTC offsets it keeps the times as written, unless that would put them out of order.
    """
    if not all(map(_ISO_DATE.match, texts)):
        return None
    clocks = texts.str.replace(_OFFSET, r"\1", regex=True)
    instants, written = (pd.to_datetime(part, utc=True, format="ISO8601", errors="coerce") for part in (texts, clocks))
    if instants.hasnans:
        return None
    has_offset = np.asarray(clocks != texts)
    if has_offset.all() == has_offset.any() and (written - instants).nunique() == 1:
        return pd.to_datetime(texts, format="ISO8601")
    is_in_order = written.is_unique and (written.argsort() == instants.argsort()).all()
    return written.tz_localize(None) if is_in_order else instants


def _is_float_series(given: Any) -> bool:
    return isinstance(given, pd.Series) and given.dtype == float and 0 < len(given) <= MAX_DAYS


def as_frame(given: Any, what: str) -> pd.DataFrame:
    """Convert to floats, in the order given. A list or an array is indexed from 0. `what` names it in messages."""
    given = as_pandas(given)
    if isinstance(given, str | bytes | Path):
        raise InputError(
            f"{what} is the text {quoted(given)}. Pass the numbers; read_returns and read_table read files."
        )
    if isinstance(given, Mapping | set) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) not in (1, 2):
        raise InputError(f"{what} is a {type(given).__name__}, and must be a Series, an array or a list of numbers.")
    if len(given) > MAX_DAYS:
        raise InputError(f"{what} has {len(given):,} rows, and the limit is {MAX_DAYS:,}.")
    if _is_float_series(given):
        name = what if given.name is None else str(given.name)
        return pd.DataFrame(given.to_numpy(copy=True)[:, None], plain_index(given.index, what), [name], copy=False)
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


class Column(NamedTuple):
    """One series of floats with a checked index, outside pandas, which takes longer over a series than its fit does."""

    name: str
    index: pd.Index
    values: np.ndarray
    """It may be the caller's own memory, so it is never written to."""
    attrs: dict[str, Any]

    def select(self, rows: np.ndarray) -> Self:
        """The rows with these places, or these marks. If all are marked, it keeps the index that others share."""
        if rows.dtype == bool:
            first, count = int(rows.argmax()) if len(rows) else 0, np.count_nonzero(rows)
            if count == len(rows):
                return self
            if rows[first : first + count].all():  # a series that began late or ended early, which is quick to cut
                return self._replace(index=self.index[first : first + count], values=self.values[first : first + count])
        return self._replace(index=self.index[rows], values=self.values[rows])

    def to_pandas(self) -> pd.Series:
        series = pd.Series(self.values, self.index, name=self.name, copy=True)
        series.attrs = self.attrs
        return series


def as_column(given: Any) -> Column:
    """Convert one series of returns, in the order given."""
    if isinstance(given, Column):
        return given
    attrs = getattr(given, "attrs", {})
    if _is_float_series(given):
        name = "returns" if given.name is None else str(given.name)
        return Column(name, plain_index(given.index, "returns"), given.to_numpy(), attrs)
    frame = as_frame(given, "returns")
    if frame.shape[1] != 1 or not len(frame):
        raise InputError(
            f"One series of returns is needed, and this has {len(frame):,} rows in {frame.shape[1]} columns."
        )
    return Column(frame.columns[0], frame.index, frame.to_numpy().ravel(), attrs)


def labelled(given: Any, what: str, index: pd.Index) -> pd.DataFrame:
    """Convert to rows that can be matched with `index`.

    A pandas object keeps its labels, and a list or an array takes these.
    """
    if given is None:
        return pd.DataFrame(np.empty((len(index), 0)), index, copy=False)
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
    return frame if frame.index.is_monotonic_increasing else frame.sort_index()


def refuse_non_finite(frame: pd.DataFrame, cure: str) -> None:
    bad = np.argwhere(~np.isfinite(frame.to_numpy(float)))
    if len(bad):
        row, column = bad[0]
        state = "missing (NaN)" if np.isnan(frame.iat[row, column]) else "infinite"
        others = f", and {len(bad) - 1:,} more values are not finite" if len(bad) > 1 else ""
        raise InputError(f"{quoted(frame.columns[column])} is {state} at {day_text(frame.index[row])}{others}. {cure}")
