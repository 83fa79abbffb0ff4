"""`read_inputs`: returns, x and regressors from files."""

from collections.abc import Sequence
from typing import Any

from gpu_garch.data.columns import Format, as_names
from gpu_garch.data.intake import Wanted, read_files
from gpu_garch.data.origin import warned
from gpu_garch.data.outside import Outside
from gpu_garch.data.returns import Choice
from gpu_garch.forecasting.lineup import only_auto_reads_x, read_names


def read_inputs(
    sources: Any,
    *,
    models: Any = None,
    columns: Sequence[str] | str | None = None,
    all_columns: bool = False,
    x: Sequence[str] | str | None = None,
    regressors: Sequence[str] | str | None = None,
    x_file: Any = None,
    x_range: bool = False,
    x_bars: bool | None = None,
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
    one series. `x`, `regressors` and `proxy` name columns beside the series, or in `x_file`. `x_range` adds to x the
    volatility from each day's high and low, `x_bars` that from its whole bar, and `x_intraday` the realized volatility
    of a file of intraday prices, taken every `x_interval`.

    Given the `models` that the data are for, a series with no other x has its bars read for `auto`, if it has any.
    """
    layout = Format(date_order, decimal, separator, encoding, sheet, date_column, ticker, series)
    columns_of = {"x": as_names(x), "regressors": as_names(regressors), "proxy": as_names(proxy)}
    outside = Outside(**columns_of, file=x_file, ranges=x_range, intraday=x_intraday, interval=x_interval)
    is_for_auto = x_bars is None and models is not None and only_auto_reads_x(read_names(models))
    wanted = Wanted(as_names(columns), all_columns, outside, bool(x_bars), is_for_auto)
    inputs = read_files(sources, layout, Choice(kind, simple, units, start, end), wanted)
    for part in inputs.values():
        for frame in part.values() if isinstance(part, dict) else [part]:
            warned(frame)
    return inputs
