"""A portfolio as one series: the return or the P&L of holding some assets."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, pairwise
from typing import NamedTuple, Self

import numpy as np

from gpu_garch.data.doubts import CALENDAR, MATERIAL, MISSING, NEVER, NEW_SCALE, WRONG_UNITS, Doubt, mended, wall_clock
from gpu_garch.data.series import MONEY, WHOLE, ReturnSeries, day_text
from gpu_garch.errors import InputError
from gpu_garch.portfolio.short_history import LEARNT_FROM, USUAL_WINDOW, Fill, best_fill, filled

PORTFOLIO = "portfolio"
OF_ANY_SIZE = (MISSING, CALENDAR, NEW_SCALE, WRONG_UNITS)
"""The kinds of doubt that are material however little is held."""


def last_changes(rows: np.ndarray) -> np.ndarray:
    """[row]: the last row, up to this one, that differs from the one before it."""
    is_new = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]
    return np.maximum.accumulate(np.arange(len(is_new)) * is_new)


class Links(NamedTuple):
    """What a portfolio knows of each asset beside its returns. Each array has an entry for each, and −1 means none."""

    starts: np.ndarray
    """Its first day."""
    quoted_in: np.ndarray
    """The place of the asset that is the currency of its price."""
    proxies: np.ndarray
    """The place of the asset that the user named to stand for it before it starts."""

    @classmethod
    def none(cls, assets: int) -> Self:
        return cls(np.zeros(assets, int), np.full(assets, -1), np.full(assets, -1))

    def in_base(self, simple_returns: np.ndarray) -> np.ndarray:
        """[..., asset]: the gain on an exposure of 1, in the base currency. The currency's own gain is not in it."""
        if (self.quoted_in < 0).all():
            return simple_returns
        return simple_returns * (1 + np.where(self.quoted_in < 0, 0.0, simple_returns[..., self.quoted_in]))


@dataclass(frozen=True, eq=False)
class Portfolio(ReturnSeries):
    """A portfolio that is rebalanced every day. Its returns are log returns in the assets' units, or P&L in money."""

    held: np.ndarray = field(kw_only=True)
    """[day, asset]: the amounts held through each day, as set by the close before it. NaN before there are any."""
    links: Links = field(kw_only=True)

    @cached_property
    def _log_returns(self) -> np.ndarray:
        """[asset, day], as decimals."""
        return np.array([asset.returns / WHOLE[str(asset.units)] for asset in self.assets])

    @cached_property
    def _gains(self) -> np.ndarray:
        return self.links.in_base(np.expm1(self._log_returns.T, order="C"))

    @cached_property
    def _changes(self) -> np.ndarray:
        """[day]: the last day, up to this one, on which the holdings were new, or more was learnt of a short one."""
        late = np.flatnonzero(self.links.starts)
        learnt = np.clip(np.arange(len(self))[:, None] - self.links.starts[late], 0, LEARNT_FROM)
        return np.maximum(last_changes(self.held), last_changes(learnt * self.needed(slice(None))[:, late]))

    @cached_property
    def _changes_of_assets(self) -> np.ndarray:
        return last_changes(self.needed(slice(None)))

    def needed(self, days: np.ndarray | slice) -> np.ndarray:
        """[day, asset]: whether it is held, or is the currency of something that is."""
        is_needed = (self.held[days] if isinstance(days, slice) else self.held.take(days, axis=0, mode="clip")) != 0
        for currency in set(self.links.quoted_in.tolist()) - {-1}:
            is_needed[:, currency] |= is_needed[:, self.links.quoted_in == currency].any(axis=1)
        return is_needed

    def fill(self, place: int, stop: int) -> Fill:
        """How the days before an asset's start are filled, from what is known and held before the day `stop`."""
        starts, _, proxies = self.links
        start, is_held = int(starts[place]), self.held[min(stop, len(self) - 1)] != 0
        candidates = (is_held | np.isin(np.arange(len(starts)), proxies[is_held])) & (starts < start)
        if proxies[place] >= 0 and starts[proxies[place]] < start:
            candidates = np.arange(len(starts)) == proxies[place]
        elif candidates.any():
            candidates &= starts <= max(starts[candidates].min(), start - USUAL_WINDOW)
        else:
            candidates = starts == 0
        own = slice(start, max(start + 1, min(stop, start + LEARNT_FROM)))
        return best_fill(self._log_returns, place, candidates, own)

    def fill_marks(self, place: int, stops: np.ndarray) -> np.ndarray:
        """[stop, mark]: numbers that stay the same for as long as an asset's `filled_asset` does."""
        late = self.links.starts[(self.links.starts > 0) & (self.links.starts <= self.links.starts[place])]
        return np.c_[np.clip(stops[:, None] - late, 0, LEARNT_FROM), self.same_assets_since(stops)]

    def filled_asset(self, place: int, stop: int) -> ReturnSeries:
        """An asset with a return on every day, as it would be made before the day `stop`."""
        if not self.links.starts[place]:
            return self.assets[place]
        fill = self.fill(place, stop)
        return filled(self.assets[place], self.filled_asset(fill.donor, stop), fill)

    def log_returns(self, days: slice, stop: int, is_wanted: np.ndarray | bool = True) -> np.ndarray:
        """[day, asset], as decimals. The assets that are wanted are filled as they would be before the day `stop`."""
        returns = self._log_returns[:, days].T.copy()
        for place in np.flatnonzero(is_wanted & (self.links.starts > (days.start or 0))).tolist():
            returns[:, place] = self.filled_asset(place, stop).returns[days] / WHOLE[str(self.assets[place].units)]
        return returns

    def outcomes(
        self, amounts: np.ndarray, days: slice = slice(None), unit_gains: np.ndarray | None = None
    ) -> np.ndarray:
        """The outcome on some days of holding amounts[asset], or amounts[day, asset]."""
        gains = ((self._gains[days] if unit_gains is None else unit_gains) * amounts).sum(axis=1)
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

    @property
    def held_at_first(self) -> set[str]:
        return {asset.name for asset, amount in zip(self.assets, self.held[self.first_held]) if amount}

    def unit_of(self, asset: ReturnSeries) -> float:
        """An amount times an asset's return, over this, is roughly the portfolio's outcome."""
        return WHOLE[str(asset.units)] if self.units == MONEY else 1.0

    def shares(self, days: np.ndarray) -> np.ndarray:
        """[day, asset]: the size of each holding, as a share of all their sizes."""
        sizes = np.abs(self.held.take(days, axis=0, mode="clip"))
        return np.asarray(sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300))

    def replayed(self, day: int, days: slice) -> np.ndarray:
        if self.links.starts.max() <= (days.start or 0):
            return self.outcomes(self.held[day], days)
        day %= len(self)
        returns = self.log_returns(days, day, self.needed(np.array([day]))[0])
        return self.outcomes(self.held[day], days, self.links.in_base(np.expm1(returns)))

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
        events = np.concatenate(
            [np.c_[asset.events.dates, 0 * asset.events.days + place] for place, asset in enumerate(self.assets)]
        )
        of_assets = {"holdings": np.nan_to_num(self.held), "assets": data}
        return of_assets | ({"assets' events": events} if len(events) else {}) | super().contents()

    def event_days(self) -> dict[str, np.ndarray]:
        marks = super().event_days()
        for asset, is_held in zip(self.assets, self.held.T != 0):
            for kind, days in asset.event_days().items():
                marks[kind] = marks.get(kind, False) | (days & is_held)
        return marks

    @property
    def with_held(self) -> list[ReturnSeries]:
        is_wanted = (self.held[-1] != 0) & ~np.isin(np.arange(len(self.assets)), self.links.quoted_in)
        return [self, *compress(self.assets, is_wanted)]


def held_doubts(assets: Sequence[ReturnSeries], held: np.ndarray) -> tuple[Doubt, ...]:
    """The assets' doubts, as a portfolio's. One about a small holding is not taken to be material, but is measured."""
    labels, sizes, doubts = wall_clock(assets[0].index), np.abs(np.nan_to_num(held)), []
    gross = sizes.sum(axis=1)
    for place, asset in enumerate(assets):
        for doubt in asset.doubts:
            first, last = doubt.rows(labels)
            days = slice(first, max(last, first) + 2)
            is_large = (sizes[days, place] > MATERIAL * gross[days]).any()
            doubts.append(doubt if is_large or doubt.kind in OF_ANY_SIZE else doubt._replace(sure=NEVER))
    return tuple(dict.fromkeys(doubts))
