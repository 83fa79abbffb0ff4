"""Glosten, Jagannathan and Runkle's (1993) equation, in which bad news weighs more.

h = omega + Σ alpha_i·e² + gamma·1[e < 0]·e² + Σ beta_j·h + Σ exog·x
"""

from functools import cache

from garch_kernels.equations.equation import Equation
from garch_kernels.equations.quadratic import quadratic


@cache
def gjr(p: int, q: int) -> Equation:
    return quadratic("gjr", p, q, True, of_order=gjr, peers=("gjrgarch", "gjrarch"))


GJR = gjr(1, 1)
