"""Every kind of index, and other libraries' tables, as pandas objects with plain dates or numbers for labels."""

import re
from typing import Any

import pandas as pd

from gpu_garch.data.series import day_text
from gpu_garch.errors import InputError, quoted

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_OFFSET = r"(\d:\d\d.*?)\s*(?:Z|[-+]\d\d:?\d\d)$"


def as_pandas(given: Any) -> Any:
    """An xarray, polars or Arrow table as pandas', and a column of dates as the index. The rest stay as they are."""
    if not isinstance(given, pd.Series | pd.DataFrame) and hasattr(given, "to_pandas"):
        if hasattr(given, "coords"):
            return _from_xarray(given)
        given = given.to_pandas() if hasattr(given, "columns") else given
    if isinstance(given, pd.DataFrame) and given.shape[1] > 1 and given.index.dtype.kind in "iu":
        dated = [name for name, column in given.items() if _holds_dates(column)]
        if len(dated) == 1 and given.columns.is_unique:
            return given.set_index(dated[0])
    return given


def has_labels(given: Any) -> bool:
    """Whether its rows are matched by index. Others are matched by position."""
    own = as_pandas(given)
    return isinstance(own, pd.Series | pd.DataFrame) and (own is given or not isinstance(own.index, pd.RangeIndex))


def _from_xarray(given: Any) -> Any:
    times = [name for name, own in given.coords.items() if own.ndim == 1 and _holds_dates(own.to_series())]
    if len(times) == 1:
        given = given.swap_dims({given[times[0]].dims[0]: times[0]}).transpose(times[0], ...)
    is_table = len(given.dims) == 1 or (len(given.dims) == 2 and hasattr(given, "ndim"))
    return given.reset_coords(drop=True).to_pandas() if is_table else given


def _holds_dates(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    return column.dtype.kind in "OU" and len(column) > 0 and bool(_ISO_DATE.match(str(column.iloc[0])))


def plain_index(index: pd.Index, what: str) -> pd.Index:
    """Distinct dates to the microsecond, or distinct numbers."""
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
        return index.as_unit("us")
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().as_unit("us")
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
    return dates.as_unit("us")


def _from_text(texts: pd.Index) -> pd.DatetimeIndex | None:
    """With several offsets, the times as written, unless a change of the clocks would put those out of order."""
    if not all(map(_ISO_DATE.match, texts)):
        return None
    options = {"format": "ISO8601", "errors": "coerce"}
    try:
        dates = pd.to_datetime(texts, **options)
    except ValueError:
        dates = pd.to_datetime(texts, utc=True, **options)
        written = pd.to_datetime(texts.str.replace(_OFFSET, r"\1", regex=True), utc=True, **options)
        if written.is_unique and (written.argsort() == dates.argsort()).all():
            dates = written.tz_localize(None)
    return None if dates.hasnans else dates
