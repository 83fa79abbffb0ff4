"""The tests of expected shortfall: those of Du and Escanciano (2017), and of Acerbi and Székely (2014)."""

import numpy as np

AUTOCORRELATION_LAGS = 5
TAIL_SHAPE = 0.15
"""If only ES is known, losses beyond VaR are taken as generalised Pareto with this shape, like a t(6) or t(7)."""


def du_escanciano(pit: np.ndarray, level: float, first_lag: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Du and Escanciano's (2017) tests of cumulative violations: of their mean, N(0, 1), and of their memory, χ²(5).

    pit[run, day] holds only days with a forecast.
    """
    days = pit.shape[1]
    centred = np.maximum(level - pit, 0) / level - level / 2
    mean = np.sqrt(days / (level * (1 / 3 - level / 4))) * centred.mean(axis=1)
    lags = range(first_lag, min(first_lag + AUTOCORRELATION_LAGS, days))
    covariances = np.array([(centred[:, lag:] * centred[:, :-lag]).mean(axis=1) for lag in lags]).reshape(-1, len(pit))
    return mean, days * ((covariances / (centred**2).mean(axis=1)) ** 2).sum(axis=0)


def acerbi_szekely(shares: np.ndarray, promised: float) -> np.ndarray:
    """Acerbi and Székely's (2014) Z₂, from the sum of each breach over its ES, and the expected number of breaches.

    It averages 0 for right forecasts, and is negative where risk is understated.
    """
    return 1 - shares / promised


def tail_returns(rarity: np.ndarray, value_at_risk: np.ndarray, shortfall: np.ndarray) -> np.ndarray:
    """The return of each breach, from its rarity, under a tail that has that day's VaR and ES exactly."""
    excess = (rarity**-TAIL_SHAPE - 1) * (1 - TAIL_SHAPE) / TAIL_SHAPE
    return value_at_risk + (shortfall - value_at_risk) * excess


def tail_rarity(realized: np.ndarray, value_at_risk: np.ndarray, shortfall: np.ndarray) -> np.ndarray:
    """The inverse of `tail_returns`. An ES that is not beyond its VaR allows no breach any depth."""
    gap = np.maximum(value_at_risk - shortfall, 1e-9 * np.abs(shortfall))
    excess = (value_at_risk - realized) / gap
    return (1 + excess * TAIL_SHAPE / (1 - TAIL_SHAPE)) ** (-1 / TAIL_SHAPE)
