"""What the reader knows of some data, carried in their `attrs` until they are fitted."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

ORIGIN = "gpu_garch"
"""The key in `attrs`."""


def origin_of(data: Any) -> dict[str, Any]:
    return getattr(data, "attrs", {}).get(ORIGIN, {})


def warnings_of(*parts: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for part in parts for text in origin_of(part).get("warnings", ())))


def with_warnings(data: Any, texts: Iterable[str]) -> Any:
    """The same object, which now carries these too."""
    if every := tuple(dict.fromkeys((*warnings_of(data), *texts))):
        data.attrs[ORIGIN] = origin_of(data) | {"warnings": every}
    return data


def side_by_side(parts: Sequence[pd.Series | pd.DataFrame], keys: Iterable[str] | None = None) -> pd.DataFrame:
    return with_warnings(pd.concat(parts, axis=1, sort=True, keys=keys), warnings_of(*parts))


def warned(data: Any) -> Any:
    """The data, once the caller of a public function has been given their warnings."""
    for text in warnings_of(data):
        warnings.warn(text, stacklevel=3)
    return data
