"""Statistics that test a series of VaR breaches.

Each takes hits[sample, day] and known[day], which is False on a day with no forecast. The samples are the real
series or simulated ones, so a statistic and its Monte Carlo null come from the same code. Where periods overlap,
`lag` is their length: the nearest breach that was known when a forecast was made.
"""

import numpy as np
from scipy.special import xlogy

DQ_LAGS = 4


def _best_loglik(ones: np.ndarray, total: np.ndarray | int) -> np.ndarray:
    return xlogy(ones, ones) + xlogy(total - ones, total - ones) - xlogy(total, total)


def kupiec(breaches: np.ndarray, days: int, level: float) -> np.ndarray:
    """Are there as many breaches as the level promises? χ²(1)."""
    promised = breaches * np.log(level) + (days - breaches) * np.log1p(-level)
    return np.maximum(2 * (_best_loglik(breaches, days) - promised), 0)


def independence(hits: np.ndarray, known: np.ndarray, lag: int = 1) -> np.ndarray:
    """Does a breach make one more likely the next day (Christoffersen, 1998)? χ²(1)."""
    pairs = known[:-lag] & known[lag:]
    before, after = hits[:, :-lag] & pairs, hits[:, lag:] & pairs
    total, starts, ends, repeats = pairs.sum(), before.sum(axis=1), after.sum(axis=1), (before & after).sum(axis=1)
    markov = _best_loglik(repeats, starts) + _best_loglik(ends - repeats, total - starts)
    return np.maximum(2 * (markov - _best_loglik(ends, total)), 0)


def dynamic_quantile(
    hits: np.ndarray, known: np.ndarray, value_at_risk: np.ndarray, level: float, lag: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Can the VaR and the last four days' hits predict a breach (Engle and Manganelli, 2004)? χ², and its degrees."""
    lags = [0, *range(lag, lag + DQ_LAGS)]
    days = lags[-1] + np.flatnonzero(np.lib.stride_tricks.sliding_window_view(known, lags[-1] + 1).all(axis=1))
    forecast = value_at_risk[days] - value_at_risk[days].mean()
    spread = forecast.std() if forecast.std() > 1e-12 * np.abs(value_at_risk[days]).max() else np.inf
    statistics, degrees = [], []
    for some in np.array_split(hits, -(-hits.size // 200_000) if len(hits) > 1 else 1):
        columns = np.empty((len(some), DQ_LAGS + 3, len(days)))
        columns[:, 0], columns[:, 1] = 1, forecast / spread
        for place, back in enumerate(lags):
            columns[:, -1 - place] = some[:, days - back] - level
        moments = columns @ columns.swapaxes(1, 2)
        values, vectors = np.linalg.eigh(moments[:, :-1, :-1])
        kept = values > 1e-10 * values[:, -1:]
        projected = (vectors * moments[:, :-1, -1:]).sum(axis=1)
        statistics.append((projected**2 / np.where(kept, values, np.inf)).sum(axis=1) / (level * (1 - level)))
        degrees.append(kept.sum(axis=1))
    return np.concatenate(statistics), np.concatenate(degrees)


def duration(hits: np.ndarray) -> np.ndarray:
    """Are the waits between breaches memoryless, against Weibull (Christoffersen and Pelletier, 2004)? χ²(1).

    The waits before the first breach and after the last are censored. It is NaN with fewer than two breaches.
    """
    samples, days = hits.shape
    sample, day = np.nonzero(hits)
    counts = hits.sum(axis=1)
    ends = np.full((samples, counts.max() + 1), days)
    ends[sample, np.arange(len(day)) - np.repeat(np.cumsum(counts) - counts, counts)] = day + 1
    waits, place = np.diff(ends, prepend=0), np.arange(ends.shape[1])
    waits[:, 0] *= ~hits[:, 0]
    logs, complete = np.log(np.maximum(waits, 1)), np.maximum(counts - 1, 1)
    complete_logs = (logs * ((place > 0) & (place < counts[:, None]))).sum(axis=1)

    def profile(shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log L at the best scale, and its slope in the shape."""
        powers = np.exp(shape[:, None] * logs) * (waits > 0)
        total = np.maximum(powers.sum(axis=1), 1e-300)
        slope = complete * (1 / shape - (powers * logs).sum(axis=1) / total) + complete_logs
        return complete * np.log(shape / total) + (shape - 1) * complete_logs, slope

    # Equal waits have no finite best shape, so the search stops at 10.
    low, high = np.full(samples, 0.01), np.full(samples, 10.0)
    for _ in range(24):
        middle = np.sqrt(low * high)
        rising = profile(middle)[1] > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.where(counts > 1, np.maximum(2 * (profile(high)[0] - profile(np.ones(samples))[0]), 0), np.nan)
