"""The one exception that users are meant to catch, and the checks that several layers share."""

import difflib
import numbers
from collections.abc import Collection, Iterable
from typing import Any

from garch_kernels.errors import InputError as InputError


def quoted(text: Any) -> str:
    """Put a user's text in quotes for a message, and cut it if it is very long."""
    text = str(text)
    return f'"{text}"' if len(text) <= 80 else f'"{text[:77]}..."'


def listed(names: Iterable[Any], most: int = 45) -> str:
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(given: Any, choices: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(str(given)[:200], list(choices), n=1, cutoff=0.5)
    return f" Did you mean {quoted(nearest[0])}?" if nearest else ""


def one_of(option: str, given: Any, choices: Collection[str]) -> str:
    if not isinstance(given, str) or given not in choices:
        raise InputError(
            f"{option} is {quoted(given)}, and must be one of {listed(choices)}.{suggestion(given, choices)}"
        )
    return given


def whole_number(option: str, given: Any, least: int, most: int) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or not least <= int(given) <= most:
        raise InputError(f"{option} is {given!r}, and must be a whole number from {least:,} to {most:,}.")
    return int(given)


def finite_number(option: str, given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not abs(float(given)) < float("inf"):
        raise InputError(f"{option} is {given!r}, and must be a finite number.")
    return float(given)
