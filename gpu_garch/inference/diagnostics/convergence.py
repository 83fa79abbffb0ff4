"""Convergence diagnostics of chains whose draws are on a backend, and intervals.

ESS and R-hat follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), and equal ArviZ's. Nested R-hat follows
Margossian and others (2024).
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from garch_kernels.backend import Backend, Kernel
from garch_kernels.jit.decorators import Array
from garch_kernels.steps.forecast.risk_measures import shortest_span
from garch_kernels.steps.sampling import autocorrelation, diagnostics
from garch_kernels.steps.sampling.autocorrelation import EFFECTIVE_SIZE, FOURIER_ROWS, SOKAL_TIME, TIMES, fourier_size
from garch_kernels.steps.sampling.diagnostics import MEAN, MOMENTS, SQUARE
from garch_kernels.steps.sampling.draws import Draws

MIN_DRAWS = 4
RHAT_LIMIT = 1.01
DRAW_BYTES = 120
"""The memory for each draw of a parameter: its copies, its rank, and the workspace of a sort on the GPU."""
NAMES = ("mean", "sd", "iact", "nested_rhat", "mcse", "ess", "rhat")
"""The diagnostics, each of which is an attribute of `Series`."""


@lru_cache(maxsize=8)
def _normal_scores(count: int) -> np.ndarray:
    """The normal score of each rank and half rank. The upper half mirrors the lower."""
    lower = special.ndtri((np.arange(count) / 2 + 1 - 3 / 8) / (count + 1 / 4))
    return np.r_[lower, -lower[-2::-1]]


def _moments(backend: Backend, values: Array) -> Array:
    """[moment, ...] along the last axis, on the backend."""
    flat, out = values.reshape(-1, values.shape[-1]), backend.empty(len(MOMENTS), *values.shape[:-1])
    arguments = (flat, out.reshape(len(MOMENTS), -1))
    backend.launch(diagnostics.moments, len(flat), *arguments, cost=20.0 + flat.shape[1], scratch=(1, 1))
    return out


def _spread(backend: Backend, of_each: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From of_each[moment, series, part]: the overall mean, and the variance and mean square of the parts' means."""
    moments, parts = backend.download(_moments(backend, of_each)), of_each.shape[2]
    return moments[MEAN, MEAN], moments[SQUARE, MEAN] * parts / max(parts - 1, 1), moments[MEAN, SQUARE]


class Chains:
    """The draws values[series, chain, draw] on a backend. Each result has an entry for each series."""

    def __init__(self, backend: Backend, values: Array) -> None:
        self.backend, self.values = backend, values
        self.series, self.count, self.length = values.shape
        self.flat = values.reshape(self.series, -1)

    @cached_property
    def moments(self) -> Array:
        return _moments(self.backend, self.values)

    @cached_property
    def spread(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _spread(self.backend, self.moments)

    @cached_property
    def order(self) -> Array:
        return self.backend.argsort(self.flat)

    def _mapped(self, kernel: Kernel, *tables: Array) -> "Chains":
        backend, out = self.backend, self.backend.empty(*self.flat.shape)
        items = self.series * backend.tiles(self.flat.shape[1])
        backend.launch(kernel, items, self.flat, self.order, *tables, out, cost=5.0 * backend.width)
        return Chains(backend, out.reshape(self.values.shape))

    def rank_normalised(self) -> "Chains":
        return self._mapped(diagnostics.normal_scores, self.backend.upload(_normal_scores(self.flat.shape[1])))

    def folded(self) -> "Chains":
        return self._mapped(diagnostics.fold)

    def rhat(self) -> np.ndarray:
        _, between, within = self.spread
        return np.sqrt((between / within + 1) * (self.length - 1) / self.length)

    def nested_rhat(self, groups: int) -> np.ndarray:
        out = self.backend.empty(len(MOMENTS), self.series, groups)
        arguments = (self.moments, self.length, out)
        self.backend.launch(diagnostics.group_moments, self.series * groups, *arguments, cost=5.0 * self.count / groups)
        _, between, within = _spread(self.backend, out)
        return np.sqrt(1 + between / within)

    def _times(self, centres: Array) -> np.ndarray:
        """[time, series]: the ESS and Sokal's time, from autocovariances about centres[series, chain]."""
        backend, size, pairs = self.backend, fourier_size(self.length), (self.count + 1) // 2
        bundles, scratch, cost = math.isqrt(pairs), (FOURIER_ROWS, size + 8), 1.5 * size * size.bit_length()
        cosines = backend.upload(np.cos(math.tau * np.arange(size) / size))
        spectra, out = backend.empty(self.series, bundles, size), backend.empty(len(TIMES), self.series)
        summing = (self.values, centres, cosines, spectra)
        backend.launch(
            autocorrelation.power_spectra, self.series * bundles, *summing, cost=cost * bundles, scratch=scratch
        )
        timing = (spectra, cosines, self.count, self.length, backend.upload(self.spread[1]), out)
        backend.launch(autocorrelation.autocorrelation_times, self.series, *timing, cost=cost, scratch=scratch)
        return backend.download(out)

    def ess(self) -> np.ndarray:
        return self._times(self.moments[MEAN])[EFFECTIVE_SIZE]

    def sokal_time(self) -> np.ndarray:
        return self._times(self.backend.upload(self.spread[0][:, None].repeat(self.count, axis=1)))[SOKAL_TIME]


class Series:
    """Series s is the draws of parameter `places[s]` in row `rows[s]`. Each diagnostic has an entry for each."""

    def __init__(self, backend: Backend, draws: Draws, rows: np.ndarray, places: np.ndarray, groups: int) -> None:
        self.backend, self.draws, self.groups = backend, draws, groups
        self._which, self._valid = tuple(map(backend.upload, (rows, places))), backend.upload(np.ones(len(rows), int))
        self._halves = self._gathered(2)

    def _gathered(self, pieces: int) -> Chains:
        (_, chains, count), series = self.draws.picks.shape, len(self._valid)
        out = self.backend.empty(series, pieces * chains, count // pieces)
        arguments = (self.draws, *self._which, self._valid, out)
        self.backend.launch(diagnostics.gather, series * pieces * chains, *arguments, cost=20.0 + count, scratch=(1, 1))
        return Chains(self.backend, out)

    @cached_property
    def _whole(self) -> Chains:
        return self._gathered(1)

    @cached_property
    def _bulk(self) -> Chains:
        return self._halves.rank_normalised()

    @property
    def ess(self) -> np.ndarray:
        """Bulk ESS. It is NaN for draws that never move."""
        return self._bulk.ess()

    @property
    def valid(self) -> np.ndarray:
        """Whether every draw has a finite likelihood."""
        return self.backend.download(self._valid) > 0

    @property
    def rhat(self) -> np.ndarray:
        """Rank-normalised split R-hat: the larger of that of the draws and that of their distance from the median."""
        tail, bulk = self._halves.folded().rank_normalised().rhat(), self._bulk.rhat()
        return np.where(bulk > tail, bulk, tail)

    @property
    def nested_rhat(self) -> np.ndarray:
        """Between groups, to which the chains belong in turn."""
        return self._whole.nested_rhat(self.groups)

    @property
    def mean(self) -> np.ndarray:
        return self._whole.spread[0]

    @property
    def sd(self) -> np.ndarray:
        (_, between, within), chains, count = self._whole.spread, self._whole.count, self._whole.flat.shape[1]
        return np.sqrt((within + between * (chains - 1) / chains) * count / (count - 1))

    @property
    def iact(self) -> np.ndarray:
        """Sokal's integrated autocorrelation time. Chains shorter than 50 times it understate it."""
        return self._whole.sokal_time()

    @property
    def mcse(self) -> np.ndarray:
        """The Monte Carlo standard error of the mean."""
        return self.sd / np.sqrt(self._halves.ess())


def diagnose(
    backend: Backend, draws: Draws, free: np.ndarray, groups: int, names: Sequence[str] = NAMES
) -> dict[str, np.ndarray]:
    """Compute some diagnostics of `Series`, each as [row, free parameter]. Nested R-hat uses this many `groups`."""
    count, chains, length = draws.picks.shape
    rows, places = np.arange(count).repeat(len(free)), np.tile(free, count)
    step, parts = max(1, backend.budget // (DRAW_BYTES * chains * length)), []
    for first in range(0, len(rows), step):
        series = Series(backend, draws, rows[first : first + step], places[first : first + step], groups)
        with np.errstate(divide="ignore", invalid="ignore"):
            parts.append([getattr(series, name) for name in names])
    return {name: np.concatenate(column).reshape(count, -1) for name, column in zip(names, zip(*parts))}


def as_draws(backend: Backend, theta: np.ndarray) -> Draws:
    """Upload theta[parameter, chain, draw] as `Draws` with one row."""
    size, chains, count = theta.shape
    pool, logliks = theta.reshape(1, size, -1), np.zeros((1, 1, chains * count))
    picks = np.arange(chains * count).reshape(1, chains, count)
    return Draws(*map(backend.upload, (pool, np.zeros(1, int), logliks, picks)))


def table(
    backend: Backend, draws: Draws, free: np.ndarray, groups: int, names: Sequence[str] = NAMES
) -> dict[str, np.ndarray]:
    """`diagnose`, for draws that have one row."""
    return {name: values[0] for name, values in diagnose(backend, draws, free, groups, names).items()}


def hpd(backend: Backend, values: Array, probability: float) -> np.ndarray:
    """[end, row]: the shortest interval that holds a share of values[row, draw], which are on the backend."""
    (rows, count), out = values.shape, backend.empty(len(values), 2)
    backend.launch(shortest_span, rows, values, backend.argsort(values), probability, out, cost=count, scratch=(1, 1))
    return backend.download(out).T
