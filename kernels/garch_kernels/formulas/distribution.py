"""An error's distribution function and partial moments, from its `Law` and its bell's tail."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.formulas.elementary import exp, greater, lesser, squared
from garch_kernels.formulas.errors import Bell, Law, empty_tally, widths, with_day
from garch_kernels.formulas.marks import formula, formula_for
from garch_kernels.formulas.registers import select

FARTHEST = 1e150
"""A larger u would overflow when it is squared."""


class Below(NamedTuple):
    """A distribution at one value r."""

    probability: float
    density: float
    shortfall: float
    """E[max(r − R, 0)]"""


class Distribution(NamedTuple):
    below: Callable[[float, Law, float], Below]
    """It also takes the law's `drift`."""
    drift: Callable[[Law], float]
    """The mean less the mode."""
    downside_square: Callable[[Law], float]
    """E[z²·1(z < 0)]"""


@formula
def signed(law: Law, sign: float) -> Law:
    """The law of sign·z."""
    left, right = select(sign > 0, law.steep_left, law.steep_right), select(sign > 0, law.steep_right, law.steep_left)
    return Law(sign * law.mode, left, right, law.tail, law.log_peak)


@cache
def distribution(bell: Bell) -> Distribution:
    part, terms, log_likelihood = formula_for(bell.name), bell.terms, bell.log_likelihood
    probability_of, moment_of, second_moment_of = bell.tail

    @part
    def density_at(u: float, law: Law) -> float:
        """Of z, where it is u widths from the mode."""
        factor, term = terms(u * u, 1.0, law)
        return exp(log_likelihood(with_day(empty_tally(), 1.0, factor, term), law, 1))

    @part
    def below(z: float, law: Law, drift: float) -> Below:
        offset, (left, right) = z - law.mode, widths(law)
        width, half = select(offset < 0, left, right), (left + right) / 2
        u = lesser(abs(offset) / width, FARTHEST)
        density, mass = density_at(u, law), width / half
        beyond = mass * probability_of(u, law.tail, density * half)
        probability = select(offset < 0, beyond, 1 - beyond)
        moment = select(offset < 0, 0.0, drift) - mass * width * moment_of(u, law.tail, density * half)
        return Below(probability, density, offset * probability - moment)

    @part
    def drift(law: Law) -> float:
        left, right = widths(law)
        return 2 * (right - left) * moment_of(0.0, law.tail, exp(law.log_peak) * (left + right) / 2)

    @part
    def downside_square(law: Law) -> float:
        """The left piece below 0, and the whole right piece less its part above 0."""
        left, right = widths(law)
        half, total = (left + right) / 2, 0.0
        left_start, right_end = greater(law.mode, 0.0) / left, greater(-law.mode, 0.0) / right
        for u, width, sign in ((left_start, -left, 1.0), (0.0, right, 1.0), (right_end, right, -1.0)):
            density = density_at(u, law) * half
            square = squared(law.mode) * probability_of(u, law.tail, density)
            square += 2 * law.mode * width * moment_of(u, law.tail, density)
            square += squared(width) * second_moment_of(u, law.tail, density)
            total += sign * abs(width) / half * square
        return total

    return Distribution(below, drift, downside_square)
