"""Records the command or the call that made a result, in a form that repeats it."""

import inspect
import shlex
from collections.abc import Callable, Mapping, Sequence
from os import PathLike, fspath
from typing import Any

LONGEST_LIST = 60
_command_line: list[str] = []


def note_command_line(arguments: Sequence[str]) -> None:
    """Record the process's command line, which from then on stands for every call."""
    _command_line[:] = ["gpu-garch", *arguments]


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return len(value) <= LONGEST_LIST and all(map(_is_plain, value))
    if isinstance(value, dict):
        return _is_plain(list(value.items()))
    return value is None or isinstance(value, str | int | float | PathLike)


def _written(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_written, value))
    return fspath(value) if isinstance(value, PathLike) else value


def command(function: Callable[..., Any], arguments: Mapping[str, Any], owner: str = "gg") -> str:
    """Write out the call of a public function, from its `locals()`.

    Data in memory go by the names of their arguments.
    """
    if _command_line:
        return shlex.join(_command_line)
    parts = []
    for name, parameter in inspect.signature(function).parameters.items():
        value = arguments[name]
        if value is parameter.default or (_is_plain(value) and value == parameter.default):
            continue
        text = repr(_written(value)) if _is_plain(value) else name
        parts.append(text if parameter.default is parameter.empty else f"{name}={text}")
    owner = owner if owner.startswith("gg") else "result"
    return f"{owner}.{function.__name__}({', '.join(parts)})"
