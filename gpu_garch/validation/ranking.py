"""Losses that rank forecasters, and tests of whether their differences are more than chance."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

CONFIDENCE_SET_SIZE = 0.10
MIN_DAYS = 10
RESAMPLES = 1000


class LossFunction(NamedTuple):
    column: str
    """Its column in a backtest's summary."""
    words: str
    needs: str
    """What a forecast must have, to be scored by it."""
    varies_by_level: bool = False
    is_logarithmic: bool = False
    """Whether the data's units shift it, so that two are compared by their difference and not their ratio."""
    sign: float = 1.0
    """It is −1 for a score, of which more is better."""


QUANTILE = "quantile"
LOSSES = {
    QUANTILE: LossFunction("quantile_loss", "quantile loss", "a VaR", varies_by_level=True),
    "joint": LossFunction("joint_loss", "joint VaR and ES loss", "an ES", varies_by_level=True, is_logarithmic=True),
    "qlike": LossFunction("qlike", "QLIKE", "a volatility", is_logarithmic=True),
    "squared_error": LossFunction("squared_error", "squared error", "a volatility"),
    "log_score": LossFunction("log_score", "log score", "a density", is_logarithmic=True, sign=-1.0),
}
"""The losses that can rank a backtest's models."""


def quantile_loss(realized: np.ndarray, value_at_risk: np.ndarray, level: float) -> np.ndarray:
    return (level - (realized < value_at_risk)) * (realized - value_at_risk)


def joint_loss(realized: np.ndarray, value_at_risk: np.ndarray, shortfall: np.ndarray, level: float) -> np.ndarray:
    """The Fissler–Ziegel loss of degree zero (Patton, Ziegel and Chen, 2019). It is NaN unless ES is negative."""
    shortfall = np.where(shortfall < 0, shortfall, np.nan)
    return (value_at_risk - np.maximum(value_at_risk - realized, 0) / level) / shortfall + np.log(-shortfall) - 1


def qlike(variance: np.ndarray, proxy: np.ndarray) -> np.ndarray:
    """In Patton's (2011) form, which allows a proxy of 0."""
    return np.log(variance) + proxy / variance


def diebold_mariano(differences: np.ndarray, horizon: int = 1) -> tuple[float, float]:
    """The mean loss difference over its Newey–West standard error, and the two-sided p-value.

    Overlapping periods need many lags, and the error is then itself uncertain, so the p-value is Student's.
    """
    days = len(differences)
    if days < MIN_DAYS * horizon or not np.ptp(differences) > 0:
        return np.nan, np.nan
    centred, lags = differences - differences.mean(), int(4 * (days / 100) ** (2 / 9)) + 3 * (horizon - 1)
    covariances = [(1 - lag / (lags + 1)) * centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]
    variance = centred @ centred + 2 * sum(covariances)
    statistic = float(differences.sum() / np.sqrt(variance))
    tail = special.ndtr(-abs(statistic)) if horizon == 1 else special.stdtr(days / lags, -abs(statistic))
    return statistic, float(2 * tail)


@lru_cache(maxsize=2)
def _resamples(days: int, block: int) -> np.ndarray:
    """[resample, day]: how often the stationary bootstrap (Politis and Romano, 1994) draws each day."""
    generator, places = np.random.Generator(np.random.PCG64(days)), np.arange(days)
    counts = np.empty((RESAMPLES, days), np.uint8)
    for resample in counts:
        block_starts = np.maximum.accumulate(places * (generator.random(days) < 1 / block))
        drawn = generator.integers(days, size=days)[block_starts] + places - block_starts
        resample[:] = np.bincount(drawn % days, minlength=days)
    return counts


def confidence_set(losses: np.ndarray, horizon: int = 1) -> np.ndarray:
    """Each column's p-value in the model confidence set (Hansen, Lunde and Nason, 2011), from losses[day, model].

    It is their range test. arch's draws its resamples afresh each time, which would take most of a panel's summary.
    """
    days, models = losses.shape
    if days < MIN_DAYS * horizon or not np.isfinite(losses).all():
        return np.full(models, np.nan)
    counts, means = _resamples(days, max(int(np.sqrt(days)), 2 * horizon)), losses.mean(axis=0)
    errors = np.concatenate([some @ losses for some in np.split(counts, 10)]) / days - means
    gaps, gap_errors = means[:, None] - means, errors[:, :, None] - errors[:, None]
    spreads = np.sqrt((gap_errors**2).mean(axis=0))
    spreads[spreads <= 1e-12 * np.abs(means).max()] = np.inf  # of a model and itself, or its twin
    gaps, gap_errors = gaps / spreads, gap_errors / spreads
    p_values, left, largest = np.ones(models), np.arange(models), 0.0
    while (remaining := gaps[left[:, None], left]).max() > 0:
        null = gap_errors[:, left[:, None], left].max(axis=(1, 2))
        largest = max(largest, (null > remaining.max()).mean())
        worst = np.isclose(remaining.max(axis=1), remaining.max(), rtol=1e-9)
        p_values[left[worst]], left = largest, left[~worst]
    return p_values
