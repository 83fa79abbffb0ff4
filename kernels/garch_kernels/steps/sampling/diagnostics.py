"""Kernels that rank chains' draws and take their moments, for ESS and R-hat.

A *series* is the draws of one parameter of one window. Each kernel is spread over the chains or the draws of all the
series, so even one window fills a GPU if it has many draws.
"""

import math

from garch_kernels.jit.decorators import Cube, IntMatrix, IntVector, Matrix, Vector, formula
from garch_kernels.jit.intrinsics import add_in_any_order, at, tile_count, tile_span
from garch_kernels.jit.teams import is_leader, shared, team_sum
from garch_kernels.numerics.elementary import squared
from garch_kernels.steps.likelihood.jobs import LOGLIK
from garch_kernels.steps.sampling.draws import Draws

MEAN, SQUARE = MOMENTS = range(2)
"""The mean, and the mean square about it."""


@formula
def gather(
    item: int, scratch: Matrix, draws: Draws, rows: IntVector, places: IntVector, valid: IntVector, out: Cube
) -> None:
    """Series s is parameter `places[s]` of row `rows[s]`. A team copies each of its chains, or half chains, to out[s].

    Halves leave out the middle draw of an odd number. valid[s] is cleared if a draw has no likelihood. A chain never
    leaves a valid state for an invalid one, so its first draw decides.
    """
    (series, piece), pieces, length = divmod(item, out.shape[1]), out.shape[1] // draws.picks.shape[1], out.shape[2]
    row, (chain, half) = rows[series], divmod(piece, pieces)
    lanes = at(draws.picks, row, chain, half * (draws.picks.shape[2] - length))
    values, copied = at(draws.theta, draws.source[row], places[series]), at(out, series, piece)
    for t in shared(length):
        copied[t] = values[lanes[t]]
    if is_leader() and not at(draws.reports, row, LOGLIK)[lanes[0]] > -math.inf:
        valid[series] = 0


@formula
def normal_scores(item: int, values: Matrix, order: IntMatrix, table: Vector, out: Matrix) -> None:
    """Replace each value by `table[2 * (rank - 1)]`, where ties share their average rank.

    An item is a tile of places in a series' `order`. The first of a run of ties fills in all of it.
    """
    count = values.shape[1]
    series, tile = divmod(item, tile_count(count))
    (start, places), draws, ranked = tile_span(tile, count), at(values, series), at(order, series)
    for first in range(start, start + places):
        value, last = draws[ranked[first]], first + 1
        if first == 0 or draws[ranked[first - 1]] != value:
            while last < count and draws[ranked[last]] == value:
                last += 1
            for place in range(first, last):
                at(out, series)[ranked[place]] = at(table, 0)[first + last - 1]


@formula
def fold(item: int, values: Matrix, order: IntMatrix, out: Matrix) -> None:
    """Write each value's distance from the median of its series, whose length is even. An item is a tile of values."""
    count = values.shape[1]
    series, tile = divmod(item, tile_count(count))
    (start, places), draws, middle = tile_span(tile, count), at(values, series), at(order, series, count // 2 - 1)
    median = (draws[middle[0]] + draws[middle[1]]) / 2
    for k in range(start, start + places):
        at(out, series)[k] = abs(draws[k] - median)


@formula
def moments(row: int, scratch: Matrix, values: Matrix, out: Matrix) -> None:
    """out[:, row] is the `MOMENTS` of values[row], by a team. The square is exactly 0 if they are all equal."""
    draws, count, total, squares = at(values, row), values.shape[1], 0.0, 0.0
    for t in shared(count):
        total = add_in_any_order(total, draws[t] - draws[0])
    mean = draws[0] + team_sum(total) / count
    for t in shared(count):
        squares = add_in_any_order(squares, squared(draws[t] - mean))
    square = team_sum(squares) / count
    if is_leader():
        out[MEAN, row], out[SQUARE, row] = mean, square


@formula
def group_moments(item: int, of_chains: Cube, length: int, out: Cube) -> None:
    """Nested R-hat's moments, from those of chains of this length. Chain c is in group c mod the number of groups.

    out[:, series, group] is the group's mean, and its variance between chains plus that within them.
    """
    chains, groups = of_chains.shape[2], out.shape[2]
    series, group = divmod(item, groups)
    means, members = at(of_chains, MEAN, series), (chains - group + groups - 1) // groups
    total = within = between = 0.0
    for chain in range(group, chains, groups):
        total += means[chain] - means[group]
    mean = means[group] + total / members
    for chain in range(group, chains, groups):
        within, between = within + of_chains[SQUARE, series, chain], between + squared(means[chain] - mean)
    out[MEAN, series, group] = mean
    out[SQUARE, series, group] = between / max(members - 1, 1) + within / members * length / (length - 1)
