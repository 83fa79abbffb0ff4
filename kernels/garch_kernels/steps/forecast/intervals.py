"""The kernels of credible intervals: each draw's own VaR, and the highest posterior density
interval of a row of draws.
"""

import math
from collections.abc import Callable
from functools import cache

from garch_kernels.distributions.distribution import MAX_STEPS, Bracket, LowerTail, bracket_at, newton_step
from garch_kernels.jit.decorators import Cube, IntMatrix, IntVector, Matrix, Vector, formula, formula_for
from garch_kernels.jit.intrinsics import at, give, take
from garch_kernels.jit.teams import is_leader, shared, team_max, team_sum, team_wait
from garch_kernels.steps.forecast.predictive import PART_FIELDS, SIGMA, DrawFields, Kind, member_functions
from garch_kernels.steps.forecast.risk_measures import LAST_MISS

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
