"""Reads and checks what a user declares of an equation: its name, its arguments, its parameters and its limits."""

import ast
import inspect
import keyword
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from types import FunctionType
from typing import Any

import numpy as np

from garch_kernels.distributions.errors import ERRORS
from garch_kernels.equations.user_defined import Declared, Inequality
from garch_kernels.event_kinds import EVENT
from gpu_garch.errors import InputError, finite_number, listed, quoted, suggestion
from gpu_garch.forecasting.models import FORECASTERS
from gpu_garch.model.names import KNOWN_PARTS
from gpu_garch.reserved import AUTO, AVERAGE, is_own

ARGUMENTS = ("p", "variance", "shock", "x")
OF_OTHER_PARTS = {name for errors in ERRORS.values() for name in errors.parameters}
OF_OTHER_PARTS |= {"mu", "ar", "ma", "coef", "premium", "lambda_returns", "chain", "draw", "joint"}
"""The parameters of the errors and the mean, and the labels that stand beside parameters in tables and files."""
MAX_DECLARED, LARGEST_POWER = 40, 8


@dataclass(frozen=True)
class Parameter:
    """A parameter of your own `equation`: a typical value to start from, and any bounds, which are inclusive.

    These numbers are for returns whose root mean square is 1, and are multiplied by the actual one raised to `power`.
    So `power` is 2 for a parameter in the units of a variance, 1 for one in those of a return, and 0 for a pure number.
    """

    start: float
    low: float | None = None
    high: float | None = None
    power: float = 0


def read_name(function: Any) -> str:
    if not isinstance(function, FunctionType):
        raise InputError(f"equation is for a plain function that is made with def, and was given {quoted(function)}.")
    name = function.__name__.lower()
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        raise InputError(
            f"{quoted(function.__name__)} cannot be a model's name. Make the function with def, and name it with up to"
            " 40 letters, digits and underscores, starting with a letter."
        )
    if name in {*(part.partition("(")[0] for part in KNOWN_PARTS), *FORECASTERS, AUTO, AVERAGE} or is_own(name):
        raise InputError(f"{quoted(name)} is a built-in name. Give the function another, such as my_{name}.")
    return name


def count_inputs(function: FunctionType, name: str) -> int:
    """The number of the function's arguments after its parameters: 2, or 3 if it takes x."""
    arguments = inspect.signature(function, follow_wrapped=False).parameters.values()
    needed = [each for each in arguments if each.default is each.empty or each.name in ARGUMENTS]
    is_plain = all(each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD) for each in needed)
    in_order = all(each.name == usual or each.name not in ARGUMENTS for each, usual in zip(needed, ARGUMENTS))
    if not (is_plain and in_order and len(needed) in (3, 4)):
        raise InputError(
            f"The equation {name} takes ({', '.join(each.name for each in arguments)}). It must take (p, variance,"
            " shock) or (p, variance, shock, x), in that order."
        )
    return len(needed) - 1


def read_parameters(given: Mapping[str, Any]) -> tuple[Declared, ...]:
    if not 1 <= len(given) <= MAX_DECLARED:
        raise InputError(
            f"An equation needs 1 to {MAX_DECLARED} parameters, as in @gg.equation(omega=gg.Parameter(0.05, low=0))."
        )
    return tuple(_declared(name, parameter) for name, parameter in given.items())


def _declared(name: str, given: Any) -> Declared:
    if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
        raise InputError(f"{quoted(name)} cannot be a parameter's name. Use letters, digits and underscores.")
    if re.sub(r"_\d+$", "", name) in OF_OTHER_PARTS or name.partition("_")[0] == EVENT:
        raise InputError(f"The name {quoted(name)} is taken by another part of a model. Give the parameter another.")
    if not isinstance(given, Parameter):
        raise InputError(
            f"{name} is {quoted(repr(given))}, and must be declared as in {name}=gg.Parameter(0.1, low=0)."
        )

    def bound(what: str, value: Any, absent: float) -> float:
        return absent if value is None or value == absent else finite_number(f"{what} of {name}", value)

    start, power = finite_number(f"start of {name}", given.start), finite_number(f"power of {name}", given.power)
    low, high = bound("low", given.low, -math.inf), bound("high", given.high, math.inf)
    if not low < high:
        raise InputError(
            f"{name} has low={low:g} and high={high:g}. Put low under high. To hold it at one value, use fixed."
        )
    if not low <= start <= high:
        raise InputError(f"{name} starts at {start:g}, which is outside its bounds of {low:g} and {high:g}.")
    if abs(power) > LARGEST_POWER:
        raise InputError(f"power of {name} is {power:g}, and must be from -{LARGEST_POWER} to {LARGEST_POWER}.")
    return Declared(name, start, low, high, power)


def read_limits(given: Any, parameters: Sequence[Declared]) -> tuple[Inequality, ...]:
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(limit for text in texts for limit in _inequalities(text, parameters))


def _inequalities(text: Any, parameters: Sequence[Declared]) -> Iterator[Inequality]:
    """The inequalities in one limit, of which "0 < a + b < 1" has two. The text is parsed, and never evaluated."""
    names, starts = [each.name for each in parameters], np.array([each.start for each in parameters])
    try:
        whole = ast.parse(text.strip(), mode="eval").body
        if not isinstance(whole, ast.Compare):
            raise ValueError
        for sign, (left, right) in zip(whole.ops, pairwise([whole.left, *whole.comparators])):
            direction = {ast.Lt: 1, ast.LtE: 1, ast.Gt: -1, ast.GtE: -1}[type(sign)]
            *weights, constant = map(float, direction * (_linear(left, names) - _linear(right, names)) + 0.0)
            if not any(weights) or not np.isfinite([*weights, constant]).all():
                raise ValueError
            most = math.nextafter(-constant, -math.inf) if isinstance(sign, ast.Lt | ast.Gt) else 0.0 - constant
            rule = ast.unparse(ast.Compare(left, [sign], [right]))
            if starts @ weights > most:
                raise InputError(f"The parameters' starts do not meet the limit {quoted(rule)}. Move them inside it.")
            yield Inequality(rule, tuple(weights), most)
    except InputError:
        raise
    except (AttributeError, KeyError, SyntaxError, ValueError, OverflowError, RecursionError):
        raise InputError(
            f'The limit {quoted(text)} is not a linear inequality of the parameters, such as "alpha + gamma / 2 < 1".'
        ) from None


def _linear(node: ast.expr, names: list[str]) -> np.ndarray:
    """A linear expression's weight on each parameter, and then its constant."""
    units = np.eye(len(names) + 1)
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value) * units[-1]
        case ast.Name(id=name) | ast.Attribute(value=ast.Name(id="p"), attr=name):
            if name not in names:
                hint = suggestion(name, names)
                raise InputError(f"A limit has {quoted(name)}, and the parameters are {listed(names)}.{hint}")
            return units[names.index(name)]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return _linear(node.operand, names) * (-1 if isinstance(node.op, ast.USub) else 1)
        case ast.BinOp():
            left, right = _linear(node.left, names), _linear(node.right, names)
            if isinstance(node.op, ast.Add | ast.Sub):
                return left + right if isinstance(node.op, ast.Add) else left - right
            if isinstance(node.op, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
                return left * right[-1] if left[:-1].any() else right * left[-1]
            if isinstance(node.op, ast.Div) and not right[:-1].any() and right[-1]:
                return left / right[-1]
    raise ValueError
