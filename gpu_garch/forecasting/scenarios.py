"""A book's scenarios of one day, and its paths of many, by filtered historical simulation."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.event_kinds import EARNINGS
from garch_kernels.jit.decorators import Array
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.forecast import fhs as kernels
from garch_kernels.steps.forecast.fhs import Exposures, Standardised, Totals
from gpu_garch.data.series import MONEY, WHOLE
from gpu_garch.forecasting.empirical import Empirical
from gpu_garch.forecasting.forecasters.garch import Garch
from gpu_garch.forecasting.forecasters.of_assets import asset_windows
from gpu_garch.forecasting.pipeline import Batch, SeriesWindows
from gpu_garch.forecasting.request import ForecastRequest, sign_of
from gpu_garch.forecasting.simulation import PATH_NUMBERS, blocks_of_horizons, path_shape
from gpu_garch.portfolio.pnl import Portfolio

STEP_COST = 4.0
"""Rough CPU nanoseconds for one day of one asset on one path."""
CPU_PATH_BYTES = 1 << 24
"""Paths are drawn a block at a time. On the CPU a block is this small, so that its memory is used again."""


class Assets(NamedTuple):
    """Those of a book's assets that have one model."""

    spec: ModelSpec
    places: np.ndarray
    standardised: Standardised


def standardised(
    backend: Backend, model: Garch, windows: SeriesWindows, places: np.ndarray, theta: np.ndarray
) -> Assets:
    """Filter some assets through a portfolio's windows, at theta[window, asset, parameter]."""
    engine = Batch(backend, asset_windows([windows], places)).engine(model.spec, model.prior_spec, ForecastRequest())
    spec, count, days = engine.spec, len(windows.stop), int((windows.stop - windows.start).max())
    rows, upload = np.arange(len(places) * count).reshape(-1, count).T.ravel(), backend.upload
    spans = np.c_[engine.windows.start, engine.windows.stop][rows]
    ends = backend.empty(len(rows), kernels.end_fields(spec))
    out = Standardised(upload(theta.reshape(len(rows), -1)), backend.empty(len(rows), 2, days), ends)
    arguments = (engine.data, upload(engine.summary.window_stats[rows]), upload(spans), out)
    backend.launch(kernels.standardise_kernel(spec), len(rows), *arguments, cost=20.0 * days * spec.day_cost)
    return Assets(spec, places, out)


class Scenarios:
    """Those of one portfolio at some origins, each of which has its own window in `windows`."""

    def __init__(
        self, backend: Backend, portfolio: Portfolio, windows: SeriesWindows, assets: Sequence[Assets]
    ) -> None:
        self.backend, self.portfolio, self.windows, self.assets = backend, portfolio, windows, assets
        self.lengths = windows.stop - windows.start
        self.amounts = portfolio.held.take(windows.stop, axis=0, mode="clip")
        """[origin, asset]"""
        self.each_day = np.minimum(np.arange(self.lengths.max()), self.lengths[:, None] - 1)[:, None]
        """[origin, 1, scenario]: the paths of one day that take each day of the window in turn."""
        self._whole = WHOLE[str(portfolio.assets[0].units)]
        self._currencies = np.setdiff1d(portfolio.links.quoted_in, -1)
        self._events: dict[tuple[ModelSpec, int], np.ndarray] = {}

    @property
    def unfiltered(self) -> np.ndarray:
        """[origin, asset]: whether it has no valid model, so that its scenarios are its plain returns."""
        marks = np.zeros(self.amounts.shape, bool)
        for _, places, assets in self.assets:
            marks[:, places] = self.backend.download(assets.ends)[:, kernels.FLAT_SIGMA].reshape(len(marks), -1) > 0
        return marks

    def _marks(self, spec: ModelSpec, places: np.ndarray, days: int) -> np.ndarray:
        """[origin, asset, day ahead, mark]: some assets' events, as `Exposures` has them."""
        if not spec.events:
            return np.zeros((1, 1, 1, 1))
        if (spec, days) not in self._events:
            rows = self.windows.stop[:, None] + np.arange(days)
            marks = np.stack([self.portfolio.assets[place].marks(0, rows.max() + 1)[rows] for place in places], axis=1)
            self._events[spec, days] = np.concatenate([marks, marks * (np.array(spec.events) == EARNINGS)], axis=3)
        return self._events[spec, days]

    def _revalue(
        self, drawn: Array, amounts: np.ndarray, targets: np.ndarray, moves: Array, rows: int, events: bool
    ) -> Array:
        """[origin, target, day ahead, path]: the P&L of amounts[origin, asset], added up by targets[asset]."""
        backend, upload, (origins, days, paths) = self.backend, self.backend.upload, drawn.shape
        out = upload(np.zeros((origins, rows, days, paths)))
        currencies = np.searchsorted(np.r_[-1, self._currencies], self.portfolio.links.quoted_in)
        for spec, places, assets in self.assets:
            if held := int(amounts[:, places].any(axis=0).sum()):
                links = upload(currencies[places]), upload(targets[places])
                marks = upload(self._marks(spec, places, days) * events)
                exposures = Exposures(upload(amounts[:, places]), *links, self._whole, marks)
                kernel, cost = kernels.revalue_kernel(spec, backend.width), STEP_COST * backend.width * held * days
                backend.launch(kernel, origins * backend.tiles(paths), assets, exposures, drawn, moves, out, cost=cost)
        return out

    def _gains(self, drawn: Array, amounts: np.ndarray, apart: bool = False, events: bool = True) -> Array:
        """[origin, 1, day ahead, path]: the P&L before it is rescaled. If they are `apart`, each asset has its own."""
        places, rows = np.arange(amounts.shape[1]), 1 + len(self._currencies)
        moves = self.backend.upload(np.zeros((drawn.shape[0], 1, *drawn.shape[1:])))
        if rows > 1:
            units = np.tile(np.isin(places, self._currencies).astype(float), (len(amounts), 1))
            moves = self._revalue(drawn, units, 1 + np.searchsorted(self._currencies, places), moves, rows, events)
        return self._revalue(drawn, amounts, places * apart, moves, len(places) if apart else 1, events)

    @cached_property
    def _one_day(self) -> tuple[Array, Array, Array]:
        """The days, the P&L and the factor of each scenario. The factors are those of a day with no event."""
        backend, (origins, _, days) = self.backend, self.each_day.shape
        drawn, factors = backend.upload(self.each_day), backend.empty(origins, days)
        gains = ordinary = self._gains(drawn, self.amounts)
        if any(self._marks(spec, places, 1).any() for spec, places, _ in self.assets):
            ordinary = self._gains(drawn, self.amounts, events=False)
        backend.launch(kernels.rescale, origins, ordinary, backend.upload(self.lengths), factors, cost=10.0 * days)
        return drawn, gains, factors

    def _add_up(self, gains: Array, drawn: Array, horizons: Sequence[int], sign: float, first: int, out: Array) -> None:
        whole = 0.0 if self.portfolio.units == MONEY else self._whole
        totals, items = (
            Totals(self.backend.upload(np.array(horizons)), sign, whole, first),
            drawn.shape[0] * drawn.shape[2],
        )
        self.backend.launch(kernels.add_up, items, gains, drawn, self._one_day[2], totals, out, cost=5.0 * horizons[-1])

    @cached_property
    def outcomes(self) -> np.ndarray:
        """[origin, scenario]: the next day's outcomes. A shorter window repeats its last to fill the row."""
        (drawn, gains, _), out = self._one_day, self.backend.empty(1, *self.each_day.shape)
        self._add_up(gains, drawn, [1], 1.0, 0, out)
        return self.backend.download(out)[0, :, 0]

    def next_day(self) -> Empirical:
        """A scenario that loses the whole of some weights has no log return, and counts here as 0."""
        start = self.each_day.shape[2] * np.arange(len(self.lengths))
        return Empirical(self.backend, np.nan_to_num(self.outcomes).ravel(), start, start + self.lengths)

    def drawn(self, request: ForecastRequest) -> Iterator[tuple[int, Array]]:
        """Yields blocks of paths, each as the number of its first and its days[origin, day ahead, path]."""
        backend, origins, days, paths = self.backend, len(self.lengths), request.horizons[-1], path_shape(request)[2]
        numbers, lengths = backend.upload(PATH_NUMBERS + self.windows.number), backend.upload(self.lengths)
        room = min(backend.budget // 2, CPU_PATH_BYTES) if backend.name == "cpu" else backend.budget // 2
        block = max(room // (8 * origins * days * (4 + len(self._currencies))), 512)
        for first in range(0, paths, block):
            out = backend.empty(origins, days, count := min(block, paths - first), dtype=int)
            backend.launch(
                kernels.draw_days, origins * count, numbers, lengths, request.seed, first, out, cost=15.0 * days
            )
            yield first, out

    def paths(self, request: ForecastRequest) -> list[Array]:
        """[field, origin, horizon, path] on the backend, for each of the `blocks_of_horizons`."""
        (fields, _, paths), blocks = path_shape(request), [block.horizons for block in blocks_of_horizons(request)]
        outs = [self.backend.empty(fields, len(self.lengths), len(horizons), paths) for horizons in blocks]
        for first, drawn in self.drawn(request):
            gains = self._gains(drawn, self.amounts)
            for horizons, out in zip(blocks, outs):
                self._add_up(gains, drawn, horizons, sign_of(request.side), first, out)
        return outs

    def unit_gains(self, drawn: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """[asset, sum]: sums, by weights[path, sum], of the P&L of 1 in each asset along drawn[day ahead, path].

        It is of the first origin, in the base currency and rescaled, but without the gain of an asset's currency.
        """
        backend, (days, paths), units = self.backend, drawn.shape, np.ones(self.amounts.shape)
        factors, sums = backend.download(self._one_day[2])[0], np.zeros((units.size, weights.shape[1]))
        block = max(CPU_PATH_BYTES // (8 * units.size * days), 64)
        for part in (slice(first, first + block) for first in range(0, paths, block)):
            gains = backend.download(self._gains(backend.upload(drawn[None, :, part]), units, apart=True))[0]
            sums += np.einsum("adp,dp->ap", gains, factors[drawn[:, part]]) @ weights[part]
        return sums
