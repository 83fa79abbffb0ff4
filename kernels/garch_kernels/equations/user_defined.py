"""The definition of a user's own variance equation, as plain data, and the `Equation` record that is built from it."""

import hashlib
import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

from garch_kernels.equations import program
from garch_kernels.equations.equation import Equation
from garch_kernels.equations.program import CONSTANT, Program, Step
from garch_kernels.parameters import FROM_ZERO, PLAIN, VAGUE, Limit, Parameter
from garch_kernels.priors import normal_prior

LARGE_START = 3.0
"""A parameter that starts beyond this has a wider default prior, so that the prior is still flat there."""


class Declared(NamedTuple):
    """A parameter as the user declared it. Its numbers are in the returns' root mean square, raised to `power`."""

    name: str
    start: float
    low: float
    high: float
    power: float


class Inequality(NamedTuple):
    """A weighted sum of the declared parameters, each in its own unit, is at most `most`."""

    rule: str
    weights: tuple[float, ...]
    most: float


@dataclass(frozen=True)
class Definition:
    """A user's equation. It can be pickled, and so reaches other processes without the function that it came from."""

    name: str
    parameters: tuple[Declared, ...]
    limits: tuple[Inequality, ...]
    takes_x: bool
    slowest: str
    """The parameter that has the most effect on how long the variance remembers its past."""
    fingerprint: str
    """A hash of what it computes, and of its parameters and limits. Comments and local names are not part of it."""
    source: str
    """Its text, which is only ever shown."""
    program: Program = ()
    """It is empty in a definition that was read from a file, which can be described but not run."""

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    @cached_property
    def label(self) -> str:
        """Names its compiled code, and changes whenever that would."""
        code = repr((len(self.parameters), self.program))
        return f"user_{hashlib.sha256(code.encode()).hexdigest()[:16]}"


def _parameter(declared: Declared, is_slowest: bool) -> Parameter:
    _, start, low, high, power = declared
    spread = min(0.04 + 0.1 * abs(start), abs(start) or math.inf, (high - low) / 4)
    if power:  # only a bound of 0 is the same in all units. Any other is one of the scaled limits
        low, high = 0.0 if low >= 0 else -math.inf, 0.0 if high <= 0 else math.inf
    return Parameter(
        start,
        spread,
        low,
        high,
        unit="h" if power == 2 else "",
        power=0.0 if power == 2 else power,
        coordinate=FROM_ZERO if low == 0 and not is_slowest else PLAIN,
        prior=normal_prior(0, VAGUE * abs(start)) if abs(start) > LARGE_START else None,
    )


def _scaled_bounds(declared: Declared) -> list[Limit]:
    name, _, low, high, power = declared
    limits = [Limit(f"{name} >= {low:g}", {name: -1.0}, -low), Limit(f"{name} <= {high:g}", {name: 1.0}, high)]
    return [limit for limit in limits if power and 0 < abs(limit.most) < math.inf]


def _with_ridge(limits: list[Limit], definition: Definition) -> tuple[Limit, ...]:
    """Take the tightest limit on the slowest parameter for a bound on persistence, along which the posterior lies."""
    name, starts = definition.slowest, {declared.name: declared.start for declared in definition.parameters}

    def room(limit: Limit) -> float:
        return (limit.most - sum(weight * starts[each] for each, weight in limit.weights.items())) / limit.weights[name]

    ridge = min((limit for limit in limits if limit.weights.get(name) == 1), key=room, default=None)
    return tuple(limit._replace(ridge=name) if limit is ridge else limit for limit in limits)


@cache
def user_equation(definition: Definition) -> Equation:
    steps = definition.program or (Step(CONSTANT, value=math.nan),)  # one that cannot be run has no valid variance
    declared, slow = definition.parameters, program.slow_steps(steps)
    plain, scaled = list[Limit](), [limit for each in declared for limit in _scaled_bounds(each)]
    for rule, weights, most in definition.limits:
        terms = {each: weight for each, weight in zip(declared, weights) if weight}
        limit = Limit(rule, {each.name: weight for each, weight in terms.items()}, most)
        (scaled if any(each.power for each in terms) else plain).append(limit)
    return Equation(
        definition.name,
        {each.name: _parameter(each, each.name == definition.slowest) for each in declared},
        _with_ridge(plain, definition),
        program.dynamics(definition.label, steps),
        persistence=None,
        scaled_limits=tuple(scaled),
        restarts=({definition.slowest: 0.05},),
        needs_x=definition.takes_x,
        slowest=definition.slowest,
        unrolled=not slow,
        regular=program.is_linear(steps),
        day_cost=0.5 + 2.5 * slow,
    )
