"""Johnson's (1949) SU distribution: z = centre + (right·g − left/g)/2, where g = exp(N/shape) and N is standard normal.

Its `Distribution` has the shape as its tail.
"""

import math

from garch_kernels.distributions.distribution import FARTHEST, Distribution, Family, LogSums, LowerTail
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
def score(shock: float, variance: float, sigma: float, dist: Distribution) -> tuple[float, float]:
    """The standard normal N that gives this shock, and the square of the shock's derivative in log g."""
    offset = shock - dist.centre * sigma
    squared_slope = offset * offset + dist.left * dist.right * variance
    log_g = log((abs(offset) + math.sqrt(squared_slope)) / (sigma * select(offset < 0, dist.left, dist.right)))
    return select(offset < 0, -dist.tail, dist.tail) * log_g, squared_slope


@part
def terms(shock: float, square: float, variance: float, sigma: float, dist: Distribution) -> tuple[float, float]:
    normal, squared_slope = score(shock, variance, sigma, dist)
    return squared_slope, -normal * normal / 2


@part
def log_likelihood(sums: LogSums, dist: Distribution, days: int) -> float:
    return days * dist.log_peak + sums.total - (log(sums.tails) + LOG_2 * sums.tails_exponent) / 2


@part
def draw(dist: Distribution, address: Address, block: int) -> tuple[float, int]:
    radial, angular, _, _ = uniforms(address, block + 1)
    g = exp(normal_pair(radial, angular)[0] / dist.tail)
    return dist.centre + (dist.right * g - dist.left / g) / 2, block + 2


@part
def power_below(power: float, normal: float, dist: Distribution) -> float:
    """E[g^power·1(N < normal)]"""
    shift = power / dist.tail
    return exp(shift * shift / 2) * math.erfc((shift - normal) / math.sqrt(2)) / 2


@part
def below(z: float, dist: Distribution, drift: float) -> LowerTail:
    z = greater(lesser(z, FARTHEST), -FARTHEST)
    normal, squared_slope = score(z, 1.0, 1.0, dist)
    probability = power_below(0.0, normal, dist)
    moment = (dist.right * power_below(1.0, normal, dist) - dist.left * power_below(-1.0, normal, dist)) / 2
    density = exp(dist.log_peak - normal * normal / 2) / math.sqrt(squared_slope)
    return LowerTail(probability, density, (z - dist.centre) * probability - moment)


@part
def drift(dist: Distribution) -> float:
    return -dist.centre


@part
def downside_square(dist: Distribution) -> float:
    normal, up, down = score(0.0, 1.0, 1.0, dist)[0], dist.right / 2, -dist.left / 2
    total = (squared(dist.centre) + 2 * up * down) * power_below(0.0, normal, dist)
    for power, weight in ((1.0, up), (-1.0, down)):
        first, second = power_below(power, normal, dist), power_below(2 * power, normal, dist)
        total += weight * (2 * dist.centre * first + weight * second)
    return total


JOHNSON = Family("johnson", terms, log_likelihood, draw, below, drift, downside_square)
