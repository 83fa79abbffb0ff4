"""Two-piece distributions: a symmetric base density, with one width left of its mode and another to the right.

Their `Distribution` has the mode as its centre, and 1/width² for each side. The density is f(z) = exp(log_peak) ·
base(u), where u = (z − mode)/width.
"""

import math
from functools import cache

from garch_kernels.distributions.distribution import FARTHEST, Distribution, Family, LowerTail, empty_sums, with_day
from garch_kernels.distributions.symmetric import BaseDensity
from garch_kernels.jit.decorators import formula, formula_for
from garch_kernels.jit.intrinsics import select
from garch_kernels.numerics.elementary import exp, greater, lesser, log, squared
from garch_kernels.numerics.random import Address, uniforms


@formula
def two_piece(mode: float, left: float, right: float, tail: float, log_base_peak: float) -> Distribution:
    return Distribution(mode, 1 / (left * left), 1 / (right * right), tail, log_base_peak + log(2 / (left + right)))


@formula
def widths(dist: Distribution) -> tuple[float, float]:
    return 1 / math.sqrt(dist.left), 1 / math.sqrt(dist.right)


@cache
def symmetric(base: BaseDensity) -> Family:
    """The family whose mode is 0 and whose sides are equal, which makes a day of the likelihood cheaper."""
    base_terms = base.terms

    @formula_for(f"symmetric_{base.name}")
    def terms(shock: float, square: float, variance: float, sigma: float, dist: Distribution) -> tuple[float, float]:
        return base_terms(square * dist.left, variance, dist)

    return skewed(base)._replace(terms=terms)


@cache
def skewed(base: BaseDensity) -> Family:
    """The family with any mode and any two widths."""
    part, base_terms, log_likelihood, draw_size = formula_for(base.name), base.terms, base.log_likelihood, base.size
    probability_of, moment_of, second_moment_of = base.tail

    @part
    def terms(shock: float, square: float, variance: float, sigma: float, dist: Distribution) -> tuple[float, float]:
        offset = shock - dist.centre * sigma
        return base_terms(offset * offset * (dist.left if offset < 0 else dist.right), variance, dist)

    @part
    def draw(dist: Distribution, address: Address, block: int) -> tuple[float, int]:
        side, (left, right) = uniforms(address, block)[3], widths(dist)
        size, block = draw_size(dist, address, block + 1)
        return dist.centre + size * (-left if side * (left + right) < left else right), block

    @part
    def density_at(u: float, dist: Distribution) -> float:
        """The density of z at u widths from the mode."""
        factor, term = base_terms(u * u, 1.0, dist)
        return exp(log_likelihood(with_day(empty_sums(), 1.0, factor, term), dist, 1))

    @part
    def below(z: float, dist: Distribution, drift: float) -> LowerTail:
        offset, (left, right) = z - dist.centre, widths(dist)
        width, half = select(offset < 0, left, right), (left + right) / 2
        u = lesser(abs(offset) / width, FARTHEST)
        density, mass = density_at(u, dist), width / half
        beyond = mass * probability_of(u, dist.tail, density * half)
        probability = select(offset < 0, beyond, 1 - beyond)
        moment = select(offset < 0, 0.0, drift) - mass * width * moment_of(u, dist.tail, density * half)
        return LowerTail(probability, density, offset * probability - moment)

    @part
    def drift(dist: Distribution) -> float:
        left, right = widths(dist)
        return 2 * (right - left) * moment_of(0.0, dist.tail, exp(dist.log_peak) * (left + right) / 2)

    @part
    def downside_square(dist: Distribution) -> float:
        """E[z²·1(z < 0)]: the left piece below 0, plus the whole right piece less its part above 0."""
        left, right = widths(dist)
        half, total = (left + right) / 2, 0.0
        left_start, right_end = greater(dist.centre, 0.0) / left, greater(-dist.centre, 0.0) / right
        for u, width, sign in ((left_start, -left, 1.0), (0.0, right, 1.0), (right_end, right, -1.0)):
            density = density_at(u, dist) * half
            square = squared(dist.centre) * probability_of(u, dist.tail, density)
            square += 2 * dist.centre * width * moment_of(u, dist.tail, density)
            square += squared(width) * second_moment_of(u, dist.tail, density)
            total += sign * abs(width) / half * square
        return total

    return Family(base.name, terms, log_likelihood, draw, below, drift, downside_square)
