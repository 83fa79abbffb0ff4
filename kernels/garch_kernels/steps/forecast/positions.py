"""What a log return costs the holder of a position."""

import math

from garch_kernels.jit.decorators import formula
from garch_kernels.numerics.elementary import expm1


@formula
def loss_share(outcome: float, rate: float) -> float:
    """Of the position's value. `rate` turns an outcome into the price's log return, so it is negative when short."""
    return -math.copysign(1.0, rate) * expm1(rate * outcome)
