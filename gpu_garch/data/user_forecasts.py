"""Aligns a user's own forecasts with the days that they are for, gives them our signs, and checks them."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from gpu_garch.data.doubts import BAD_PITS, NO_VAR, SIGN, Bearing, Doubt
from gpu_garch.data.frames import as_frame, labelled
from gpu_garch.data.series import day_text
from gpu_garch.errors import InputError, quoted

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


LOSS, NOT_ONLY_LOSS = r"loss|verlust|perte|p[eé]rdida|perdita", r"profit|gain|gewinn|win\b|return|p.?l\b"


def as_outcomes(outcomes: pd.Series, value_at_risk: np.ndarray) -> tuple[pd.Series, list[Doubt]]:
    """Make losses negative. A column that is headed as losses has them positive if its VaR does."""
    name, days = str(outcomes.name), outcomes.dropna().index.sort_values()
    is_loss = re.search(LOSS, name.lower()) and not re.search(NOT_ONLY_LOSS, name.lower())
    if is_loss and ((value_at_risk > 0).sum() > (value_at_risk < 0).sum() or outcomes.min() >= 0):
        message = f"{quoted(name)} was taken to be positive for a loss, by its heading, so its sign was changed."
        return -outcomes, [Doubt.at(SIGN, name, days, 0, -1, f"{message} If that is wrong, call it P&L.")]
    if is_loss:
        message = (
            f"{quoted(name)} was taken to be negative for a loss, as its VaR is. If so, call it P&L. If its losses are"
            " positive, write VaR as a positive loss too."
        )
    elif outcomes.min() >= 0:
        message = 'No realized value is negative. They must be P&L or returns, or losses in a column called "loss".'
    else:
        return outcomes, []
    return outcomes, [Doubt.at(SIGN, name, days, 0, -1, message, sure=0)]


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


def _signed(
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


def named_level(name: str) -> float | None:
    """The level in a column's name: a confidence (99, 97.5, 975 or 0.99) or a tail probability (0.01, 1% or VaR_5)."""
    for number, percent in re.findall(r"(\d+(?:\.\d+)?)\s*(%?)", name):
        value = float(number) / (100 if percent else 1)
        value = float("0." + number.replace(".", "")) if re.fullmatch(r"9\d(\.?\d)?", number) else value
        if 0 < value < 1:
            return min(value, 1 - value)
    bare = re.search(BARE_PERCENT, name.lower())
    return float(bare[1].replace("_", ".")) / 100 if bare else None


BARE_PERCENT = (
    r"(?:var|(?<![a-z])(?:es|q)|risk|shortfall|quantile)[\W_]?"
    r"(0?[15]|0?2[._]5|10)(?:[\W_]?(?:pct|pc|p))?"
    r"(?![a-z\d]|[\W_](?:d\b|day)|\.\d)"
)
"""A usual level straight after the word for a VaR or an ES, unless it counts days."""


def may_be_horizon(name: str, horizon: int) -> bool:
    """Whether the number in a name such as VaR_10 may count the days, and not be a level."""
    return bool(re.search(rf"(?<![\d.]){horizon}$", name)) and named_level(name) == horizon / 100


class Forecasts(NamedTuple):
    """A user's forecasts at one level, a row for each day, with losses negative. What was not given is NaN."""

    VaR: np.ndarray
    ES: np.ndarray
    pit: np.ndarray


def checked(
    given: Forecasts, outcomes: np.ndarray, level: float, days: pd.Index, name: str
) -> tuple[Forecasts, list[str], list[Doubt]]:
    """Make a user's forecasts fit to be tested. Also returns a note of each change of sign, and the doubts."""
    doubts, is_zero = [], given.VaR == 0
    if is_zero.any():
        first, last = np.flatnonzero(is_zero)[[0, -1]]
        message = (
            f"{quoted(name)} is 0 on {is_zero.sum():,} days from {day_text(days[first])} on. They have no forecast."
        )
        doubts.append(Doubt.at(NO_VAR, name, days, first, last, message))
    value_at_risk, shortfall = np.where(is_zero, np.nan, [given.VaR, given.ES])
    value_at_risk, shortfall, notes = _signed(value_at_risk, shortfall, days)
    pit, of_pits = _agreeing(given.pit, outcomes, value_at_risk, level, days, name)
    forecasts, of_blanks = _with_worst_days(Forecasts(value_at_risk, shortfall, pit), outcomes, level, days, name)
    return forecasts, notes, doubts + of_pits + of_blanks


def _agreeing(
    pit: np.ndarray, outcomes: np.ndarray, value_at_risk: np.ndarray, level: float, days: pd.Index, name: str
) -> tuple[np.ndarray, list[Doubt]]:
    """PITs that are under the level on just the days of a breach, give or take their rounding."""
    is_breach, is_known = outcomes < value_at_risk, np.isfinite(value_at_risk)

    def contradictions(values: np.ndarray) -> int:
        return int((is_known & np.where(is_breach, values > 1.5 * level + 0.005, values < level / 1.5)).sum())

    allowed, count = max(1, is_breach.sum() / 10), contradictions(pit)
    if count <= allowed:
        return pit, []
    if contradictions(1 - pit) <= allowed:
        message = f"The PITs beside {quoted(name)} are those of the loss, so each was taken from 1."
        return 1 - pit, [Doubt.at(BAD_PITS, name, days, 0, -1, message)]
    message = (
        f"The PITs contradict the breaches of {quoted(name)} on {count:,} days, so they were not used. A PIT is under"
        f" {level:g} exactly when the VaR is breached: check that they are of the same model and the same days."
    )
    return np.full(len(pit), np.nan), [Doubt.at(BAD_PITS, name, days, 0, -1, message, sure=0)]


BY_CHANCE, LONGEST_CARRIED = 0.02, 5


def _with_worst_days(
    forecasts: Forecasts, outcomes: np.ndarray, level: float, days: pd.Index, name: str
) -> tuple[Forecasts, list[Doubt]]:
    """If the days with no VaR lost more than chance explains, test each against the last VaR before it."""
    value_at_risk = pd.Series(forecasts.VaR)
    last_known = value_at_risk.ffill(limit_area="inside").to_numpy()
    is_blank = np.isnan(forecasts.VaR) & np.isfinite(last_known) & (outcomes != 0)
    is_breach = outcomes < last_known
    hidden, rate = np.flatnonzero(is_blank & is_breach), max(level, is_breach[value_at_risk.notna()].mean())
    if not len(hidden) or bdtrc(len(hidden) - 1, is_blank.sum(), rate) > BY_CHANCE:
        return forecasts, []
    message = (
        f"{quoted(name)} is missing on {is_blank.sum():,} days, and {len(hidden):,} of those lost more than the last"
        f" VaR, which chance does not explain. That VaR was tested instead, for up to {LONGEST_CARRIED} days running."
    )
    doubt = Doubt.at(NO_VAR, name, days, hidden[0], hidden[-1], message, sure=0)
    return Forecasts(_carried(forecasts.VaR), _carried(forecasts.ES), forecasts.pit), [doubt]


def _carried(values: np.ndarray) -> np.ndarray:
    return np.asarray(pd.Series(values).ffill(limit=LONGEST_CARRIED, limit_area="inside"))


def of_own_days(doubts: Sequence[Doubt], days: pd.Index) -> Bearing:
    """How the doubts about a user's forecasts bear on each of their days."""
    return Bearing.on(doubts, days, np.arange(len(days)), np.arange(len(days)) + 1)
