"""Distributions that are a symmetric bell, stretched by one width left of its mode and by another to the right.

Their `Distribution` has the mode as its centre, and a steepness on each side. f(z) = exp(log_peak) · bell(u), where u² is
(z − mode)² times the steepness.
"""

import math
from functools import cache

from garch_kernels.distributions.distribution import FARTHEST, Below, Distribution, Family, empty_tally, with_day
from garch_kernels.distributions.symmetric import Bell
from garch_kernels.jit.decorators import formula, formula_for
from garch_kernels.jit.intrinsics import select
from garch_kernels.numerics.elementary import exp, greater, lesser, log, squared
from garch_kernels.numerics.random import Address, uniforms


@formula
def two_piece(mode: float, left: float, right: float, tail: float, log_bell_peak: float) -> Distribution:
    return Distribution(mode, 1 / (left * left), 1 / (right * right), tail, log_bell_peak + log(2 / (left + right)))


@formula
def widths(distribution: Distribution) -> tuple[float, float]:
    return 1 / math.sqrt(distribution.left), 1 / math.sqrt(distribution.right)


@cache
def symmetric(bell: Bell) -> Family:
    """For laws with their mode at 0 and equal sides, whose days cost less."""
    bell_terms = bell.terms

    @formula_for(f"symmetric_{bell.name}")
    def terms(
        shock: float, square: float, variance: float, sigma: float, distribution: Distribution
    ) -> tuple[float, float]:
        return bell_terms(square * distribution.left, variance, distribution)

    return skewed(bell)._replace(terms=terms)


@cache
def skewed(bell: Bell) -> Family:
    part, bell_terms, log_likelihood, draw_size = formula_for(bell.name), bell.terms, bell.log_likelihood, bell.size
    probability_of, moment_of, second_moment_of = bell.tail

    @part
    def terms(
        shock: float, square: float, variance: float, sigma: float, distribution: Distribution
    ) -> tuple[float, float]:
        offset = shock - distribution.centre * sigma
        return bell_terms(
            offset * offset * (distribution.left if offset < 0 else distribution.right), variance, distribution
        )

    @part
    def draw(distribution: Distribution, address: Address, block: int) -> tuple[float, int]:
        side, (left, right) = uniforms(address, block)[3], widths(distribution)
        size, block = draw_size(distribution, address, block + 1)
        return distribution.centre + size * (-left if side * (left + right) < left else right), block

    @part
    def density_at(u: float, distribution: Distribution) -> float:
        """Of z, where it is u widths from the mode."""
        factor, term = bell_terms(u * u, 1.0, distribution)
        return exp(log_likelihood(with_day(empty_tally(), 1.0, factor, term), distribution, 1))

    @part
    def below(z: float, distribution: Distribution, drift: float) -> Below:
        offset, (left, right) = z - distribution.centre, widths(distribution)
        width, half = select(offset < 0, left, right), (left + right) / 2
        u = lesser(abs(offset) / width, FARTHEST)
        density, mass = density_at(u, distribution), width / half
        beyond = mass * probability_of(u, distribution.tail, density * half)
        probability = select(offset < 0, beyond, 1 - beyond)
        moment = select(offset < 0, 0.0, drift) - mass * width * moment_of(u, distribution.tail, density * half)
        return Below(probability, density, offset * probability - moment)

    @part
    def drift(distribution: Distribution) -> float:
        left, right = widths(distribution)
        return 2 * (right - left) * moment_of(0.0, distribution.tail, exp(distribution.log_peak) * (left + right) / 2)

    @part
    def downside_square(distribution: Distribution) -> float:
        """The left piece below 0, and the whole right piece less its part above 0."""
        left, right = widths(distribution)
        half, total = (left + right) / 2, 0.0
        left_start, right_end = greater(distribution.centre, 0.0) / left, greater(-distribution.centre, 0.0) / right
        for u, width, sign in ((left_start, -left, 1.0), (0.0, right, 1.0), (right_end, right, -1.0)):
            density = density_at(u, distribution) * half
            square = squared(distribution.centre) * probability_of(u, distribution.tail, density)
            square += 2 * distribution.centre * width * moment_of(u, distribution.tail, density)
            square += squared(width) * second_moment_of(u, distribution.tail, density)
            total += sign * abs(width) / half * square
        return total

    return Family(bell.name, terms, log_likelihood, draw, below, drift, downside_square)
