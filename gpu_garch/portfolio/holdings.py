"""What a portfolio holds, matched with its series, and what that is worth in the base currency on any day."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import MATERIAL, wall_clock
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.errors import InputError, counted, listed, quoted
from gpu_garch.portfolio.exchange_rates import Closes, ExchangeRate, close_on
from gpu_garch.readers.holdings.listing import POSITIONS, WEIGHTS

ROW = {
    "amount": 0.0,  # money in `amount_in`, a weight, or what multiplies the series' close
    "is_quantity": False,
    "amount_in": "",  # the currency of the amount times any close, or empty for the base currency
    "currency": "",  # as the user is shown it
    "rate": "",  # the name of the asset that is its currency, if that is a risk
    "is_future": False,
    "is_cash": False,
    "proxy": "",
    "quantity": np.nan,
    "price": np.nan,  # the close that it was valued at, once it is fixed
    "stated": np.nan,  # what the file says that a quantity is worth, in `stated_in`
    "stated_in": "",
}
"""The columns of the rows of `Holdings`, after `series`, with their defaults. A dated row also has a `date`."""
LEG = ["series", "is_quantity", "amount_in", "rate", "is_future", "is_cash"]
"""Rows that agree in these are valued alike, so their amounts can be added up."""
MATERIAL_GAP = 0.02
"""Gaps between stated and computed values are material if they add up to this share of the gross exposure."""


def _places(rows: pd.DataFrame, assets: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Those of the two assets that each row is exposed to: its series and its currency. −1 means none.

    A future is not paid for, so only its gain is in its currency.
    """
    series, currencies = rows["series"].where(~rows["is_cash"], ""), rows["rate"].where(~rows["is_future"], "")
    return assets.get_indexer(series), assets.get_indexer(currencies)


@dataclass(frozen=True, eq=False)
class Holdings:
    rows: pd.DataFrame
    is_money: bool
    dates: pd.Index | None = None
    """The days from whose close the rows are held."""
    base: str = ""
    rates: Mapping[str, ExchangeRate] = field(default_factory=dict)
    """By currency."""
    closes: Closes = field(default_factory=dict)
    columns: pd.DataFrame | None = None
    """The file's own columns, under the labels of `rows`."""
    left_out: Mapping[str, float] = field(default_factory=dict)
    """The holdings that have no prices, each with its value, which is NaN if it is not known."""
    file: str = ""
    origin: str = ""
    """Says which file and columns they were read from."""
    warnings: tuple[str, ...] = ()
    doubts: Mapping[str, bool] = field(default_factory=dict)
    """Each reason to doubt the amounts, and whether it is material."""

    @property
    def option(self) -> str:
        return POSITIONS if self.is_money else WEIGHTS

    @cached_property
    def _at_risk(self) -> pd.DataFrame:
        return self.rows[self.rows["amount"] != 0]

    @cached_property
    def currencies(self) -> dict[str, ExchangeRate]:
        """The exchange rates that are ever a risk, by their names as assets."""
        return {rate.name: rate for rate in self.rates.values() if rate.name in set(self._at_risk["rate"].unique())}

    @cached_property
    def quoted_in(self) -> dict[str, str]:
        """Maps each series that is ever held to the asset that is its currency, or to "" if that is the base."""
        rows = self._at_risk[~self._at_risk["is_cash"]].drop_duplicates("series")
        return dict(zip(rows["series"], rows["rate"]))

    @cached_property
    def proxies(self) -> dict[str, str]:
        rows = self._at_risk[self._at_risk["proxy"] != ""]
        return dict(zip(rows["series"], rows["proxy"]))

    @property
    def names(self) -> list[str]:
        """The assets that are ever held, currencies included, in order."""
        return sorted([*self.quoted_in, *self.currencies])

    @property
    def series_names(self) -> list[str]:
        """The series that those assets and their proxies are made from, in order."""
        quotes = (name for rate in self.currencies.values() for name in rate.legs)
        return sorted({*self.quoted_in, *self.proxies.values(), *quotes})

    def _date_numbers(self, rows: pd.DataFrame) -> np.ndarray:
        return np.zeros(len(rows), int) if self.dates is None else self.dates.get_indexer(rows["date"])

    @cached_property
    def _is_held(self) -> pd.DataFrame:
        """[date, asset]"""
        rows, names = self._at_risk, pd.Index(self.names)
        is_held, dates = (
            np.zeros((1 if self.dates is None else len(self.dates), len(names) + 1), bool),
            self._date_numbers(rows),
        )
        for assets in (rows["series"].where(~rows["is_cash"], ""), rows["rate"]):
            is_held[dates, names.get_indexer(assets)] = True
        return pd.DataFrame(is_held[:, :-1], columns=names)

    def _in_force(self, days: pd.Index) -> np.ndarray:
        """[day]: the number of the date whose rows are held as it ends. It is −1 before the first."""
        if (dates := self.dates) is None:
            return np.zeros(len(days), int)
        if isinstance(days, pd.DatetimeIndex) != isinstance(dates, pd.DatetimeIndex):
            raise InputError(
                f"Only one of the returns and the {self.option} has dates. Give both the same kind of index."
            )
        if isinstance(days, pd.DatetimeIndex) and (days.tz is None) != (dates.tz is None):
            dates, days = wall_clock(dates), wall_clock(days)
        return dates.searchsorted(days, "right") - 1

    def sales_among(self, series_list: Sequence[ReturnSeries]) -> dict[str, Any]:
        """The day at whose close each series that is no longer held was sold."""
        self._in_force(series_list[0].index[:1])
        sold = self._is_held.loc[:, ~self._is_held.iloc[-1]]
        return {name: wall_clock(self.dates)[np.flatnonzero(held)[-1] + 1] for name, held in sold.items()}

    def held_after(self, series_list: Sequence[ReturnSeries]) -> list[str]:
        """The names of the assets that are held as the last of these series ends."""
        if self.dates is None or not series_list:
            return self.names
        ends = [wall_clock(series.index[-1:]) for series in series_list]
        (date,) = self._in_force(max(ends, key=lambda end: (isinstance(end, pd.DatetimeIndex), end[0])))
        return (list(self._is_held.columns[self._is_held.iloc[date]]) if date >= 0 else []) or self.names

    def _closes(self, rows: pd.DataFrame, days: pd.Index) -> np.ndarray:
        """[day, row]: the close of each row's series, or NaN if that is not known."""
        codes, names = pd.factorize(rows["series"].where(~rows["is_cash"], ""))
        unknown = np.full(len(days), np.nan)
        closes = [close_on(self.closes[name], days) if name in self.closes else unknown for name in names]
        return np.reshape(closes, (-1, len(days))).T[:, codes]

    def _rates(self, currencies: pd.Series, days: pd.Index) -> np.ndarray:
        """[day, row]: the value of one unit of each of some currencies, or NaN if that is not known."""
        codes, names = pd.factorize(currencies)
        known = {name: rate for name, rate in self.rates.items() if rate.legs.keys() <= self.closes.keys()}
        rates = [
            known[name].on(days, self.closes) if name in known else np.full(len(days), np.nan if name else 1.0)
            for name in names
        ]
        return np.reshape(rates, (-1, len(days))).T[:, codes]

    def _worth(self, rows: pd.DataFrame, days: pd.Index) -> np.ndarray:
        """[day, row]: what an amount of 1 is worth in the base currency. It is NaN before there is a price."""
        worth, is_quantity = self._rates(rows["amount_in"], days), rows["is_quantity"].to_numpy()
        if is_quantity.any():
            worth[:, is_quantity] *= self._closes(rows[is_quantity], days)
        return worth

    def at_closes(self, days: pd.Index, names: list[str], starts: np.ndarray | None = None) -> np.ndarray:
        """[day, asset]: the exposure as each day ends, which is NaN before the first dated row.

        A currency's is all that is held in it, but for futures. Nothing is held before its asset's day in `starts`.
        """
        rows = self._at_risk.sort_values("amount")  # so that the order of a file's rows changes no sum
        numbers = rows.groupby(LEG).ngroup().to_numpy()
        legs, in_force = rows.iloc[np.unique(numbers, return_index=True)[1]], self._in_force(days)
        amounts = np.zeros((len(self._is_held), len(legs)))
        np.add.at(amounts, (self._date_numbers(rows), numbers), rows["amount"].to_numpy())
        values, places = np.nan_to_num(amounts[in_force] * self._worth(legs, days)), pd.Index(names)
        asset, currency = _places(legs, places)
        if starts is not None:
            values *= np.arange(len(days))[:, None] >= np.maximum(*np.r_[starts, 0][[asset, currency]])
        exposures = np.zeros((len(names) + 1, len(days)))
        for assets in (asset, currency):
            np.add.at(exposures, assets, values.T)
        return np.where(in_force[:, None] < 0, np.nan, exposures[:-1].T)

    def fixed_at(self, day: pd.Index) -> Self:
        """What is held as one day ends, as undated amounts in the base currency. `day` is an index of that day."""
        rows, origin, warnings, doubts, stated_on = self.rows, self.origin, [*self.warnings], {**self.doubts}, day
        if self.dates is not None:
            (number,), date = self._in_force(day), day_text(day[0])
            if number < 0 and (len(self.dates) > 1 or not isinstance(day, pd.DatetimeIndex)):
                raise InputError(f"By its {self.option}, nothing is held at {date}, where the data end.")
            held_from = self.dates[max(number, 0) :][:1]
            rows, origin = (
                rows[rows["date"] == held_from[0]].drop(columns="date"),
                origin and f"{origin}, as of {day_text(held_from[0])}",
            )
            if number >= 0:
                stated_on = held_from
            elif np.busday_count(day[0].date(), held_from[0].date()) > 1:
                doubts[f"The holdings are of {day_text(held_from[0])}, and the prices end at {date}. Update those."] = (
                    True
                )
            else:
                warnings.append(f"The holdings are dated {day_text(held_from[0])}, and are taken as held from {date}.")
        amounts = np.where(rows["amount"] == 0, 0.0, rows["amount"] * self._worth(rows, day)[0])
        if len(unknown := rows["series"][np.isnan(amounts)]):
            raise InputError(f"{listed(unknown.unique(), 10)} has no price or exchange rate up to {day_text(day[0])}.")
        doubts |= dict(self._gaps(rows, stated_on, np.abs(amounts[~rows["is_cash"]]).sum()))
        prices = self._closes(rows, day)[0] if self.closes else rows["price"]
        rows = rows.assign(amount=amounts, price=prices, is_quantity=False, amount_in="", stated=np.nan, stated_in="")
        return replace(self, rows=rows, dates=None, closes={}, origin=origin, warnings=tuple(warnings), doubts=doubts)

    def _gaps(self, rows: pd.DataFrame, day: pd.Index, gross: float) -> Iterator[tuple[str, bool]]:
        """A doubt for each quantity whose value at the close is far from what the file says."""
        if not len(rows := rows[rows["is_quantity"] & rows["stated"].notna()]):
            return
        computed = rows["amount"].to_numpy() * self._worth(rows, day)[0]
        stated = rows["stated"].to_numpy() * self._rates(rows["stated_in"], day)[0]
        is_far = np.abs(computed - stated) > MATERIAL * np.abs(stated)
        is_material = bool(np.abs(computed - stated)[is_far].sum() > MATERIAL_GAP * gross)
        for name, ours, theirs in zip(rows["series"][is_far], computed[is_far], stated[is_far]):
            message = (
                f"{quoted(name)} is worth {self.text(ours)} at the close of {day_text(day[0])}, and"
                f" {self.text(theirs)} by the file. The value at the close was used. Check its quantity, multiplier"
                " and currency, and whether it has split."
            )
            yield message, is_material

    def worth(self, value: float) -> Self:
        """Weights as money, in a book of this value."""
        left_out = {name: value * weight for name, weight in self.left_out.items()}
        return replace(
            self, rows=self.rows.assign(amount=value * self.rows["amount"]), is_money=True, left_out=left_out
        )

    # Of holdings that are fixed

    @property
    def scale(self) -> float:
        """The factor from its amounts to the units of its P&L, which for weights are percent."""
        return 1.0 if self.is_money else 100.0

    def gains(self, assets: Sequence[str], unit_gains: np.ndarray) -> np.ndarray:
        """[row, column]: what each row makes, given what an exposure of 1 makes in unit_gains[asset, column]."""
        padded = np.r_[unit_gains, np.zeros((1, unit_gains.shape[1]))]
        asset, currency = _places(self.rows, pd.Index(assets))
        return np.asarray(self.scale * self.rows["amount"].to_numpy()[:, None] * (padded[asset] + padded[currency]))

    @property
    def exposures(self) -> pd.Series:
        """Each row's amount, but for cash that has no risk."""
        return self.rows["amount"].mask(self.rows["is_cash"] & (self.rows["rate"] == ""), 0.0)

    def text(self, amount: float) -> str:
        if not self.is_money:
            return f"{100 * amount:,.4g}%"
        return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"

    @property
    def totals(self) -> dict[str, float]:
        """The long and short exposures, after each series' rows are netted, their sum, and the cash."""
        rows, is_cash = self.rows.sort_values("amount"), self.rows["is_cash"]
        net, cash = rows[~rows["is_cash"]].groupby("series")["amount"].sum(), self.rows["amount"][is_cash]
        long, short, foreign = net[net > 0].sum(), net[net < 0].sum(), self.exposures[is_cash].sum()
        return {
            "long": long,
            "short": short,
            "net": long + short,
            "foreign cash": foreign,
            "cash": cash.sum() - foreign,
        }

    @property
    def understood(self) -> str:
        """What is held and how it was read, in sentences."""
        rows, count, totals = len(self.rows), len(self.quoted_in), self.totals
        held = counted(count, "holding") + (f" in {rows:,} rows" if rows != count else "")
        sums = ", ".join(f"{side} {self.text(totals[side])}" for side in ("long", "short", "net"))
        parts = [f"The book has {held}: {sums}{f' {self.base}' if self.base and self.is_money else ''}."]
        if totals["foreign cash"]:
            parts.append(f"Foreign cash is worth {self.text(totals['foreign cash'])}.")
        if totals["cash"]:
            parts.append(f"Cash of {self.text(totals['cash'])} has no risk.")
        return " ".join([*parts, *([f"{self.origin}."] if self.origin else [])])

    @property
    def left_out_text(self) -> str:
        """Names the holdings that have no prices, with their share of the book. It is empty if there are none."""
        if not self.left_out:
            return ""
        values, unknown = (
            np.abs(list(self.left_out.values())),
            [name for name, value in self.left_out.items() if value != value],
        )
        share = np.nansum(values) / (np.nansum(values) + self.exposures.abs().sum())
        size = f"{'at least ' if unknown else ''}{share:.1%} of the book's gross exposure"
        text = f"Left out because they have no prices: {listed(self.left_out, 10)}"
        text += "." if len(unknown) == len(values) else f", which is {size}."
        return text + (
            f" The file gives no value for {listed(unknown, 10)}, so its share is not known." if unknown else ""
        )

    def as_json(self) -> dict[str, Any]:
        plain = {
            name: getattr(self, name)
            for name in ("is_money", "base", "left_out", "file", "origin", "warnings", "doubts")
        }
        columns = None if self.columns is None else self.columns.reindex(self.rows.index).to_dict("list")
        rates = {currency: rate.legs for currency, rate in self.rates.items()}
        return plain | {"rows": self.rows.to_dict("list"), "columns": columns, "rates": rates}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        rates = {currency: ExchangeRate(currency, saved["base"], legs) for currency, legs in saved["rates"].items()}
        columns = saved["columns"] and pd.DataFrame(saved["columns"])
        made: dict[str, Any] = {"rows": pd.DataFrame(saved["rows"]), "columns": columns, "rates": rates}
        made["warnings"] = tuple(saved["warnings"])
        return cls(**saved | made)
