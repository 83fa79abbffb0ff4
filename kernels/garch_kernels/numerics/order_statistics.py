"""Order statistics and quantiles, found by a team with no sort.

Each pass counts the values below a pivot, which vectorises.
"""

import math
import sys

from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import Pointer, greater_in_any_order
from garch_kernels.jit.teams import shared, team_max, team_sum
from garch_kernels.numerics.elementary import greater, lesser

LARGEST = sys.float_info.max
USUAL_HALVINGS, MAX_HALVINGS = 14, 2200
"""The usual and the largest number of bisections. The second is enough to cross the whole range of a double."""


@formula
def neighbours(values: Pointer, count: int, pivot: float) -> tuple[float, float]:
    """The largest value up to the pivot, and the smallest above it."""
    below = minus_above = -math.inf
    for k in shared(count):
        # The optimiser would turn a plain select back into a branch, and leave the loop scalar.
        cap = math.copysign(math.inf, (pivot + 0.0) - values[k])
        below = greater_in_any_order(below, lesser(cap, values[k]))
        minus_above = greater_in_any_order(minus_above, lesser(-cap, -values[k]))
    return team_max(below), -team_max(minus_above)


@formula
def order_statistic(values: Pointer, count: int, rank: int) -> float:
    """`sorted(values)[rank]`, by bisection. The answer stays between `low` and `high`.

    Moving an end on to an actual value takes four times as long as counting. It pays at first, when the ends are
    infinite, and after many halvings, when ties must be keeping the count from coming out even.
    """
    low, high = -math.inf, math.inf
    for halving in range(MAX_HALVINGS):
        middle = greater(low / 2 + lesser(high, LARGEST) / 2, -LARGEST)
        pivot, under = middle if middle < high else low, 0
        for k in shared(count):
            under += values[k] <= pivot
        under, below, above = team_sum(under), pivot, pivot
        is_beside = rank <= under <= rank + 1
        if is_beside or not 2 <= halving < USUAL_HALVINGS:
            below, above = neighbours(values, count, pivot)
        if is_beside:
            return above if under == rank else below
        low, high = (low, below) if under > rank else (above, high)
        if not low < high:
            break
    return low


@formula
def quantile(values: Pointer, count: int, probability: float) -> float:
    """The sample quantile, interpolated linearly as NumPy's is."""
    place = probability * (count - 1)
    lower = upper = 0.0
    for rank in range(int(place), int(place) + 2):
        lower, upper = upper, order_statistic(values, count, min(rank, count - 1))
    return lower + (place - int(place)) * (upper - lower)
