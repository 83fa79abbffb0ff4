"""Knows the open, high, low and close by their values."""

from itertools import permutations

import numpy as np

FEWEST_BARS = 5


def find_bars(columns: dict[int, np.ndarray]) -> dict[str, int]:
    """The places of four neighbouring columns, oldest row first, or nothing.

    The open and the close lie from the low to the high, and each open is near the close before it.
    """
    places = list(columns)
    for four in zip(places, places[1:], places[2:], places[3:]):
        for order in permutations(four):
            values = np.array([columns[place] for place in order])
            first, high, low, last = values[:, np.isfinite(values).all(axis=0)]
            if len(first) < FEWEST_BARS or not (low < high).any():
                continue
            inside = (low <= np.minimum(first, last)) & (np.maximum(first, last) <= high)
            gap, reversed_gap = np.abs(first[1:] - last[:-1]).mean(), np.abs(last[1:] - first[:-1]).mean()
            if inside.mean() >= 0.95 and gap < 0.7 * reversed_gap:
                return dict(zip(("open", "high", "low", "close"), order))
    return {}
