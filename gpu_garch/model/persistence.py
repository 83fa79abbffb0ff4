"""Persistence, half-life and long-run variance: how long a shock lasts, and the level that variance returns to."""

import numpy as np

from garch_kernels import host
from garch_kernels.model.recursion import SUMMARIES
from garch_kernels.model.spec import ModelSpec
from garch_kernels.parameters import Values, numbered
from gpu_garch.model.distributions import ErrorDistributions, RoughMoments


def by_regime(spec: ModelSpec, theta: np.ndarray) -> dict[str, Values]:
    """Map each regime's suffix to its rows of theta[parameter, ...], under the names of a single regime."""
    values = dict(zip(spec.parameters, theta))
    return {
        ending: values | {name: values[name + ending] for name in values if name + ending in values}
        for ending in spec.variance_equation.regimes
    }


def pushed_intercept(spec: ModelSpec, values: Values, x_means: np.ndarray) -> np.ndarray:
    """The intercept when x is at its mean: omega + Σ exog·mean(x)."""
    return values["omega"] + sum(values[name] * mean for name, mean in zip(numbered("exog", spec.exog), x_means))


def _half_life(phi: np.ndarray) -> np.ndarray:
    return np.where(abs(phi) < 1, np.log(0.5) / np.log(abs(phi)), np.inf)


def persistence(spec: ModelSpec, theta: np.ndarray, x_means: np.ndarray) -> dict[str, np.ndarray]:
    """Each draw's persistence, and any half-life and long-run variance, from theta[parameter, draw]."""
    equation, errors, figures = spec.variance_equation, ErrorDistributions.of(spec, theta), {}
    assert equation.persistence
    for ending, values in by_regime(spec, theta).items():
        phi = figures[f"persistence{ending}"] = np.broadcast_to(equation.persistence(values, errors), theta.shape[1:])
        with np.errstate(divide="ignore", invalid="ignore"):
            if equation.reverts:
                figures[f"half_life{ending}"] = _half_life(phi)
            if spec.draws_x:
                # x moves with σ, so it passes on its own share of σ's level.
                omega_share = values["omega"] / pushed_intercept(spec, values, x_means)
                figures["persistence_with_x"] = 1 - omega_share * (1 - phi)
                figures["half_life_with_x"] = _half_life(figures["persistence_with_x"])
            if equation.reverts and equation.scale.power == 2:
                level = pushed_intercept(spec, values, x_means) / (1 - phi)
                figures[f"long_run_variance{ending}"] = np.where(phi < 1, level, np.inf)
    return figures


def _settled_variance(spec: ModelSpec, theta: np.ndarray, x_means: np.ndarray) -> float:
    """The lowest variance above which a typical day no longer raises it, or 1 if there is none."""
    levels = np.geomspace(1e-24, 1e24, 2001)
    window_stats = np.c_[levels, np.tile([*np.zeros(SUMMARIES - 1), *x_means], (len(levels), 1))]
    after = host.first_variances(spec, theta, window_stats)
    (crossings,) = np.nonzero((after[:-1] > levels[:-1]) & (after[1:] <= levels[1:]) & (after[1:] > 0))
    return float(levels[crossings[0]]) if len(crossings) else 1.0


def typical_variance(spec: ModelSpec, theta: np.ndarray, x_means: np.ndarray) -> float:
    """Roughly the variance at which one parameter vector settles, ignoring any transform. A simulation starts there."""
    equation, values = spec.variance_equation, by_regime(spec, theta)[""]
    if equation.persistence is None:
        return _settled_variance(spec, theta, x_means)
    gap = max(1 - equation.persistence(values, RoughMoments()), 0.005)
    given_x = x_means[:0] if equation.measurement else x_means
    h = (pushed_intercept(spec, values, given_x) + equation.drift(values)) / gap
    power = values.get(str(equation.scale.power), equation.scale.power)
    return (h ** (2 / power) or 1.0) if power else np.exp(np.clip(h, -50, 50))
