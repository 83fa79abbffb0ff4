"""The table of variance equations."""

from garch_kernels.formulas.equations.egarch import EGARCH
from garch_kernels.formulas.equations.garch import GARCH
from garch_kernels.formulas.equations.gjr import GJR

EQUATIONS = {equation.name: equation for equation in (GARCH, GJR, EGARCH)}

SPECIAL_CASES = {GJR.name: (GARCH.name,)}
"""The equations that each becomes at some values inside its support."""
