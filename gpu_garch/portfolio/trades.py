"""Adds trades to holdings that are fixed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gpu_garch.errors import InputError, finite_number, listed, quoted
from gpu_garch.portfolio.holdings import ROW, Holdings
from gpu_garch.portfolio.market import Market
from gpu_garch.readers.holdings.listing import MAX_GROSS

KEPT = ["currency", "rate", "is_future", "is_cash", "proxy", "price"]
"""What a trade in a series that is held has in common with its rows."""


def read_trades(given: Any, is_money: bool) -> dict[str, float]:
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError('Trades map series to the money bought, as {"AAPL": -500_000} does for a sale.')
    trades = {str(name): finite_number(f"The trade in {quoted(name)}", amount) for name, amount in given.items()}
    if not is_money and max(map(abs, trades.values())) >= MAX_GROSS:
        raise InputError(
            "The book is in weights, so a trade is a fraction of it, such as -0.05. For trades in money, give the"
            " book's value (--value)."
        )
    return trades


def traded(holdings: Holdings, market: Market, trades: Mapping[str, float]) -> Holdings:
    """Each trade is a new row. It is paid for in the base currency, which has no risk."""
    rows, added, new = holdings.rows, [], []
    foreign_cash = {
        name: {"series": f"{code} cash", "currency": code, "rate": rate.name, "is_cash": True}
        for code, rate in holdings.rates.items()
        for name in (code, f"{code} cash")
    }
    for name, amount in trades.items():
        if len(held := rows[rows["series"] == name]):
            like = held.iloc[0][KEPT].to_dict()
        elif name in foreign_cash and name not in market.names:
            like = foreign_cash[name]
        else:
            new.append(market.series(name).name)
            like = {"currency": holdings.base}
        added.append({"series": name, **ROW, **like, "amount": amount})
    columns = holdings.columns
    if columns is not None:
        columns = columns.reindex(rows.index)
        shared = [_in_common(columns[rows["series"] == row["series"]]) for row in added]
        columns = pd.concat([columns, pd.DataFrame(shared, range(len(added)))], ignore_index=True)
    warnings = list(holdings.warnings)
    if new and holdings.rates:
        warnings.append(f"{listed(new, 10)} is not in the book, and is taken to be priced in {holdings.base}.")
    return replace(
        holdings,
        rows=pd.concat([rows, pd.DataFrame(added)], ignore_index=True),
        columns=columns,
        origin=". ".join(filter(None, [holdings.origin, f"It includes trades in {listed(trades, 10)}"])),
        warnings=tuple(warnings),
    )


def _in_common(columns: pd.DataFrame) -> dict[str, Any]:
    """The words that all of some rows have, such as their sector."""
    words = columns.select_dtypes(exclude="number")
    return {str(name): values.iloc[0] for name, values in words.items() if values.nunique() == 1}
