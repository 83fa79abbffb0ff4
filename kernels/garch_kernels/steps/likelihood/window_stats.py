"""The kernel that summarises a window's days, for its priors, its first variance and its status.

One team runs each window.
"""

import math

from garch_kernels.jit.decorators import Cube, IntMatrix, Matrix, formula
from garch_kernels.jit.intrinsics import Pointer, add_in_any_order, at, greater_in_any_order
from garch_kernels.jit.teams import is_leader, shared, team_max, team_sum, team_wait
from garch_kernels.numerics.elementary import squared
from garch_kernels.numerics.order_statistics import order_statistic

RETURN_FIELDS = ("lowest", "highest", "tick")


@formula
def half_tick(sizes: Pointer, days: int, zero: float) -> float:
    """Half the first percentile of the sizes that do not count as 0."""
    small = 0
    for day in shared(days):
        small += sizes[day] < zero
    small = team_sum(small)
    return order_statistic(sizes, days, small + (days - small + 99) // 100 - 1) / 2


@formula
def summarise_window(
    window: int, scratch: Matrix, data: Matrix, spans: IntMatrix, zero_share: float, moments: Cube, out: Matrix
) -> None:
    """Write each column's mean and mean square to moments[window, column], and the `RETURN_FIELDS` to out[window].

    The tick is found only with a `zero_share`: a return under that share of the root mean square counts as 0.
    """
    start, days, values = spans[window, 0], spans[window, 1] - spans[window, 0], at(scratch, 0)
    squares = 0.0
    for column in range(data.shape[1] - 1, -1, -1):  # the returns last, so that they stay in the scratch
        total = squares = 0.0
        for day in shared(days):
            values[day] = value = at(data, start + day)[column]
            total, squares = add_in_any_order(total, value), add_in_any_order(squares, squared(value))
        total, squares = team_sum(total), team_sum(squares)
        if is_leader():
            at(moments, window, column)[0], at(moments, window, column)[1] = total / days, squares / days
    minus_lowest, highest, sizes = -math.inf, -math.inf, at(scratch, 1)
    for day in shared(days):
        value = values[day]
        minus_lowest, highest = greater_in_any_order(minus_lowest, -value), greater_in_any_order(highest, value)
        sizes[day] = abs(value)
    team_wait()
    lowest, highest = -team_max(minus_lowest), team_max(highest)
    tick = half_tick(sizes, days, zero_share * math.sqrt(squares / days)) if zero_share else 0.0
    if is_leader():
        fields = at(out, window)
        fields[0], fields[1], fields[2] = lowest, highest, tick
