"""Aligns a user's own forecasts with the days that they are for, and gives them this package's signs."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.frames import as_frame, labelled
from gpu_garch.data.series import day_text
from gpu_garch.errors import InputError

ONE_SIGN = 0.9
"""The share of days that must agree on whether a loss is positive."""
SIZE_FACTOR = 8
"""A VaR that is typically this many times too large or too small is in other units."""


def read_outcomes(realized: Any, caller: str) -> pd.Series:
    """Read one series of realized outcomes, in the order given."""
    frame = as_frame(realized, "realized")
    if frame.shape[1] != 1 or not len(frame):
        raise InputError(f"{caller} takes one level, and one series of realized returns that is not empty.")
    return frame.iloc[:, 0]


def on_days(values: Any, what: str, given: pd.Index, days: pd.Index) -> np.ndarray:
    """Align one series with `days`.

    A list or an array has a value for each of the labels `given`, and a number is for all.
    """
    frame = labelled([values] * len(given) if np.isscalar(values) else values, what, given)
    if frame.shape[1] != 1 or not frame.index.isin(days).any() or np.isinf(frame.to_numpy()).any():
        raise InputError(f"{what} must be one series with no infinite value, on the same days as realized.")
    return frame.reindex(days).to_numpy()[:, 0]


def lined_up(
    outcomes: pd.Series, value_at_risk: Any, expected_shortfall: Any, pit: Any, days: pd.Index
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The outcomes, VaR, ES and PITs at `days`. ES and the PITs are all NaN if they were not given."""

    def at_days(values: Any, what: str) -> np.ndarray:
        return on_days(values, what, outcomes.index, days)

    def if_any(values: Any, what: str) -> np.ndarray:
        return np.full(len(days), np.nan) if values is None else at_days(values, what)

    returns, forecasts = at_days(outcomes, "realized"), at_days(value_at_risk, "value_at_risk")
    shortfall, pit = if_any(expected_shortfall, "expected_shortfall"), if_any(pit, "pit")
    check_pit(pit)
    return returns, forecasts, shortfall, pit


def check_pit(pit: np.ndarray) -> None:
    if ((pit < 0) | (pit > 1)).any():
        raise InputError("pit must lie between 0 and 1.")


def _as_return(values: np.ndarray, what: str, notes: list[str]) -> np.ndarray:
    positive, negative = int((values > 0).sum()), int((values < 0).sum())
    if max(positive, negative) < ONE_SIGN * (positive + negative):
        raise InputError(
            f"{what} is positive on {positive:,} days and negative on {negative:,}, so it is unclear which is a loss."
            " Check the column, and give it one sign."
        )
    if positive <= negative:
        return values
    exceptions = f" On {negative:,} days it was negative, which then stands for a gain." if negative else ""
    notes.append(f"{what} is written as a positive loss, so its sign was changed: here a loss is negative.{exceptions}")
    return -values


def signed(
    value_at_risk: np.ndarray, shortfall: np.ndarray, days: pd.Index
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Make losses negative in VaR and ES, and return a note of each change. ES is all NaN if it was not given."""
    notes: list[str] = []
    if np.isnan(value_at_risk).all():
        raise InputError(f"There is no VaR for any day from {day_text(days[0])} to {day_text(days[-1])}.")
    value_at_risk, shortfall = _as_return(value_at_risk, "VaR", notes), _as_return(shortfall, "ES", notes)
    if (milder := shortfall > value_at_risk).any():
        problem = f"ES is a smaller loss than VaR on {milder.sum():,} days, first at {day_text(days[milder][0])}"
        if milder.sum() > 0.5 * np.isfinite(shortfall).sum():
            raise InputError(f"{problem}. Check that the two are not swapped, and are at the same level.")
        notes.append(f"{problem}, which cannot be at one level.")
    return value_at_risk, shortfall, notes


def size_warning(value_at_risk: np.ndarray, realized: np.ndarray) -> str:
    """Warn if the VaR, which is typically twice the size of the outcomes, seems to be in other units.

    Otherwise it is empty.
    """
    size = np.sqrt(np.nanmean(realized**2))
    ratio = np.nanmedian(np.abs(value_at_risk)) / size if size else 2.0
    if 1 / SIZE_FACTOR < ratio / 2 < SIZE_FACTOR:
        return ""
    return f"VaR is typically {ratio:.3g} times the size of the realized values, so the two seem to have other units."
