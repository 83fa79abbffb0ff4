"""Recognises the open, high, low and close (OHLC) columns of a file by their names, or else by their values."""

from collections import defaultdict
from itertools import permutations

import numpy as np

from gpu_garch.data import column_kinds

MIN_BARS = 5
ROLES = ("open", "high", "low", "close")
CLOSING = column_kinds.CLOSE | column_kinds.LAST


class BarColumns:
    """Finds the bar of any close among some named columns. They are sorted out once, as a wide file has thousands."""

    def __init__(self, names: dict[int, str]) -> None:
        self._names, self._owned = names, defaultdict[tuple[str, int, frozenset[str]], list[int]](list)
        """The columns of each role, by each of the ways to read the other words in their names."""
        for role, words in ({"open": column_kinds.OPEN, "close": CLOSING} | column_kinds.EXTREMES).items():
            for place, name in names.items():
                if (rest := column_kinds.beside(name, words)) is not None:
                    for way, owner in enumerate((rest, _unnumbered(rest), rest - column_kinds.ADJUSTING)):
                        self._owned[role, way, owner].append(place)

    def around(self, chosen: int) -> dict[str, int]:
        """The columns of the bar whose close or adjusted close is this one. It may lack an open, or be empty."""
        places = self.beside(chosen)
        return places if places.keys() >= column_kinds.EXTREMES.keys() else {}

    def beside(self, chosen: int) -> dict[str, int]:
        """As many of those columns as there are."""
        owner = column_kinds.beside(self._names[chosen], column_kinds.ADJUSTED)
        if owner is None and (owner := column_kinds.beside(self._names[chosen], CLOSING)) is None:
            return {}
        places = {"close": chosen}
        for role in ("open", "close", *column_kinds.EXTREMES):
            # Numbers may be a ticker's, or only count the columns, as in "2. high".
            ways = (self._owned.get((role, *way)) for way in enumerate((owner, _unnumbered(owner), owner)))
            if len(same := next(filter(None, ways), [])) == 1:
                places[role] = same[0]
        return places


def _unnumbered(words: frozenset[str]) -> frozenset[str]:
    return frozenset(word for word in words if not word.isdecimal())


def find_bars(columns: dict[int, np.ndarray]) -> dict[str, int]:
    """Find four neighbouring columns that behave like a bar, given oldest row first. It is empty if there are none.

    The open and the close lie from the low to the high, and each open is near the close before it.
    """
    places = list(columns)
    for four in zip(places, places[1:], places[2:], places[3:]):
        for order in permutations(four):
            values = np.array([columns[place] for place in order])
            first, high, low, last = values[:, np.isfinite(values).all(axis=0)]
            if len(first) < MIN_BARS or not (low < high).any():
                continue
            inside = (low <= np.minimum(first, last)) & (np.maximum(first, last) <= high)
            gap, reversed_gap = np.abs(first[1:] - last[:-1]).mean(), np.abs(last[1:] - first[:-1]).mean()
            if inside.mean() >= 0.95 and gap < 0.7 * reversed_gap:
                return dict(zip(ROLES, order))
    return {}
