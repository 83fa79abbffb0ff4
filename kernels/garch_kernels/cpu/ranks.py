"""The inner loops of the convergence diagnostics: ranks, and autocovariances at short lags."""

import numpy as np

from garch_kernels.cpu.compiler import compiled
from garch_kernels.formulas.marks import formula
from garch_kernels.formulas.registers import add_in_any_order

LONGEST_PACKED = 1 << 16


@formula
def score_sorted(keys: np.ndarray, order: np.ndarray, table: np.ndarray, firsts: np.ndarray, out: np.ndarray) -> None:
    """Ties share their average rank. A chain repeats itself at random, so no loop here branches on that."""
    n, first, last = keys.shape[0], 0, keys.shape[0] - 1
    for k in range(n):
        first = max(first, k * (keys[k] != keys[max(k - 1, 0)]))
        firsts[k] = first
    for k in range(n - 1, -1, -1):
        out[order[k]] = table[firsts[k] + last]
        last += (firsts[k] == k) * (k - 1 - last)


@formula
def rank_row(row: int, values: np.ndarray, orders: np.ndarray, table: np.ndarray, work: tuple, out: np.ndarray) -> None:
    """One sort serves both the draws and their distances from the median."""
    n, order, (keys, distances, outwards, firsts) = values.shape[1], orders[row], work
    for k in range(n):  # an insertion sort, of what is already in order but for near ties
        place, index = k, order[k]
        while place > 0 and keys[place - 1] > values[row, index]:
            keys[place], order[place] = keys[place - 1], order[place - 1]
            place -= 1
        keys[place], order[place] = values[row, index], index
    score_sorted(keys, order, table, firsts, out[0, row])
    median, low, high = (keys[(n - 1) // 2] + keys[n // 2]) / 2, n // 2 - 1, n // 2
    for k in range(n):
        downwards = (high == n) | ((low >= 0) & (median - keys[max(low, 0)] < keys[min(high, n - 1)] - median))
        taken = max(0, min(high + downwards * (low - high), n - 1))
        distances[k], outwards[k] = abs(keys[taken] - median), order[taken]
        low, high = low - downwards, high + 1 - downwards
    score_sorted(distances, outwards, table, firsts, out[1, row])


def _nearly_sorting(values: np.ndarray) -> np.ndarray:
    """Each value carries its index in its last bits, since NumPy sorts several times faster than it argsorts."""
    n = values.shape[1]
    if n > LONGEST_PACKED:
        return np.argsort(values, axis=1)
    mask = (1 << n.bit_length()) - 1
    packed = values.view(np.int64) & ~mask | np.arange(n)
    packed.view(float).sort(axis=1)
    return packed & mask


def rank_scores(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    """[bulk or folded, row, draw]: each finite draw's `table[2 * (rank - 1)]` within its row."""
    values, n = np.require(values, float, ["C", "W"]), values.shape[1]
    work = (np.empty(n), np.empty(n), np.empty(n, np.int64), np.empty(n, np.int64))
    arguments = (values, _nearly_sorting(values), table, work, np.empty((2, *values.shape)))
    compiled(rank_row, arguments)(0, len(values), arguments)
    return arguments[-1]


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
    arguments = (np.require(centred, float, ["C", "W"]), np.empty((len(centred), lags)))
    compiled(lagged_products, arguments)(0, len(centred), arguments)
    return arguments[1]
