"""Zakoian's (1994) threshold model of σ itself. Its x is a volatility.

σ = omega + (alpha + gamma·1[e < 0])·|e| + beta·σ + Σ exog·x
"""

import math
from typing import Any

from garch_kernels.equations.equation import Dynamics, Equation, Lane, Moments, News, Scale
from garch_kernels.equations.quadratic import BAD_NEWS_COUNTS
from garch_kernels.jit.decorators import Floats, formula_for
from garch_kernels.numerics.elementary import greater
from garch_kernels.parameters import Limit, Parameter, Values, intercept, positive
from garch_kernels.priors import normal_prior

part = formula_for("tarch")
MEAN_SIZE = math.sqrt(2 / math.pi)
"""E|z| for normal errors."""


@part
def to_h(variance: float, power: float) -> float:
    return math.sqrt(variance)


@part
def to_variance(h: float, power: float) -> float:
    return h * h


@part
def sigma(h: float, variance: float) -> float:
    return h


@part
def step(lane: Lane, state: Floats, news: News) -> Floats:
    _, alpha, gamma, beta = lane.theta[:4]
    return (news.base + alpha * abs(news.shock) + gamma * greater(0.0, -news.shock) + beta * state[0],)


def persistence(values: Values, errors: Moments) -> Any:
    below, above = errors.partial(1)
    return values["beta"] + values["alpha"] * (below + above) + values["gamma"] * below


TARCH = Equation(
    "tarch",
    {
        "omega": intercept(0.05, 0.04, weak=normal_prior(0, 0.12)),
        "alpha": positive(0.07, 0.05, weak=normal_prior(0.05, 0.08)),
        "gamma": Parameter(0.04, 0.07, weak=normal_prior(0, 0.2), no_effect=0.0),
        "beta": Parameter(0.86, 0.08, 0.0, weak=normal_prior(0.89, 0.08)),
    },
    limits=(
        Limit(
            "beta + (alpha + gamma/2)·√(2/π) < 1",
            {"alpha": MEAN_SIZE, "gamma": MEAN_SIZE / 2, "beta": 1},
            stationary=True,
            ridge="beta",
        ),
        BAD_NEWS_COUNTS,
    ),
    dynamics=Dynamics(step),
    persistence=persistence,
    scale=Scale(1, to_h, to_variance, sigma),
    restarts=({"alpha": 1.5, "beta": 0.05}, {"alpha": 0.1, "gamma": 0.1, "beta": 1.15}),
    exog=positive(0.03, 0.04, unit="h/x"),
    x_is_volatility=True,
    unrolled=True,
    linear=True,
    regular=True,
    day_cost=0.4,
    peers=("tgarch", "zarch", "avgarch", "threshold"),
)
