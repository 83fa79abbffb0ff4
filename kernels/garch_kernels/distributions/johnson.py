"""Johnson's (1949) SU distribution: z = centre + (right·g − left/g)/2, where g = exp(N/shape) and N is standard normal.

Its `Distribution` has the shape as its tail.
"""

import math

from garch_kernels.distributions.distribution import FARTHEST, Below, Distribution, Family, Tally
from garch_kernels.jit.decorators import formula_for
from garch_kernels.jit.intrinsics import select
from garch_kernels.numerics.elementary import LOG_2, exp, expm1, greater, lesser, log, squared
from garch_kernels.numerics.random import Address, normal_pair, uniforms

part = formula_for("johnson")


@part
def johnson(shape: float, skew: float) -> Distribution:
    """z = m + c·sinh((N + skew)/shape), with mean 0 and variance 1."""
    excess, tilt = expm1(1 / (shape * shape)), exp(skew / shape)
    width = math.sqrt(2 / (excess * ((1 + excess) * (squared(tilt) + squared(1 / tilt)) / 2 + 1)))
    left, right = width / tilt, width * tilt
    return Distribution(
        math.sqrt(1 + excess) * (left - right) / 2, left, right, shape, log(shape / math.sqrt(math.tau))
    )


@part
def score(shock: float, variance: float, sigma: float, distribution: Distribution) -> tuple[float, float]:
    """The N that gives a shock, and the square of the shock's slope in log g."""
    offset = shock - distribution.centre * sigma
    squared_slope = offset * offset + distribution.left * distribution.right * variance
    log_g = log(
        (abs(offset) + math.sqrt(squared_slope)) / (sigma * select(offset < 0, distribution.left, distribution.right))
    )
    return select(offset < 0, -distribution.tail, distribution.tail) * log_g, squared_slope


@part
def terms(
    shock: float, square: float, variance: float, sigma: float, distribution: Distribution
) -> tuple[float, float]:
    normal, squared_slope = score(shock, variance, sigma, distribution)
    return squared_slope, -normal * normal / 2


@part
def log_likelihood(tally: Tally, distribution: Distribution, days: int) -> float:
    return days * distribution.log_peak + tally.total - (log(tally.tails) + LOG_2 * tally.tails_exponent) / 2


@part
def draw(distribution: Distribution, address: Address, block: int) -> tuple[float, int]:
    radial, angular, _, _ = uniforms(address, block + 1)
    g = exp(normal_pair(radial, angular)[0] / distribution.tail)
    return distribution.centre + (distribution.right * g - distribution.left / g) / 2, block + 2


@part
def power_below(power: float, normal: float, distribution: Distribution) -> float:
    """E[g^power·1(N < normal)]"""
    shift = power / distribution.tail
    return exp(shift * shift / 2) * math.erfc((shift - normal) / math.sqrt(2)) / 2


@part
def below(z: float, distribution: Distribution, drift: float) -> Below:
    z = greater(lesser(z, FARTHEST), -FARTHEST)
    normal, squared_slope = score(z, 1.0, 1.0, distribution)
    probability = power_below(0.0, normal, distribution)
    moment = (
        distribution.right * power_below(1.0, normal, distribution)
        - distribution.left * power_below(-1.0, normal, distribution)
    ) / 2
    density = exp(distribution.log_peak - normal * normal / 2) / math.sqrt(squared_slope)
    return Below(probability, density, (z - distribution.centre) * probability - moment)


@part
def drift(distribution: Distribution) -> float:
    return -distribution.centre


@part
def downside_square(distribution: Distribution) -> float:
    normal, up, down = score(0.0, 1.0, 1.0, distribution)[0], distribution.right / 2, -distribution.left / 2
    total = (squared(distribution.centre) + 2 * up * down) * power_below(0.0, normal, distribution)
    for power, weight in ((1.0, up), (-1.0, down)):
        first, second = power_below(power, normal, distribution), power_below(2 * power, normal, distribution)
        total += weight * (2 * distribution.centre * first + weight * second)
    return total


JOHNSON = Family("johnson", terms, log_likelihood, draw, below, drift, downside_square)
