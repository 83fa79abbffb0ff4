"""Ranks for the convergence diagnostics. One sort serves both the draws and their distances from the median."""

import numpy as np

from garch_kernels.cpu.compiler import compiled
from garch_kernels.formulas.marks import formula


@formula
def rank_row(row: int, values: np.ndarray, order: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Walk outwards from the median. Ties share their average rank."""
    n = values.shape[1]
    median = (values[row, order[row, (n - 1) // 2]] + values[row, order[row, n // 2]]) / 2
    first = 0
    for last in range(n):
        if last == n - 1 or values[row, order[row, last + 1]] != values[row, order[row, first]]:
            for k in range(first, last + 1):
                out[0, row, order[row, k]] = table[first + last]
            first = last + 1
    low = high = n // 2
    while high - low < n:
        below = median - values[row, order[row, low - 1]] if low > 0 else np.inf
        above = values[row, order[row, high]] - median if high < n else np.inf
        distance, new_low, new_high = min(below, above), low, high
        while new_low > 0 and not median - values[row, order[row, new_low - 1]] > distance:
            new_low -= 1
        while new_high < n and not values[row, order[row, new_high]] - median > distance:
            new_high += 1
        score = table[(high - low) + (new_high - new_low - 1)]
        for k in range(new_low, low):
            out[1, row, order[row, k]] = score
        for k in range(high, new_high):
            out[1, row, order[row, k]] = score
        low, high = new_low, new_high


def rank_scores(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    """[bulk or folded, row, draw]: each draw's `table[2 * (rank - 1)]` within its row."""
    values = np.ascontiguousarray(values)
    arguments = (values, np.argsort(values, axis=1), table, np.empty((2, *values.shape)))
    compiled(rank_row, arguments)(0, len(values), arguments)
    return arguments[-1]
