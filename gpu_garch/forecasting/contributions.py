"""Where a portfolio's risk comes from, and how much of its parts' risk cancels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_garch.forecasting.dcc_fit import DccFit

STEP = 1e-4
"""Each amount is moved by this share of itself."""


class Split(NamedTuple):
    """Each array is indexed [series, level], in the portfolio's units."""

    VaR: np.ndarray
    ES: np.ndarray


def _risks(joint: DccFit, amounts: np.ndarray, is_money: bool, levels: Sequence[float], side: str) -> np.ndarray:
    """[VaR and ES, row, level]"""
    measures = joint.predictive(amounts, is_money).measures(levels, side)
    return joint.scale(is_money) * np.array([measures.VaR, measures.ES])


def contributions(joint: DccFit, amounts: np.ndarray, is_money: bool, levels: Sequence[float], side: str) -> Split:
    """Euler's: each amount times the slope of the risk of the P&L in it, scaled so that they add up to the total."""
    held = np.flatnonzero(amounts)
    moves = STEP * np.diag(amounts)[held]
    more, less = (_risks(joint, amounts + sign * moves, True, levels, side) for sign in (1, -1))
    parts = np.zeros((2, len(amounts), len(levels)))
    parts[:, held] = (more - less) / (more - less).sum(axis=1, keepdims=True)
    return Split(*parts * _risks(joint, amounts[None], is_money, levels, side))


def alone(joint: DccFit, amounts: np.ndarray, is_money: bool, levels: Sequence[float], side: str) -> Split:
    """The risk of each holding, were the rest cash."""
    held, parts = np.flatnonzero(amounts), np.zeros((2, len(amounts), len(levels)))
    parts[:, held] = _risks(joint, np.diag(amounts)[held], is_money, levels, side)
    return Split(*parts)
