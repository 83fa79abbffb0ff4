"""The search for a quantile: Newton's method on log F, inside a bracket."""

import math
from typing import NamedTuple

from garch_kernels.distributions.distribution import Below
from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import select
from garch_kernels.numerics.elementary import greater, lesser, log

MOST_STEPS = 300


class Bracket(NamedTuple):
    value: float
    low: float
    high: float
    reach: float
    """The longest step to take next."""


@formula
def bracket_at(value: float, scale: float) -> Bracket:
    return Bracket(value, -math.inf, math.inf, greater(abs(value), scale))


@formula
def newton_step(bracket: Bracket, there: Below, probability: float, tolerance: float) -> tuple[Bracket, bool]:
    """From the distribution at the bracket's value: the next bracket, and whether its value is the quantile."""
    value, low, high, reach = bracket
    miss = log(there.probability / probability)
    newton = value - miss * there.probability / there.density
    is_near = (abs(miss) < tolerance) & (abs(newton - value) <= reach)
    low, high = select(miss > 0, low, value), select(miss > 0, value, high)
    least, greatest = greater(low, value - reach), lesser(high, value + reach)
    value = select(is_near | ((least < newton) & (newton < greatest)), newton, (least + greatest) / 2)
    return Bracket(value, low, high, 2 * reach), is_near | (not greatest - least > 1e-13 * abs(value))
