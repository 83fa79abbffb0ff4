"""Numbers and letters that vendors write where a value is missing."""

import re

import numpy as np

LETTER = re.compile(r"\.?[A-Za-z]")
"""A reason for a missing return, as CRSP, SAS and Stata write one."""
_NINES = [float(f"{'9' * whole}.{'9' * fraction}0") for whole in range(2, 10) for fraction in range(7)]
CODES = np.array([*_NINES, *(-code for code in _NINES), -66, -77, -88])


def coded(values: np.ndarray) -> np.ndarray:
    """Which values are codes. One that lies within reach of the data is a value: -99 can be a day's profit or loss."""
    suspect = np.isin(values, CODES)
    others, found = values[~suspect & np.isfinite(values)], np.zeros(len(values), bool)
    if not suspect.any() or len(others) < 3:
        return found
    for code, count in zip(*np.unique(values[suspect], return_counts=True)):
        far = abs(code - np.median(others)) > (4 if count > 1 else 8) * others.std()
        if code < 0:
            is_code = code < others.min() and (far or others.min() > 0)
        else:
            is_code = far and code > 3 * np.abs(others).max()
        found |= is_code & (values == code)
    return found
