"""Refits the proposal mixture to weighted draws, as in adaptive importance sampling (Cappé and others, 2008).

The weights are tempered until enough draws are effective, and a few steps of
expectation–maximisation follow. One team refits each mixture.
"""

import math
from typing import NamedTuple

from garch_kernels.jit.decorators import Array, Cube, IntVector, Matrix, Vector, formula
from garch_kernels.jit.intrinsics import (
    Pointer,
    add_in_any_order,
    at,
    greater_in_any_order,
    select,
    tile_count,
    tile_row,
    tile_scratch,
    tile_span,
)
from garch_kernels.jit.teams import is_leader, shared, team_max, team_sum, team_wait
from garch_kernels.numerics.elementary import TINY, exp, squared
from garch_kernels.steps.sampling.t_mixture import (
    COMPONENTS,
    WIDE,
    WIDE_SHARE,
    WIDENING,
    Densities,
    Mixtures,
    factorise,
    fill_densities,
    set_share,
)

EFFECTIVE_SHARE = 0.15
"""Weights are flattened until this share of the valid proposals is effective."""
FAR_OFF = 0.4
"""A mixture whose weights had to be raised to a power below this is not worth improving."""
SMALLEST_SHARE = 0.02
EM_STEPS = 3


class Points(NamedTuple):
    """The proposals in the sampler's coordinates. Coordinate d of a lane is points[d * lanes + lane]."""

    points: Pointer
    size: int
    lanes: int


@formula
def weight_sums(weights: Pointer, lanes: int) -> tuple[float, float]:
    """The total of some weights, and their effective sample size."""
    total = squares = 0.0
    for lane in shared(lanes):
        total, squares = add_in_any_order(total, weights[lane]), add_in_any_order(squares, squared(weights[lane]))
    total = team_sum(total) + TINY
    return total, total * total / (team_sum(squares) + TINY)


@formula
def temper(log_weights: Pointer, cloud: Points, weights: Pointer) -> tuple[float, float]:
    """Fill in the tempered weights. Returns their efficiency beforehand, and the power that they were raised to.

    Where nearly all are invalid, the weights and the efficiency are 0.
    """
    top, valid = -math.inf, 0
    for lane in shared(cloud.lanes):
        top, valid = greater_in_any_order(top, log_weights[lane]), valid + (log_weights[lane] > -math.inf)
    top, valid, power, efficiency = team_max(top), team_sum(valid), 1.0, 0.0
    while True:
        for lane in shared(cloud.lanes):
            weights[lane] = select(valid > cloud.size, exp(power * (log_weights[lane] - top)), 0.0)
        effective = weight_sums(weights, cloud.lanes)[1]
        efficiency = effective / cloud.lanes if power == 1 else efficiency
        if valid <= cloud.size or effective >= EFFECTIVE_SHARE * valid:
            return efficiency, power
        power *= 0.7


@formula
def fit_component(mixtures: Mixtures, m: int, k: int, cloud: Points, weights: Pointer, anchor: float) -> None:
    """Set a component's centre and root to weighted moments.

    The wide component counts as `anchor` extra points, which keeps a starved component alive and positive definite.
    """
    (total, effective), size = weight_sums(weights, cloud.lanes), cloud.size
    pull = anchor / (anchor + effective)
    centre, root, wide = at(mixtures.centre, m, k), at(mixtures.root, m, k), at(mixtures.root, m, WIDE)
    for row in range(size):
        across, moment = at(cloud.points, row * cloud.lanes), 0.0
        for lane in shared(cloud.lanes):
            moment = add_in_any_order(moment, weights[lane] * across[lane])
        moment = team_sum(moment)
        if is_leader():
            centre[row] = moment / total if total > 1e-100 else at(mixtures.centre, m, WIDE)[row]
    team_wait()
    # Backwards, so that the wide component can be its own anchor: each entry reads only entries not yet replaced.
    for row in range(size - 1, -1, -1):
        for column in range(row, -1, -1):
            across, down = at(cloud.points, row * cloud.lanes), at(cloud.points, column * cloud.lanes)
            moment, first, second = 0.0, centre[row], centre[column]
            for lane in shared(cloud.lanes):
                moment = add_in_any_order(moment, weights[lane] * (across[lane] - first) * (down[lane] - second))
            moment, anchored = team_sum(moment), 0.0
            if is_leader():
                for j in range(column + 1):
                    anchored += wide[row * size + j] * wide[column * size + j]
                root[row * size + column] = (1 - pull) * moment / total + pull * anchored / squared(WIDENING)
    if is_leader():
        factorise(root, size)


@formula
def rescale(mixtures: Mixtures, m: int, k: int, factor: float, share: float) -> None:
    """Give component k the wide one's root, times a factor."""
    size = mixtures.centre.shape[2]
    for entry in range(size * size):
        at(mixtures.root, m, k)[entry] = factor * at(mixtures.root, m, WIDE)[entry]
    set_share(mixtures, m, k, share)


@formula
def start_afresh(mixtures: Mixtures, m: int, cloud: Points, weights: Pointer, total: float) -> None:
    """Put each narrow component half way from the wide one's centre to a proposal that is chosen by weight."""
    lane, passed = 0, weights[0]
    for k in range(WIDE):
        while passed < total * (k + 0.5) / WIDE:
            lane += 1
            passed += weights[lane]
        for d in range(cloud.size):
            at(mixtures.centre, m, k)[d] = (at(mixtures.centre, m, WIDE)[d] + cloud.points[d * cloud.lanes + lane]) / 2
        rescale(mixtures, m, k, 1 / WIDENING, (1 - WIDE_SHARE) / WIDE)


@formula
def apportion(mixtures: Mixtures, m: int, cloud: Points, weights: Pointer, shares: Array) -> float:
    """The expectation step: share out each weight, and return the total. A t component discounts its own outliers."""
    densities = Densities(tile_scratch(COMPONENTS), tile_scratch(COMPONENTS), tile_scratch(1), tile_scratch(1))
    total = 0.0
    for tile in shared(tile_count(cloud.lanes)):
        first, count = tile_span(tile, cloud.lanes)
        fill_densities(mixtures, m, at(cloud.points, first), cloud.lanes, count, densities)
        for k in range(WIDE):
            part = at(shares, k, first)
            parts, stretches = tile_row(densities.parts, k), tile_row(densities.stretches, k)
            for i in range(count):
                weight = weights[first + i]
                part[i] = select(weight > 1e-5, weight * parts[i] / (densities.totals[i] * stretches[i]), 0.0)
                total = add_in_any_order(total, part[i])
    team_wait()
    return team_sum(total) + WIDE * TINY


@formula
def refit(
    source: int, scratch: Matrix, owners: IntVector, points: Cube, log_weights: Matrix, mixtures: Mixtures, out: Vector
) -> None:
    """Refit one mixture, and write its efficiency beforehand to out[source].

    The scratch has a row of lanes for each component.
    """
    m, cloud, weights = owners[source], Points(at(points, source), points.shape[1], points.shape[2]), at(scratch, WIDE)
    efficiency, power = temper(at(log_weights, source), cloud, weights)
    if efficiency > 0:
        fit_component(mixtures, m, WIDE, cloud, weights, 0.5)
    total = weight_sums(weights, cloud.lanes)[0]
    team_wait()
    if is_leader():
        out[source] = efficiency
        # With nothing valid to learn from, it draws in towards its centre.
        rescale(mixtures, m, WIDE, WIDENING if efficiency > 0 else 0.3, WIDE_SHARE)
        if power <= FAR_OFF:
            start_afresh(mixtures, m, cloud, weights, total)
    for _ in range(EM_STEPS):
        team_wait()
        total = apportion(mixtures, m, cloud, weights, scratch)
        for k in range(WIDE):
            fit_component(mixtures, m, k, cloud, at(scratch, k), 1.0 + cloud.size / 2)
            share = weight_sums(at(scratch, k), cloud.lanes)[0] / total
            if is_leader():
                set_share(mixtures, m, k, SMALLEST_SHARE + (1 - WIDE_SHARE - WIDE * SMALLEST_SHARE) * share)


@formula
def copy_mixture(
    item: int, scratch: Matrix, given: Mixtures, givers: IntVector, out: Mixtures, takers: IntVector
) -> None:
    giver, taker, size = givers[item], takers[item], out.centre.shape[2]
    for k in shared(COMPONENTS):
        out.share[taker, k], out.log_peak[taker, k] = given.share[giver, k], given.log_peak[giver, k]
    for entry in shared(COMPONENTS * size):
        at(out.centre, taker)[entry] = at(given.centre, giver)[entry]
    for entry in shared(COMPONENTS * size * size):
        at(out.root, taker)[entry] = at(given.root, giver)[entry]
