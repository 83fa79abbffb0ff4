"""Bollerslev's (1986) GARCH, and with no lagged variance, Engle's (1982) ARCH.

h = omega + Σ alpha_i·e² + Σ beta_j·h + Σ exog·x
"""

from functools import cache

from garch_kernels.equations.equation import Equation
from garch_kernels.equations.quadratic import quadratic


@cache
def garch(p: int, q: int) -> Equation:
    return quadratic("garch", p, q, False, of_order=garch, memoryless_name="arch", peers=("sgarch", "garch11"))


GARCH = garch(1, 1)
