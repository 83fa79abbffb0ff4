"""Moments of any power, for any error distribution, by the trapezoid rule in log z."""

import math
from collections.abc import Callable
from functools import cache

from garch_kernels.distributions.distribution import Distribution, Family, log_density
from garch_kernels.jit.decorators import formula_for
from garch_kernels.numerics.elementary import exp

LOG_FIRST, STEP, NODES = -14.0, 0.04, 1000


@cache
def upper_moment(family: Family) -> Callable[[Distribution, float], float]:
    """E[z^power·1(z > 0)], which may be infinite."""
    log_density_of = log_density(family)

    @formula_for(family.terms.__name__)
    def moment(distribution: Distribution, power: float) -> float:
        total = before = last = 0.0
        for node in range(NODES):
            log_z = LOG_FIRST + STEP * node
            before, last = last, exp((power + 1) * log_z + log_density_of(exp(log_z), 1.0, distribution))
            total += last
        # Beyond the last node, a heavy tail's terms are a geometric series.
        if last != 0:
            total += last * last / (before - last) if last < before else math.inf
        return STEP * total

    return moment
