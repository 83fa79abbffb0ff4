"""Turns the arguments of a job into its series. If they include holdings, that is one portfolio."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.arguments import plan
from gpu_garch.arguments.checks import fewest_days
from gpu_garch.arguments.plan import Panel, Stored
from gpu_garch.data.coerce import as_series, matched
from gpu_garch.data.doubts import MISSING, within
from gpu_garch.data.frames import as_pandas, labelled
from gpu_garch.data.provenance import doubts_of, warnings_of
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, quoted
from gpu_garch.forecasting.models import only_auto_reads_x
from gpu_garch.model.names import parse
from gpu_garch.portfolio.holdings import Holdings
from gpu_garch.portfolio.pnl import PORTFOLIO, assets_of, portfolio
from gpu_garch.readers.columns.cells import Format
from gpu_garch.readers.read import Selection, read_files
from gpu_garch.readers.returns import Choice
from gpu_garch.reserved import asset_model_of, asset_models_of


def names_files(given: Any) -> bool:
    sources = given if isinstance(given, list | tuple) else [given]
    return bool(sources) and all(isinstance(source, str | PathLike) for source in sources)


def read_source(source: Any, units: str | None, wanted: Selection) -> dict[str, Any]:
    """Read files with none of the reader's options."""
    return read_files(source, Format(), Choice(units=units), wanted)


def from_files(
    returns: Any, x: Any, regressors: Any, units: str | None, models: Sequence[str], are_many: bool = False
) -> tuple[Any, Any, Any, str | None]:
    """Returns the same four arguments, with any files read.

    `auto` takes its x from the bars of a file that has them. If they `are_many`, one file gives all its series.
    """
    if not names_files(returns):
        return returns, x, regressors, units
    all_columns = are_many and not isinstance(returns, list | tuple)
    wanted = Selection(all_columns=all_columns, bars_if_any=x is None and only_auto_reads_x(models))
    inputs = read_source(returns, units, wanted)
    return inputs["returns"], inputs.get("x", x), regressors, units


TWIN_CORRELATION = 1 - 1e-9


def read_assets(
    returns: Any,
    x: Any,
    units: str | None,
    missing_x: str,
    margins: Sequence[str],
    holdings: Holdings | None,
    is_history: bool = True,
    stored: Stored | None = None,
    wanted: Sequence[str] = (),
) -> list[ReturnSeries]:
    """Read the series that are ever held, or without `is_history` those that still are, each on its own days.

    With no holdings it reads all of them. One that cannot be used is an error.
    """
    returns = as_pandas(returns)
    if isinstance(returns, pd.Series):
        returns = {returns.name: returns}
    if not isinstance(returns, pd.DataFrame | Mapping):
        raise InputError("This needs several named series: a DataFrame, a mapping by name, or a list of files.")
    members, skipped = plan.split_panel(returns, x, None, stored or {}, holdings.names if holdings else wanted)
    names, usable = [*members, *skipped], {}
    if holdings:
        holdings.check_names(names)
        names = holdings.names
    for name in names:
        try:
            if name not in skipped:
                usable[name] = plan.check_inputs(margins, as_series(*members[name], units, missing_x, name))
        except InputError as error:
            skipped[name] = str(error)
    names = holdings.held_after(list(usable.values())) if holdings and not is_history else names
    for name in names:
        if name in skipped:
            raise InputError(f"{quoted(name)} cannot be used: {skipped[name]}")
    return [usable[name] for name in names]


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
        raise InputError(f"{needy[0]} needs regressors, which a correlation model does not take. Drop +reg.")


def _portfolio(
    inputs: tuple[Any, Any, Any, str | None],
    missing_x: str,
    names: list[str],
    holdings: Holdings,
    is_history: bool,
    stored: ReturnSeries | None,
) -> ReturnSeries:
    """Build the portfolio. An x for each series goes to the assets' models, and one for all to the portfolio's own."""
    returns, x, regressors, units = inputs
    margins = asset_models_of(names)
    check_margins(margins)
    by_name = dict(x.items()) if isinstance(x, Mapping) or (margins and isinstance(x, pd.DataFrame)) else {PORTFOLIO: x}
    portfolio_x = by_name.pop(PORTFOLIO, None)
    stored_assets = {asset.name: asset for asset in stored.assets} if stored else {}
    own_days = read_assets(returns, by_name, units, missing_x, margins, holdings, is_history, stored_assets)
    assets, warnings = assets_of(own_days, holdings.sales_among(own_days) if is_history else {}, stored)
    if margins:
        check_distinct(assets)
    check_shared_days(assets, warnings)
    held = portfolio(assets, warnings, holdings, is_history)
    given = labelled(portfolio_x, "x", held.index), labelled(regressors, "regressors", held.index)
    exogenous, gaps = matched(*given, held.index, missing_x)
    if len(exogenous.x) < len(held):
        raise InputError('A portfolio keeps every day, so its x cannot be dropped. Use missing_x="fill".')
    held = replace(held, warnings=(*held.warnings, *warnings_of(portfolio_x, regressors), *gaps), **exogenous.fields)
    doubts = within(doubts_of(portfolio_x, regressors), held.index)
    return plan.check_inputs(names, replace(held, doubts=(*held.doubts, *doubts)))


def read_series(
    returns: Any,
    x: Any,
    regressors: Any,
    units: str | None,
    missing_x: str,
    names: list[str],
    holdings: Holdings | None,
    is_history: bool,
    stored: Sequence[ReturnSeries] = (),
) -> Panel:
    """Read the series for the models `names`. With `is_history`, a portfolio keeps what was held on each day.

    `stored` are the series of a run that is being extended.
    """
    margins, by_name = asset_models_of(names), {series.name: series for series in stored}
    if holdings is None:
        if margins:
            raise InputError(
                f"{next(filter(asset_model_of, names))} forecasts a portfolio. Say what it holds with weights"
                " (--weights) or positions (--positions)."
            )
        return plan.read_panel(*from_files(returns, x, regressors, units, names), missing_x, names, by_name)
    inputs = from_files(returns, x, regressors, units, margins, are_many=True)
    return Panel([_portfolio(inputs, missing_x, names, holdings, is_history, by_name.get(PORTFOLIO))], {})
