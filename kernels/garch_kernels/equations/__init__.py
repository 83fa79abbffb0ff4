"""The table of variance equations. Each has a file of its own, with one `Equation` record."""

from garch_kernels.equations.aparch import APARCH
from garch_kernels.equations.component import COMPONENT
from garch_kernels.equations.egarch import EGARCH
from garch_kernels.equations.figarch import FIGARCH
from garch_kernels.equations.garch import GARCH
from garch_kernels.equations.gas import GAS
from garch_kernels.equations.gjr import GJR
from garch_kernels.equations.igarch import IGARCH
from garch_kernels.equations.ngarch import NGARCH
from garch_kernels.equations.realized import REALIZED
from garch_kernels.equations.tarch import TARCH

_ALL = (GARCH, GJR, EGARCH, TARCH, APARCH, NGARCH, IGARCH, COMPONENT, FIGARCH, GAS, REALIZED)
EQUATIONS = {equation.name: equation for equation in _ALL}

SPECIAL_CASES = {GJR.name: (GARCH.name,), NGARCH.name: (GARCH.name,), APARCH.name: (GARCH.name, GJR.name, TARCH.name)}
"""The equations that each one nests, at some values inside its support."""
