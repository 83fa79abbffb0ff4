"""Harvey's (2013) Beta-t-EGARCH, which is driven by the score of t errors, so that one outlier moves it little.

h = omega + beta·h + alpha·(u − 1) + gamma·sign(e)·u, where h = log σ² and u = (nu + 1)·z²/(nu − 2 + z²)
"""

import math

from garch_kernels.equations.equation import LOG_SCALE, Dynamics, Equation, Lane, News
from garch_kernels.jit.decorators import Floats, formula_for
from garch_kernels.parameters import BELOW_ONE, Parameter, positive
from garch_kernels.priors import normal_prior


@formula_for("gas")
def step(lane: Lane, state: Floats, news: News) -> Floats:
    (_, alpha, gamma, beta), nu, square = lane.theta[:4], lane.dist.tail, news.square
    u = (nu + 1) * square / ((nu - 2) * news.variance + square)
    return (news.base + beta * state[0] + alpha * (u - 1) + gamma * math.copysign(u, news.shock),)


GAS = Equation(
    "gas",
    {
        "omega": Parameter(0.0, 0.02, unit="h"),
        "alpha": positive(0.07, 0.04, weak=normal_prior(0.07, 0.05)),
        "gamma": Parameter(0.0, 0.05, weak=normal_prior(0, 0.1), no_effect=0.0),
        "beta": Parameter(0.93, 0.05, 0.0, stationary_high=BELOW_ONE, weak=normal_prior(0.97, 0.04)),
    },
    limits=(),
    dynamics=Dynamics(step),
    persistence=lambda values, _: values["beta"],
    scale=LOG_SCALE,
    restarts=({"alpha": 1.5, "beta": 0.05}, {"alpha": 0.2, "beta": 1.07}),
    errors="t",
    day_cost=2.5,
    peers=("betategarch", "tegarch", "dcs", "score"),
)
