"""Convergence diagnostics and intervals. Draws are arrays [..., chain, draw]; results keep the leading axes.

ESS and R-hat follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) and equal ArviZ's. They are written here
because a backtest needs them for thousands of windows a second.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from garch_kernels.cpu.ranks import rank_scores, short_autocovariance

FEWEST_DRAWS = 4
RHAT_LIMIT = 1.01
SHORT_LAGS = 32


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[-1] // 2
    if draws.shape[-1] % 2:
        draws = np.delete(draws, half, axis=-1)
    return draws.reshape(*draws.shape[:-2], -1, half)


@lru_cache(maxsize=8)
def _normal_scores(count: int) -> np.ndarray:
    return special.ndtri((np.arange(2 * count - 1) / 2 + 1 - 3 / 8) / (count + 1 / 4))


def _autocovariance(centred: np.ndarray) -> np.ndarray:
    """[..., lag], averaged over chains."""
    n = centred.shape[-1]
    size = min(base << max(0, int(np.ceil(np.log2(2 * n / base)))) for base in (2, 3, 5))
    spectrum = np.fft.rfft(centred, size)
    return np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=-2), size)[..., :n] / n


def _rhat(chains: np.ndarray) -> np.ndarray:
    n, means = chains.shape[-1], chains.mean(axis=-1)
    within = (np.einsum("...i,...i", chains, chains) / n - means**2).mean(axis=-1) * n / (n - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(means.var(axis=-1, ddof=1) / np.maximum(within, 0) + (n - 1) / n)


def _geyer_time(covariance: np.ndarray, between: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's autocorrelation time by Geyer's initial monotone sequence, and whether the lags given ran out."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rho = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / (covariance[:, :1] + between)
    rho[:, 0] = 1
    count = max((rho.shape[1] - 1) // 2, 1)
    pairs = rho[:, : 2 * count : 2] + rho[:, 1 : 2 * count : 2]
    ran_out = (pairs > 0).all(axis=1)
    rows, last = np.arange(len(rho)), np.where(ran_out, count - 1, (pairs > 0).argmin(axis=1))
    kept = np.where(np.arange(count) < last[:, None], np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)
    even = rho[rows, 2 * last]
    time = 2 * kept - 1 + np.where((pairs[rows, last] >= 0) | (even > 0), even, 0)
    return np.where(np.isnan(rho[:, 1]), np.nan, time), ran_out


def _ess(chains: np.ndarray) -> np.ndarray:
    """Well-mixed chains need only a few lags, so the Fourier transform is kept for the others."""
    *leading, count, n = chains.shape
    chains = chains.reshape(-1, count, n)
    means = chains.mean(axis=-1, keepdims=True)
    centred, between = chains - means, means.var(axis=1, ddof=1)
    time, ran_out = _geyer_time(short_autocovariance(centred, min(n, SHORT_LAGS)), between, n)
    if n > SHORT_LAGS and ran_out.any():
        time[ran_out] = _geyer_time(_autocovariance(centred[ran_out]), between[ran_out], n)[0]
    return (count * n / np.maximum(time, 1 / np.log10(count * n))).reshape(leading)[()]


def ess_and_rhat(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bulk ESS and rank-normalised split R-hat. Both are NaN for draws that never move."""
    halves = _halves(draws)
    count = halves.shape[-1] * halves.shape[-2]
    bulk, folded = rank_scores(halves.reshape(-1, count), _normal_scores(count)).reshape(2, *halves.shape)
    return _ess(bulk), np.maximum(_rhat(bulk), _rhat(folded))


def mcse(draws: np.ndarray) -> np.ndarray:
    """The Monte Carlo standard error of the mean."""
    return draws.std(axis=(-2, -1), ddof=1) / np.sqrt(_ess(_halves(draws)))


def iact(draws: np.ndarray) -> np.ndarray:
    """Sokal's integrated autocorrelation time. Chains shorter than 50 times it understate it."""
    covariance = _autocovariance(draws - draws.mean(axis=(-2, -1), keepdims=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        running = 2 * np.cumsum(covariance / covariance[..., :1], axis=-1) - 1
    cut = np.arange(running.shape[-1]) > 3 * running
    cut[..., -1] = True
    return np.take_along_axis(running, cut.argmax(axis=-1)[..., None], -1)[..., 0]


def nested_rhat(draws: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """R-hat between groups of chains (Margossian and others, 2024). `groups` has a label for each chain."""
    means, variances = draws.mean(axis=-1), draws.var(axis=-1, ddof=1)
    members = [groups == group for group in np.unique(groups)]
    between = np.var([means[..., own].mean(axis=-1) for own in members], axis=0, ddof=1)
    spreads = [
        means[..., own].var(axis=-1, ddof=int(own.sum() > 1)) + variances[..., own].mean(axis=-1) for own in members
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(1 + between / np.mean(spreads, axis=0))


def hpd(values: np.ndarray, probability: float) -> tuple[np.ndarray, np.ndarray]:
    """The shortest interval that holds a share of values[..., draw] (Chen and Shao, 1999)."""
    ordered, n = np.sort(values, axis=-1), values.shape[-1]
    span = min(int(probability * n), n - 1)
    first = (ordered[..., span:] - ordered[..., : n - span]).argmin(axis=-1)[..., None]
    return np.take_along_axis(ordered, first, -1)[..., 0], np.take_along_axis(ordered, first + span, -1)[..., 0]


def pareto_k(largest: np.ndarray) -> np.ndarray:
    """The shape of the weights' upper tail, from their largest logarithms, [row, weight], in rising order.

    It is Zhang and Stephens' (2009) estimate, shrunk towards 0.5 as in Pareto-smoothed importance sampling.
    """
    with np.errstate(all="ignore"):
        weights = np.exp(largest - largest[:, -1:])
        excess = weights[:, 1:] - weights[:, :1]
        n = excess.shape[1]
        points = 30 + int(np.sqrt(n))
        grid = 1 - np.sqrt(points / (np.arange(1, points + 1) - 0.5))
        rates = 1 / excess[:, -1:] + grid / (3 * excess[:, [int(n / 4 + 0.5) - 1]])
        shapes = np.log(1 - rates[:, :, None] * excess[:, None, :]).mean(axis=-1)
        rate = (special.softmax(n * (np.log(-rates / shapes) - shapes - 1), axis=1) * rates).sum(axis=1, keepdims=True)
        shape = (n * np.log1p(-rate * excess).mean(axis=1) + 5) / (n + 10)
    return np.where(np.isnan(shape), np.inf, shape)
