"""Finds the value of a foreign currency in the base currency among some prices, whichever way up it is quoted."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gpu_garch.data.currencies import PER_DOLLAR, pair_named
from gpu_garch.data.doubts import wall_clock
from gpu_garch.data.frames import Column
from gpu_garch.data.quality import with_doubts
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, quoted

Closes = Mapping[str, Column]
"""The unadjusted closes of each series, on its own days."""


def close_on(closes: Column, days: pd.Index) -> np.ndarray:
    """The last close up to each of some days. It is NaN before the first."""
    return np.r_[np.nan, closes.values][closes.index.searchsorted(wall_clock(days), "right")]


class ExchangeRate(NamedTuple):
    currency: str
    base: str
    legs: Mapping[str, int]
    """The series whose product it is, each with the power 1 or −1. A cross rate has two."""

    @classmethod
    def find(cls, currency: str, base: str, names: Collection[str]) -> Self | None:
        """From a quote of the pair, or else from a quote of each against a third currency."""
        quotes: dict[tuple[str, str], dict[str, int]] = {}
        for name in sorted(names):
            if pair := pair_named(name):
                quotes.setdefault(pair, {name: 1})
                quotes.setdefault((pair[1], pair[0]), {name: -1})
        thirds = sorted({third for first, third in quotes if first == currency and (third, base) in quotes})
        crosses = [quotes[currency, third] | quotes[third, base] for third in thirds]
        legs = quotes.get((currency, base)) or next(iter(crosses), None)
        return cls(currency, base, legs) if legs else None

    @property
    def name(self) -> str:
        """Its name as an asset of a portfolio."""
        return f"{self.currency} in {self.base}"

    def on(self, days: pd.Index, closes: Closes) -> np.ndarray:
        return np.prod([close_on(closes[name], days) ** power for name, power in self.legs.items()], axis=0)

    def latest(self, closes: Closes) -> float:
        return float(np.prod([closes[name].values[-1] ** power for name, power in self.legs.items()]))

    def is_pegged(self, closes: Closes) -> bool:
        return all(name in closes and not np.ptp(closes[name].values) for name in self.legs)

    def check_way_up(self, closes: Closes) -> None:
        for name in self.legs.keys() & closes.keys():
            priced, unit = (PER_DOLLAR.get(code, 1.0) for code in pair_named(name) or ())
            last, others = closes[name].values[-1], set(pair_named(name) or ()) - PER_DOLLAR.keys()
            is_known = others <= {"USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD"} and not 0.2 < unit / priced < 5
            if is_known and 0.5 < last * unit / priced < 2:
                first, second = pair_named(name) or ("", "")
                raise InputError(
                    f"By its name, {quoted(name)} is the price of one {first} in {second}, and {last:.4g} looks like"
                    f" the reverse. If it is, name it {second}{first}."
                )

    def series(self, series_of: Callable[[str], ReturnSeries]) -> ReturnSeries:
        """Its log returns. A cross rate has the days of both its legs, and no x."""
        first, *others = legs = [series_of(name) for name in self.legs]
        moves = [leg.to_pandas() * power for leg, power in zip(legs, self.legs.values())]
        if not others:
            return replace(first, name=self.name, returns=moves[0].to_numpy(), last_quote=None, label="")
        start, end = max(leg.index[0] for leg in legs), min(leg.index[-1] for leg in legs)
        total = moves[0].add(moves[1], fill_value=0.0).loc[start:end]
        nothing, doubts = np.empty((len(total), 0)), tuple(doubt for leg in legs for doubt in leg.doubts)
        cross = ReturnSeries(
            self.name, total.index, total.to_numpy(), nothing, nothing, doubts=doubts, events=first.events
        )
        return with_doubts(replace(cross, units=first.units, file=first.file))
