"""How an x that is a day's volatility follows σ and the day's z, so that simulated paths can make their own.

x = (anchor + floor·σ + slope·σ·|z|)·u, where u is lognormal with mean 1. The four numbers are fitted to the window.

In real markets x rises less than in proportion to σ, and the anchor is what says so. Without it x feeds back all of
σ's level, beyond what the limit of stationarity allows for, and the variance of the paths can grow without end.
"""

import math
from typing import NamedTuple

from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import select
from garch_kernels.numerics.elementary import exp, greater, lesser, log, squared

MOST_ANCHORED = 0.9
"""The largest share of x/σ that the anchor may explain."""


class Sums(NamedTuple):
    """Sums over a window's days of the size |z|, the precision 1/σ and the ratio x/σ, and of their products."""

    size: float
    precision: float
    ratio: float
    size_size: float
    size_precision: float
    size_ratio: float
    precision_precision: float
    precision_ratio: float
    ratio_ratio: float


class XLine(NamedTuple):
    anchor: float
    floor: float
    slope: float
    spread: float
    """The standard deviation of log u."""


@formula
def no_days() -> Sums:
    return Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@formula
def with_day(sums: Sums, shock: float, sigma: float, x: float) -> Sums:
    precision = 1 / sigma
    size, ratio = abs(shock) * precision, x * precision
    return Sums(
        sums.size + size,
        sums.precision + precision,
        sums.ratio + ratio,
        sums.size_size + size * size,
        sums.size_precision + size * precision,
        sums.size_ratio + size * ratio,
        sums.precision_precision + precision * precision,
        sums.precision_ratio + precision * ratio,
        sums.ratio_ratio + ratio * ratio,
    )


@formula
def fitted_line(sums: Sums, days: float) -> XLine:
    """Fit x/σ by least squares, with no coefficient negative, and then the spread about that line."""
    size, precision, ratio = sums.size / days, sums.precision / days, sums.ratio / days
    of_size, of_precision = sums.size_size / days - size * size, sums.precision_precision / days - precision * precision
    between, size_ratio = sums.size_precision / days - size * precision, sums.size_ratio / days - size * ratio
    precision_ratio = sums.precision_ratio / days - precision * ratio
    determinant = of_size * of_precision - between * between
    sigma_varies = determinant > 1e-12 * of_size * precision * precision
    anchor = select(sigma_varies, (of_size * precision_ratio - between * size_ratio) / determinant, 0.0)
    anchor = lesser(greater(0.0, anchor), MOST_ANCHORED * ratio / precision)
    rest = ratio - anchor * precision
    slope = lesser(greater(0.0, (size_ratio - anchor * between) / of_size), rest / size)
    line_square = (
        ratio * ratio + anchor * anchor * of_precision + 2 * anchor * slope * between + slope * slope * of_size
    )
    spread = math.sqrt(log(greater(1.0, sums.ratio_ratio / days / line_square)))
    return XLine(anchor, rest - slope * size, slope, spread)


@formula
def offset_of(sums: Sums, days: float) -> float:
    """On average over z, x is in proportion to σ plus this."""
    line = fitted_line(sums, days)
    return select(line.anchor > 0, line.anchor / (line.floor + line.slope * sums.size / days), 0.0)


@formula
def drawn(line: XLine, sigma: float, z: float, noise: float) -> float:
    """`noise` is a standard normal number."""
    factor = exp(line.spread * noise - squared(line.spread) / 2)
    return (line.anchor + sigma * (line.floor + line.slope * abs(z))) * factor
