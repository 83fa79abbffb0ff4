"""A portfolio as one series: the return or the P&L of holding some assets."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from gpu_garch.data.coerce import check_values
from gpu_garch.data.doubts import CALENDAR, MATERIAL, MISSING, NEVER, NEW_SCALE, WRONG_UNITS, Doubt, mended, wall_clock
from gpu_garch.data.series import MONEY, WHOLE, ReturnSeries, day_text
from gpu_garch.errors import InputError
from gpu_garch.portfolio.calendar import Sales, on_one_calendar, shared_units
from gpu_garch.portfolio.holdings import Holdings

PORTFOLIO = "portfolio"
OF_ANY_SIZE = (MISSING, CALENDAR, NEW_SCALE, WRONG_UNITS)
"""The kinds of doubt that are material however little is held."""


def _last_changes(rows: np.ndarray) -> np.ndarray:
    is_new = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]
    return np.maximum.accumulate(np.arange(len(is_new)) * is_new)


@dataclass(frozen=True, eq=False)
class Portfolio(ReturnSeries):
    """A portfolio that is rebalanced every day. Its returns are log returns in the assets' units, or P&L in money."""

    held: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    """[day, asset]: the amounts held through each day, as set by the close before it. NaN before there are any."""

    @cached_property
    def _simple_returns(self) -> np.ndarray:
        return np.column_stack([np.expm1(asset.returns / WHOLE[str(asset.units)]) for asset in self.assets])

    @cached_property
    def _changes(self) -> np.ndarray:
        """[day]: the last day, up to this one, on which the holdings were new."""
        return _last_changes(self.held)

    @cached_property
    def _changes_of_assets(self) -> np.ndarray:
        return _last_changes(self.held != 0)

    def outcomes(self, amounts: np.ndarray, days: slice = slice(None)) -> np.ndarray:
        """The outcome on some days of holding amounts[asset], or amounts[day, asset]."""
        gains = (self._simple_returns[days] * amounts).sum(axis=1)
        if self.units == MONEY:
            return gains
        for day in self.index[days][gains <= -1]:
            raise InputError(
                f"These weights lose the whole portfolio at {day_text(day)}, which has no log return. Check them and"
                " the units, or give money as positions (--positions)."
            )
        return WHOLE[str(self.units)] * np.log1p(gains)

    @property
    def first_held(self) -> int:
        return int(np.isfinite(self.held[:, 0]).argmax())

    def replayed(self, day: int, days: slice) -> np.ndarray:
        return self.outcomes(self.held[day], days)

    def unchanged_since(self, days: np.ndarray) -> np.ndarray:
        return self._changes.take(days, mode="clip")  # the day after the data has the last day's holdings

    def same_holdings(self, days: np.ndarray) -> list[slice]:
        cuts = 1 + np.flatnonzero(np.diff(self.unchanged_since(days)))
        return [slice(first, stop) for first, stop in pairwise([0, *cuts, len(days)])]

    def same_assets_since(self, days: np.ndarray) -> np.ndarray:
        """For each of some days, the first day since which the same assets have been held, in whatever amounts."""
        return self._changes_of_assets.take(days, mode="clip")

    @cached_property
    def mended(self) -> Self:
        whole = replace(self, assets=[asset.mended for asset in self.assets], doubts=())
        return replace(whole, returns=whole.history(), x=mended(self.x, self.doubts, self.index))

    def history(self) -> np.ndarray:
        """Each day's outcome. The days before there are holdings have the first."""
        is_known = np.isfinite(self.held[:, :1])
        return self.outcomes(np.where(is_known, self.held, self.held[self.first_held]))

    def contents(self) -> dict[str, np.ndarray]:
        data = np.column_stack([column for asset in self.assets for column in (asset.returns, asset.x)])
        return {"holdings": np.nan_to_num(self.held), "assets": data} | super().contents()


def assets_of(
    series_list: Sequence[ReturnSeries], sales: Sales | None = None, stored: ReturnSeries | None = None
) -> tuple[list[ReturnSeries], list[str]]:
    """Put some series on one calendar and in known units. Also returns all that the user should be told of them."""
    assets, notes = on_one_calendar(series_list, sales or {}, stored)
    units, unit_notes = shared_units(assets)
    asset_warnings = [warning for asset in assets for warning in asset.warnings]
    warnings = list(dict.fromkeys((*asset_warnings, *notes, *unit_notes)))
    return [replace(asset, units=units) for asset in assets], warnings


def amounts_now(holdings: Holdings, assets: Sequence[ReturnSeries]) -> np.ndarray:
    """[asset]: what is held as the data end."""
    index = assets[0].index[-1:]
    (amounts,) = holdings.at_closes(index, [asset.name for asset in assets])
    if not np.nan_to_num(amounts).any():
        raise InputError(f"By its {holdings.option}, nothing is held at {day_text(index[0])}, where the data end.")
    return amounts


def portfolio(
    assets: Sequence[ReturnSeries], warnings: Sequence[str], holdings: Holdings, is_history: bool
) -> Portfolio:
    """Build a portfolio as it was held each day, or without `is_history` as if its last holdings never changed."""
    index, names = assets[0].index, [asset.name for asset in assets]
    if is_history and holdings.is_dated:
        held = np.r_[np.full((1, len(names)), np.nan), holdings.at_closes(index[:-1], names)]
    else:
        held = np.tile(amounts_now(holdings, assets), (len(index), 1))
    if not np.isfinite(held[:, 0]).any():
        raise InputError(f"The {holdings.option} begin after the data end, at {day_text(holdings.table.index[0])}.")
    nothing, units = np.empty((len(index), 0)), MONEY if holdings.is_money else assets[0].units
    blank = Portfolio(PORTFOLIO, index, nothing, nothing, nothing, units=units, assets=assets, held=held)
    check_values(returns := blank.history(), PORTFOLIO)
    return replace(blank, returns=returns, warnings=(*warnings, *holdings.warnings), doubts=held_doubts(assets, held))


def held_doubts(assets: Sequence[ReturnSeries], held: np.ndarray) -> tuple[Doubt, ...]:
    """The assets' doubts, as a portfolio's. One about a small holding is not taken to be material, but is measured."""
    labels, sizes, doubts = wall_clock(assets[0].index), np.abs(np.nan_to_num(held)), []
    for place, asset in enumerate(assets):
        for doubt in asset.doubts:
            first, last = doubt.rows(labels)
            days = sizes[first : max(last, first) + 2]
            is_large = (days[:, place] > MATERIAL * days.sum(axis=1)).any()
            doubts.append(doubt if is_large or doubt.kind in OF_ANY_SIZE else doubt._replace(sure=NEVER))
    return tuple(dict.fromkeys(doubts))
