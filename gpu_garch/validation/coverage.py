"""The coverage tests of a series of VaR breaches: Kupiec's, Christoffersen's, and the duration test.

Each takes hits[run, day], and known[day], which is False on a day with no forecast. A run is the real series or a
simulated one, so a statistic and its Monte Carlo null come from the same code. Where periods overlap, `lag` is their
length, which is the distance to the nearest breach that was known when a forecast was made.
"""

from functools import lru_cache

import numpy as np
from scipy.special import betaln, xlogy


def _best_loglik(ones: np.ndarray, total: np.ndarray | int) -> np.ndarray:
    return xlogy(ones, ones) + xlogy(total - ones, total - ones) - xlogy(total, total)


def kupiec(breaches: np.ndarray, days: int, level: float) -> np.ndarray:
    """Kupiec's (1995) likelihood ratio, which tests whether there are as many breaches as the level promises.

    It is χ²(1).
    """
    promised = breaches * np.log(level) + (days - breaches) * np.log1p(-level)
    return np.maximum(2 * (_best_loglik(breaches, days) - promised), 0)


@lru_cache(maxsize=32)
def exact_kupiec(days: int, level: float) -> np.ndarray:
    """The exact p-value of Kupiec's test for each number of breaches, from the binomial distribution."""
    counts = np.arange(days + 1)
    ways = -betaln(counts + 1, days - counts + 1) - np.log(days + 1)
    chances = np.exp(ways + counts * np.log(level) + (days - counts) * np.log1p(-level))
    statistics = kupiec(counts, days, level)
    order = np.argsort(-statistics)
    as_large = np.searchsorted(-statistics[order], 1e-9 - statistics, side="right")
    return np.minimum(chances[order].cumsum()[as_large - 1], 1.0)


def independence(hits: np.ndarray, known: np.ndarray, lag: int = 1) -> np.ndarray:
    """Christoffersen's (1998) likelihood ratio, which tests whether a breach makes the next more likely.

    It is χ²(1).
    """
    pairs = known[:-lag] & known[lag:]
    before, after = hits[:, :-lag] & pairs, hits[:, lag:] & pairs
    total, starts, ends, repeats = pairs.sum(), before.sum(axis=1), after.sum(axis=1), (before & after).sum(axis=1)
    markov = _best_loglik(repeats, starts) + _best_loglik(ends - repeats, total - starts)
    return np.maximum(2 * (markov - _best_loglik(ends, total)), 0)


def duration(hits: np.ndarray) -> np.ndarray:
    """Christoffersen and Pelletier's (2004) χ²(1) test of memoryless waits between breaches, against Weibull.

    The waits before the first breach and after the last are censored. It is NaN with fewer than two breaches.
    """
    runs, days = hits.shape
    run, day = np.nonzero(hits)
    counts = hits.sum(axis=1)
    ends = np.full((runs, counts.max() + 1), days)
    ends[run, np.arange(len(day)) - np.repeat(np.cumsum(counts) - counts, counts)] = day + 1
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
    low, high = np.full(runs, 0.01), np.full(runs, 10.0)
    for _ in range(24):
        middle = np.sqrt(low * high)
        rising = profile(middle)[1] > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.where(counts > 1, np.maximum(2 * (profile(high)[0] - profile(np.ones(runs))[0]), 0), np.nan)
