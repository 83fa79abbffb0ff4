"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry, 2024). One team runs each window.

A generalised Pareto distribution is fitted to the largest weights, by the method of Zhang and Stephens (2009). Its
shape k says how heavy their tail is, and its quantiles can take their place. The results equal ArviZ's `psislw`.
"""

import math
import sys

from garch_kernels.jit.decorators import IntVector, Matrix, Vector, formula
from garch_kernels.jit.intrinsics import Pointer, add_in_any_order, as_integers, at, greater_in_any_order
from garch_kernels.jit.teams import contiguous_part, is_leader, shared, team_before, team_max, team_sum, team_wait
from garch_kernels.numerics.elementary import exp, expm1, greater, lesser, log, log1p
from garch_kernels.numerics.order_statistics import LARGEST, order_statistic

MIN_RATES = 30
MIN_IN_TAIL = 5
LEAST_LOG = math.log(sys.float_info.min)
EXCESS, PLACES, GRID = range(3)
"""The rows of the scratch."""


def tail_size(lanes: int) -> int:
    """The number of the largest weights that the Pareto tail is fitted to."""
    return math.ceil(min(lanes / 5, 3 * math.sqrt(lanes)))


def pareto_scratch(lanes: int, tail: int) -> tuple[int, int]:
    return GRID + 1, lanes + tail + 2 * (MIN_RATES + math.isqrt(tail))


@formula
def places_above(values: Pointer, count: int, cut: float, places: Pointer) -> int:
    """List the places of the values that exceed `cut`, in order, and return how many there are."""
    (first, last), above = contiguous_part(count), 0
    for k in range(first, last):
        above += values[k] > cut
    slot = team_before(above)
    for k in range(first, last):
        if values[k] > cut:
            places[slot] = k
            slot += 1
    team_wait()
    return team_sum(above)


@formula
def largest_of(values: Pointer, count: int) -> float:
    top = -math.inf
    for k in shared(count):
        top = greater_in_any_order(top, values[k])
    return team_max(top)


@formula
def mean_log(excess: Pointer, count: int, rate: float) -> float:
    total = 0.0
    for k in range(count):
        total = add_in_any_order(total, log1p(-rate * excess[k]))
    return total / count


@formula
def fit_tail(excess: Pointer, count: int, greatest: float, profile: Pointer) -> tuple[float, float]:
    """The shape k, shrunk towards 0.5, and the scale. k is infinite where the fit fails.

    Both follow from one rate, which is the posterior mean over a grid.
    """
    rates, quartile = MIN_RATES + int(math.sqrt(count)), order_statistic(excess, count, int(count / 4 + 0.5) - 1)
    grid, top = at(profile, rates), -math.inf
    for j in shared(rates):
        grid[j] = 1 / greatest + (1 - math.sqrt(rates / (j + 0.5))) / (3 * quartile)
        shape = mean_log(excess, count, grid[j])
        profile[j] = count * (log(-grid[j] / shape) - shape - 1)
        top = greater(top, profile[j])
    top, total, moment = team_max(top), 0.0, 0.0
    for j in shared(rates):
        weight = exp(profile[j] - top)
        total, moment = total + weight, moment + weight * grid[j]
    rate = team_sum(moment) / team_sum(total)
    shape = mean_log(excess, count, rate)
    return (count * shape + 5) / (count + 10) if abs(shape) < math.inf else math.inf, -shape / rate


@formula
def smooth(scratch: Matrix, log_weights: Pointer, lanes: int, tail: int, weights: Pointer) -> float:
    """Fill in the smoothed weights, as shares of the largest raw one, and return k. All are 0 if no lane is valid."""
    excess, places = at(scratch, EXCESS), as_integers(at(scratch, PLACES))
    top = greater(largest_of(log_weights, lanes), -LARGEST)
    for lane in shared(lanes):
        weights[lane] = exp(log_weights[lane] - top)
    log_cut = greater(order_statistic(log_weights, lanes, lanes - tail - 1), top + LEAST_LOG)
    count, cut = places_above(log_weights, lanes, log_cut, places), exp(log_cut - top)
    if count < MIN_IN_TAIL:
        return math.inf
    for j in shared(count):
        excess[j] = weights[places[j]] - cut
    team_wait()
    shape, scale = fit_tail(excess, count, 1 - cut, at(scratch, GRID))
    for j in shared(count if shape < math.inf else 0):
        rank = 0
        for other in range(count):  # there are only 3·√lanes of them, so counting is quicker than a sort
            rank += (excess[other] < excess[j]) | ((excess[other] == excess[j]) & (other < j))
        quantile = scale * expm1(-shape * log1p(-(rank + 0.5) / count)) / shape
        weights[places[j]] = lesser(1.0, cut + quantile)
    team_wait()
    return shape


@formula
def pareto_k(
    row: int, scratch: Matrix, state_rows: IntVector, log_weights: Matrix, largest: Matrix, out: Vector
) -> None:
    """out[row] is k for chains, which do not keep their weights. It is never NaN.

    `largest[state_rows[row]]` holds the largest log weights so far, the smallest of them last, and takes in these.
    """
    lanes, kept, so_far = log_weights.shape[1], largest.shape[1], at(largest, state_rows[row])
    values, places = at(scratch, EXCESS), as_integers(at(scratch, PLACES))
    for lane in shared(lanes):
        values[lane] = at(log_weights, row)[lane]
    for k in shared(kept):
        values[lanes + k] = so_far[k]
    team_wait()
    log_cut = order_statistic(values, lanes + kept, lanes)
    above = places_above(values, lanes + kept, log_cut, places)
    for k in shared(kept):
        so_far[k] = values[places[k]] if k < above else log_cut
    team_wait()
    top = largest_of(so_far, kept)
    cut = exp(log_cut - top)
    for k in shared(kept - 1):
        values[k] = exp(so_far[k] - top) - cut
    team_wait()
    shape = fit_tail(values, kept - 1, 1 - cut, at(scratch, GRID))[0] if top > -math.inf else math.inf
    if is_leader():
        out[row] = shape
