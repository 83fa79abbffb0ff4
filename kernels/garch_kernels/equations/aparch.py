"""Ding, Granger and Engle's (1993) asymmetric power model.

h = omega + alpha·(|e| − gamma·e)^delta + beta·h, where h = σ^delta
"""

import math
from typing import Any

import numpy as np

from garch_kernels.equations.equation import Dynamics, Equation, Lane, Moments, News, Scale
from garch_kernels.equations.transforms import tukey
from garch_kernels.jit.decorators import Floats, formula_for
from garch_kernels.jit.intrinsics import Pointer, select
from garch_kernels.numerics.elementary import LOG_2, exp, raised
from garch_kernels.parameters import BELOW_ONE, FROM_ONE, Limit, Parameter, Values, intercept, positive
from garch_kernels.priors import normal_prior

part = formula_for("aparch")


@part
def to_h(variance: float, delta: float) -> float:
    return raised(variance, delta / 2)


@part
def to_variance(h: float, delta: float) -> float:
    return raised(h, 2 / delta)


@part
def weights(alpha: float, gamma: float, delta: float) -> Floats:
    """The weights of |e|^delta after bad news and after good.

    A signed power lets a finite difference step past |gamma| = 1.
    """
    return alpha * tukey(1 + gamma, delta), alpha * tukey(1 - gamma, delta)


@part
def derive(theta: Floats) -> Floats:
    return weights(theta[1], theta[2], theta[4])


@part
def step(lane: Lane, state: Floats, news: News) -> Floats:
    (bad, good), (beta, delta) = lane.derived, lane.theta[3:5]
    return (news.base + select(news.shock < 0, bad, good) * tukey(abs(news.shock), delta) + beta * state[0],)


@part
def mean_news(values: Pointer, count: int) -> float:
    """alpha·E(|z| − gamma·z)^delta for normal errors."""
    alpha, gamma, delta = values[0], values[1], values[2]
    bad, good = weights(alpha, gamma, delta)
    return (bad + good) * exp((delta / 2 - 1) * LOG_2 + math.lgamma((delta + 1) / 2)) / math.sqrt(math.pi)


def persistence(values: Values, errors: Moments) -> Any:
    gamma, delta = values["gamma"], values["delta"]
    below, above = errors.partial(delta)
    moment = np.power(abs(1 + gamma), delta) * below + np.power(abs(1 - gamma), delta) * above
    return values["beta"] + values["alpha"] * moment


APARCH = Equation(
    "aparch",
    {
        "omega": intercept(0.05, 0.04, weak=normal_prior(0, 0.12)),
        "alpha": positive(0.08, 0.04, weak=normal_prior(0.08, 0.06)),
        "gamma": Parameter(
            0.3, 0.35, -BELOW_ONE, BELOW_ONE, coordinate=FROM_ONE, weak=normal_prior(0.3, 0.5), no_effect=0.0
        ),
        "beta": Parameter(0.86, 0.08, 0.0, weak=normal_prior(0.89, 0.08)),
        "delta": Parameter(1.4, 0.4, 0.05, 4.0, weak=normal_prior(1.4, 0.5), no_effect=2.0),
    },
    limits=(
        Limit(
            "beta + alpha·E(|z| − gamma·z)^delta < 1",
            {"beta": 1},
            curve=mean_news,
            reads=("alpha", "gamma", "delta"),
            stationary=True,
            ridge="beta",
        ),
    ),
    dynamics=Dynamics(step, derive=derive),
    persistence=persistence,
    scale=Scale("delta", to_h, to_variance),
    restarts=({"alpha": 1.5, "beta": 0.05}, {"alpha": 0.1, "beta": 1.15}),
    unrolled=True,
    peers=("apgarch", "pgarch", "parch"),
)
