"""The rows of a series that lie between two dates, or between two labels where it has no dates."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.series import day_text
from gpu_garch.errors import InputError, quoted

Bound = str | int | None
DATA, TARGETS = ("start", "end"), ("first", "last")
"""The two pairs of options that give such a span."""


def _stamp(option: str, given: Any, is_lower: bool) -> pd.Timestamp:
    """A year or a month given as text stands for all of it."""
    try:
        if isinstance(given, str) and given[:4].isdigit():
            period = pd.Period(given)
            return period.start_time if is_lower else period.end_time
        if isinstance(given, pd.Period):
            return given.start_time if is_lower else given.end_time
        if (hasattr(given, "year") or isinstance(given, np.datetime64)) and not pd.isna(given):
            return pd.Timestamp(given).tz_localize(None)
    except (ValueError, OverflowError):
        pass
    raise InputError(f'{option} is {quoted(given)}, and must be a date such as 2020-01-31, or a year as text: "2020".')


def read_bound(option: str, given: Any) -> Bound:
    """In a form that can be saved."""
    if given is None or isinstance(given, str):
        return given
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        return int(given)
    return _stamp(option, given, option == TARGETS[0]).isoformat()


def between(index: pd.Index, lower: Any, upper: Any, name: str, options: tuple[str, str] = DATA) -> np.ndarray:
    """Which labels lie from `lower` to `upper`, inclusive. Only targets can be chosen by a label that is no date."""
    kept, both = np.ones(len(index), bool), " and ".join(options)
    for option, bound in zip(options, (lower, upper)):
        if bound is None:
            continue
        if isinstance(index, pd.DatetimeIndex):
            labels, bound = index.tz_localize(None), _stamp(option, bound, option == options[0])
        elif options == TARGETS and isinstance(bound, int):
            labels = index
        else:
            raise InputError(f"{both} (--{', --'.join(options)}) choose dates, and {name} has none.")
        kept &= labels >= bound if option == options[0] else labels <= bound
    if len(kept) and not kept.any():
        raise InputError(f"{name} runs from {day_text(index[0])} to {day_text(index[-1])}, with no row between {both}.")
    return kept
