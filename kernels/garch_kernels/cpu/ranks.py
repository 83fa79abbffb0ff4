"""The inner loops of the convergence diagnostics: ranks, and autocovariances at short lags.

A chain repeats its state after every rejection, so ranks are worked out for *runs* of equal draws.
"""

from typing import NamedTuple

import numpy as np

from garch_kernels.cpu.compiler import for_each
from garch_kernels.formulas.marks import formula
from garch_kernels.formulas.registers import add_in_any_order

LONGEST_PACKED = 1 << 16
HUGE = 1e308
INDEX = np.uint32
"""numba tests a signed index for wrapping around, at every use."""


class Runs(NamedTuple):
    counts: np.ndarray
    """[row]"""
    values: np.ndarray
    """[row, run]. After the last run they are huge, so that a sort leaves the runs in front."""
    starts: np.ndarray
    """[row, run]: its first draw. After the last run comes the number of draws."""
    of_draw: np.ndarray
    """[row, draw]: the run that it is in."""


@formula
def find_runs(row: int, draws: np.ndarray, runs: Runs) -> None:
    """Repeats come at random, so this does not branch on them."""
    n, count = draws.shape[1], 0
    for k in range(n):
        runs.values[row, count], runs.starts[row, count + 1], runs.of_draw[row, k] = draws[row, k], k + 1, count
        count += (draws[row, k] != draws[row, min(k + 1, n - 1)]) | (k == n - 1)
    runs.counts[row], runs.starts[row, 0] = count, 0
    for k in range(count, n):
        runs.values[row, k] = HUGE


@formula
def score_sorted(keys: np.ndarray, order: np.ndarray, starts: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """out[run], given the runs in the order of their keys. Ties share their average rank."""
    first = below = through = 0
    for k in range(keys.shape[0]):
        through += starts[order[k] + 1] - starts[order[k]]
        if k + 1 == keys.shape[0] or keys[k + 1] != keys[k]:
            out[order[k]] = table[below + through - 1]
            while first < k:
                out[order[first]] = out[order[k]]
                first += 1
            first, below = k + 1, through


@formula
def rank_row(row: int, runs: Runs, orders: np.ndarray, table: np.ndarray, work: tuple, out: np.ndarray) -> None:
    """One sort serves both the draws and their distances from the median."""
    n, count, values, starts, order = out.shape[2], runs.counts[row], runs.values[row], runs.starts[row], orders[row]
    keys, distances, outwards, scores = work[0][:count], work[1][:count], work[2], work[3]
    for k in range(count):  # an insertion sort, of what is already in order but for near ties
        place, run = k, order[k]
        while place > 0 and keys[place - 1] > values[run]:
            keys[place], order[place] = keys[place - 1], order[place - 1]
            place -= 1
        keys[place], order[place] = values[run], run
    score_sorted(keys, order, starts, table, scores[0])

    low, through = -1, 0
    while 2 * through < n:
        low += 1
        through += starts[order[low] + 1] - starts[order[low]]
    median, high = (keys[low] + keys[low + (2 * through == n)]) / 2, low + 1
    for k in range(count):
        below, above = median - keys[max(low, 0)], keys[min(high, count - 1)] - median
        downwards = (high == count) | ((low >= 0) & (below < above))
        taken = high + downwards * (low - high)
        distances[k], outwards[k] = abs(keys[taken] - median), order[taken]
        low, high = low - downwards, high + 1 - downwards
    score_sorted(distances, outwards, starts, table, scores[1])

    for k in range(n):
        out[0, row, k], out[1, row, k] = scores[0, runs.of_draw[row, k]], scores[1, runs.of_draw[row, k]]


def _nearly_sorting(values: np.ndarray) -> np.ndarray:
    """Each value carries its index in its last bits, since NumPy sorts several times faster than it argsorts."""
    n = values.shape[1]
    if n > LONGEST_PACKED:
        return np.argsort(values, axis=1).astype(INDEX)
    mask = (1 << n.bit_length()) - 1
    packed = values.view(np.int64) & ~mask | np.arange(n)
    packed.view(float).sort(axis=1)
    return packed.astype(INDEX) & mask


def rank_scores(draws: np.ndarray, table: np.ndarray) -> np.ndarray:
    """[bulk or folded, row, draw]: each finite draw's `table[2 * (rank - 1)]` within its row."""
    draws, (rows, n) = np.require(draws, float, ["C", "W"]), draws.shape
    runs = Runs(np.empty(rows, int), np.empty((rows, n)), np.empty((rows, n + 1), INDEX), np.empty((rows, n), INDEX))
    for_each(find_runs, rows, draws, runs)
    work, out = (np.empty(n), np.empty(n), np.empty(n, INDEX), np.empty((2, n))), np.empty((2, rows, n))
    for_each(rank_row, rows, runs, _nearly_sorting(runs.values[:, : runs.counts.max()]), table, work, out)
    return out


@formula
def lagged_products(row: int, centred: np.ndarray, out: np.ndarray) -> None:
    for lag in range(out.shape[1]):
        total = 0.0
        for chain in range(centred.shape[1]):
            earlier, later = centred[row, chain], centred[row, chain, lag:]
            for k in range(later.shape[0]):
                total = add_in_any_order(total, earlier[k] * later[k])
        out[row, lag] = total / (centred.shape[1] * centred.shape[2])


def short_autocovariance(centred: np.ndarray, lags: int) -> np.ndarray:
    """[row, lag] from centred[row, chain, draw], averaged over chains."""
    out = np.empty((len(centred), lags))
    for_each(lagged_products, len(centred), np.require(centred, float, ["C", "W"]), out)
    return out
