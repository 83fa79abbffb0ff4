"""`read_inputs`: returns, x and regressors from files."""

import logging
from collections.abc import Sequence
from typing import Any

from gpu_garch.data.columns import NONE, Format, as_names
from gpu_garch.data.members import all_members, one_member
from gpu_garch.data.origin import origin_of, warned
from gpu_garch.data.outside import Outside
from gpu_garch.data.returns import Choice
from gpu_garch.errors import InputError

logger = logging.getLogger("gpu_garch")


def read_inputs(
    sources: Any,
    *,
    columns: Sequence[str] | str | None = None,
    all_columns: bool = False,
    x: Sequence[str] | str | None = None,
    regressors: Sequence[str] | str | None = None,
    x_file: Any = None,
    x_range: bool = False,
    x_intraday: Any = None,
    x_interval: str | None = None,
    proxy: str | None = None,
    ticker: str | None = None,
    series: str | None = None,
    kind: str | None = None,
    simple: bool = False,
    units: str | None = None,
    start: Any = None,
    end: Any = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
) -> dict[str, Any]:
    """`returns`, and any `x` and `regressors`, from one reading of the files, as arguments for `fit` or `backtest`.

    A list of files, several `columns`, `all_columns` or `ticker` give a panel, as `read_panel` does; otherwise there is
    one series. `x`, `regressors` and `proxy` name columns beside the series, or in `x_file`. `x_range` adds the range
    volatility to x, and `x_intraday` the realized volatility of a file of intraday prices, taken every `x_interval`.
    """
    layout = Format(date_order, decimal, separator, encoding, sheet, date_column, ticker, series)
    choice, names = Choice(kind, simple, units, start, end), as_names(columns)
    split = isinstance(sources, list | tuple) or (ticker not in (None, NONE) and series is None)
    if all_columns and (names or split):
        raise InputError(
            "all_columns (--all-columns) is for one wide file. Leave out --column, --ticker and the other files."
        )
    is_panel = split or all_columns or len(names) > 1
    if is_panel:
        members = all_members(sources, layout, names)
        returns = members.returns(choice)
        found = {name: members.found[name] for name in returns}
    else:
        member = one_member(sources, layout, names[0] if names else None)
        returns = member.returns(choice)
        found = {returns.name: member}
    for name, own in found.items():
        origin = origin_of(returns)["series"][name] if is_panel else origin_of(returns)
        logger.info("Read %s%s.", f"{name} from " if own.ticker else "", origin["source"])
    outside = Outside(as_names(x), as_names(regressors), x_file, x_range, x_intraday, x_interval, as_names(proxy))
    inputs = {"returns": warned(returns)}
    for part, frames in outside.read(found, layout).items():
        for frame in frames.values():
            warned(frame)
        if frames:
            inputs[part] = frames if is_panel else frames[returns.name]
    return inputs
