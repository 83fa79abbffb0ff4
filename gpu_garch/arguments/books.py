"""Reads the prices and the holdings of `risk`, and makes them a job."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.arguments.checks import check_estimable
from gpu_garch.arguments.events import EventSource
from gpu_garch.arguments.series import check_shared_days, names_files, read_market
from gpu_garch.data import column_kinds
from gpu_garch.data.doubts import wall_clock
from gpu_garch.data.frames import Column, as_frame, as_pandas
from gpu_garch.data.provenance import ORIGIN
from gpu_garch.data.series import between, changes_of, day_text
from gpu_garch.errors import InputError, quoted
from gpu_garch.execution.books import BookJob, BookSettings, with_thin_tail
from gpu_garch.forecasting.forecasters.fhs import AssetFit
from gpu_garch.model.names import parse
from gpu_garch.portfolio.build import held_assets, portfolio
from gpu_garch.portfolio.holdings import Holdings
from gpu_garch.portfolio.market import Market
from gpu_garch.portfolio.matching import Book
from gpu_garch.readers.columns.cells import Format
from gpu_garch.readers.prices import daily_closes
from gpu_garch.readers.read import Selection, read_files
from gpu_garch.readers.returns import PRICES, Choice
from gpu_garch.reserved import AUTO


def read_prices(
    prices: Any,
    book: Book,
    model: str,
    events: EventSource | None,
    layout: Format,
    choice: Choice,
    columns: Sequence[str],
) -> Market:
    """From files, or from a table. One that is more than a column for each series is read as its file would be."""
    if not names_files(prices) and not hasattr(prices, "read"):
        table = as_pandas(pd.DataFrame(prices) if isinstance(prices, Mapping | pd.Series) else prices)
        if not isinstance(table, pd.DataFrame):
            raise InputError("prices must be files, a folder, or a DataFrame with a column for each series.")
        if _is_a_column_for_each(table) and not columns:
            returns, closes = _from_table(as_frame(table, "prices").sort_index(), choice)
            return read_market(returns, None, "percent", "error", [model], _with_closes(book, closes), events)
        prices = io.StringIO(table.to_csv(index=table.index.dtype.kind not in "iu"))
        prices.name, layout = "the table of prices", replace(layout, decimal=".", separator=",")
    wanted = Selection(columns, bars_if_any=model == AUTO or bool(parse(model).exog), held=book.listing)
    inputs = read_files(prices, layout, choice, wanted)
    return read_market(
        inputs["returns"], inputs.get("x"), None, "error", [model], _with_closes(book, inputs["held"].closes), events
    )


def _with_closes(book: Book, closes: Mapping[str, Column]) -> Book:
    return book._replace(listing=book.listing._replace(closes=closes))


def _is_a_column_for_each(table: pd.DataFrame) -> bool:
    is_plain = table.columns.nlevels == table.index.nlevels == 1 and all(kind.kind in "iuf" for kind in table.dtypes)
    return is_plain and not (
        table.index.has_duplicates and any(column_kinds.named(str(name), PRICES) for name in table)
    )


def _from_table(table: pd.DataFrame, choice: Choice) -> tuple[pd.DataFrame, dict[str, Column]]:
    """The percent log returns and the closes of each column. One that cannot be prices is skipped, with the reason."""
    if choice.start is not None or choice.end is not None:
        table = table[between(table.index, choice.start, choice.end, "prices")]
    returns, closes, skipped = np.full(table.shape[::-1], np.nan), {}, {}
    for name, values, changes in zip(table.columns, np.ascontiguousarray(table.to_numpy().T), returns):
        rows = np.flatnonzero(~np.isnan(values))
        if len(wrong := rows[(values[rows] <= 0) | np.isinf(values[rows])]):
            skipped[name] = (
                f"{quoted(name)} is {values[wrong[0]]:g} at {day_text(table.index[wrong[0]])}, which cannot be a"
                " price. risk takes prices, and not returns."
            )
        elif len(rows) < 2:
            skipped[name] = f"{quoted(name)} has {len(rows)} prices, too few to use."
        else:
            changes[rows[1:]] = changes_of(values[rows], "percent")
            index = table.index if len(rows) == len(table) else table.index[rows]
            closes[name] = daily_closes(wall_clock(index), values[rows], wall_clock(index)[-1])
    if not closes:
        raise InputError(next(iter(skipped.values()), "prices holds no series."))
    panel = pd.DataFrame(returns.T, table.index, table.columns)[list(closes)]
    panel.attrs[ORIGIN] = {"skipped": skipped}
    return panel, closes


def book_job(market: Market, holdings: Holdings, settings: BookSettings, known: dict[str, AssetFit]) -> BookJob:
    calendar = held_assets(market.series, holdings, is_history=False, fills=True)
    check_shared_days(calendar.assets, calendar.notes)
    held, last = portfolio(calendar, holdings, is_history=False, as_pnl=True)
    job = BookJob.of(with_thin_tail(held, settings), last, settings, known)
    check_estimable(job.model.spec, held, job.model.prior_spec, settings.model)
    return job
