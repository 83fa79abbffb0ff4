"""What counts as returns that do not move."""

import numpy as np

ZERO_SHARE = 1e-6
"""Where a Jacobian is singular at 0, a return under this share of the root mean square counts as 0."""
LONG_RUN = 5
"""A run of zeros this long suggests stale prices."""


def is_constant(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    return highest - lowest <= 1e-10 * np.abs(highest)


def run_lengths(marked: np.ndarray) -> np.ndarray:
    """For each day, how many marked days in a row end on it."""
    days = np.arange(len(marked))
    return days - np.maximum.accumulate(np.where(marked, -1, days))
