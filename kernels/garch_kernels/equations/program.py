"""Turns the program of a user's equation into the formulas that kernels compile.

A *program* is a list of steps, each of which applies one operation to the results of earlier steps. The last result is
the next day's variance. A program has no branch, so it is vectorised like any built-in equation.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from garch_kernels.equations.equation import Dynamics
from garch_kernels.jit.decorators import formula_for
from garch_kernels.jit.intrinsics import select
from garch_kernels.numerics import elementary, special

CONSTANT, PARAMETER = "constant", "parameter"
INPUTS = {"variance": "state[0]", "shock": "news.shock", "x": "news.x[0]"}
"""The steps that read the day, with their code."""
QUICK = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negate": "-{}",
    "abs": "abs({})",
    "copysign": "math.copysign({}, {})",
    "sqrt": "math.sqrt({})",
    "min": "elementary.lesser({}, {})",
    "max": "elementary.greater({}, {})",
    "floor": "special.floor({})",
    "less": "select({} < {}, 1.0, 0.0)",
    "at_most": "select({} <= {}, 1.0, 0.0)",
    "equal": "select({} == {}, 1.0, 0.0)",
    "if": "select({} != 0, {}, {})",
}
SLOW = {
    **{name: f"elementary.{name}({{}})" for name in ("exp", "expm1", "log", "log1p")},
    **{name: f"special.{name}({{}})" for name in ("tanh", "sinh", "asinh", "sin", "atan", "erfc", "lgamma", "gamma")},
    **{name: f"special.{name}({{}}, {{}})" for name in ("power", "atan2")},
}
"""The code of each operation. The slow ones are long chains of instructions."""


class Step(NamedTuple):
    operation: str
    operands: tuple[int, ...] = ()
    """The places of earlier steps."""
    value: float = 0.0
    """A constant's value, or a parameter's place."""


Program = tuple[Step, ...]


def daily_places(program: Program) -> set[int]:
    """The places of the steps that change from day to day. The others depend on the parameters alone."""
    places: set[int] = set()
    for place, step in enumerate(program):
        if step.operation in INPUTS or places.intersection(step.operands):
            places.add(place)
    return places


def slow_steps(program: Program) -> int:
    """How many slow operations a day takes."""
    return sum(program[place].operation in SLOW for place in daily_places(program))


def _degree(program: Program, leaf: str) -> float:
    """The degree of the result as a polynomial in the parameters, or in the variance. It is infinite if it is none."""
    degrees: list[float] = []
    for operation, operands, _ in program:
        first, *others = [degrees[operand] for operand in operands] or [float(operation == leaf)]
        if operation == "multiply":
            degrees.append(first + others[0])
        elif not operands or operation in ("add", "subtract", "negate") or (operation, first) == ("if", 0):
            degrees.append(max([first, *others]))
        elif operation == "divide" and others == [0]:
            degrees.append(first)
        else:
            degrees.append(math.inf if first or any(others) else 0.0)
    return degrees[-1]


def is_linear(program: Program) -> bool:
    """Whether it is linear in its parameters and in today's variance, as GARCH and GJR are."""
    return _degree(program, PARAMETER) <= 1 and _degree(program, "variance") <= 1


def _code(program: Program, place: int) -> str:
    operation, operands, value = program[place]
    if operation == CONSTANT:
        return repr(value).replace("inf", "math.inf").replace("nan", "math.nan")
    if operation == PARAMETER:
        return f"theta[{int(value)}]"
    if operation == "multiply" and all(program[operand].operation == "shock" for operand in operands):
        return "news.square"  # which a GPU's lanes share
    return (INPUTS | QUICK | SLOW)[operation].format(*(f"v{operand}" for operand in operands))


def _formula(label: str, name: str, arguments: str, lines: list[str]) -> Callable[..., Any]:
    """The code comes only from this module's tables and from numbers. None of the user's own text is in it."""
    names = {"__name__": __name__, "math": math, "select": select, "elementary": elementary, "special": special}
    exec("\n    ".join([f"def {name}({arguments}):", *lines]), names)
    return formula_for(label)(names[name])


def dynamics(label: str, program: Program) -> Dynamics:
    """Whatever depends on the parameters alone is derived once for each lane, and not on every day."""
    daily, lines = daily_places(program), [f"v{place} = {_code(program, place)}" for place in range(len(program))]
    steady = [place for place in range(len(program)) if place not in daily]
    needed = {operand for place in daily for operand in program[place].operands} | {len(program) - 1}
    derived = [place for place in steady if place in needed and program[place].operands]
    names = f"({''.join(f'v{place}, ' for place in derived)})"
    deriving = [*(lines[place] for place in steady), f"return {names}"]
    stepping = [
        "theta = lane.theta",
        *(lines[place] for place in steady if not program[place].operands),
        *(f"v{place} = lane.derived[{k}]" for k, place in enumerate(derived)),
        *(lines[place] for place in sorted(daily)),
        f"return (v{len(program) - 1},)",
    ]
    step, derive = _formula(label, "step", "lane, state, news", stepping), _formula(label, "derive", "theta", deriving)
    return Dynamics(step, derive=derive)
