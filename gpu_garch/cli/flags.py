"""How a command declares its flags, and passes on those that were set."""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any

from typer import Option


def flag(text: str, value: str = "", *names: str) -> Any:
    return Option(*names, help=text, metavar=value or None, show_default=False)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as flags of the command's own."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        parameter.name: parameter.annotation for parameter in own if is_dataclass(parameter.annotation)
    }
    flat = [parameter for parameter in own if parameter.name not in groups]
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
    """Only what the user set, so that every default lives in the API."""
    return {
        name: value
        for name, value in values.items()
        if value is not None and value is not False and not (isinstance(value, list) and not value)
    }
