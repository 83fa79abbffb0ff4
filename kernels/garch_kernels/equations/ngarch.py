"""Engle and Ng's (1993) nonlinear asymmetric model, which shifts the news by a multiple of σ.

σ² = omega + alpha·(e − gamma·σ)² + beta·σ² + Σ exog·x
"""

from typing import Any

import numpy as np

from garch_kernels.equations.equation import Dynamics, Equation, Lane, Moments, News
from garch_kernels.equations.quadratic import RESTARTS
from garch_kernels.jit.decorators import Floats, formula_for
from garch_kernels.jit.intrinsics import Pointer
from garch_kernels.numerics.elementary import squared
from garch_kernels.parameters import Limit, Parameter, Values, intercept, positive
from garch_kernels.priors import normal_prior

part = formula_for("ngarch")


@part
def step(lane: Lane, state: Floats, news: News) -> Floats:
    _, alpha, gamma, beta = lane.theta[:4]
    return (news.base + alpha * squared(news.shock - gamma * news.sigma) + beta * state[0],)


@part
def mean_news(values: Pointer, count: int) -> float:
    alpha, gamma = values[0], values[1]
    return alpha * (1 + gamma * gamma)


def persistence(values: Values, errors: Moments) -> Any:
    mean, square = errors.first_two()
    return values["beta"] + values["alpha"] * (square - 2 * values["gamma"] * mean + np.square(values["gamma"]))


NGARCH = Equation(
    "ngarch",
    {
        "omega": intercept(0.05, 0.04, weak=normal_prior(0, 0.15)),
        "alpha": positive(0.08, 0.04, weak=normal_prior(0.07, 0.06)),
        "gamma": Parameter(0.5, 0.6, weak=normal_prior(0.5, 0.8), no_effect=0.0),
        "beta": Parameter(0.82, 0.1, 0.0, weak=normal_prior(0.82, 0.12)),
    },
    limits=(
        Limit(
            "alpha·(1 + gamma²) + beta < 1",
            {"beta": 1},
            curve=mean_news,
            reads=("alpha", "gamma"),
            stationary=True,
            ridge="beta",
        ),
    ),
    dynamics=Dynamics(step),
    persistence=persistence,
    restarts=RESTARTS,
    exog=positive(0.03, 0.04, unit="h/x"),
    unrolled=True,
    day_cost=1.5,
    peers=("nagarch",),
)
