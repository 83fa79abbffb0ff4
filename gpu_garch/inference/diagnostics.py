"""Convergence diagnostics of draws that are on a backend, and intervals."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from garch_kernels.backend import Backend, Kernel
from garch_kernels.formulas.marks import Array
from garch_kernels.steps import diagnostics
from garch_kernels.steps.draws import Draws
from garch_kernels.steps.intervals import shortest_span

FEWEST_DRAWS = 4
RHAT_LIMIT = 1.01
DRAW_COST = 12.0
"""Rough CPU nanoseconds to judge one draw of one parameter."""


class Judgement(NamedTuple):
    valid: np.ndarray
    """[row]: whether every draw has a finite likelihood."""
    ess: np.ndarray
    """[row, free parameter]: bulk ESS. It and R-hat are NaN for draws that never move."""
    rhat: np.ndarray
    """Rank-normalised split R-hat."""


class Description(NamedTuple):
    """Each array is indexed [row, free parameter]."""

    mean: np.ndarray
    sd: np.ndarray
    iact: np.ndarray
    """Sokal's integrated autocorrelation time. Chains shorter than 50 times it understate it."""
    nested_rhat: np.ndarray
    mcse: np.ndarray
    """The Monte Carlo standard error of the mean."""


@lru_cache(maxsize=8)
def _normal_scores(count: int) -> np.ndarray:
    """For each rank and half rank. The upper half mirrors the lower."""
    lower = special.ndtri((np.arange(count) / 2 + 1 - 3 / 8) / (count + 1 / 4))
    return np.r_[lower, -lower[-2::-1]]


def _for_each_parameter(backend: Backend, kernel: Kernel, fields: int, draws: Draws, free: Array, *rest: Any) -> Any:
    """[field, row, free parameter]"""
    rows, chains, count = draws.picks.shape
    out, room = backend.empty(rows, len(free), fields), diagnostics.diagnostic_room(draws)
    backend.launch(kernel, rows * len(free), draws, free, *rest, out, cost=DRAW_COST * chains * count, room=room)
    return backend.download(out).transpose(2, 0, 1)


def judge(backend: Backend, draws: Draws, free: Array) -> Judgement:
    _, chains, count = draws.picks.shape
    order, scores = backend.argsort(draws.theta), backend.upload(_normal_scores(count // 2 * 2 * chains))
    ess, rhat = _for_each_parameter(backend, diagnostics.judge, 2, draws, free, order, scores)
    return Judgement(ess[:, 0] != diagnostics.INVALID, ess, rhat)


def describe(backend: Backend, draws: Draws, free: Array, groups: int) -> Description:
    """For nested R-hat, the chains belong to so many `groups` in turn."""
    fields = len(Description._fields)
    return Description(*_for_each_parameter(backend, diagnostics.describe, fields, draws, free, groups))


def as_draws(backend: Backend, theta: np.ndarray) -> Draws:
    """One row, from theta[parameter, chain, draw] on the host."""
    size, chains, count = theta.shape
    pool, logliks = theta.reshape(1, size, -1), np.zeros((1, 1, chains * count))
    picks = np.arange(chains * count).reshape(1, chains, count)
    return Draws(*map(backend.upload, (pool, np.zeros(1, int), logliks, picks)))


def table(backend: Backend, draws: Draws, free: np.ndarray, groups: int) -> dict[str, np.ndarray]:
    """Every diagnostic of the first row, by name, for each of the `free` parameters."""
    places = backend.upload(free)
    _, ess, rhat = judge(backend, draws, places)
    columns = describe(backend, draws, places, groups)._asdict() | {"ess": ess, "rhat": rhat}
    return {name: values[0] for name, values in columns.items()}


def hpd(backend: Backend, values: Array, probability: float) -> np.ndarray:
    """[end, row]: the shortest interval that holds a share of values[row, draw], which are on the backend."""
    (rows, count), out = values.shape, backend.empty(len(values), 2)
    backend.launch(shortest_span, rows, values, backend.argsort(values), probability, out, cost=count, room=(1, 1))
    return backend.download(out).T
