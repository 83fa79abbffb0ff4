"""The curved limits of every model, by number, so that the kernels that test a support compile only once."""

from garch_kernels.equations import EQUATIONS
from garch_kernels.equations.means import largest_reflection
from garch_kernels.equations.regimes import level_ratio
from garch_kernels.jit.decorators import by_number, formula_for
from garch_kernels.jit.intrinsics import Pointer, tile_scratch

_OF_EQUATIONS = [limit.curve for equation in EQUATIONS.values() for limit in equation.limits if limit.curve]
CURVES = [largest_reflection, level_ratio, *_OF_EQUATIONS]
MOST_READS = 10
RIDGE, CURVE, COUNT, READS = range(4)
"""A limit's *form* is a row of integers: the place of its ridge, the number of its curve, how many parameters that
reads, and then their places. The first two are −1 where there is none."""

_numbered = by_number(CURVES)


@formula_for("limit", inline=False)
def curve(form: Pointer, theta: Pointer, stride: int) -> float:
    values = tile_scratch(MOST_READS)
    for k in range(form[COUNT]):
        values[k] = theta[form[READS + k] * stride]
    return _numbered(form[CURVE], (values, form[COUNT]))
