"""Makes the `Definition` of a user's equation, after trying its function at its own starting values."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from garch_kernels.equations.program import PARAMETER, Program
from garch_kernels.equations.user_defined import Declared, Definition, Inequality
from gpu_garch.arguments.equations.declarations import count_inputs, read_name
from gpu_garch.arguments.equations.tracing import Parameters, Tracer
from gpu_garch.errors import InputError

ORDINARY_SHOCKS = (1.0, -1.0, 0.3, -0.3, 2.0, -2.0)
NUDGE = 1e-4


def _variance(tracer: Tracer, values: Mapping[str, float], day: Sequence[float]) -> float:
    """The function's own result on one day, which is given as a variance, a shock and any x. It must be valid."""
    arguments = (Parameters(**values), *day)
    where = ", ".join(f"{name} = {value:g}" for name, value in zip(("variance", "shock", "x"), day))
    invalid = f"is invalid at its own starting values, on a day with {where}:"
    try:
        with np.errstate(all="ignore"):
            result = tracer.function(*arguments)
    except (ArithmeticError, TypeError, ValueError, UnboundLocalError) as error:
        raise tracer.blame(error, f"{invalid} {error}. Change the starts or the formula.") from None
    if isinstance(result, complex):
        problem = f"{invalid} it raises a negative number to a power that need not be whole. Use abs."
    elif result is None or not 0 < result < math.inf:
        gives = "no result" if result is None else f"a variance of {result:g}"
        problem = f"{invalid} it gives {gives}. Change the starts or the formula."
    else:
        return float(result)
    raise tracer.blame_result(tracer.function, arguments, problem)


def _nudged(declared: Declared) -> float:
    return declared.start + math.copysign(NUDGE, declared.high - declared.start - NUDGE)


def _check_start(tracer: Tracer, parameters: Sequence[Declared], x: Sequence[float]) -> None:
    """Try some ordinary days. The starts are also nudged, since a power that starts at 2 will not stay whole."""
    starts, nudged = (
        {each.name: value(each) for each in parameters} for value in (lambda declared: declared.start, _nudged)
    )
    for values, shock in product((starts, nudged), ORDINARY_SHOCKS):
        _variance(tracer, values, (1.0, shock, *x))


def _slowest(tracer: Tracer, parameters: Sequence[Declared], x: Sequence[float]) -> str:
    """The parameter that most raises the slope of tomorrow's variance in today's, as beta does in GARCH."""
    starts = {each.name: each.start for each in parameters}

    def slope(values: Mapping[str, float]) -> float:
        return sum(
            _variance(tracer, values, (1 + step, shock, *x)) / step for step in (0.01, -0.01) for shock in (1, -1)
        )

    def effect(each: Declared) -> float:
        return (slope(starts | {each.name: _nudged(each)}) - slope(starts)) / (_nudged(each) - each.start) * each.start

    return max(parameters, key=lambda each: (not each.power, round(effect(each), 3))).name


def _check_all_are_used(name: str, program: Program, parameters: Sequence[Declared], takes_x: bool) -> None:
    used = {int(step.value) for step in program if step.operation == PARAMETER}
    if unused := [each.name for place, each in enumerate(parameters) if place not in used]:
        raise InputError(f"The result of the equation {name} does not depend on {unused[0]}. Use it, or remove it.")
    if takes_x and not any(step.operation == "x" for step in program):
        raise InputError(f"The result of the equation {name} does not depend on x. Use it, or remove that argument.")


def _fingerprint(program: Program, parameters: Sequence[Declared], limits: Sequence[Inequality]) -> str:
    """Saved files hold this, so the same function must have the same one in every release.

    Constants are rounded, since another processor may compute one that differs in its last digit.
    """
    steps = [(operation, operands, f"{value:.12g}") for operation, operands, value in program]
    text = json.dumps([steps, parameters, [limit[1:] for limit in limits]])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def define(function: Any, parameters: tuple[Declared, ...], limits: tuple[Inequality, ...]) -> Definition:
    name, names = read_name(function), [each.name for each in parameters]
    tracer, inputs = Tracer(function, name), count_inputs(function, name)
    program, x = tracer.program(names, inputs), (1.0,) * (inputs - 2)
    _check_start(tracer, parameters, x)
    _check_all_are_used(name, program, parameters, bool(x))
    fingerprint, source = _fingerprint(program, parameters, limits), tracer.source(program, names)
    return Definition(name, parameters, limits, bool(x), _slowest(tracer, parameters, x), fingerprint, source, program)
