"""Statistics that test ES forecasts. Arrays are [sample, day], and hold only days with a forecast."""

import numpy as np

AUTOCORRELATION_LAGS = 5
TAIL_SHAPE = 0.15


def du_escanciano(pit: np.ndarray, level: float, first_lag: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Du and Escanciano's (2017) tests of cumulative violations: of their mean, N(0, 1), and of their memory, χ²(5)."""
    days = pit.shape[1]
    centred = np.maximum(level - pit, 0) / level - level / 2
    mean = np.sqrt(days / (level * (1 / 3 - level / 4))) * centred.mean(axis=1)
    lags = range(first_lag, min(first_lag + AUTOCORRELATION_LAGS, days))
    covariances = np.array([(centred[:, lag:] * centred[:, :-lag]).mean(axis=1) for lag in lags]).reshape(-1, len(pit))
    return mean, days * ((covariances / (centred**2).mean(axis=1)) ** 2).sum(axis=0)


def acerbi_szekely(realized: np.ndarray, value_at_risk: np.ndarray, shortfall: np.ndarray, level: float) -> np.ndarray:
    """Acerbi and Székely's (2014) Z₂. It averages 0 for right forecasts, and is negative where risk is understated."""
    return 1 - np.where(realized < value_at_risk, realized / shortfall, 0).mean(axis=1) / level


def tail_returns(pit: np.ndarray, value_at_risk: np.ndarray, shortfall: np.ndarray, level: float) -> np.ndarray:
    """Returns that have each day's VaR and ES exactly, for Z₂'s null.

    Beyond VaR they are generalised Pareto, about as heavy as a t with 6 or 7 degrees of freedom. The null depends
    little on that shape.
    """
    excess = (np.minimum(pit / level, 1) ** -TAIL_SHAPE - 1) * (1 - TAIL_SHAPE) / TAIL_SHAPE
    return value_at_risk + (shortfall - value_at_risk) * excess
