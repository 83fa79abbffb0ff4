"""The kernels that draw, sort and weigh proposals, and the acceptance step of independence Metropolis–Hastings.

`window_ids[row]` is the batch's window that a row belongs to, and `source[row]` is the pool of proposals that it tries.
`owners[source]` is the window whose mixture and random numbers made that pool.
"""

import math
from typing import NamedTuple

from garch_kernels.jit.decorators import Cube, IntCube, IntMatrix, IntVector, Matrix, formula
from garch_kernels.jit.intrinsics import (
    as_integers,
    at,
    select,
    tile_count,
    tile_row,
    tile_scratch,
    tile_span,
    tile_width,
)
from garch_kernels.model.target import Target, add_log_prior, in_support
from garch_kernels.numerics.elementary import log
from garch_kernels.numerics.linear_algebra import MAX_PARAMETERS
from garch_kernels.numerics.random import Address, in_lane, uniforms
from garch_kernels.steps.likelihood.jobs import LOGLIK
from garch_kernels.steps.sampling.coordinates import to_parameters
from garch_kernels.steps.sampling.t_mixture import COMPONENTS, Densities, Mixtures, draw_points, fill_densities

ATTEMPTS = 200
"""A sampler draws a proposal up to this many times, until it falls in the support. After that it counts as rejected."""


class Pool(NamedTuple):
    """Proposed parameter vectors, with their log density under the proposal.

    Each array is indexed [source, ..., lane].
    """

    theta: Cube
    """The first parameter is NaN in a lane for which no draw fell in the support."""
    log_density: Matrix
    """It is NaN in such a lane too."""


class Proposals(NamedTuple):
    """A pool as it is first drawn. Each array is indexed [source, ..., lane]."""

    pool: Pool
    points: Cube
    """The same proposals, in the sampler's own coordinates."""
    threshold: Matrix
    """The log of the uniform number that will decide acceptance."""
    memory: Matrix
    """A copy of the parameter at the place `slow`, to sort by."""


class ChainState(NamedTuple):
    """The lane that each chain is on, and its log weight. Both arrays are indexed [state row, chain]."""

    lane: IntMatrix
    weight: Matrix
    """−∞ until the chain has a valid state."""


@formula
def propose(
    item: int,
    target: Target,
    owners: IntVector,
    mixtures: Mixtures,
    stream: int,
    skipped: int,
    slow: int,
    attempts: int,
    out: Proposals,
) -> None:
    """Draw one tile of proposals.

    Its lanes are numbered after the `skipped` ones that this stream has already given.
    """
    lanes, size, free = out.points.shape[2], out.pool.theta.shape[1], out.points.shape[1]
    source, tile = divmod(item, tile_count(lanes))
    first, count = tile_span(tile, lanes)
    owner, log_density = owners[source], at(out.pool.log_density, source)
    address = Address(target.seed, target.numbers[owner], 0, stream)

    pending = as_integers(tile_scratch(1))
    points, theta, log_jacobians = tile_scratch(MAX_PARAMETERS), tile_scratch(MAX_PARAMETERS), tile_scratch(1)
    for i in range(count):
        pending[i] = skipped + first + i
        at(out.threshold, source, first)[i] = log(uniforms(in_lane(address, pending[i]), 0)[0])
    waiting, block = count, 1
    for _ in range(attempts):
        block = draw_points(mixtures, owner, address, block, pending, waiting, points)
        to_parameters(target, owner, points, waiting, theta, log_jacobians)
        drawn, waiting = waiting, 0
        for i in range(drawn):
            lane = pending[i] - skipped
            for d in range(free):
                at(out.points, source, d)[lane] = tile_row(points, d)[i]
            for p in range(size):
                at(out.pool.theta, source, p)[lane] = tile_row(theta, p)[i]
            log_density[lane], pending[waiting] = -log_jacobians[i], pending[i]
            waiting += not in_support(target, at(theta, i), tile_width())
        if waiting == 0:
            break
    for i in range(waiting):
        at(out.pool.theta, source, 0)[pending[i] - skipped] = log_density[pending[i] - skipped] = math.nan

    densities = Densities(tile_scratch(COMPONENTS), tile_scratch(COMPONENTS), tile_scratch(1), tile_scratch(1))
    fill_densities(mixtures, owner, at(out.points, source, 0, first), lanes, count, densities)
    for i in range(count):
        log_density[first + i] += densities.logs[i]
        at(out.memory, source, first)[i] = at(out.pool.theta, source, slow, first)[i]


@formula
def arrange(item: int, order: IntMatrix, drawn: Pool, out: Pool, turns: IntMatrix) -> None:
    """Put lane `order[source, place]` at each place. `turns[source]` then leads through them as they were drawn."""
    source, place = divmod(item, order.shape[1])
    lane = order[source, place]
    for p in range(out.theta.shape[1]):
        at(out.theta, source, p)[place] = at(drawn.theta, source, p)[lane]
    at(out.log_density, source)[place], at(turns, source)[lane] = at(drawn.log_density, source)[lane], place


@formula
def weigh(
    item: int, target: Target, window_ids: IntVector, source: IntVector, pool: Pool, reports: Cube, out: Matrix
) -> None:
    """Write one tile of log weights, of the posterior over the proposal density, to out[row, lane]. None is NaN."""
    lanes = out.shape[1]
    row, tile = divmod(item, tile_count(lanes))
    first, count = tile_span(tile, lanes)
    weights, logliks = at(out, row, first), at(reports, row, LOGLIK, first)
    log_densities = at(pool.log_density, source[row], first)
    for i in range(count):
        weights[i] = logliks[i] - log_densities[i]
    add_log_prior(target, window_ids[row], at(pool.theta, source[row], 0, first), lanes, count, weights)
    for i in range(count):
        weights[i] = select(abs(weights[i]) < math.inf, weights[i], -math.inf)


@formula
def accept(
    item: int,
    state_rows: IntVector,
    source: IntVector,
    turns: IntMatrix,
    thresholds: Matrix,
    all_weights: Matrix,
    skipped: int,
    state: ChainState,
    picks: IntCube,
) -> None:
    """Take one chain through a pool, and keep its last steps. The chains of a window take the proposals in turn."""
    chains, kept = picks.shape[1], picks.shape[2]
    row, chain = divmod(item, chains)
    steps, weights, chain_picks = turns.shape[1] // chains, at(all_weights, row), at(picks, row, chain)
    chain_turns, chain_thresholds = at(turns, source[row], chain), at(thresholds, source[row], chain)
    lane, weight = state.lane[state_rows[row], chain] - skipped, state.weight[state_rows[row], chain]
    for step in range(steps):  # start at the first valid proposal, so that no kept draw is invalid
        if weight > -math.inf:
            break
        lane = chain_turns[step * chains]
        weight = weights[lane]
    for step in range(steps):
        offered = chain_turns[step * chains]
        moves = weights[offered] - chain_thresholds[step * chains] > weight
        lane, weight = select(moves, offered, lane), select(moves, weights[offered], weight)
        chain_picks[max(step - (steps - kept), 0)] = skipped + lane
    state.lane[state_rows[row], chain], state.weight[state_rows[row], chain] = skipped + lane, weight
