"""`read_inputs`: returns, x and regressors from files."""

from typing import Any

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.types import DateOrder, Day, DecimalMark, Kind, Models, Names, Source, Sources, Units
from gpu_garch.data.provenance import warned
from gpu_garch.forecasting.models import only_auto_reads_x, read_names
from gpu_garch.readers.columns.cells import Format, as_names
from gpu_garch.readers.exogenous import Outside
from gpu_garch.readers.read import Wanted, read_files
from gpu_garch.readers.returns import Choice


@explained(
    models="Those that the data are for. For `auto`, a series with no other x has its bars read, if it has any.",
    all_columns="Whether every numeric column is a series.",
    x="Columns to use as x.",
    regressors="Columns to use as regressors.",
    proxy="A column of realized volatility to score a backtest by.",
    x_file="Another file with those columns, matched by date.",
    x_range="Whether to add to x the volatility from each day's high and low.",
    x_bars="Whether to add to x that from its whole bar, with the night's gap.",
    x_intraday="A file of intraday prices, whose realized volatility is added to x.",
    x_interval='How often to sample those, "10min" by default.',
)
def read_inputs(
    sources: Sources,
    *,
    models: Models | None = None,
    columns: Names | None = None,
    all_columns: bool = False,
    x: Names | None = None,
    regressors: Names | None = None,
    x_file: Source | None = None,
    x_range: bool = False,
    x_bars: bool | None = None,
    x_intraday: Source | None = None,
    x_interval: str | None = None,
    proxy: str | None = None,
    ticker: str | None = None,
    series: str | None = None,
    kind: Kind | None = None,
    simple: bool = False,
    units: Units | None = None,
    start: Day | None = None,
    end: Day | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
) -> dict[str, Any]:
    """`returns`, and any `x`, `regressors` and `proxy`, from one reading of the files, as arguments for a job.

    A list of files, several `columns`, `all_columns` or `ticker` give many series, as `read_panel` does.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> inputs = gg.read_inputs("example:sp500", models="auto", start="2015")
    >>> gg.fit(**inputs).model
    'tarch+hst+x+const'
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
