"""Losses that rank forecasters, and tests of whether their differences are more than chance."""

import numpy as np
from scipy import special

CONFIDENCE_SET_SIZE = 0.10
FEWEST_DAYS = 10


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
    if days < FEWEST_DAYS * horizon or not np.ptp(differences) > 0:
        return np.nan, np.nan
    centred, lags = differences - differences.mean(), int(4 * (days / 100) ** (2 / 9)) + 3 * (horizon - 1)
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)
    )
    statistic = float(differences.sum() / np.sqrt(variance))
    tail = special.ndtr(-abs(statistic)) if horizon == 1 else special.stdtr(days / lags, -abs(statistic))
    return statistic, float(2 * tail)


def confidence_set(losses: np.ndarray, horizon: int = 1) -> np.ndarray:
    """Each column's p-value in the model confidence set (Hansen, Lunde and Nason, 2011), from losses[day, model]."""
    if len(losses) < FEWEST_DAYS * horizon or not np.isfinite(losses).all():
        return np.full(losses.shape[1], np.nan)
    distinct, twin = np.unique(losses, axis=1, return_inverse=True)  # arch divides by zero on identical columns
    if distinct.shape[1] == 1:
        return np.ones(losses.shape[1])
    from arch.bootstrap import MCS

    block = max(int(np.sqrt(len(losses))), 2 * horizon)
    models = MCS(distinct, size=CONFIDENCE_SET_SIZE, reps=1000, block_size=block, seed=0)
    models.compute()
    return models.pvalues["Pvalue"].sort_index().to_numpy()[twin.ravel()]
