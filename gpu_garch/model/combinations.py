"""Which parts of a model cannot go together, and why."""

from collections.abc import Callable
from typing import Any

from garch_kernels.equations import EQUATIONS
from garch_kernels.equations.equation import Equation
from garch_kernels.model.spec import Structure


def those_that(test: Callable[[Equation], Any]) -> str:
    """The names of some equations, for a message."""
    *others, last = [name for name, equation in EQUATIONS.items() if test(equation)]
    return f"{', '.join(others)} or {last}" if others else last


def conflict(structure: Structure) -> str:
    """The reason and its cure, if there is one."""
    name, equation = structure.equation, EQUATIONS[structure.equation]
    if equation.errors not in ("", structure.errors):
        return f"{name} is built on {equation.errors} errors, and takes no others. Drop {structure.errors}"
    if structure.exog and not (equation.exog or equation.measurement):
        return f"{name} has no term for x. Use x with {those_that(lambda own: own.exog or own.measurement)}"
    if structure.variance and equation.scale.power == 0 and "lag" in equation.transforms:
        takers = those_that(lambda own: "variance" in own.transforms)
        return f"{name} already models the logarithm of the variance. Use lag: with it, or variance: with {takers}"
    for place in ("lag", "variance"):
        if getattr(structure, place) and place not in equation.transforms:
            takers = those_that(lambda own, place=place: place in own.transforms)  # type: ignore[misc]
            return f"{place}: is not defined for {name}. Use it with {takers}"
    if structure.variance and structure.lag:
        return "variance: already transforms the lagged variance. Keep one of variance: and lag:"
    if structure.lag and not structure.variance_lags:
        return "it has no lagged variance for lag: to transform. Give it one, or drop lag:"
    return _conflict_with_regimes(structure) if structure.regimes else ""


def _conflict_with_regimes(structure: Structure) -> str:
    if not EQUATIONS[structure.equation].takes_regimes or (structure.shock_lags, structure.variance_lags) != (1, 1):
        return f"regimes needs {those_that(lambda own: own.takes_regimes)} of order (1,1)"
    if structure.inmean:
        return "both regimes share one mean, and inmean would give each its own. Keep one of them"
    if structure.exog or structure.lag or structure.variance:
        return "regimes are told apart by their long-run variances, which x, lag: and variance: leave undefined"
    return ""
