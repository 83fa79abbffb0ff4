"""Declares a command's flags, parses pairs such as nu=8, and passes on the flags that were set."""

import ast
import inspect
import re
from collections.abc import Callable, Container, Iterable
from dataclasses import fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Any

from typer import Option

from gpu_garch.errors import InputError, quoted, suggestion

Text = str | None
Texts = list[str] | None
Count = int | None
"""The types of flags that may be left out."""


def flag(text: str, value: str = "", *names: str) -> Any:
    return Option(*names, help=text, metavar=value or None, show_default=False)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Present each field of a command's dataclass parameters to Typer as a flag of the command itself."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        parameter.name: parameter.annotation for parameter in parameters if is_dataclass(parameter.annotation)
    }
    flat = [parameter for parameter in parameters if parameter.name not in groups]
    flat += [parameter for group in groups.values() for parameter in inspect.signature(group).parameters.values()]

    @wraps(command)
    def call(**values: Any) -> None:
        made = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **made)

    signature = inspect.Signature([parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat])
    call.__dict__["__signature__"] = signature
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return call


def given(**values: Any) -> dict[str, Any]:
    """Keep only the values that the user set, so that every default lives in the API."""
    return {
        name: value
        for name, value in values.items()
        if value is not None and value is not False and not (isinstance(value, list) and not value)
    }


def as_flags(names: Iterable[str]) -> str:
    return ", ".join("--" + name.replace("_", "-") for name in names)


def _check_new(option: str, name: str, seen: Container[str]) -> None:
    if name in seen:
        raise InputError(f"{option} gives {quoted(name)} twice. Keep one.")


def pairs(option: str, texts: list[str] | None, read: Callable[[str], Any] = float) -> dict[str, Any] | None:
    """Read repeated NAME=VALUE texts into a mapping. It is None if there are none."""
    values: dict[str, Any] = {}
    for text in texts or []:
        name, _, value = (part.strip() for part in text.partition("="))
        _check_new(option, name, values)
        try:
            values[name] = read(value)
        except InputError:
            raise
        except (ValueError, TypeError, SyntaxError, OverflowError, RecursionError):
            example = "nu=8" if read is float else "beta=beta(20,2)"
            raise InputError(f"{option} is {quoted(text)}, and must look like {example}.") from None
    return values or None


def distribution(text: str) -> Any:
    """A SciPy distribution from text such as `beta(20, 2)`. Nothing but numbers is evaluated."""
    from scipy import stats

    call = ast.parse(text, mode="eval").body
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        raise ValueError(text)
    families = {name: family for name, family in vars(stats).items() if isinstance(family, stats.rv_continuous)}
    if call.func.id not in families:
        raise InputError(f"SciPy has no distribution {quoted(call.func.id)}.{suggestion(call.func.id, families)}")
    family = families[call.func.id]
    return family(
        *(float(ast.unparse(value)) for value in call.args),
        **{str(key.arg): float(ast.unparse(key.value)) for key in call.keywords},
    )


def amounts_of(option: str, texts: list[str]) -> Any:
    """Read holdings, given as a file's name or as NAME=AMOUNT pairs.

    A name may hold an equals sign, as EURUSD=X does.
    """
    if len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).is_file()):
        return texts[0]
    amounts: dict[str, float] = {}
    for text in [part for given in texts for part in re.split(r",(?=[^,]*=)", given)]:
        name, _, amount = (part.strip() for part in text.rpartition("="))
        _check_new(option, name, amounts)
        try:
            amounts[name] = (
                float(amount[:-1]) / 100
                if amount.endswith("%") and option in ("--weights", "--shock")
                else float(amount)
            )
        except ValueError:
            raise InputError(
                f"{option} has {quoted(text)}, and must look like AAPL=0.6, with a plain number."
            ) from None
    return amounts
