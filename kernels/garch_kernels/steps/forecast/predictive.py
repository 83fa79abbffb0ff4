"""The posterior predictive distribution of the next return, which is the mixture of each draw's own distribution.

A mixture has *members*, each the equal mixture of one model's draws. Only the average of models has more than one.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.distributions.distribution import DIST_FIELDS, Distribution, LowerTail, signed
from garch_kernels.distributions.errors import ERRORS
from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.jit.decorators import Array, by_number, formula, formula_for
from garch_kernels.jit.intrinsics import Pointer, add_in_any_order, at, give, select, take
from garch_kernels.jit.teams import shared, team_sum
from garch_kernels.numerics.elementary import exp

DRIFT, MEAN, SIGMA, POWER, REGIMES = range(DIST_FIELDS, DIST_FIELDS + 5)
"""The rows of `Mixture.parts` that follow the `Distribution`.

From `REGIMES` on, each regime has the next set of fields.
"""
REGIME_SIGMA, CHANCE, UNDER_RANGE, IN_RANGE, REGIME_FIELDS = range(5)
"""The fields of a regime. The last two are the errors' probability below the range of the transform, and inside it."""
PART_FIELDS = REGIMES + 2 * REGIME_FIELDS


class Kind(NamedTuple):
    """The parts of a model that the code of its predictive distribution depends on."""

    errors: str
    transform: str
    regimes: int

    @property
    def label(self) -> str:
        return f"{self.errors.replace('-', '')}_{self.transform}_{self.regimes}"


class DrawFields(NamedTuple):
    """The indices, among a draw's fields, of those that a forecast reads."""

    tail: int
    skew: int
    power: int
    variance: int
    mean: int
    low_variance: int
    high_variance: int
    high_chance: int


class Mixture(NamedTuple):
    parts: Array
    """[field, draw], in the team's scratch."""
    members: Array
    """[member]: the number of its kind, its first draw, and how many it has."""
    weights: Pointer


class Member(NamedTuple):
    prepare: Callable[..., None]
    below: Callable[..., LowerTail]
    draw_below: Callable[..., LowerTail]


@cache
def member_functions(kind: Kind) -> Member:
    part, dist_of, transformed = formula_for(kind.label), ERRORS[kind.errors].dist, bool(kind.transform)
    error_below, drift_of, regimes = ERRORS[kind.errors].family.below, ERRORS[kind.errors].family.drift, kind.regimes
    forward, log_slope = TRANSFORMS[kind.transform].forward, TRANSFORMS[kind.transform].log_slope

    @part
    def prepare(parts: Array, first: int, count: int, draws: Array, window: int, places: DrawFields) -> None:
        for draw in shared(count):
            k = first + draw
            dist = dist_of(at(draws, window, places.tail)[k], at(draws, window, places.skew)[k])
            fields = (dist.centre, dist.left, dist.right, dist.tail, dist.log_peak, drift_of(dist))
            give(at(parts, 0, k), parts.shape[1], fields)
        for draw in shared(count):
            k = first + draw
            at(parts, MEAN)[k] = at(draws, window, places.mean)[k]
            at(parts, POWER)[k] = at(draws, window, places.power)[k]
            at(parts, SIGMA)[k] = math.sqrt(at(draws, window, places.variance)[k])
        for regime in range(regimes):
            rows, variances = REGIMES + regime * REGIME_FIELDS, places.high_variance if regime else places.low_variance
            for draw in shared(count):
                k = first + draw
                sigma, high = math.sqrt(at(draws, window, variances)[k]), at(draws, window, places.high_chance)[k]
                at(parts, rows + REGIME_SIGMA)[k] = sigma
                at(parts, rows + CHANCE)[k] = select(regime > 0, high, 1 - high)
                if transformed:
                    dist, under, up_to = Distribution(*take(parts, k, parts.shape[1], DIST_FIELDS)), 0.0, 0.0
                    for end in (-1e300, 1e300):
                        z = (forward(end, at(parts, POWER)[k]) - at(parts, MEAN)[k]) / sigma
                        under, up_to = up_to, error_below(z, dist, 0.0).probability
                    at(parts, rows + UNDER_RANGE)[k], at(parts, rows + IN_RANGE)[k] = under, up_to - under

    @part
    def draw_below(parts: Array, k: int, regime: int, sign: float, value: float) -> LowerTail:
        """One draw's `LowerTail` of sign·R in one regime, times that regime's probability.

        Under a transform it has no shortfall.
        """
        rows = REGIMES + regime * REGIME_FIELDS
        dist = signed(Distribution(*take(parts, k, parts.shape[1], DIST_FIELDS)), sign)
        sigma, power = at(parts, rows + REGIME_SIGMA)[k], at(parts, POWER)[k]
        z = sign * (forward(sign * value, power) - at(parts, MEAN)[k]) / sigma
        error = error_below(z, dist, sign * at(parts, DRIFT)[k])
        if transformed:
            under, within = at(parts, rows + UNDER_RANGE)[k], at(parts, rows + IN_RANGE)[k]
            under = select(sign > 0, under, 1 - within - under)
            slope = exp(log_slope(sign * value, power))
            stretched = select(error.density > 0, error.density * slope, 0.0)
            error = LowerTail((error.probability - under) / within, stretched / within, 0.0)
        chance = at(parts, rows + CHANCE)[k] if regimes > 1 else 1.0
        return LowerTail(chance * error.probability, chance * error.density / sigma, chance * error.shortfall * sigma)

    @part
    def below(parts: Array, first: int, count: int, sign: float, value: float) -> LowerTail:
        """The sums of `draw_below` over this thread's draws."""
        probability = density = shortfall = 0.0
        for regime in range(regimes):
            for draw in shared(count):
                there = draw_below(parts, first + draw, regime, sign, value)
                probability = add_in_any_order(probability, there.probability)
                density = add_in_any_order(density, there.density)
                shortfall = add_in_any_order(shortfall, there.shortfall)
        return LowerTail(probability, density, shortfall)

    return Member(prepare, below, draw_below)


@formula
def typical_sigma(mixture: Mixture) -> float:
    total = 0.0
    for member in range(mixture.members.shape[0]):
        if mixture.weights[member] > 0:
            total += mixture.weights[member] * at(mixture.parts, SIGMA)[mixture.members[member, 1]]
    return total


@cache
def mixture_functions(kinds: tuple[Kind, ...]) -> tuple[Callable[..., None], Callable[..., LowerTail]]:
    """Returns the formulas `prepare` and `below` for a whole mixture, whose members are of these kinds."""
    label = "_".join(kind.label for kind in kinds)
    prepare_member = by_number([member_functions(kind).prepare for kind in kinds])
    member_below = by_number([member_functions(kind).below for kind in kinds])

    @formula_for(f"all_{label}")
    def prepare(mixture: Mixture, draws: Array, window: int, places: DrawFields) -> None:
        for member in range(mixture.members.shape[0]):
            kind, first, count = take(mixture.members, 3 * member, 1, 3)
            prepare_member(kind, (mixture.parts, first, count, draws, window, places))

    @formula_for(f"all_{label}", inline=False)
    def below(mixture: Mixture, sign: float, value: float, most: int) -> LowerTail:
        """The `LowerTail`, from at most `most` of each member's draws.

        A member with no forecast has weight 0, and NaN draws.
        """
        probability = density = shortfall = 0.0
        for member in range(mixture.members.shape[0]):
            kind, first, count = take(mixture.members, 3 * member, 1, 3)
            count = min(count, most)
            weight = mixture.weights[member] / count
            if weight > 0:
                tail = member_below(kind, (mixture.parts, first, count, sign, value))
                probability, density = probability + weight * tail.probability, density + weight * tail.density
                shortfall += weight * tail.shortfall
        return LowerTail(team_sum(probability), team_sum(density), team_sum(shortfall))

    return prepare, below
