"""A window's distribution of the next return: the mixture of its draws' own. A team evaluates it.

A mixture has *members*, each the equal mixture of one model's draws. Only the average of models has more than one.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from garch_kernels.formulas.distribution import Below, distribution, signed
from garch_kernels.formulas.elementary import exp
from garch_kernels.formulas.errors import ERRORS, Law
from garch_kernels.formulas.marks import Array, formula, formula_for
from garch_kernels.formulas.pointers import Pointer, at
from garch_kernels.formulas.registers import add_in_any_order, select, take
from garch_kernels.formulas.teams import shared, team_sum
from garch_kernels.formulas.transforms import TRANSFORMS

LAW_FIELDS = len(Law._fields)
DRIFT, MEAN, SIGMA, POWER, UNDER_RANGE, IN_RANGE, PART_FIELDS = range(LAW_FIELDS, LAW_FIELDS + 7)
"""The rows of `Mixture.parts`, after the law. The last two are the errors' probability by the transform's range."""


class Kind(NamedTuple):
    """What a member's compiled code depends on."""

    errors: str
    transform: str

    @property
    def label(self) -> str:
        return f"{self.errors.replace('-', '')}_{self.transform}"


class Places(NamedTuple):
    """The fields of a draw that a forecast reads."""

    tail: int
    skew: int
    power: int
    variance: int
    mean: int


class Mixture(NamedTuple):
    parts: Array
    """[field, draw], in the team's room."""
    members: Array
    """[member]: the number of its kind, its first draw, and how many it has."""
    weights: Pointer


class Member(NamedTuple):
    prepare: Callable[..., None]
    below: Callable[..., Below]


@cache
def _member(kind: Kind) -> Member:
    part, law_of, transformed = formula_for(kind.label), ERRORS[kind.errors].law, bool(kind.transform)
    error_below, drift_of, _ = distribution(ERRORS[kind.errors].bell)
    forward, log_slope = TRANSFORMS[kind.transform].forward, TRANSFORMS[kind.transform].log_slope

    @part
    def prepare(parts: Array, first: int, count: int, draws: Array, window: int, places: Places) -> None:
        for own in shared(count):
            k = first + own
            law = law_of(at(draws, window, places.tail)[k], at(draws, window, places.skew)[k])
            at(parts, 0)[k], at(parts, 1)[k], at(parts, 2)[k], at(parts, 3)[k], at(parts, 4)[k] = law
            at(parts, DRIFT)[k] = drift_of(law)
        for own in shared(count):
            k = first + own
            mean, sigma = at(draws, window, places.mean)[k], math.sqrt(at(draws, window, places.variance)[k])
            power = at(draws, window, places.power)[k]
            at(parts, MEAN)[k], at(parts, SIGMA)[k], at(parts, POWER)[k] = mean, sigma, power
            if transformed:
                law, under, up_to = Law(*take(parts, k, parts.shape[1], LAW_FIELDS)), 0.0, 0.0
                for end in (-1e300, 1e300):
                    under, up_to = up_to, error_below((forward(end, power) - mean) / sigma, law, 0.0).probability
                at(parts, UNDER_RANGE)[k], at(parts, IN_RANGE)[k] = under, up_to - under

    @part
    def below(parts: Array, first: int, count: int, sign: float, value: float) -> Below:
        """The sums over this thread's draws, for the distribution of sign·R. Under a transform, no shortfall."""
        probability = density = shortfall = 0.0
        for own in shared(count):
            k = first + own
            law = signed(Law(*take(parts, k, parts.shape[1], LAW_FIELDS)), sign)
            sigma, power = at(parts, SIGMA)[k], at(parts, POWER)[k]
            z = sign * (forward(sign * value, power) - at(parts, MEAN)[k]) / sigma
            error = error_below(z, law, sign * at(parts, DRIFT)[k])
            if transformed:
                under, within = at(parts, UNDER_RANGE)[k], at(parts, IN_RANGE)[k]
                under = select(sign > 0, under, 1 - within - under)
                slope = exp(log_slope(sign * value, power))
                stretched = select(error.density > 0, error.density * slope, 0.0)
                error = Below((error.probability - under) / within, stretched / within, 0.0)
            probability = add_in_any_order(probability, error.probability)
            density = add_in_any_order(density, error.density / sigma)
            shortfall = add_in_any_order(shortfall, error.shortfall * sigma)
        return Below(probability, density, shortfall)

    return Member(prepare, below)


def _by_number(functions: list[Callable[..., Any]]) -> Callable[..., Any]:
    """`call(number, arguments)` calls one of these."""
    half, only = len(functions) // 2, functions[0]
    # Halving keeps the calls shallow, and numba optimises everything beneath a call again at each level.
    lower, upper = (_by_number(functions[:half]), _by_number(functions[half:])) if half else (None, None)

    @formula_for("_".join(own.__name__ for own in functions))
    def call(number: int, arguments: tuple[Any, ...]) -> Any:
        if lower is None or upper is None:
            return only(*arguments)
        return lower(number, arguments) if number < half else upper(number - half, arguments)

    return call


@formula
def typical_sigma(mixture: Mixture) -> float:
    total = 0.0
    for member in range(mixture.members.shape[0]):
        if mixture.weights[member] > 0:
            total += mixture.weights[member] * at(mixture.parts, SIGMA)[mixture.members[member, 1]]
    return total


@cache
def mixture_functions(kinds: tuple[Kind, ...]) -> Member:
    """The same two functions for a whole mixture."""
    label = "_".join(kind.label for kind in kinds)
    prepare_member = _by_number([_member(kind).prepare for kind in kinds])
    member_below = _by_number([_member(kind).below for kind in kinds])

    @formula_for(f"all_{label}")
    def prepare(mixture: Mixture, draws: Array, window: int, places: Places) -> None:
        for member in range(mixture.members.shape[0]):
            kind, first, count = take(mixture.members, 3 * member, 1, 3)
            prepare_member(kind, (mixture.parts, first, count, draws, window, places))

    @formula_for(f"all_{label}", inline=False)
    def below(mixture: Mixture, sign: float, value: float, most: int) -> Below:
        """From no more than `most` of each member's draws. A member with no forecast has weight 0, and NaN draws."""
        probability = density = shortfall = 0.0
        for member in range(mixture.members.shape[0]):
            kind, first, count = take(mixture.members, 3 * member, 1, 3)
            count = min(count, most)
            weight = mixture.weights[member] / count
            if weight > 0:
                own = member_below(kind, (mixture.parts, first, count, sign, value))
                probability, density = probability + weight * own.probability, density + weight * own.density
                shortfall += weight * own.shortfall
        return Below(team_sum(probability), team_sum(density), team_sum(shortfall))

    return Member(prepare, below)
