"""The kernels that turn a window's draws into VaR, ES, volatility, the PIT, the log score and credible intervals.

VaR is found by Newton's method on the mixture's CDF, and ES by the formula of Rockafellar and Uryasev (2000). Where the
returns are transformed, ES and volatility come from Gauss–Legendre quadrature. One team runs each window.
"""

import math
import sys
from collections.abc import Callable
from functools import cache

import numpy as np

from garch_kernels.distributions.distribution import MAX_STEPS, Bracket, LowerTail, bracket_at, newton_step
from garch_kernels.jit.decorators import Cube, IntMatrix, IntVector, Matrix, Vector, formula, formula_for
from garch_kernels.jit.intrinsics import at, give, take
from garch_kernels.jit.teams import is_leader, shared, team_max, team_sum, team_wait
from garch_kernels.numerics.elementary import expm1, greater, lesser, log1p
from garch_kernels.numerics.order_statistics import quantile
from garch_kernels.steps.forecast.predictive import (
    PART_FIELDS,
    SIGMA,
    DrawFields,
    Kind,
    Mixture,
    member_functions,
    mixture_functions,
    typical_sigma,
)

TRIMMED_SHARE = 1e-3
"""Where the tail's mean need not exist, ES leaves out this share of the tail."""
CLIPPED = 1e-4
"""Where the variance need not exist, volatility clips the return at this probability on each side."""
FEW_DRAWS = 64
"""A quantile is first found roughly, from this many draws."""
LAST_MISS = 4e-4
"""Once log F is this near its target, one more Newton step leaves an error under a ten-millionth."""
SMALLEST_DENSITY = sys.float_info.min
DAILY_FIELDS = ("volatility", "pit", "log_score")
DAILY = len(DAILY_FIELDS)

NODES = tuple(((float(node) + 1) / 2, float(weight) / 2) for node, weight in zip(*np.polynomial.legendre.leggauss(20)))
"""The nodes and weights of Gauss–Legendre quadrature from 0 to 1."""


@cache
def measures_kernel(kinds: tuple[Kind, ...]) -> Callable[..., None]:
    """Returns the kernel that measures sign·R in the window `window_ids[row]` of the draws.

    It writes the `DAILY_FIELDS` to out[row], and then VaR and ES at each level.
    """
    label, has_moments = "_".join(kind.label for kind in kinds), not any(kind.transform for kind in kinds)
    prepare, below = mixture_functions(kinds)

    @formula_for(label, inline=False)
    def solve(mixture: Mixture, sign: float, probability: float) -> tuple[float, float]:
        """A quantile and the mean return below it."""
        scale = typical_sigma(mixture)
        value = mean_below = -scale
        for most, tolerance in ((FEW_DRAWS, 1e-2), (mixture.parts.shape[1], LAST_MISS)):
            bracket = bracket_at(value, scale)
            for _ in range(MAX_STEPS):
                there = below(mixture, sign, bracket.value, most)
                # This form is flat at the quantile (Rockafellar and Uryasev), so it is as accurate as the next step.
                mean_below = bracket.value - there.shortfall / probability
                bracket, is_found = newton_step(bracket, there, probability, tolerance)
                if is_found:
                    break
            value = bracket.value
        return value, mean_below

    @formula_for(label, inline=False)
    def area(mixture: Mixture, sign: float, low: float, high: float, scale: float) -> tuple[float, float]:
        """∫F(r) dr and ∫(high − r)·F(r) dr from low to high, with nodes that thin out into the tail."""
        span, total, moment = log1p((high - low) / scale), 0.0, 0.0
        for node, weight in NODES:
            depth = scale * expm1(node * span)
            probability = below(mixture, sign, high - depth, mixture.parts.shape[1]).probability
            term = weight * span * (depth + scale) * probability
            total, moment = total + term, moment + depth * term
        return total, moment

    @formula_for(label)
    def clipped_deviation(mixture: Mixture, centre: float, spread: float) -> float:
        mean = square = 0.0
        for sign in (1.0, -1.0):
            total, moment = area(mixture, sign, solve(mixture, sign, CLIPPED)[0], sign * centre, spread)
            mean, square = mean + sign * total, square + 2 * moment
        return math.sqrt(square - mean * mean)

    @formula_for(label)
    def measures(
        row: int,
        scratch: Matrix,
        draws: Cube,
        window_ids: IntVector,
        places: DrawFields,
        members: IntMatrix,
        weights: Matrix,
        sign: float,
        levels: Vector,
        realized: Vector,
        out: Matrix,
    ) -> None:
        mixture, figures, count = Mixture(scratch, members, at(weights, row)), at(out, row), draws.shape[2]
        prepare(mixture, draws, window_ids[row], places)
        team_wait()
        if has_moments:
            volatility, spread = quantile(at(scratch, SIGMA), count, 0.5), 0.0
        else:
            lower, upper = solve(mixture, 1.0, 0.25)[0], solve(mixture, 1.0, 0.75)[0]
            spread = (upper - lower) / 2
            volatility = clipped_deviation(mixture, lower + spread, spread)
        outcome = below(mixture, sign, realized[row], count)
        if is_leader():
            figures[0], figures[1] = volatility, lesser(greater(outcome.probability, 0.0), 1.0)
            figures[2] = math.log(greater(outcome.density, SMALLEST_DENSITY))
        for column in range(levels.shape[0]):
            level = levels[column]
            value_at_risk, shortfall = solve(mixture, sign, level)
            if not has_moments:
                far = solve(mixture, sign, level * TRIMMED_SHARE)[0]
                between = area(mixture, sign, far, value_at_risk, spread)[0]
                shortfall = (value_at_risk - far * TRIMMED_SHARE - between / level) / (1 - TRIMMED_SHARE)
            if is_leader():
                figures[DAILY + 2 * column], figures[DAILY + 2 * column + 1] = value_at_risk, shortfall

    return measures


def measures_scratch(draws: int) -> tuple[int, int]:
    """The shape of the scratch.

    Its rows are padded, since at a power of two apart they would compete for one cache set.
    """
    return PART_FIELDS, draws + 8


PROBABILITY, DENSITY, BRACKET = range(PART_FIELDS, PART_FIELDS + 3)
"""The rows of the scratch that follow a mixture's parts."""
BRACKET_FIELDS = len(Bracket._fields)


@cache
def draw_quantiles_kernel(kind: Kind) -> Callable[..., None]:
    """Returns the kernel that writes each draw's quantile of sign·R to out[row, level, draw].

    guesses[row, level] is roughly that quantile over the draw's σ.
    """
    (prepare, _, draw_below), regimes = member_functions(kind), kind.regimes

    @formula_for(kind.label)
    def draw_quantiles(
        row: int,
        scratch: Matrix,
        draws: Cube,
        window_ids: IntVector,
        places: DrawFields,
        sign: float,
        levels: Vector,
        guesses: Matrix,
        out: Cube,
    ) -> None:
        count, stride, values = draws.shape[2], scratch.shape[1], at(scratch, BRACKET)
        probabilities, densities = at(scratch, PROBABILITY), at(scratch, DENSITY)
        prepare(scratch, 0, count, draws, window_ids[row], places)
        for column in range(levels.shape[0]):
            for k in shared(count):
                sigma = at(scratch, SIGMA)[k]
                give(at(values, k), stride, bracket_at(guesses[row, column] * sigma, sigma))
            for _ in range(MAX_STEPS):
                for k in shared(count):
                    probabilities[k] = densities[k] = 0.0
                for regime in range(regimes):
                    for k in shared(count):
                        there = draw_below(scratch, k, regime, sign, values[k])
                        probabilities[k], densities[k] = probabilities[k] + there[0], densities[k] + there[1]
                left = 0
                for k in shared(count):
                    bracket = Bracket(*take(scratch, BRACKET * stride + k, stride, BRACKET_FIELDS))
                    there = LowerTail(probabilities[k], densities[k], 0.0)
                    bracket, is_found = newton_step(bracket, there, levels[column], LAST_MISS)
                    give(at(values, k), stride, bracket)
                    left += not is_found
                if not team_sum(left):
                    break
            for k in shared(count):
                at(out, row, column)[k] = values[k]
        team_wait()

    return draw_quantiles


def draw_quantiles_scratch(draws: int) -> tuple[int, int]:
    return BRACKET + BRACKET_FIELDS, draws + 8


@formula
def shortest_span(row: int, scratch: Matrix, values: Matrix, order: IntMatrix, probability: float, out: Matrix) -> None:
    """Write to out[row] the ends of the shortest interval that holds a share of values[row] (Chen and Shao, 1999)."""
    draws, ranks, count = at(values, row), at(order, row), values.shape[1]
    span, shortest, first = min(int(probability * count), count - 1), math.inf, 0
    for k in shared(count - span):
        length = draws[ranks[k + span]] - draws[ranks[k]]
        if length < shortest:
            shortest, first = length, k
    is_best = -shortest == team_max(-shortest)
    first = int(-team_max(-float(first if is_best else count)))
    if is_leader():
        out[row, 0], out[row, 1] = draws[ranks[first]], draws[ranks[first + span]]
