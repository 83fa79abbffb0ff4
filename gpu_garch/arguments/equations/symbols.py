"""Symbols, which stand in for numbers while a user's function runs, and record what it does with them as a program."""

import math
import numbers
import operator
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from garch_kernels.equations.program import CONSTANT, Program, Step

LARGEST_WHOLE_POWER = 64


class Trace:
    """Every distinct step that has been recorded, and the answers that one run of the function gives its conditions."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._places: dict[Step, int] = {}
        self.answers: dict[int, bool] = {}
        """By the place of the condition, in the order that they were asked. A new one is answered with True."""

    def place(self, step: Step) -> int:
        if step not in self._places:
            self._places[step] = len(self.steps)
            self.steps.append(step)
        return self._places[step]

    def place_of(self, value: Any) -> int:
        if isinstance(value, Symbol):
            return value.place
        if not isinstance(value, numbers.Real):
            raise TypeError(f"it needs a number, and has a value of the type {type(value).__name__}")
        return self.place(Step(CONSTANT, value=float(value)))

    def either(self, condition: int, first: int, second: int) -> int:
        """The place of `first if condition else second`. The choice moves inwards, so that shared work is done once."""
        if first == second:
            return first
        (operation, operands, _), other = self.steps[first], self.steps[second]
        if operands and operation == other.operation and sum(map(operator.ne, operands, other.operands)) == 1:
            return self.place(Step(operation, tuple(map(partial(self.either, condition), operands, other.operands))))
        return self.place(Step("if", (condition, first, second)))

    def program(self, result: int) -> Program:
        """Only the steps that lead to a result, in an order that depends on nothing but its formula."""
        renumbered: dict[int, int] = {}
        pending = [result]
        while pending:
            if waiting := [place for place in self.steps[pending[-1]].operands if place not in renumbered]:
                pending.append(waiting[0])
            else:
                renumbered[pending.pop()] = len(renumbered)
        steps = (self.steps[place] for place in renumbered)
        return tuple(step._replace(operands=tuple(renumbered[place] for place in step.operands)) for step in steps)


def applied(operation: str, *operands: Any) -> "Symbol":
    """Record an operation on some values, of which at least one is a symbol."""
    trace = next(operand.trace for operand in operands if isinstance(operand, Symbol))
    return Symbol(trace, trace.place(Step(operation, tuple(map(trace.place_of, operands)))))


def _power(base: Any, exponent: Any) -> Any:
    """A constant power that is whole or a half needs no logarithm, and a whole one allows a negative base."""
    if isinstance(exponent, Symbol) or (2 * exponent) % 1 or abs(exponent) > LARGEST_WHOLE_POWER:
        return applied("power", base, exponent)
    if exponent < 0:
        return 1 / _power(base, -exponent)
    if exponent < 2:
        return {0: 1.0, 0.5: applied("sqrt", base), 1: base, 1.5: base * applied("sqrt", base)}[exponent]
    half = _power(base, exponent // 2)
    return half * half * _power(base, exponent % 2) if exponent % 2 else half * half


def _floor_division(first: Any, second: Any) -> "Symbol":
    return applied("floor", first / second)


def _remainder(first: Any, second: Any) -> "Symbol":
    return first - second * _floor_division(first, second)


def _both_ways(function: Callable[[Any, Any], Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The method of an operator, and that of its reflection."""
    return (lambda symbol, other: function(symbol, other)), (lambda symbol, other: function(other, symbol))


class Symbol:
    """A number that is not yet known. A condition is 1 or 0."""

    __slots__ = ("place", "trace")

    def __init__(self, trace: Trace, place: int) -> None:
        self.trace, self.place = trace, place

    __add__, __radd__ = _both_ways(partial(applied, "add"))
    __sub__, __rsub__ = _both_ways(partial(applied, "subtract"))
    __mul__, __rmul__ = _both_ways(partial(applied, "multiply"))
    __truediv__, __rtruediv__ = _both_ways(partial(applied, "divide"))
    __floordiv__, __rfloordiv__ = _both_ways(_floor_division)
    __mod__, __rmod__ = _both_ways(_remainder)
    __pow__, __rpow__ = _both_ways(_power)
    __lt__, __gt__ = _both_ways(partial(applied, "less"))
    __le__, __ge__ = _both_ways(partial(applied, "at_most"))
    __and__, __rand__ = _both_ways(partial(applied, "min"))
    __or__, __ror__ = _both_ways(partial(applied, "max"))

    def __eq__(self, other: object) -> Any:
        return applied("equal", self, other)

    def __ne__(self, other: object) -> Any:
        return 1 - applied("equal", self, other)

    def __neg__(self) -> "Symbol":
        return applied("negate", self)

    def __pos__(self) -> "Symbol":
        return self

    def __abs__(self) -> "Symbol":
        return applied("abs", self)

    def __bool__(self) -> bool:
        return self.trace.answers.setdefault(self.place, True)


def _log(value: Any, base: Any = None) -> Any:
    return applied("log", value) if base is None else traced(math.log)(value) / traced(math.log)(base)


def _truncated(value: Symbol) -> Symbol:
    return applied("copysign", applied("floor", abs(value)), value)


def _cosine(value: Symbol) -> Symbol:
    return applied("sin", value + math.pi / 2)


def _other_side(value: Symbol) -> Symbol:
    return applied("sqrt", (1 - value) * (1 + value))


_OWN_STEPS = ("sqrt", "exp", "expm1", "log1p", "tanh", "sinh", "asinh", "sin", "atan", "atan2", "erfc", "lgamma")
_OF_MATH: dict[str, Callable[..., Any]] = {
    **{name: partial(applied, name) for name in (*_OWN_STEPS, "gamma", "floor", "copysign")},
    "fabs": abs,
    "pow": _power,
    "log": _log,
    "log2": lambda value: _log(value, 2),
    "log10": lambda value: _log(value, 10),
    "exp2": lambda value: _power(2, value),
    "cbrt": lambda value: applied("copysign", _power(abs(value), 1 / 3), value),
    "hypot": lambda *sides: applied("sqrt", reduce(operator.add, (side * side for side in sides))),
    "ceil": lambda value: -applied("floor", -value),
    "trunc": _truncated,
    "fmod": lambda first, second: first - second * _truncated(first / second),
    "erf": lambda value: 1 - applied("erfc", value),
    "cosh": lambda value: (applied("exp", value) + applied("exp", -value)) / 2,
    "acosh": lambda value: _log(value + applied("sqrt", (value - 1) * (value + 1))),
    "atanh": lambda value: applied("log1p", 2 * value / (1 - value)) / 2,
    "cos": _cosine,
    "tan": lambda value: applied("sin", value) / _cosine(value),
    "asin": lambda value: applied("atan2", value, _other_side(value)),
    "acos": lambda value: applied("atan2", _other_side(value), value),
}


def _extreme(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def pair(*values: Any) -> Any:
        return applied(function.__name__, *values) if has_symbol(values) else function(*values)

    return lambda first, second, *others: reduce(pair, (second, *others), first)


FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): function for name, function in _OF_MATH.items()},
    **{getattr(np, name): _OF_MATH[name] for name in ("sqrt", "exp", "expm1", "log", "log1p", "tanh", "copysign")},
    **dict.fromkeys((abs, np.abs), abs),
    **dict.fromkeys((pow, np.power), _power),
    **dict.fromkeys((min, np.minimum), _extreme(min)),
    **dict.fromkeys((max, np.maximum), _extreme(max)),
    float: operator.pos,
    int: _truncated,
    np.sign: lambda value: (value > 0) - (value < 0),
    np.where: lambda condition, first, second: first if condition else second,
}
"""What each function that an equation may call does with symbols."""


def has_symbol(values: tuple[Any, ...]) -> bool:
    return any(isinstance(value, Symbol) for value in values)


def traced(function: Callable[..., Any]) -> Callable[..., Any]:
    """One of the `FUNCTIONS`, in a form that takes both symbols and numbers."""

    def call(*arguments: Any) -> Any:
        if not has_symbol(arguments):
            return float(function(*arguments))
        with suppress(ValueError), np.errstate(all="ignore"):
            function(*(2.0 for _ in arguments))  # so that a wrong number of arguments gets Python's own error
        return FUNCTIONS[function](*arguments)

    return call
