"""Turns the arguments of a job into its series. If they include holdings, that is one portfolio."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gpu_garch.arguments import plan
from gpu_garch.arguments.checks import fewest_days
from gpu_garch.arguments.events import EventSource
from gpu_garch.arguments.plan import Panel, Stored
from gpu_garch.data.coerce import check_values, matched, panel_members
from gpu_garch.data.currencies import pair_named
from gpu_garch.data.doubts import MISSING, within
from gpu_garch.data.frames import as_pandas, labelled
from gpu_garch.data.provenance import doubts_of, origin_of, warnings_of
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, quoted
from gpu_garch.forecasting.models import only_auto_reads_x
from gpu_garch.model.names import parse
from gpu_garch.portfolio.build import held_assets, portfolio
from gpu_garch.portfolio.market import Market
from gpu_garch.portfolio.matching import Book
from gpu_garch.portfolio.pnl import PORTFOLIO
from gpu_garch.readers.columns.cells import Format
from gpu_garch.readers.holdings.read import read_holdings
from gpu_garch.readers.prices import is_folder
from gpu_garch.readers.read import Selection, read_files
from gpu_garch.readers.returns import Choice
from gpu_garch.reserved import FHS, asset_model_of, asset_models_of, method_of

AnyBook = TypeVar("AnyBook", Book, Book | None)


def names_files(given: Any) -> bool:
    sources = given if isinstance(given, list | tuple) else [given]
    return bool(sources) and all(isinstance(source, str | PathLike) for source in sources)


def read_source(source: Any, units: str | None, wanted: Selection) -> dict[str, Any]:
    """Read files with none of the reader's options."""
    return read_files(source, Format(), Choice(units=units), wanted)


def from_files(
    returns: Any, x: Any, regressors: Any, units: str | None, models: Sequence[str]
) -> tuple[Any, Any, Any, str | None]:
    """Returns the same four arguments, with any files read. `auto` takes its x from the bars of a file with them."""
    if not names_files(returns):
        return returns, x, regressors, units
    inputs = read_source(returns, units, Selection(bars_if_any=x is None and only_auto_reads_x(models)))
    return inputs["returns"], inputs.get("x", x), regressors, units


def assets_from_files(
    returns: Any, x: Any, units: str | None, margins: Sequence[str], book: AnyBook
) -> tuple[Any, Any, AnyBook]:
    """Returns the returns, x and the book, with every series of any files read, and their closes in the book."""
    if not names_files(returns):
        return returns, x, book
    is_one_file = not (isinstance(returns, list | tuple) or is_folder(returns))
    has_bars, listing = x is None and only_auto_reads_x(margins), book.listing if book else None
    inputs = read_source(returns, units, Selection((), is_one_file, bars_if_any=has_bars, held=listing))
    return inputs["returns"], inputs.get("x", x), book and book._replace(listing=inputs["held"])


def read_book(weights: Any, positions: Any, base: Any = None, unpriced: Any = "error") -> Book | None:
    return Book.of(read_holdings(weights, positions), base, unpriced)


def read_market(
    returns: Any,
    x: Any,
    units: str | None,
    missing_x: str,
    margins: Sequence[str],
    book: Book | None,
    events: EventSource | None,
    stored: Stored | None = None,
) -> Market:
    """`margins` are the models that will be fitted to each asset, and `stored` the assets of a run that is extended."""
    returns = as_pandas(returns)
    if isinstance(returns, pd.Series):
        returns = {returns.name: returns}
    if not isinstance(returns, pd.DataFrame | Mapping):
        raise InputError("This needs several named series: a DataFrame, a mapping by name, or a list of files.")
    headings = {name: origin_of(values).get("column", name) for name, values in panel_members(returns)[0].items()}
    pairs = [heading for name, heading in headings.items() if pair_named(heading) and not pair_named(name)]
    members, skipped = plan.split_panel(returns, x, None, stored or {}, [*book.listing.names, *pairs] if book else [])
    closes = book.listing.closes if book else {}
    if events:
        events.check_names([*members, *skipped, PORTFOLIO] if PORTFOLIO in events.tickers else [*members, *skipped])
    checked = partial(plan.checked_member, units=units, missing_x=missing_x, models=margins, events=events)
    return Market(
        {name: partial(checked, name, inputs) for name, inputs in members.items()},
        skipped,
        {known_as: closes[name] for name, known_as in zip(headings, members) if name in closes},
    )


TWIN_CORRELATION = 1 - 1e-9


def check_distinct(assets: Sequence[ReturnSeries]) -> None:
    """Refuse two series that are perfectly correlated, for which a correlation model has no density."""
    sizes = np.abs(np.triu(np.atleast_2d(np.corrcoef([asset.returns for asset in assets])), 1))
    for first, second in np.argwhere(sizes > TWIN_CORRELATION):
        raise InputError(
            f"{quoted(assets[first].name)} and {quoted(assets[second].name)} have the same returns, but for a factor,"
            " so no correlation model fits both. Keep one, and add the other's amount to it."
        )


def check_shared_days(assets: Sequence[ReturnSeries], warnings: Sequence[str]) -> None:
    if len(assets[0]) < fewest_days(parse("garch")):
        causes = [
            *warnings[-2:],
            *(doubt.message for asset in assets for doubt in asset.doubts if doubt.kind == MISSING),
        ]
        raise InputError(f"The series share only {len(assets[0])} returns, which is too few. {' '.join(causes[:4])}")


def check_margins(margins: Sequence[str]) -> None:
    if needy := [name for name in margins if "+reg" in name and parse(name).reg]:
        raise InputError(f"{needy[0]} needs regressors, which a portfolio's assets do not have. Drop +reg.")


def _portfolio(
    inputs: tuple[Any, Any, Any, str | None],
    missing_x: str,
    names: list[str],
    book: Book,
    events: EventSource | None,
    is_history: bool,
    stored: ReturnSeries | None,
) -> ReturnSeries:
    """Build the portfolio. An x for each series goes to the assets' models, and one for all to the portfolio's own.

    So do events, except that those for all go to both.
    """
    returns, x, regressors, units = inputs
    margins = asset_models_of(names)
    check_margins(margins)
    returns, x, book = assets_from_files(returns, x, units, margins, book)
    by_name = dict(x.items()) if isinstance(x, Mapping) or (margins and isinstance(x, pd.DataFrame)) else {PORTFOLIO: x}
    portfolio_x = by_name.pop(PORTFOLIO, None)
    stored_assets = {asset.name: asset for asset in stored.assets} if stored else {}
    market = read_market(returns, by_name, units, missing_x, margins, book, events, stored_assets)
    holdings, methods = market.holdings(book), set(map(method_of, names))
    calendar = held_assets(market.series, holdings, is_history, fills=FHS in methods, stored=stored)
    if methods - {FHS, ""}:
        check_distinct(calendar.assets)
    check_shared_days(calendar.assets, calendar.notes)
    held = portfolio(calendar, holdings, is_history)[0]
    if methods != {FHS}:
        check_values(held.returns, PORTFOLIO)
    given = labelled(portfolio_x, "x", held.index), labelled(regressors, "regressors", held.index)
    exogenous, gaps = matched(*given, held.index, missing_x)
    if len(exogenous.x) < len(held):
        raise InputError('A portfolio keeps every day, so its x cannot be dropped. Use missing_x="fill".')
    held = replace(held, warnings=(*held.warnings, *warnings_of(portfolio_x, regressors), *gaps), **exogenous.fields)
    doubts = within(doubts_of(portfolio_x, regressors), held.index)
    held = replace(held, doubts=(*held.doubts, *doubts))
    return plan.check_inputs(names, events.on_portfolio(held, names) if events else held)


def read_series(
    returns: Any,
    x: Any,
    regressors: Any,
    units: str | None,
    missing_x: str,
    names: list[str],
    book: Book | None,
    events: Any,
    is_history: bool,
    stored: Sequence[ReturnSeries] = (),
) -> Panel:
    """Read the series for the models `names`. With `is_history`, a portfolio keeps what was held on each day.

    `stored` are the series of a run that is being extended.
    """
    by_name, source = {series.name: series for series in stored}, EventSource.read(events, names)
    if book is None:
        for name in filter(asset_model_of, names):
            hint = ' Did you mean "filtered-historical", which is for one series?' if method_of(name) == FHS else ""
            raise InputError(
                f"{name} forecasts a portfolio. Say what it holds with weights (--weights) or positions"
                f" (--positions).{hint}"
            )
        return plan.read_panel(*from_files(returns, x, regressors, units, names), missing_x, names, by_name, source)
    inputs = returns, x, regressors, units
    return Panel([_portfolio(inputs, missing_x, names, book, source, is_history, by_name.get(PORTFOLIO))], {})
