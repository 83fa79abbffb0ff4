"""Reads some files once, and returns their returns with any x, regressors and proxy."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.coerce import panel_members
from gpu_garch.data.doubts import NO_BARS, Doubt
from gpu_garch.data.frames import as_column
from gpu_garch.data.ohlc import ROLES
from gpu_garch.data.provenance import ORIGIN, column_table, origin_of, with_warnings
from gpu_garch.data.volatility import first_bar, from_bars
from gpu_garch.errors import InputError, quoted
from gpu_garch.readers.columns.cells import NONE, Format
from gpu_garch.readers.exogenous import ExogenousSource
from gpu_garch.readers.holdings.listing import Listing
from gpu_garch.readers.panel import Member, all_members, one_member
from gpu_garch.readers.parsing.numbers import coded
from gpu_garch.readers.prices import closes_of, is_of_one_asset, with_folders_opened
from gpu_garch.readers.returns import Choice
from gpu_garch.readers.table import Table

logger = logging.getLogger("gpu_garch")

MOST_TOLD = 10
"""A book or a panel may have thousands of series, so the reading of only the first few is always described."""


class Selection(NamedTuple):
    """What to take from the files."""

    columns: Sequence[str] = ()
    all_columns: bool = False
    exogenous: ExogenousSource = ExogenousSource()
    bars: bool = False
    """Whether each series' x must include the volatility of its bars."""
    bars_if_any: bool = False
    """Whether a series with no other x takes the volatility of its bars, if its file has them."""
    held: Listing | None = None
    """The holdings that the series are for. Every series of every file is then read, with its unadjusted closes."""


def _tell(by_name: Mapping[Any, Member], origins: Mapping[Any, Any], is_book: bool) -> None:
    """Say what was read. After the first few, a panel's series has a line only if it was read in some new way."""
    ways, untold = set(), 0
    for number, (name, member) in enumerate(by_name.items()):
        source = origins[name]["source"]
        way = source.replace(quoted(name), "")
        if number < MOST_TOLD or not (is_book or way in ways):
            logger.info("Read %s%s.", f"{name} from " if member.ticker else "", source)
        else:
            untold += 1
        ways.add(way)
    if untold:
        logger.info("Read %s more series%s.", f"{untold:,}", "" if is_book else " in the same way")


def read_files(sources: Any, layout: Format, choice: Choice, wanted: Selection) -> dict[str, Any]:
    """Returns `returns`, and any of `x`, `regressors` and `proxy`. For a panel, these three are mappings by series.

    For holdings it also returns those, with the closes, as `held`.
    """
    columns, all_columns, members, held = list(wanted.columns), wanted.all_columns, None, wanted.held
    layout = replace(layout, is_shared=bool(held and held.file), takes_all=bool(held))
    sources = with_folders_opened(sources, but=held.file if held else "")
    if held and not (isinstance(sources, list | tuple) or columns or layout.ticker or layout.series):
        sources, all_columns = Table(sources, layout), True
        if is_of_one_asset(sources, set(held.names)):
            sources, all_columns = [sources], False
    split = isinstance(sources, list | tuple) or (layout.ticker not in (None, NONE) and layout.series is None)
    if all_columns and (columns or split):
        raise InputError(
            "all_columns (--all-columns) is for one wide file. Leave out --column, --ticker and the other files."
        )
    if not isinstance(sources, list | tuple):
        sources = sources if isinstance(sources, Table) else Table(sources, replace(layout, takes_all=all_columns))
        if sources.tickers and layout.series is None:
            members = all_members(sources, layout, columns)
            split |= len(members.by_name) > 1
    is_panel = split or all_columns or len(columns) > 1
    if is_panel:
        members = members or all_members(sources, layout, columns, may_be_wide=bool(held))
        returns = members.returns(choice)
        by_name, origins = {name: members.by_name[name] for name in returns}, origin_of(returns)["series"]
    else:
        member = one_member(sources, columns[0] if columns else None)
        returns = member.returns(choice)
        by_name, origins = {returns.name: member}, {returns.name: origin_of(returns)}
    _tell(by_name, origins, is_book=bool(held))
    parts = wanted.exogenous.read(by_name, layout)
    columns_read = panel_members(returns)[0] if is_panel else {returns.name: returns}
    for name, member in by_name.items():
        if wanted.bars or (wanted.bars_if_any and name not in parts["x"] and member.table.bar_places(member.place)):
            changes = as_column(columns_read[name]).to_pandas().dropna()
            changes.attrs = {}
            try:
                parts["x"] |= _with_bars(parts["x"].get(name), member, changes, origins[name], wanted.bars)
            except InputError as error:
                if wanted.bars:
                    raise
                message = f"The range of {quoted(name)} was not used. {error}"
                doubt = Doubt.at(NO_BARS, name, changes.index, 0, -1, message)
                changes.attrs = {ORIGIN: origins[name]}
                origins[name].update(origin_of(with_warnings(changes, (), [doubt])))
                with_warnings(returns, (), [doubt])
    parts = {part: frames for part, frames in parts.items() if frames}
    inputs = {part: frames if is_panel else frames[returns.name] for part, frames in parts.items()}
    if held:
        ends = {name: _last_day(columns_read[name]) for name in by_name if origins[name]["kind"] == "prices"}
        inputs["held"] = held._replace(closes={name: closes_of(by_name[name], end) for name, end in ends.items()})
    return {"returns": returns} | inputs


def _last_day(returns: Any) -> Any:
    column = as_column(returns)
    return column.index[np.flatnonzero(~np.isnan(column.values))[-1]]


def _with_bars(
    x: pd.DataFrame | None, member: Member, returns: pd.Series, origin: dict[str, Any], is_needed: bool
) -> dict[str, pd.DataFrame]:
    """Add the volatility of a series' bars to its x.

    Returns that x under the series' name, or nothing if it has no bars.
    """
    table, name = member.table, returns.name
    if (places := table.bar_places(member.place)) and origin["kind"] == "prices":
        bars = _bars(table, places, table.ordered(member.place, member.rows))
        if (bars["high"] - bars["low"]).any():
            with_bars = column_table([*([] if x is None else [x]), from_bars(bars, returns, name)])
            with_bars.attrs[ORIGIN] = origin_of(with_bars) | first_bar(bars, returns)
            return {name: with_bars}
    if is_needed:
        raise InputError(
            f"x_bars (--x-bars) needs closing prices with a high and a low beside them, and {table.title(member.place)}"
            " is not that."
        )
    return {}


def _bars(table: Table, places: dict[str, int], rows: np.ndarray) -> pd.DataFrame:
    """The bars in the rows that gave the closes. A cell that is no price is NaN, so it spoils only its own bar."""
    columns = {role: table.numbers_if_any(place)[rows] for role, place in places.items()}
    columns = {role: np.where(coded(values), np.nan, values) for role, values in columns.items()}
    return pd.DataFrame(columns, table.labels(rows)).reindex(columns=ROLES)
