"""Order statistics by a team, with no sort: each pass counts the values below a pivot, which vectorises."""

import math

from garch_kernels.formulas.elementary import lesser
from garch_kernels.formulas.marks import formula
from garch_kernels.formulas.pointers import Pointer
from garch_kernels.formulas.registers import greater_in_any_order, select
from garch_kernels.formulas.teams import shared, team_max, team_sum


@formula
def order_statistic(values: Pointer, count: int, rank: int) -> float:
    """`sorted(values)[rank]`. The answer stays between `low` and `high`, which close in on it from value to value."""
    low, high = -math.inf, math.inf
    while low < high:
        pivot = low / 2 + lesser(high, 1e308) / 2
        pivot = pivot if pivot < high else low
        under, below, minus_above = 0, -math.inf, -math.inf
        for k in shared(count):
            value = values[k]
            under += value <= pivot
            below = greater_in_any_order(below, select(value <= pivot, value, -math.inf))
            minus_above = greater_in_any_order(minus_above, select(value > pivot, -value, -math.inf))
        under, below, above = team_sum(under), team_max(below), -team_max(minus_above)
        if under == rank or under == rank + 1:
            return above if under == rank else below
        low, high = (low, below) if under > rank else (above, high)
    return low


@formula
def quantile(values: Pointer, count: int, probability: float) -> float:
    """Interpolated linearly, as NumPy's is."""
    place = probability * (count - 1)
    lower = upper = 0.0
    for rank in range(int(place), int(place) + 2):
        lower, upper = upper, order_statistic(values, count, min(rank, count - 1))
    return lower + (place - int(place)) * (upper - lower)
