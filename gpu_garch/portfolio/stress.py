"""How a book's assets would move in a replay of past days, or in a shock to some series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.currencies import pair_named
from gpu_garch.data.doubts import FILLED, OF_X, SHORT_HISTORY, wall_clock, within
from gpu_garch.data.series import WHOLE, day_text, days_text, read_stamp
from gpu_garch.errors import InputError, finite_number, quoted
from gpu_garch.portfolio.calendar import carried, following
from gpu_garch.portfolio.holdings import Holdings
from gpu_garch.portfolio.market import Market
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.portfolio.short_history import FEWEST_DAYS

LARGEST_RISE = 5.0
"""A larger shock is taken for a mistake, such as 20 for 20%."""


class Stress(NamedTuple):
    moves: np.ndarray
    """[asset]: its simple return, in its own currency."""
    notes: Mapping[str, str]
    """What the user should know about the moves of some assets, by name."""


def _all_days(portfolio: Portfolio, days: slice) -> np.ndarray:
    return portfolio.log_returns(days, len(portfolio))


def _days_between(portfolio: Portfolio, first: Any, last: Any) -> slice:
    """The rows of the returns from the close of one day to that of another. A day with no close has the one before."""
    index = wall_clock(portfolio.index)
    if first is None or last is None or not isinstance(index, pd.DatetimeIndex):
        raise InputError("A replay needs prices with dates, and its first and last day.")
    later = pd.DatetimeIndex([index[0] - pd.offsets.BDay(), *index, index[-1] + pd.offsets.BDay()]).normalize()
    span = f"The book's returns run from {day_text(index[0])} to {day_text(index[-1])}."
    start, stop = (int(later.searchsorted(read_stamp("last", day, False), "right")) - 1 for day in (first, last))
    if min(start, stop) < 0:
        raise InputError(f"The replay starts too early. {span}")
    if stop > len(index):
        raise InputError(f"The replay ends at {day_text(last)}, after the prices do. {span}")
    if stop <= start:
        raise InputError(
            f"There is no close after {day_text(first)} up to {day_text(last)}. A replay runs from the close of its"
            " first day to that of its last."
        )
    return slice(start, stop)


def replay(portfolio: Portfolio, first: Any, last: Any) -> Stress:
    days, notes = _days_between(portfolio, first, last), dict[str, str]()
    replayed = portfolio.index[days]
    for place, asset in enumerate(portfolio.assets):
        remarks = [
            f"doubt: {doubt.kind}, {days_text(doubt.first, doubt.last)}"
            for doubt in within(asset.doubts, replayed)
            if doubt.kind not in (*OF_X, FILLED, SHORT_HISTORY)
        ]
        if portfolio.links.starts[place] > days.start:
            remarks.insert(0, f"filled from {portfolio.assets[portfolio.fill(place, len(portfolio)).donor].name}")
        notes |= {asset.name: "; ".join(remarks)} if remarks else {}
    return Stress(np.expm1(_all_days(portfolio, days).sum(axis=0)), notes)


def worst_spans(portfolio: Portfolio, lengths: tuple[int, ...]) -> list[tuple[Any, Any]]:
    """For each number of days, the first and last close of the replay that would lose the most."""
    totals, spans = _all_days(portfolio, slice(0, None)).cumsum(axis=0), []
    for days in (days for days in lengths if days < len(totals)):
        gains = portfolio.links.in_base(np.expm1(totals[days:] - totals[:-days])) @ portfolio.held[-1]
        spans.append(tuple(portfolio.index[[first := int(gains.argmin()), first + days]]))
    return spans


def shock(portfolio: Portfolio, holdings: Holdings, market: Market, given: Any, days: slice) -> Stress:
    """Each other asset moves by its regression on the shocked series over some days, and loses at most everything."""
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError('A shock maps series to simple returns, as {"SPX": -0.2} does.')
    names, returns = [asset.name for asset in portfolio.assets], np.expm1(_all_days(portfolio, days))
    moves = dict(_as_asset(holdings, str(name), _read_move(name, move)) for name, move in given.items())
    if len(moves) < len(given):
        raise InputError("The shock moves one currency twice, under two names. Keep one.")
    drivers = np.column_stack(
        [returns[:, names.index(name)] if name in names else _on_days(portfolio, market, name)[days] for name in moves]
    )
    if (is_known := np.isfinite(drivers).all(axis=1)).sum() < FEWEST_DAYS:
        raise InputError(f"The shocked series have only {is_known.sum()} days in the book's window, which is too few.")
    slopes = np.linalg.lstsq(drivers[is_known] - drivers[is_known].mean(axis=0), returns[is_known], rcond=None)[0]
    implied = np.maximum(np.array(list(moves.values())) @ slopes, -1.0)
    exact = np.array([moves.get(name, move) for name, move in zip(names, implied)])
    return Stress(exact, dict.fromkeys(moves, "shocked"))


def _read_move(name: Any, given: Any) -> float:
    if not -1 <= (move := finite_number(f"The shock to {quoted(name)}", given)) <= LARGEST_RISE:
        raise InputError(f"The shock to {quoted(name)} is {move:g}. Give a fraction, such as -0.2 for a fall of 20%.")
    return move


def _as_asset(holdings: Holdings, name: str, move: float) -> tuple[str, float]:
    """A shock to a currency, or to its quote either way up, as one to the asset that is that currency."""
    for rate in holdings.currencies.values() if name not in holdings.quoted_in else ():
        if name == rate.currency or pair_named(name) == (rate.currency, rate.base):
            return rate.name, move
        if pair_named(name) == (rate.base, rate.currency) and move > -1:
            return rate.name, 1 / (1 + move) - 1
    return name, move


def _on_days(portfolio: Portfolio, market: Market, name: str) -> np.ndarray:
    """The simple returns of a series that is not held, on the book's days. They are NaN outside its own."""
    series, days = market.series(name), portfolio.index
    if series.units not in WHOLE:
        raise InputError(f"The units of {quoted(name)} are not known, so it cannot be shocked. Give its prices.")
    if isinstance(days, pd.DatetimeIndex) and days.is_normalized and series.index.normalize().is_unique:
        series = replace(series, index=wall_clock(series.index).normalize().tz_localize(days.tz), doubts=())
    returns = carried(following(series, days), days).returns / WHOLE[str(series.units)]
    return np.where((days >= series.index[0]) & (days <= series.index[-1]), np.expm1(returns), np.nan)
