"""Reads the levels and the horizon of a VaR, whether it is forecast here or only validated."""

from typing import Any

import numpy as np

from gpu_garch.errors import InputError, finite_number, quoted, whole_number

LONGEST_HORIZON = 250


def _meant_level(given: float) -> float:
    """The level that was probably meant, by someone who wrote a confidence or a percentage."""
    if 0.5 < given < 1:
        return 1 - given
    return min(given, 100 - given) / 100 if 1 <= given < 100 else 0.01


def _one_or_many(given: Any) -> list[Any]:
    return list(np.atleast_1d(np.array(given, dtype=object)).tolist())


def read_levels(levels: Any) -> tuple[float, ...]:
    values = tuple(dict.fromkeys(finite_number("A level", level) for level in _one_or_many(levels)))
    if not values:
        raise InputError("No level was given. A level is a tail probability, such as 0.01 for a 99% VaR.")
    for level in values:
        if not 0 < level < 0.5:
            meant = _meant_level(level)
            raise InputError(
                f"The level {quoted(f'{level:g}')} is not a tail probability between 0 and 0.5. "
                f"For a {100 * (1 - meant):g}% VaR, use {meant:g}."
            )
    return values


def read_level(level: Any, caller: str) -> float:
    if len(levels := read_levels(level)) > 1:
        raise InputError(f"{caller} takes one level: the one that the forecasts were made at.")
    return levels[0]


def read_horizon(horizon: Any) -> int:
    return whole_number("horizon", horizon, 1, LONGEST_HORIZON)


def read_horizon_list(horizons: Any) -> list[int]:
    """One horizon or several, each once, in the order that they were given."""
    return list(dict.fromkeys(map(read_horizon, _one_or_many(horizons))))
