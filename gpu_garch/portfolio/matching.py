"""Matches the rows of a listing with the series that have prices: which are cash, which foreign, which unpriced."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.currencies import CODES, DOLLAR, DOLLARS, HUNDREDTHS, currency_in
from gpu_garch.errors import InputError, listed, one_of, quoted, suggestion
from gpu_garch.portfolio.exchange_rates import Closes, ExchangeRate
from gpu_garch.portfolio.holdings import ROW, Holdings
from gpu_garch.readers.holdings.headings import BASE
from gpu_garch.readers.holdings.listing import MAX_GROSS, NOT_HELD, USUAL_GROSS, Listing
from gpu_garch.readers.holdings.marks import CASH


class Book(NamedTuple):
    """A listing, with the options that say how to match it."""

    listing: Listing
    base: str | None = None
    unpriced: str = "error"

    @classmethod
    def of(cls, listing: Listing | None, base: Any = None, unpriced: Any = "error") -> "Book | None":
        one_of("unpriced", unpriced, ("error", "skip"))
        if listing is None:
            if base is not None or unpriced != "error":
                raise InputError("base (--base) and unpriced (--unpriced) are for holdings, and none were given.")
            return None
        if base is not None and not (isinstance(base, str) and re.fullmatch("[A-Za-z]{3}", base)):
            raise InputError(f'base is {quoted(base)}, and must be the code of a currency, such as "USD".')
        return cls(listing, base and base.upper(), unpriced)

    def matched(self, names: Collection[str], unusable: Mapping[str, str], closes: Closes) -> Holdings:
        """`names` are those of the series that have prices, and `unusable` has the reason for each that is no use."""
        listing, known = self.listing, {*names, *unusable}
        for name in known & listing.unread.keys():
            raise InputError(f"{listing.unread[name]}: {quoted(name)} has no amount that can be read. {NOT_HELD}")
        rows, heading = _named(listing, known)
        rows = rows[~rows["is_total"] | rows["series"].isin(known)]
        rows = rows.assign(is_cash=_is_cash(rows, known))
        rows, base = _in_currencies(rows, self.base)
        rows = _with_amounts(rows, closes, known, listing.file)
        is_unpriced = ~rows["is_cash"] & ~rows["series"].isin(set(names) - unusable.keys())
        if self.unpriced == "error":
            _refuse_unpriced(rows["series"][is_unpriced & (rows["amount"] != 0)].unique(), listing, known)
            is_unpriced &= ~rows["series"].isin(
                known
            )  # an unusable series is an error only on the days that it is held
        rates = _rates(rows, ~is_unpriced & (rows["amount"] != 0), base, names, closes)
        assets = {currency: rate.name for currency, rate in rates.items() if not rate.is_pegged(closes)}
        rows = rows.assign(rate=rows["major"].map(lambda currency: assets.get(currency, "")))
        kept = rows[~is_unpriced][["series", *ROW, *(["date"] if "date" in rows else [])]]
        reading = ", ".join([*([f"names from {quoted(heading)}"] if heading else []), *listing.reading])
        holdings = Holdings(
            kept,
            listing.is_money,
            listing.dates,
            base,
            rates,
            closes,
            listing.columns,
            _values(rows[is_unpriced & (rows["amount"] != 0)], rates, closes),
            file=listing.file,
            origin=listing.file and f"Read from {listing.file}, with {reading}",
            warnings=(*listing.warnings, *_weight_warnings(kept, listing.is_money)),
            doubts=dict.fromkeys(listing.doubts, True),
        )
        if not holdings.names:
            cause = (
                "nothing that has prices."
                if holdings.left_out
                else "nothing. Give some series an amount that is not 0."
            )
            raise InputError(f"{listing.option} holds {cause}")
        for name, proxy in holdings.proxies.items():
            if proxy not in known:
                raise InputError(
                    f"The proxy of {quoted(name)} is {quoted(proxy)}, which has no prices.{suggestion(proxy, known)}"
                    " Add them, or leave the proxy blank."
                )
        return holdings


def _named(listing: Listing, known: set[str]) -> tuple[pd.DataFrame, str]:
    """Name the rows from whichever column has the most names of series. Also returns its heading."""
    if not listing.labels:
        return listing.rows, ""
    heading = max(listing.labels, key=lambda heading: len(known.intersection(listing.labels[heading])))
    labels = pd.Series(listing.labels[heading])
    return listing.rows.assign(series=labels.where(labels != "", listing.rows["series"])), heading


def _is_cash(rows: pd.DataFrame, known: set[str]) -> pd.Series:
    """CASH and USD are also tickers, and a class of "Cash" may be that of an account that holds stocks."""
    names, is_classed = rows["series"], rows["is_classed_cash"]
    is_named = names.isin([name for name in names.unique() if name in CODES or CASH.search(name)])
    is_priced = names.isin(known)
    is_class_of_assets = not (is_classed & is_priced & ~is_named).any()
    is_described = rows["is_described_cash"] | (is_classed & is_class_of_assets)
    return (is_named & (is_classed | ~is_priced)) | (~is_priced & is_described)


def _in_currencies(rows: pd.DataFrame, base: str | None) -> tuple[pd.DataFrame, str]:
    """Settle the base currency, and each row's. `major` and `stated_in` are empty where they are the base."""
    is_cash, currency = rows["is_cash"], rows["currency"]
    named = rows["series"][is_cash].map(lambda name: currency_in(name) if name.isupper() or CASH.search(name) else "")
    named = named.astype(object).reindex(rows.index, fill_value="")
    currency = currency.where((currency != "") | (named == ""), named)
    stated = rows["value_currency"].where(rows["value_currency"] != "", currency)
    major = currency.replace(HUNDREDTHS)
    codes = {*major.unique(), *stated.replace(HUNDREDTHS).unique()} - {"", BASE}
    if DOLLAR in codes:
        dollars = (codes | {base}) & DOLLARS
        dollar = (
            base if base in DOLLARS else dollars.pop() if len(dollars) == 1 else "USD" if base or len(codes) > 1 else ""
        )
        currency, major, stated = (column.replace(DOLLAR, dollar) for column in (currency, major, stated))
        codes = (codes | {dollar}) - {DOLLAR, ""}
    is_blank = (major == "") & ~is_cash
    if base is None and (len(codes) > 1 or (is_blank.any() and set(named) - {"", "USD"})):
        raise InputError(
            f"The book has amounts in {', '.join(sorted(codes))}. Say which currency to report in, with base (--base"
            f" {'USD' if 'USD' in codes else min(codes)})."
        )
    base = base or next(iter(codes), "")
    if is_blank.any() and (foreign := set(major[~is_cash]) - {"", base}):
        raise InputError(
            f"{listed(rows['series'][is_blank].unique(), 10)} has no currency, and other holdings are in"
            f" {', '.join(sorted(foreign))}. Give every row its currency."
        )
    currency = currency.replace("", base)
    names = pd.concat([rows["series"], currency], axis=1)[~is_cash].drop_duplicates()["series"]
    for name in names[names.duplicated()]:
        raise InputError(f"{quoted(name)} is in two currencies, and its prices can be in only one. Rename one row.")
    return rows.assign(
        series=rows["series"].mask(is_cash, (currency + " cash").str.strip()),
        currency=currency,
        major=major.replace(base, ""),
        in_hundredths=stated.isin(HUNDREDTHS),
        stated_in=stated.replace(HUNDREDTHS).replace([base, BASE], ""),
    ), base


def _with_amounts(rows: pd.DataFrame, closes: Closes, known: set[str], file: str) -> pd.DataFrame:
    """A quantity wins over a stated value, wherever there are closes to value it at."""
    value, units = rows["value"], rows["quantity"] * rows["multiplier"]
    units = units.mask(rows["currency"].isin(HUNDREDTHS), units / 100)
    is_quantity = units.notna() & ~rows["is_cash"] & (rows["series"].isin(closes.keys()) | value.isna())
    is_priced = ~rows["is_cash"] & rows["series"].isin(known)
    if len(bare := rows["series"][is_quantity & is_priced & ~rows["series"].isin(closes.keys())]):
        raise InputError(
            f"{file} has a quantity of {listed(bare.unique(), 6)}, and returns give no price to value it at. Give files"
            " of prices in place of the returns, or the holdings' values."
        )
    if len(pence := rows["series"][rows["in_hundredths"] & ~is_quantity & is_priced]):
        raise InputError(
            f"The value of {listed(pence.unique(), 6)} could be in either unit of its currency, such as pence or"
            ' pounds. Give its quantity, or name the currency in the heading, as in "Value (GBP)".'
        )
    # Brokers give such a value in either unit, so the price beside it is the better check.
    value = value.mask(rows["in_hundredths"] & is_quantity)
    is_counted = is_quantity | value.isna()  # as cash may be
    return rows.assign(
        is_quantity=is_quantity,
        amount=value.mask(is_counted, units),
        amount_in=rows["stated_in"].mask(is_counted, rows["major"]),
        stated=value.fillna(units * rows["price"]),
        stated_in=rows["stated_in"].mask(value.isna(), rows["major"]),
        price=np.nan,
    )


def _refuse_unpriced(names: Collection[str], listing: Listing, known: set[str]) -> None:
    if not (absent := sorted(set(names) - known)):
        return
    which = "is not among the series" if len(absent) == 1 else "are not among the series"
    raise InputError(
        f"{listing.file or listing.option} names {listed(absent, 20)}, which {which}.{suggestion(absent[0], known)} The"
        f' series are {listed(sorted(known), 12)}. Add the prices, or leave it out with unpriced="skip" (--unpriced'
        " skip)."
    )


def _rates(
    rows: pd.DataFrame, is_held: pd.Series, base: str, names: Collection[str], closes: Closes
) -> dict[str, ExchangeRate]:
    """The exchange rate of every currency that has one. It is an error if a holding needs one that is not there."""
    held, rates = rows[is_held], {}
    for currency in sorted({*rows["major"].unique(), *rows["stated_in"].unique()} - {""}):
        users = held["series"][(held["major"] == currency) | (held["amount_in"] == currency)].unique()
        if rate := ExchangeRate.find(currency, base, names):
            rate.check_way_up(closes)
            rates[currency] = rate
        elif len(users):
            raise InputError(
                f"{listed(users, 6)} is in {currency}, and the prices have no exchange rate for it. Add a series named"
                f" {base}{currency} or {currency}{base}, which is the price of one unit of the first in the second."
            )
        if rate and (held["amount_in"] == currency).any() and not rate.legs.keys() <= closes.keys():
            raise InputError(
                f"{listed(users, 6)} is in {currency}, and returns give no exchange rate to convert it at. Give files"
                f' of prices in place of the returns, or values in {base}, under a heading such as "Value ({base})".'
            )
    return rates


def _values(rows: pd.DataFrame, rates: Mapping[str, ExchangeRate], closes: Closes) -> dict[str, float]:
    """What the file says that each of some holdings is worth in the base currency, on the last date that it has it."""
    if "date" in rows and len(rows):
        rows = rows[rows["date"] == rows.groupby("series")["date"].transform("max")]
    levels = {currency: rate.latest(closes) for currency, rate in rates.items() if rate.legs.keys() <= closes.keys()}
    values = rows["stated"] * rows["stated_in"].map(levels | {"": 1.0}).astype(float)
    return values.groupby(rows["series"]).sum(min_count=1).astype(float).to_dict()


def _weight_warnings(rows: pd.DataFrame, is_money: bool) -> list[str]:
    sizes = rows["amount"].abs()[~rows["is_cash"]]
    gross = sizes.groupby(rows["date"]).sum().max() if "date" in rows else sizes.sum()
    if not is_money and gross >= MAX_GROSS:
        raise InputError(
            f"The sizes of the weights add up to {gross:g}, so they look like percent or money. Give fractions, such as"
            ' 0.6 for 60%, head their column "weight (%)", or give money as positions (--positions).'
        )
    text = f"The sizes of the weights add up to {gross:g} times the portfolio. They are fractions, not percent."
    return [text] if gross > USUAL_GROSS and not is_money else []
