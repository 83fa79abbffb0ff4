"""The side and size of a position."""

import numpy as np

from garch_kernels.host import elementwise
from garch_kernels.steps.forecast.path_risk import loss_share
from gpu_garch.data.series import WHOLE

SIDES = ("long", "short")


def sign_of(side: str) -> float:
    """An outcome is the log return times this."""
    return 1.0 if side == "long" else -1.0


def loss_rate(side: str, units: str) -> float:
    """As the formula `loss_share` takes it."""
    return sign_of(side) / WHOLE[units]


def money_lost(outcomes: np.ndarray, position: float, rate: float) -> np.ndarray:
    return position * elementwise(loss_share, outcomes, rate)
