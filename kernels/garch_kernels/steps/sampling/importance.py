"""The kernels of the importance sampler, which assess a window's smoothed weights and then resample.

One team runs each window.
"""

import math

from garch_kernels.jit.decorators import Cube, IntCube, IntVector, Matrix, formula
from garch_kernels.jit.intrinsics import Pointer, add_in_any_order, as_integers, at, select, tile_scratch
from garch_kernels.jit.teams import contiguous_part, is_leader, shared, team_before, team_sum
from garch_kernels.model.target import Target
from garch_kernels.numerics.elementary import TINY, greater, lesser, squared
from garch_kernels.numerics.random import Address, uniforms
from garch_kernels.steps.likelihood.jobs import VARIANCE
from garch_kernels.steps.sampling.adaptation import weight_sums
from garch_kernels.steps.sampling.psis import smooth

ESS, PARETO_K, RHAT, LEAST_ESS = ASSESSMENT = range(4)
"""The ESS is (Σw)²/Σw². The least ESS is the smallest of that and the ESS of each parameter's weighted mean."""
PARTS = 4
"""R-hat compares this many interleaved parts of the pool. The number of lanes is a multiple of it."""
STRATA, STRATUM_WIDTH = 16, 0.4
"""The number of strata for resampling, and their width in posterior standard deviations."""
WHOLE_WEIGHT = 2.0**32
"""Resampling counts weights as whole numbers up to this, so that every member of a team finds the same running sums."""


@formula
def deviation(values: Pointer, weights: Pointer, lane: int, centre: float) -> float:
    """A lane's value less the centre. It is 0 for a lane with no weight, whose value may be NaN."""
    return select(weights[lane] > 0, values[lane] - centre, 0.0)


@formula
def weighted_moments(values: Pointer, weights: Pointer, lanes: int, total: float) -> tuple[float, float, float]:
    """The weighted mean, the variance, and the Monte Carlo variance of that mean. `total` is the sum of the weights."""
    mean = variance = error = 0.0
    for lane in shared(lanes):
        mean = add_in_any_order(mean, weights[lane] * deviation(values, weights, lane, 0.0))
    mean = team_sum(mean) / total
    for lane in shared(lanes):
        term = weights[lane] * squared(deviation(values, weights, lane, mean))
        variance, error = add_in_any_order(variance, term), add_in_any_order(error, weights[lane] * term)
    return mean, team_sum(variance) / total, team_sum(error) / squared(total)


@formula
def assess_mean(values: Pointer, weights: Pointer, lanes: int, total: float) -> tuple[float, float]:
    """The effective size of one parameter's weighted mean, and its R-hat between the parts of the pool."""
    (mean, variance, error), between = weighted_moments(values, weights, lanes, total), 0.0
    for part in range(PARTS):
        mass = moment = 0.0
        for k in shared(lanes // PARTS):
            lane = k * PARTS + part
            mass = add_in_any_order(mass, weights[lane])
            moment = add_in_any_order(moment, weights[lane] * deviation(values, weights, lane, mean))
        between += squared(team_sum(moment) / (team_sum(mass) + TINY)) / (PARTS - 1)
    return variance / error, math.sqrt(1 + between / variance)


@formula
def assess(
    row: int,
    scratch: Matrix,
    theta: Cube,
    source: IntVector,
    free: IntVector,
    log_weights: Cube,
    tail: int,
    weights: Matrix,
    out: Matrix,
) -> None:
    """Fill in weights[row] with the smoothed weights, and out[row] with their `ASSESSMENT`."""
    lanes, smoothed = weights.shape[1], at(weights, row)
    shape = smooth(scratch, at(log_weights, row), lanes, tail, smoothed)
    total, ess = weight_sums(smoothed, lanes)
    rhat, least = 1.0, ess
    for d in range(free.shape[0]):
        mean_ess, mean_rhat = assess_mean(at(theta, source[row], free[d]), smoothed, lanes, total)
        rhat, least = greater(mean_rhat, rhat), lesser(mean_ess, least)
    if is_leader():
        out[row, ESS], out[row, PARETO_K], out[row, RHAT], out[row, LEAST_ESS] = ess, shape, rhat, least


@formula
def stratum_of(variance: float, mean: float, precision: float) -> int:
    """The stratum of a draw's variance. NaN goes to the first."""
    return int(lesser(STRATA - 1.0, greater(0.0, (variance - mean) * precision + STRATA / 2)))


@formula
def turned(order: IntVector, place: int, turn: int) -> int:
    """`order[place + turn]`, wrapping around."""
    return at(order, 0)[select(place + turn < order.shape[0], place + turn, place + turn - order.shape[0])]


@formula
def resample(
    item: int,
    scratch: Matrix,
    target: Target,
    window_ids: IntVector,
    rows: IntVector,
    reports: Cube,
    weights: Matrix,
    stream: int,
    order: IntVector,
    picks: IntCube,
) -> None:
    """Systematic resampling of row `rows[item]`, which is window `window_ids[item]`.

    It goes through the lanes by strata of the next day's variance, so that it adds little error to a forecast. The
    draws are then shuffled, so that any few of them are a fair sample. `order` is one permutation, and each window
    makes its own by going through that twice, from random places.
    """
    row, lanes, count = rows[item], weights.shape[1], order.shape[0]
    smoothed, variances, chosen = at(weights, row), at(reports, row, VARIANCE), at(picks, row)
    mean, spread, _ = weighted_moments(variances, smoothed, lanes, weight_sums(smoothed, lanes)[0])
    precision, (first, last) = 1 / (math.sqrt(spread) * STRATUM_WIDTH), contiguous_part(lanes)

    # Laid end to end, the weights make a line. Find where this member's part of each stratum begins on it.
    reached, drawn, total = as_integers(tile_scratch(STRATA)), as_integers(tile_scratch(STRATA)), 0
    for stratum in range(STRATA):
        reached[stratum] = 0
    for lane in range(first, last):
        reached[stratum_of(variances[lane], mean, precision)] += int(smoothed[lane] * WHOLE_WEIGHT)
    for stratum in range(STRATA):
        mass = reached[stratum]
        reached[stratum] = total + team_before(mass)
        total += team_sum(mass)

    # Draw n is the lane that covers the point shift + n·step of that line.
    (a, b, c, _), step = uniforms(Address(target.seed, target.numbers[window_ids[item]], 0, stream), 0), total // count
    shift, first_turn, second_turn = int(a * step), int(b * count), int(c * count)
    for stratum in range(STRATA):
        drawn[stratum] = (reached[stratum] - shift + step - 1) // step
    for lane in range(first, last):
        stratum = stratum_of(variances[lane], mean, precision)
        reached[stratum] += int(smoothed[lane] * WHOLE_WEIGHT)
        while shift + drawn[stratum] * step < reached[stratum] and drawn[stratum] < count:
            chosen[turned(order, turned(order, drawn[stratum], first_turn), second_turn)] = lane
            drawn[stratum] += 1
