"""Events whose dates are known in advance, such as earnings announcements. They go with any variance equation.

σ = s·exp(Σ k·E), where s is the equation's own σ, and E is 1 on the day of an event of that kind and otherwise 0. The
day's shock and x are multiplied by its *damping*, exp(−Σ k·E), so the equation sees an ordinary day.
"""

from collections.abc import Callable
from functools import cache

from garch_kernels.event_kinds import EARNINGS, parameter_name
from garch_kernels.jit.decorators import Floats, formula, formula_for
from garch_kernels.jit.intrinsics import pairwise
from garch_kernels.numerics.elementary import expm1
from garch_kernels.parameters import Parameter
from garch_kernels.priors import STUDENT, Density, normal_prior

OF_ANY_KIND = Parameter(0.3, 0.2, -4.0, 4.0, prior=normal_prior(0, 1), no_effect=0.0)
"""The bounds are a factor of 55. Without them, one event with a return of 0 would give an infinite likelihood."""
OF_EARNINGS = OF_ANY_KIND._replace(centre=1.0, prior=Density(STUDENT, 1.0, 0.3, 4.0))


def event_parameters(kinds: tuple[str, ...]) -> dict[str, Parameter]:
    return {parameter_name(kind): OF_EARNINGS if kind == EARNINGS else OF_ANY_KIND for kind in kinds}


@formula
def drop(k: float, same: float, unused: float) -> float:
    """What one event adds to a damping of 1. A lane works it out once, so that a day needs no exponential."""
    return expm1(-k)


@cache
def drops(count: int) -> Callable[[Floats], Floats]:
    """Returns the formula that gives the `drop` of each of this many k."""
    each_drop = pairwise(drop, count)

    @formula_for(str(count))
    def drops_of(ks: Floats) -> Floats:
        return each_drop(ks, ks, 0.0)

    return drops_of


@formula
def undamped(drops: Floats, marks: Floats) -> float:
    return 1.0


@cache
def damping(count: int) -> Callable[[Floats, Floats], float]:
    """Returns the formula of a day's damping, from the drops and the day's E, for this many kinds."""
    if not count:
        return undamped
    of_the_rest = damping(count - 1)

    @formula_for(str(count))
    def damped(drops: Floats, marks: Floats) -> float:
        return (1 + drops[0] * marks[0]) * of_the_rest(drops[1:], marks[1:])

    return damped
