"""Files, where a public function is given them in place of returns."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

from gpu_garch.forecasting.models import only_auto_reads_x
from gpu_garch.readers.columns.cells import Format
from gpu_garch.readers.read import Wanted, read_files
from gpu_garch.readers.returns import Choice


def names_files(given: Any) -> bool:
    sources = given if isinstance(given, list | tuple) else [given]
    return bool(sources) and all(isinstance(source, str | PathLike) for source in sources)


def read_source(source: Any, units: str | None, wanted: Wanted) -> dict[str, Any]:
    """With none of the reader's options."""
    return read_files(source, Format(), Choice(units=units), wanted)


def from_files(
    returns: Any, x: Any, regressors: Any, units: str | None, models: Sequence[str]
) -> tuple[Any, Any, Any, str | None]:
    """The same four, once any files are read. `auto` takes the range from those that have one."""
    if not names_files(returns):
        return returns, x, regressors, units
    found = read_source(returns, units, Wanted(bars_if_any=x is None and only_auto_reads_x(models)))
    return found["returns"], found.get("x", x), regressors, units
