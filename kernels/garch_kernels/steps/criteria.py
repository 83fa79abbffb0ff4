"""The kernels that reduce a window's draws and weights to what `compare` reports. One team runs each item."""

import math
from typing import NamedTuple

from garch_kernels.jit.decorators import Cube, Cubes, IntVector, Matrix, Vector, formula
from garch_kernels.jit.intrinsics import add_in_any_order, at
from garch_kernels.jit.teams import is_leader, shared, team_max, team_sum
from garch_kernels.numerics.elementary import exp, greater, log, squared
from garch_kernels.numerics.order_statistics import LARGEST
from garch_kernels.steps.likelihood.jobs import LOGLIK
from garch_kernels.steps.sampling.draws import LOW_NU
from garch_kernels.steps.sampling.psis import largest_of

MEAN, SD, BEST = FIGURES = range(3)
"""A field's posterior mean and standard deviation, and its value in the draw with the highest log L."""


class Described(NamedTuple):
    """Each array is indexed [window, ...]."""

    figures: Cube
    """[window, field]: the `FIGURES` of each parameter, and then of log L."""
    near_2: Vector
    """The share of draws with nu under `LOW_NU`."""
    thinned: Cubes
    """[window, pass, parameter, lane]: evenly spaced draws, in as many passes as WAIC takes over the days."""


@formula
def sample_variance(total: float, squares: float, count: int) -> float:
    """The variance of `count` values, from the sum and the sum of squares of their gaps from any one origin."""
    return (squares - total * total / count) / max(count - 1, 1)


@formula
def describe(row: int, scratch: Matrix, draws: Cube, window_ids: IntVector, nu: int, out: Described) -> None:
    """Describe draws[row], whose fields are the parameters and then log L. `nu` is that parameter's index, or −1."""
    window, size, count = window_ids[row], draws.shape[1] - 1, draws.shape[2]
    logliks, best, low = at(draws, row, size), count - 1, 0
    top = largest_of(logliks, count)
    for k in shared(count):
        best = min(best, k) if logliks[k] == top else best
        low += at(draws, row, max(nu, 0))[k] < LOW_NU
    best, low = int(-team_max(-float(best))), team_sum(low if nu >= 0 else 0)
    for field in range(size + 1):
        values, total, squares = at(draws, row, field), 0.0, 0.0
        for k in shared(count):  # about the first draw, so that a fixed parameter is exact
            gap = values[k] - values[0]
            total, squares = add_in_any_order(total, gap), add_in_any_order(squares, gap * gap)
        total, squares = team_sum(total), team_sum(squares)
        if is_leader():
            figures = at(out.figures, window, field)
            figures[MEAN], figures[BEST] = values[0] + total / count, values[best]
            figures[SD] = math.sqrt(greater(0.0, sample_variance(total, squares, count)))
    passes, lanes = out.thinned.shape[1], out.thinned.shape[3]
    for p in range(size):
        for k in shared(passes * lanes):
            at(out.thinned, window, k // lanes, p)[k % lanes] = at(draws, row, p)[k * count // (passes * lanes)]
    if is_leader():
        out.near_2[window] = low / count


ORIGIN, DENSITY, TOTAL, SQUARES = DAY_SUMS = range(4)
"""The first draw's log density of a day, and the sums over draws of exp(d), d and d², where d is the gap from that."""


@formula
def add_day(day: int, scratch: Matrix, paths: Cube, number: int, passes: int, sums: Matrix, waic: Vector) -> None:
    """Add some draws' log densities of one day, which lie between two rows of their paths, to its `DAY_SUMS`.

    The draws come in several passes, of which this is one. The last writes the day's term of the WAIC.
    """
    before, after, day_sums = at(paths, day, LOGLIK), at(paths, day + 1, LOGLIK), at(sums, day)
    origin, density, total, squares = day_sums[ORIGIN] if number else after[0] - before[0], 0.0, 0.0, 0.0
    for lane in shared(paths.shape[2]):
        gap = after[lane] - before[lane] - origin
        density, total = add_in_any_order(density, exp(gap)), add_in_any_order(total, gap)
        squares = add_in_any_order(squares, gap * gap)
    density, total, squares = team_sum(density), team_sum(total), team_sum(squares)
    if is_leader():
        if number:
            density, total, squares = day_sums[DENSITY] + density, day_sums[TOTAL] + total, day_sums[SQUARES] + squares
        day_sums[ORIGIN], day_sums[DENSITY], day_sums[TOTAL], day_sums[SQUARES] = origin, density, total, squares
        if number == passes - 1:
            draws = passes * paths.shape[2]
            waic[day] = -2 * (origin + log(density / draws) - sample_variance(total, squares, draws))


@formula
def sum_weights(row: int, scratch: Matrix, log_weights: Matrix, out: Matrix) -> None:
    """Write to out[row] the logarithms of the sum of a row's weights, and of the sum of their squares."""
    logs, lanes, total, squares = at(log_weights, row), log_weights.shape[1], 0.0, 0.0
    top = greater(largest_of(logs, lanes), -LARGEST)
    for lane in shared(lanes):
        weight = exp(logs[lane] - top)
        total, squares = add_in_any_order(total, weight), add_in_any_order(squares, squared(weight))
    total, squares = team_sum(total), team_sum(squares)
    if is_leader():
        out[row, 0] = top + log(total) if total > 0 else -math.inf
        out[row, 1] = 2 * top + log(squares) if total > 0 else -math.inf
