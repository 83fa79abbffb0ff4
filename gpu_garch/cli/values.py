"""Reads the flags whose values are pairs, such as nu=8."""

import ast
import re
from collections.abc import Callable, Container
from pathlib import Path
from typing import Any

from gpu_garch.errors import InputError, quoted, suggestion


def _check_new(option: str, name: str, seen: Container[str]) -> None:
    if name in seen:
        raise InputError(f"{option} gives {quoted(name)} twice. Keep one.")


def pairs(option: str, texts: list[str] | None, read: Callable[[str], Any] = float) -> dict[str, Any] | None:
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
    families = {name: own for name, own in vars(stats).items() if isinstance(own, stats.rv_continuous)}
    if call.func.id not in families:
        raise InputError(f"SciPy has no distribution {quoted(call.func.id)}.{suggestion(call.func.id, families)}")
    family = families[call.func.id]
    return family(
        *(float(ast.unparse(value)) for value in call.args),
        **{str(key.arg): float(ast.unparse(key.value)) for key in call.keywords},
    )


def amounts_of(option: str, texts: list[str]) -> Any:
    """A file's name, or pairs. A series' own name may hold an equals sign, as EURUSD=X does."""
    if len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).is_file()):
        return texts[0]
    amounts: dict[str, float] = {}
    for text in [part for given in texts for part in re.split(r",(?=[^,]*=)", given)]:
        name, _, amount = (part.strip() for part in text.rpartition("="))
        _check_new(option, name, amounts)
        try:
            amounts[name] = float(amount)
        except ValueError:
            raise InputError(
                f"{option} has {quoted(text)}, and must look like AAPL=0.6, with a plain number."
            ) from None
    return amounts
