"""The shape of the upper tail of a window's importance weights. A team takes each window.

It is Zhang and Stephens' (2009) estimate, shrunk towards 0.5 as in Pareto-smoothed importance sampling.
"""

import math

from garch_kernels.formulas.elementary import exp, greater, log, log1p
from garch_kernels.formulas.marks import IntVector, Matrix, Vector, formula
from garch_kernels.formulas.pointers import Pointer, at
from garch_kernels.formulas.registers import add_in_any_order
from garch_kernels.formulas.selection import order_statistic
from garch_kernels.formulas.teams import leads, own_stretch, shared, team_before, team_max, team_sum, team_wait

FEWEST_RATES = 30


@formula
def keep_largest(values: Pointer, count: int, largest: Pointer, kept: int) -> None:
    """They come in no order, but the smallest of them is last."""
    cut, (first, last) = order_statistic(values, count, count - kept), own_stretch(count)
    own = 0
    for k in range(first, last):
        own += values[k] > cut
    place = team_before(own)
    for k in range(first, last):
        if values[k] > cut:
            largest[place] = values[k]
            place += 1
    above = team_sum(own)
    for k in shared(kept - above):
        largest[above + k] = cut
    team_wait()


@formula
def mean_log(excess: Pointer, count: int, rate: float) -> float:
    total = 0.0
    for k in range(count):
        total = add_in_any_order(total, log1p(-rate * excess[k]))
    return total / count


@formula
def tail_shape(excess: Pointer, count: int, greatest: float, heights: Pointer) -> float:
    """The generalised Pareto distribution's k, at the rate that is the posterior mean over a grid."""
    rates, quartile = FEWEST_RATES + int(math.sqrt(count)), order_statistic(excess, count, int(count / 4 + 0.5) - 1)
    grid, top = at(heights, rates), -math.inf
    for j in shared(rates):
        grid[j] = 1 / greatest + (1 - math.sqrt(rates / (j + 0.5))) / (3 * quartile)
        shape = mean_log(excess, count, grid[j])
        heights[j] = count * (log(-grid[j] / shape) - shape - 1)
        top = greater(top, heights[j])
    top, total, moment = team_max(top), 0.0, 0.0
    for j in shared(rates):
        weight = exp(heights[j] - top)
        total, moment = total + weight, moment + weight * grid[j]
    return (count * mean_log(excess, count, team_sum(moment) / team_sum(total)) + 5) / (count + 10)


@formula
def pareto_k(row: int, room: Matrix, who: IntVector, log_weights: Matrix, largest: Matrix, out: Vector) -> None:
    """`largest[window]` holds the largest log weights so far, and takes in these. out[row] is never NaN."""
    lanes, kept, own, values = log_weights.shape[1], largest.shape[1], at(largest, who[row]), at(room, 0)
    for lane in shared(lanes):
        values[lane] = at(log_weights, row)[lane]
    for k in shared(kept):
        values[lanes + k] = own[k]
    team_wait()
    keep_largest(values, lanes + kept, own, kept)
    top = -math.inf
    for k in shared(kept):
        top = greater(top, own[k])
    top = team_max(top)
    cut = exp(own[kept - 1] - top)
    for k in shared(kept - 1):
        values[k] = exp(own[k] - top) - cut
    team_wait()
    shape = tail_shape(values, kept - 1, 1 - cut, at(room, 1))
    if leads():
        out[row] = shape if abs(shape) < math.inf else math.inf


def pareto_room(lanes: int, kept: int) -> tuple[int, int]:
    return 2, lanes + kept + 2 * (FEWEST_RATES + math.isqrt(kept))
