"""Order statistics by a team, with no sort: each pass counts the values below a pivot, which vectorises."""

import math
import sys

from garch_kernels.formulas.elementary import greater, lesser
from garch_kernels.formulas.marks import formula
from garch_kernels.formulas.pointers import Pointer
from garch_kernels.formulas.registers import greater_in_any_order
from garch_kernels.formulas.teams import shared, team_max, team_sum

LARGEST = sys.float_info.max
MOST_HALVINGS = 2200
"""Enough to cross the whole range of a double. A dozen is usual."""


@formula
def order_statistic(values: Pointer, count: int, rank: int) -> float:
    """`sorted(values)[rank]`. The answer stays between `low` and `high`, which close in on it from value to value."""
    low, high = -math.inf, math.inf
    for _ in range(MOST_HALVINGS):
        middle = greater(low / 2 + lesser(high, LARGEST) / 2, -LARGEST)
        pivot = (middle if middle < high else low) + 0.0  # never −0, since the sign of a difference is used
        under, below, minus_above = 0, -math.inf, -math.inf
        for k in shared(count):
            # The optimiser would turn a plain select back into a branch, and leave the loop scalar.
            value, cap = values[k], math.copysign(math.inf, pivot - values[k])
            under += value <= pivot
            below = greater_in_any_order(below, lesser(cap, value))
            minus_above = greater_in_any_order(minus_above, lesser(-cap, -value))
        under, below, above = team_sum(under), team_max(below), -team_max(minus_above)
        if under == rank or under == rank + 1:
            return above if under == rank else below
        low, high = (low, below) if under > rank else (above, high)
        if not low < high:
            break
    return low


@formula
def quantile(values: Pointer, count: int, probability: float) -> float:
    """Interpolated linearly, as NumPy's is."""
    place = probability * (count - 1)
    lower = upper = 0.0
    for rank in range(int(place), int(place) + 2):
        lower, upper = upper, order_statistic(values, count, min(rank, count - 1))
    return lower + (place - int(place)) * (upper - lower)
