"""The kernel that scatters starting points, for ARWM's chains and for maximum likelihood."""

import math

from garch_kernels.jit.decorators import Cube, IntMatrix, IntVector, Matrix, formula
from garch_kernels.jit.intrinsics import at
from garch_kernels.model.target import Target, in_support, within_scaled_limits
from garch_kernels.numerics.elementary import raised
from garch_kernels.numerics.random import Address, normal_pair, uniforms
from garch_kernels.steps.likelihood.jobs import LOGLIK

ATTEMPTS = 60
"""The most draws for one start. Each is nearer the centre than the one before, and the last is the centre itself."""
STREAM = 2**31
"""The top bit of the step keeps these random numbers apart from the samplers'."""


@formula
def scatter_start(
    item: int,
    target: Target,
    window_ids: IntVector,
    typical: tuple[Matrix, Matrix],
    reports: Cube,
    attempts: IntMatrix,
    out: Cube,
) -> None:
    """Unless out[row, :, lane] has a valid report, draw it again until it is in the support.

    `typical` is the centre and the spread, each [row, parameter].
    """
    (centre, spread), lanes = typical, out.shape[2]
    row, lane = divmod(item, lanes)
    if reports[row, LOGLIK, lane] > -math.inf:
        return
    while attempts[row, lane] <= ATTEMPTS:
        attempt = attempts[row, lane]
        attempts[row, lane] += 1
        address = Address(target.seed, target.numbers[window_ids[row]], lane, STREAM + attempt)
        reach = raised(0.9, float(attempt)) if attempt < ATTEMPTS else 0.0
        for p in range(out.shape[1]):
            out[row, p, lane] = centre[row, p]
        for d in range(target.free.shape[0]):
            a, b, _, _ = uniforms(address, d)
            out[row, target.free[d], lane] += reach * spread[row, target.free[d]] * normal_pair(a, b)[0]
        start = at(out, row, 0, lane)
        if in_support(target, start, lanes) and within_scaled_limits(target, window_ids[row], start, lanes):
            return
