"""Carries what the reader knows of some data (their file, units, warnings and doubts) in their pandas `attrs`."""

import json
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import Doubt, messages, wall_clock
from gpu_garch.data.frames import Column
from gpu_garch.data.series import in_usual_unit

ORIGIN = "gpu_garch"
"""The key under which it is kept in `attrs`."""


def origin_of(data: Any) -> dict[str, Any]:
    return getattr(data, "attrs", {}).get(ORIGIN, {})


def warnings_of(*parts: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for part in parts for text in origin_of(part).get("warnings", ())))


def doubts_of(*parts: Any) -> tuple[Doubt, ...]:
    saved = (doubt for part in parts if (text := origin_of(part).get("doubts")) for doubt in json.loads(text))
    return tuple(dict.fromkeys(map(Doubt.from_json, saved)))


def with_warnings(data: Any, texts: Iterable[str], doubts: Iterable[Doubt] = ()) -> Any:
    """Add warnings and doubts to an object's `attrs`, and return the object."""
    if every := tuple(dict.fromkeys((*warnings_of(data), *texts))):
        data.attrs[ORIGIN] = origin_of(data) | {"warnings": every}
    if saved := [doubt.as_json() for doubt in dict.fromkeys((*doubts_of(data), *doubts))]:
        data.attrs[ORIGIN] = origin_of(data) | {"doubts": json.dumps(saved)}  # as text, which pandas copies quickly
    return data


def column_table(parts: Sequence[pd.Series | pd.DataFrame], keys: Iterable[str] | None = None) -> pd.DataFrame:
    """Put some series or tables side by side, matched by index, and keep their warnings and doubts."""
    return with_warnings(pd.concat(parts, axis=1, sort=True, keys=keys), warnings_of(*parts), doubts_of(*parts))


def warned(data: Any, more: Iterable[Doubt] = ()) -> Any:
    """Raise the data's warnings and doubts to the caller of a public function, and return the data."""
    for text in (*warnings_of(data), *messages((*doubts_of(data), *more))):
        warnings.warn(text, stacklevel=3)
    return data


def end_quotes(quotes: Column, changes: Column) -> dict[str, Any]:
    """The first and last price or level, each with the change beside it.

    They are JSON values, so pandas can save them.
    """
    return {
        name: [quotes.index[end].isoformat(), float(quotes.values[end]), _mark(changes, end)]
        for name, end in (("first", 0), ("last", -1))
    }


def _mark(changes: Column | pd.Series, place: int) -> str:
    return f"{changes.index[place].isoformat()} {float(changes.values[place])!r}"


def quote_at(origin: dict[str, Any], changes: Column | pd.Series, end: str) -> tuple[pd.Timestamp, float] | None:
    """The "first" or "last" quote with its date, unless that end of the changes has been cut or altered since."""
    date, quote, mark = (origin.get("quotes") or {}).get(end, (None,) * 3)
    is_dated = isinstance(changes.index, pd.DatetimeIndex)
    is_intact = mark and is_dated and mark == _mark(changes, 0 if end == "first" else -1)
    return (pd.Timestamp(date), quote) if is_intact else None


def without_attrs(frame: pd.DataFrame) -> pd.DataFrame:
    """A view of a frame with no `attrs`, which pandas would otherwise copy whole into each column taken from it."""
    bare = frame.copy(deep=False)
    bare.attrs = {}
    return bare


def keep_other_reading(returns: Column, other: Column) -> None:
    """Note how else the reader could have read some dated returns, in case a saved run read them so."""
    if isinstance(other.index, pd.DatetimeIndex):
        days = {"dates": other.index.as_unit("us").asi8.tolist(), "values": other.values.tolist()}
        returns.attrs[ORIGIN]["other"] = json.dumps({"name": other.name, "origin": origin_of(other), **days})


def other_reading(returns: Any) -> pd.Series | None:
    """The reading that `keep_other_reading` noted, up to the last day that the returns still have."""
    if not (text := origin_of(returns).get("other")) or not isinstance(returns.index, pd.DatetimeIndex):
        return None
    saved = json.loads(text)
    dates = in_usual_unit(pd.DatetimeIndex(np.array(saved["dates"], "datetime64[us]"), name=returns.index.name))
    other = pd.Series(saved["values"], dates, name=saved["name"])
    other = other[dates.normalize() <= wall_clock(returns.dropna().index).max()]
    other.attrs = {ORIGIN: saved["origin"]}
    return other
