"""What a price of zero or less means, where the rest of its file says."""

import numpy as np
import pandas as pd

from gpu_garch.readers.table import Table

AGREEMENT = 0.0006
"""Between a price's change and a return that is published in percent, to one decimal."""


def has_midpoints(table: Table, place: int, rows: np.ndarray) -> bool:
    """Whether the negative prices are bid-ask midpoints: a column of returns follows the prices without their signs."""
    prices = table.numbers(place)[rows]
    touches_negative = (prices[1:] < 0) | (prices[:-1] < 0)
    if not touches_negative.any():
        return False
    with np.errstate(all="ignore"):
        ratios = np.abs(prices[1:] / prices[:-1])
        changes = ratios - 1, np.log(ratios)
    for other in set(table.numeric) - {place}:
        published = table.numbers_if_any(other)[rows[1:]]
        known = np.isfinite(published)
        for change, whole in ((change, whole) for change in changes for whole in (1, 100)):
            agrees = np.abs(published / whole - change) < AGREEMENT
            at_negatives = agrees[known & touches_negative]
            if len(at_negatives) and at_negatives.mean() >= 0.9 and agrees[known].mean() >= 0.5:
                return True
    return False


def suspended(table: Table, place: int, rows: np.ndarray) -> np.ndarray:
    """Which prices of zero stand for no trading.

    The prices around them are far from zero, and they are several, or another column is empty or zero just there.
    """
    prices = pd.Series(table.numbers(place)[rows])
    zero, traded = (prices == 0).to_numpy(), prices[prices > 0]
    if not zero.any() or traded.empty:
        return np.zeros(len(rows), bool)
    moves = traded.diff().abs().replace(0, np.nan).rolling(21, center=True, min_periods=1).median()
    clear_of_zero = (traded > 5 * moves).astype(float).reindex(prices.index).ffill().bfill().to_numpy(bool)
    confirmed = zero.sum() > 1
    for other in set(table.numeric) - {place}:
        is_empty = np.nan_to_num(table.numbers_if_any(other)[rows]) == 0
        confirmed |= is_empty[zero].all() and is_empty[~zero].mean() < 0.5
    return zero & clear_of_zero & confirmed
