"""The table of variance equations."""

from garch_kernels.formulas.equations.aparch import APARCH
from garch_kernels.formulas.equations.component import COMPONENT
from garch_kernels.formulas.equations.egarch import EGARCH
from garch_kernels.formulas.equations.figarch import FIGARCH
from garch_kernels.formulas.equations.garch import GARCH
from garch_kernels.formulas.equations.gas import GAS
from garch_kernels.formulas.equations.gjr import GJR
from garch_kernels.formulas.equations.igarch import IGARCH
from garch_kernels.formulas.equations.ngarch import NGARCH
from garch_kernels.formulas.equations.realized import REALIZED
from garch_kernels.formulas.equations.tarch import TARCH

_ALL = (GARCH, GJR, EGARCH, TARCH, APARCH, NGARCH, IGARCH, COMPONENT, FIGARCH, GAS, REALIZED)
EQUATIONS = {equation.name: equation for equation in _ALL}

SPECIAL_CASES = {GJR.name: (GARCH.name,), NGARCH.name: (GARCH.name,), APARCH.name: (GARCH.name, GJR.name, TARCH.name)}
"""The equations that each becomes at some values inside its support."""
