"""Finds the program of a user's function, by running it on symbols once for each way through its conditions.

The program holds the value of every constant that the function reads, however it reaches it. So it changes whenever
the function's result could, and needs no source file.
"""

import builtins
import dis
import inspect
import linecache
import math
import numbers
import re
import sys
import textwrap
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from traceback import walk_tb
from types import CellType, CodeType, FunctionType, SimpleNamespace
from typing import Any, NoReturn

from garch_kernels.equations.program import CONSTANT, INPUTS, PARAMETER, Program, Step
from gpu_garch.arguments.equations.symbols import FUNCTIONS, Symbol, Trace, traced
from gpu_garch.errors import InputError, listed, suggestion

MAX_WAYS = 256
ALLOWED = "An equation may use arithmetic, powers, abs, min, max, conditions and the usual functions of math."
REFUSED_INSTRUCTIONS = {
    "GET_ITER|BACKWARD": "a loop",
    "BUILD_(LIST|SET|MAP|CONST_KEY_MAP)": "a list, a set or a dictionary",
    "PUSH_EXC_INFO": "try or with",
    "IMPORT_NAME": "an import, which belongs above the function",
    "STORE_(GLOBAL|ATTR|SUBSCR)": "a change to something outside the function",
    "RETURN_GENERATOR": "yield",
}
"""Patterns for the names of bytecode instructions, each with what it stands for in the user's function."""


def _source_of(code: CodeType) -> str:
    """A function's text, or nothing. For code that came from a string, Python may offer the text of another string."""
    with suppress(OSError, SyntaxError, TokenError):
        text = textwrap.dedent(inspect.getsource(code)).strip()
        if re.search(r"\blambda\b" if code.co_name == "<lambda>" else rf"\bdef\s+{re.escape(code.co_name)}\b", text):
            return text
    return ""


def line_error(name: str, code: CodeType, line: int, problem: str) -> InputError:
    """An error about an equation, which quotes one of the user's lines if its text can be found."""
    text = linecache.getline(code.co_filename, line).strip() if _source_of(code) else ""
    is_file = Path(code.co_filename).is_file()
    place = f"line {line} of {Path(code.co_filename).name if is_file else 'its cell or script'}"
    return InputError(f"The equation {name} {problem} See {place}" + (f": {text[:200]}" if text else "."))


def _codes(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of each function inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


class Parameters(SimpleNamespace):
    """The function's first argument."""

    def __getattr__(self, name: str) -> NoReturn:
        names = list(vars(self))
        raise AttributeError(f"it has no parameter {name}, only {listed(names)}.{suggestion(name, names)}".rstrip("."))


class Outside:
    """Anything from outside the function that is not a number or an allowed function. Only its contents can be read."""

    def __init__(self, tracer: "Tracer", name: str, value: Any) -> None:
        self.__tracer, self.__name, self.__value = tracer, name, value

    def __getattr__(self, name: str) -> Any:
        return self.__tracer.stand_in(f"{self.__name}.{name}", getattr(self.__value, name))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Symbol):
            raise TypeError("an index must be a constant")
        return self.__tracer.stand_in(f"{self.__name}[{key!r}]", self.__value[key])

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(f"{self.__name} cannot be used there")

    __call__ = __bool__ = __eq__ = __contains__ = _refuse


class Tracer:
    """Runs a copy of the user's function, in which every name from outside has been replaced by a stand-in."""

    def __init__(self, function: FunctionType, name: str) -> None:
        self.function, self.name = function, name
        self.constants: dict[str, Any] = {}
        """The numbers that it reads from outside, by the names that it uses for them."""
        self._copies: dict[FunctionType, FunctionType] = {}
        self._codes: set[CodeType] = set()

    def stand_in(self, name: str, value: Any) -> Any:
        if hasattr(value, "item") and getattr(value, "shape", None) == ():
            value = value.item()
        if value is None or isinstance(value, numbers.Real | str):
            self.constants |= {} if name.startswith(("math.", "np.", "numpy.")) else {name: value}
            return value
        if isinstance(value, Hashable) and callable(value) and value in FUNCTIONS:
            return traced(value)
        if isinstance(value, FunctionType) and value.__globals__ is self.function.__globals__:
            return self._copy(value)
        return Outside(self, name, value)

    def _copy(self, function: FunctionType) -> FunctionType:
        """Copy the equation, or a function of the user's that it calls."""
        if function in self._copies:
            return self._copies[function]
        code, names = function.__code__, dict[str, Any](__builtins__={})
        cells = tuple(CellType() for _ in code.co_freevars)
        copy = self._copies[function] = FunctionType(code, names, function.__name__, None, cells)
        outside = vars(builtins) | function.__globals__
        for name in self._global_names(code):
            names |= {name: self.stand_in(name, outside[name])} if name in outside else {}
        for name, cell, original in zip(code.co_freevars, cells, function.__closure__ or ()):
            with suppress(ValueError):  # it has no value yet, and using it is then an error
                cell.cell_contents = self.stand_in(name, original.cell_contents)
        defaults, last_names = function.__defaults__ or (), code.co_varnames[: code.co_argcount]
        copy.__defaults__ = tuple(map(self.stand_in, last_names[len(last_names) - len(defaults) :], defaults))
        copy.__kwdefaults__ = {key: self.stand_in(key, value) for key, value in (function.__kwdefaults__ or {}).items()}
        return copy

    def _global_names(self, whole: CodeType) -> Iterator[str]:
        """Yield the global names that some code reads, and refuse anything in it that a program cannot express."""
        for code in _codes(whole):
            self._codes.add(code)
            line = code.co_firstlineno
            for step in dis.get_instructions(code):
                line = (step.positions and step.positions.lineno) or line
                name = (
                    "STORE_GLOBAL" if step.opname == "STORE_DEREF" and step.argval in code.co_freevars else step.opname
                )
                for pattern, what in REFUSED_INSTRUCTIONS.items():
                    if re.search(pattern, name):
                        raise line_error(self.name, code, line, f"cannot be compiled, since it has {what}. {ALLOWED}")
                if name == "LOAD_GLOBAL":
                    yield step.argval

    def blame(self, error: Exception, problem: str) -> InputError:
        """An error that quotes the last of the user's lines in another error's traceback."""
        lines = [(frame.f_code, line) for frame, line in walk_tb(error.__traceback__) if frame.f_code in self._codes]
        return (
            line_error(self.name, *lines[-1], problem) if lines else InputError(f"The equation {self.name} {problem}")
        )

    def blame_result(self, function: Callable[..., Any], arguments: Sequence[Any], problem: str) -> InputError:
        """An error that quotes the line from which a call returns."""
        lines, usual = [], sys.getprofile()
        sys.setprofile(
            lambda frame, event, _: lines.append((frame.f_code, frame.f_lineno)) if event == "return" else None
        )
        try:
            function(*arguments)
        finally:
            sys.setprofile(usual if callable(usual) else None)
        return line_error(self.name, *lines[-1], problem)

    def program(self, parameters: Sequence[str], inputs: int) -> Program:
        """`inputs` is the number of the function's arguments after its parameters."""
        trace, copy, ways = Trace(), self._copy(self.function), list[InputError | None]()
        steps = [Step(PARAMETER, value=place) for place in range(len(parameters))] + list(map(Step, INPUTS))
        symbols = [Symbol(trace, trace.place(step)) for step in steps]
        arguments = (Parameters(**dict(zip(parameters, symbols))), *symbols[len(parameters) :][:inputs])

        def explore(answers: dict[int, bool]) -> int:
            """The place of the result, given some answers and any outcome of the conditions that come after them."""
            trace.answers = dict(answers)
            result, error = self._run(copy, arguments)
            ways.append(error)
            if len(ways) > MAX_WAYS:
                raise InputError(
                    f"The equation {self.name} has over {MAX_WAYS} possible paths through its conditions. Write some"
                    " as factors, as in p.gamma * (shock < 0)."
                )
            place, asked = trace.place_of(result), list(trace.answers.items())
            for count in range(len(asked) - 1, len(answers) - 1, -1):
                condition = asked[count][0]
                place = trace.either(condition, place, explore(dict(asked[:count]) | {condition: False}))
            return place

        result = explore({})
        if all(ways) and ways[0]:
            raise ways[0]
        return trace.program(result)

    def _run(self, copy: FunctionType, arguments: Sequence[Any]) -> tuple[Any, InputError | None]:
        """Take one way through the function. One with no result may be impossible, so it is only an invalid day."""
        try:
            result = copy(*arguments)
        except UnboundLocalError as error:
            return math.nan, self.blame(error, f"cannot be compiled: {error}.")
        except Exception as error:
            reason = (
                re.sub(r"'?(Symbol|Outside)'?", lambda match: _IN_WORDS[match[1]], str(error)) or type(error).__name__
            )
            is_explained = isinstance(error, NameError) or "no parameter" in reason
            problem = f"cannot be compiled: {reason.rstrip('.')}{'' if reason.endswith('?') else '.'}"
            raise self.blame(error, problem if is_explained else f"{problem} {ALLOWED}") from None
        if isinstance(result, Symbol | numbers.Real):
            return result, None
        fault = self.blame_result(copy, arguments, "must return one number, which is the next day's variance.")
        if result is not None:
            raise fault
        return math.nan, fault

    def source(self, program: Program, parameters: Sequence[str]) -> str:
        """The text of its constants, of any functions that it calls, and of itself. Failing that, of its program."""
        texts = [_source_of(function.__code__) for function in reversed(self._copies)]
        if not all(texts):
            return "\n".join(f"v{place} = {_step_text(step, parameters)}" for place, step in enumerate(program))
        constants = "\n".join(f"{name} = {value!r}" for name, value in self.constants.items())
        return "\n\n".join(filter(None, [constants, *texts]))


_IN_WORDS = {"Symbol": "a varying number", "Outside": "something that is not a number"}


def _step_text(step: Step, parameters: Sequence[str]) -> str:
    if step.operation in (CONSTANT, PARAMETER):
        return repr(step.value) if step.operation == CONSTANT else f"p.{parameters[int(step.value)]}"
    return step.operation + (f"({', '.join(f'v{place}' for place in step.operands)})" if step.operands else "")
