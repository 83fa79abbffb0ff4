"""The integral of a model's prior over its support, which the log evidence divides by and the samplers never need.

A parameter that is in no limit takes its mass from its distribution function. Those that are in some limit are
integrated together, by adaptive importance sampling. In the parameters' natural units that integral is usually the same
for every window and every error distribution, so it is computed once.
"""

import json
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from garch_kernels import priors as families
from garch_kernels.model.spec import ModelSpec
from garch_kernels.model.target import COUNT, READS, RIDGE
from gpu_garch.model.parameters import Scales, natural_units
from gpu_garch.model.priors import PriorSpec
from gpu_garch.model.starts import typical_start
from gpu_garch.model.support import Support, scaled_limits

IN_SCIPY = {
    families.FLAT: "uniform",
    families.NORMAL: "norm",
    families.GAMMA: "gamma",
    families.BETA: "beta",
    families.INVERSE_GAMMA: "invgamma",
    families.LOG_NORMAL: "lognorm",
    families.STUDENT: "t",
    families.LAPLACE: "laplace",
    families.LOG_LOGISTIC: "fisk",
}
ROUNDS, ROUND_POINTS = 12, 4096
BATCHES, BATCH_POINTS, WANTED_ERROR = 32, 32_768, 0.005
FREEDOM = 5
"""The degrees of freedom of the proposal, which is a multivariate t."""


@lru_cache(maxsize=256)
def _standard(family: float, a: float, b: float) -> tuple[Any, float]:
    """SciPy's form of a standardised prior, and the logarithm of the integral of the kernels' form of it."""
    from scipy import stats

    distribution = getattr(stats, IN_SCIPY[int(family)])
    frozen, is_plain = distribution(*(a, b)[: distribution.numargs]), families.is_plain(family, a)
    ours = families.plain_log_density(family, 0.5) if is_plain else families.other_log_density(family, 0.5, a, b)
    return frozen, ours - frozen.logpdf(0.5)


def _mass_between(distribution: Any, ends: np.ndarray) -> np.ndarray:
    """From whichever tail keeps the digits."""
    (below_low, below_high), (above_low, above_high) = distribution.cdf(ends), distribution.sf(ends)
    return np.asarray(np.where(below_low < 0.5, below_high - below_low, above_low - above_high))


def _from_line(z: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Map the real line to an interval, and also return the log Jacobian. Far out the map is exponential."""
    if np.isfinite(high - low):
        return low + (high - low) * special.expit(z), np.log(high - low) + special.log_expit(z) + special.log_expit(-z)
    if np.isfinite(low) or np.isfinite(high):
        return (low + np.exp(z) if np.isfinite(low) else high - np.exp(z)), z
    return np.sinh(z), np.logaddexp(z, -z) - np.log(2)


def _to_line(value: float, low: float, high: float) -> float:
    if np.isfinite(high - low):
        return float(special.logit((value - low) / (high - low)))
    return float(np.log(min(value - low, high - value)) if np.isfinite([low, high]).any() else np.arcsinh(value))


@lru_cache(maxsize=256)
def _joint_log_mass(problem: str) -> tuple[float, float]:
    """The log probability that independent priors give a region, and its Monte Carlo error.

    The problem is JSON, so that it can be a key. It has a row for each parameter: its `Density`, its bounds, and the
    centre and spread of its starts. Then come the limits and their forms.
    """
    from scipy.stats import multivariate_t

    rows, limits, forms = map(np.array, json.loads(problem))
    priors, bounds, (centre, spread) = rows[:, :5], rows[:, 5:7], rows[:, 7:].T
    region, generator = Support(bounds, limits, forms, ()), np.random.default_rng(0)
    mean = np.array([_to_line(centre[p], *bounds[p]) for p in region.free])
    slopes = np.exp([_from_line(z, *bounds[p])[1] for z, p in zip(mean, region.free)])
    shape = np.diag(np.minimum(spread[region.free] / slopes, 1.0) ** 2)

    def weighed(count: int) -> tuple[np.ndarray, np.ndarray]:
        root, standard = np.linalg.cholesky(shape), multivariate_t(0 * mean, df=FREEDOM)
        drawn = standard.rvs(count, random_state=generator).reshape(count, -1)
        points, theta = mean + drawn @ root.T, np.tile(bounds[:, 0], (count, 1))
        logs = np.log(np.diag(root)).sum() - standard.logpdf(drawn)
        for z, p in zip(points.T, region.free):
            (family, location, scale, a, b), (theta[:, p], log_jacobian) = priors[p], _from_line(z, *bounds[p])
            logs += _standard(family, a, b)[0].logpdf((theta[:, p] - location) / scale) - np.log(scale) + log_jacobian
        return points, np.where(region.contains(theta) & np.isfinite(logs), logs, -np.inf)

    with np.errstate(all="ignore"):
        for _ in range(ROUNDS + 2 * len(mean)):
            points, logs = weighed(ROUND_POINTS)
            if len(inside := np.sort(logs[logs > -np.inf])) <= 4 * len(mean):
                shape = shape / 4
                continue
            weights = np.exp(np.minimum(logs - inside[-min(len(inside), 4 * len(mean) + 16)], 0))  # the largest are cut
            mean = np.average(points, axis=0, weights=weights)
            shape = 0.85 * np.atleast_2d(np.cov(points.T, aweights=weights)) + 0.15 * shape
        logs = np.empty(0)
        for _ in range(BATCHES):
            logs = np.r_[logs, weighed(BATCH_POINTS)[1]]
            weights = np.exp(logs - logs.max())
            if (error := weights.std() / weights.mean() / np.sqrt(len(logs))) <= WANTED_ERROR:
                break
        return float(logs.max() + np.log(weights.mean())), float(error)


def _limited(spec: ModelSpec, support: Support) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places of the parameters that are in some limit, and the limits and their forms over those alone."""
    (scaled,) = scaled_limits(spec, np.ones((1, len(spec.kinds))))
    limits, forms = np.r_[support.limits, scaled], np.pad(support.forms, [(0, len(scaled)), (0, 0)], constant_values=-1)
    is_limited = limits[:, :-1].any(axis=0)
    for form in support.forms:
        is_limited[form[READS : READS + form[COUNT]]] = True
    places = np.flatnonzero(is_limited)
    forms[:, READS:], forms[:, RIDGE] = places.searchsorted(forms[:, READS:]), -1
    return places, limits[:, [*places, -1]], forms


def log_prior_mass(spec: ModelSpec, prior_spec: PriorSpec, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
    """[window]: the log integral of the prior as the kernels evaluate it, and the Monte Carlo error of that."""
    support, table, units = prior_spec.support(spec), prior_spec.table(spec, scales), natural_units(spec, scales)
    (places, limits, forms), (total, error) = _limited(spec, support), np.zeros((2, len(table)))
    for p in support.free:
        (family, _, _, a, b), location, scale = table[0, p], table[:, p, 1], table[:, p, 2]
        distribution, log_integral = _standard(family, a, b)
        total += log_integral + np.log(scale)
        if p not in places:
            with np.errstate(divide="ignore"):
                total += np.log(_mass_between(distribution, (support.bounds[p][:, None] - location) / scale))
    if np.isin(places, support.free).any():
        starts = np.stack(typical_start(spec, prior_spec, scales), axis=2)
        rows = np.concatenate([table, np.tile(support.bounds, (len(table), 1, 1)), starts], axis=2)
        rows[..., [1, 2, 5, 6, 7, 8]] /= units[..., None]
        distinct, which = np.unique(rows[:, places].round(12) + 0.0, axis=0, return_inverse=True)
        masses = [
            _joint_log_mass(json.dumps([problem.tolist(), limits.tolist(), forms.tolist()])) for problem in distinct
        ]
        joint, error = np.array(masses)[which.ravel()].T
        total += joint
    return total, error
