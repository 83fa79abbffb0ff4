"""Builds a portfolio from its holdings and its assets' series."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import ALWAYS, FILLED, HOLDINGS, NEVER, SHORT_HISTORY, Doubt, wall_clock
from gpu_garch.data.series import MONEY, ReturnSeries, day_text
from gpu_garch.errors import InputError, quoted
from gpu_garch.portfolio.calendar import Calendar, Terms, on_one_calendar, shared_units
from gpu_garch.portfolio.holdings import Holdings
from gpu_garch.portfolio.pnl import PORTFOLIO, Links, Portfolio, held_doubts
from gpu_garch.portfolio.short_history import FEWEST_DAYS

SeriesOf = Callable[[str], ReturnSeries]
"""Gives the series that has a name, on its own days, or raises an `InputError` that says why it cannot be used."""


def assets_of(
    series_list: Sequence[ReturnSeries], terms: Terms | None = None, stored: ReturnSeries | None = None
) -> Calendar:
    """Put some series on one calendar and in known units. Its notes are all that the user should be told of them."""
    assets, starts, notes = on_one_calendar(series_list, terms or Terms(), stored)
    units, unit_notes = shared_units(assets)
    asset_warnings = [warning for asset in assets for warning in asset.warnings]
    warnings = list(dict.fromkeys((*asset_warnings, *notes, *unit_notes)))
    return Calendar(
        [asset if asset.units == units else replace(asset, units=units) for asset in assets], starts, warnings
    )


def held_assets(
    series_of: SeriesOf, holdings: Holdings, is_history: bool, fills: bool, stored: ReturnSeries | None = None
) -> Calendar:
    """The assets that are ever held, or without `is_history` those that still are, with their currencies and proxies.

    A short history is filled if it `fills`, or if the holdings name any proxy.
    """

    def asset(name: str) -> ReturnSeries:
        return holdings.currencies[name].series(series_of) if name in holdings.currencies else series_of(name)

    usable = {}
    for name in holdings.names:
        with suppress(InputError):  # which is raised below, if the asset is wanted
            usable[name] = asset(name)
    securities = [series for name, series in usable.items() if name not in holdings.currencies]
    names = holdings.names if is_history else holdings.held_after(securities)
    held = [usable.get(name) or asset(name) for name in names]
    proxies = list(map(asset, sorted({holdings.proxies.get(name, name) for name in names} - set(names))))
    sales = holdings.sales_among(held) if is_history else {}
    sales |= {proxy.name: wall_clock(proxy.index)[0] for proxy in proxies}
    followers, all_have_proxies = (
        [proxy.name for proxy in proxies],
        holdings.proxies.keys() >= holdings.quoted_in.keys(),
    )
    terms = Terms(
        sales,
        followers=[*followers, *(holdings.currencies if holdings.quoted_in.keys() & set(names) else ())],
        fills=fills or bool(holdings.proxies),
        forerunners=followers if all_have_proxies else (),
    )
    return assets_of([*held, *proxies], terms, stored)


def portfolio(
    calendar: Calendar, holdings: Holdings, is_history: bool, as_pnl: bool = False
) -> tuple[Portfolio, Holdings]:
    """Build a portfolio as it was held each day, or without `is_history` as if its last holdings never changed.

    Also returns those last holdings. With `as_pnl`, weights give simple returns in percent, as a book of 100 would.
    """
    assets, starts, warnings = calendar
    index, names = assets[0].index, [asset.name for asset in assets]
    if is_history and holdings.dates is not None and not np.isfinite(holdings.at_closes(index[-2:-1], names)).any():
        raise InputError(f"The {holdings.option} begin after the data end, at {day_text(holdings.dates[0])}.")
    last = holdings.fixed_at(index[-1:])
    if not is_history and last.rows.empty:
        raise InputError(f"By its {holdings.option}, nothing is held at {day_text(index[-1])}, where the data end.")
    if is_history:
        held = holdings.at_closes(index[:-1], names, starts)
        held = np.r_[held[:1] * (1 if holdings.dates is None else np.nan), held]
    else:
        held = np.broadcast_to(
            last.at_closes(index[-1:], names) * (last.scale if as_pnl else 1), (len(index), len(names))
        )
    places = pd.Index(names)
    linked = (
        places.get_indexer([links.get(name, "") for name in names]) for links in (holdings.quoted_in, holdings.proxies)
    )
    assets = [
        _with_short_history(asset, start) if start and (is_history or len(index) - start < FEWEST_DAYS) else asset
        for asset, start in zip(assets, starts)
    ]
    nothing, units = np.empty((len(index), 0)), MONEY if holdings.is_money or as_pnl else assets[0].units
    blank = Portfolio(
        PORTFOLIO,
        index,
        np.zeros(len(index)),
        nothing,
        nothing,
        units=units,
        source=last.understood,
        warnings=(*warnings, *last.warnings, *filter(None, [last.left_out_text])),
        assets=assets,
        held=held,
        links=Links(starts, *linked),
    )
    doubts = [
        Doubt.at(
            HOLDINGS, PORTFOLIO, index, 0 if is_history else -1, -1, message, sure=ALWAYS if is_material else NEVER
        )
        for message, is_material in last.doubts.items()
    ]
    doubts += [*held_doubts(assets, held), *_fills(blank, is_history)]
    return replace(blank, returns=blank.history(), doubts=tuple(doubts)), last


def _with_short_history(asset: ReturnSeries, start: int) -> ReturnSeries:
    message = (
        f"{quoted(asset.name)} starts at {day_text(asset.index[start])}. Until it has {FEWEST_DAYS} returns, little is"
        " known of its risk."
    )
    last = min(start + FEWEST_DAYS - 2, len(asset) - 1)
    return replace(
        asset, doubts=(*asset.doubts, Doubt.at(SHORT_HISTORY, asset.name, asset.index, start, last, message, sure=0))
    )


def _fills(held: Portfolio, is_history: bool) -> Iterator[Doubt]:
    """Say how each short history is filled, as it is on the last day that the asset is held."""
    late = np.flatnonzero(held.links.starts)
    is_needed = held.needed(slice(None) if is_history else slice(-1, None))
    for place in late[is_needed[:, late].any(axis=0)]:
        stop = 1 + np.flatnonzero(is_needed[:, place])[-1] if is_history else len(held)
        asset, fill, proxy = held.assets[place], held.fill(place, stop), held.links.proxies[place]
        why = "its proxy" if fill.donor == proxy else "the holding most correlated with it"
        why += (
            f", since its proxy {quoted(held.assets[proxy].name)} is no older" if proxy not in (-1, fill.donor) else ""
        )
        message = (
            f"{quoted(asset.name)} starts at {day_text(held.index[fill.own.start])}. Its earlier days are filled with"
            f" {fill.slope:.2f} times the returns of {quoted(held.assets[fill.donor].name)} ({why}), plus its own"
            f" noise. Their correlation over {fill.own.stop - fill.own.start:,} days is {fill.correlation:.2f}."
        )
        message += " It counts as not held before it starts." if is_history else ""
        yield Doubt.at(FILLED, asset.name, held.index, 0, fill.own.start - 1, message)
