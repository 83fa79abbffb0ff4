"""What the forecasters that fit a GARCH model to each asset of a portfolio have in common."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Self, cast

import numpy as np

from garch_kernels.model.spec import ModelSpec
from gpu_garch.data.coerce import root_mean_square
from gpu_garch.data.series import ReturnSeries
from gpu_garch.forecasting.forecasters.garch import Garch
from gpu_garch.forecasting.pipeline import Batch, Forecaster, SeriesWindows, each_window
from gpu_garch.inference.samplers.base import split_to_fit
from gpu_garch.model.auto import Auto
from gpu_garch.model.priors import PriorSpec
from gpu_garch.portfolio.pnl import Portfolio, last_changes
from gpu_garch.reserved import asset_model_of

OFF_HISTORY = 2.5
"""A volatility this many times beyond a book's own is implausible. Ordinary long–short books reach about 2."""


@dataclass(frozen=True)
class OfAssets(Forecaster):
    name: str
    spec: ModelSpec
    """The largest of the assets' models."""
    prior_spec: PriorSpec
    asset_models: Sequence[Garch] = ()
    """One for each asset. Under `auto` they differ where only some assets have an x or events."""

    uses_assets = is_estimated = True
    cost_in_assets = 1

    @classmethod
    def for_series(cls, name: str, series: ReturnSeries, prior_spec: PriorSpec, auto: Auto | None) -> Self:
        kinds = [(asset.x_names, asset.x_is_dummy, asset.events.kinds) for asset in series.assets]
        examples = dict(zip(kinds, series.assets)).items()
        models = {kind: Garch.for_series(asset_model_of(name), one, prior_spec, auto) for kind, one in examples}
        largest = max(models.values(), key=lambda model: len(model.parameters))
        return cls(name, largest.spec, largest.prior_spec, [models[kind] for kind in kinds])

    def by_model(self, places: np.ndarray) -> list[tuple[Garch, np.ndarray]]:
        """Some assets' places, sorted by the model that they have. Those with the same can share launches."""
        models = {self.asset_models[place].spec: self.asset_models[place] for place in places}
        return [
            (model, np.array([place for place in places if self.asset_models[place].spec == spec]))
            for spec, model in models.items()
        ]

    def garch_models(self, series: ReturnSeries) -> Sequence[tuple[ReturnSeries, Forecaster]]:
        return list(zip(series.assets, self.asset_models))

    def ages(self, windows: SeriesWindows, refit_every: int) -> np.ndarray:
        """The fit is of the assets, so it outlasts any change in their amounts."""
        since = cast(Portfolio, windows.series).same_assets_since(windows.stop)
        return np.minimum(windows.number % refit_every, windows.stop - since)


def in_pieces(
    batch: Batch,
    kind: Callable[[int, int], bool],
    most_windows: Callable[[int, int], int],
    size: Callable[[int, SeriesWindows], int],
) -> Iterator[tuple[np.ndarray, list[SeriesWindows]]]:
    """Cut a batch into pieces that fit in memory and hold the same assets. Yields those assets' places, and the groups.

    A change of amounts does not end a group here, since the fit is of the assets. Given the numbers of assets and of
    days, `kind` tells apart windows that cannot share a piece, and `most_windows` limits a group, by a rule that does
    not depend on the batch. `size` gives the bytes of a group of so many assets.
    """
    for _, of_series in groupby(batch.parts, lambda part: id(part.series)):
        parts = list(of_series)
        start, stop, number, served = (each_window(parts, name) for name in ("start", "stop", "number", "served"))
        windows, days = parts[0]._replace(start=start, stop=stop, number=number, served=served), stop - start
        is_held = cast(Portfolio, windows.series).needed(stop)
        is_held[~is_held.any(axis=1)] = True
        for first, last in _runs_of(np.c_[is_held, list(map(kind, is_held.sum(axis=1), days))]):
            held, groups = np.flatnonzero(is_held[first]), list[SeriesWindows]()
            for low, high in first + _runs_of(windows.group[first:last, None]):
                most = 1 << max(int(most_windows(len(held), days[low])).bit_length() - 1, 0)
                groups += [windows.select(slice(row, min(row + most, high))) for row in range(low, high, most)]
            sizes = np.array([size(len(held), group) for group in groups])
            for places in split_to_fit(np.arange(len(groups)), batch.backend.budget, sizes):
                yield held, [groups[place] for place in places]


def _runs_of(rows: np.ndarray) -> np.ndarray:
    """[run]: the first row of each run of equal rows, and the one after its last."""
    return np.array(list(pairwise([*np.unique(last_changes(rows)), len(rows)])))


def asset_windows(groups: Sequence[SeriesWindows], places: np.ndarray) -> list[SeriesWindows]:
    """The same windows of one asset after another. A short history is filled from what each window could know."""
    portfolio, parts = cast(Portfolio, groups[0].series), []
    for place in places:
        for group in groups:
            if portfolio.links.starts[place] <= group.start[0]:
                parts.append(group._replace(series=portfolio.assets[place], future=None))
                continue
            for first, stop in _runs_of(portfolio.fill_marks(place, group.stop)):
                filled = portfolio.filled_asset(place, int(group.stop[first]))
                parts.append(group.select(slice(first, stop))._replace(series=filled, future=None))
    return parts


def is_implausible(portfolio: Portfolio, stop: int, length: int, volatility: float) -> bool:
    """Whether a book's volatility is far outside all that its own last week, month, quarter and window suggest.

    A hedged book's risk is a small difference of large terms, which the assets' separate errors can swamp.
    """
    history = portfolio.replayed(min(stop, len(portfolio) - 1), slice(stop - length, stop))
    measures = [root_mean_square(history[-days:]) for days in (5, 21, 63, 0)]
    highest = OFF_HISTORY * max(measures)
    if volatility >= highest:
        highest += _room_for_events(portfolio, stop, length)
    return not min(measures) / OFF_HISTORY < volatility < highest


def _room_for_events(portfolio: Portfolio, stop: int, length: int) -> float:
    """What the holdings that have an event on the day `stop` would make on their largest days of the window."""
    amounts = np.abs(portfolio.held[min(stop, len(portfolio) - 1)])
    return sum(
        amount * np.abs(asset.returns[stop - length : stop]).max() / portfolio.unit_of(asset)
        for asset, amount in zip(portfolio.assets, amounts)
        if asset.events.kinds and asset.marks(stop, stop + 1).any()
    )
