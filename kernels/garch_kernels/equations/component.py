"""Engle and Lee's (1999) model, in which σ² returns quickly to a level q that itself moves slowly.

q′ = omega + rho·q + phi·(e² − σ²), and σ²′ = q′ + alpha·(e² − q) + beta·(σ² − q). The state is σ² and q.
"""

from garch_kernels.equations.equation import Dynamics, Equation, Lane, News
from garch_kernels.jit.decorators import Floats, formula_for
from garch_kernels.parameters import ABOVE_ZERO, BELOW_ONE, FROM_ONE, Limit, Parameter, intercept, positive
from garch_kernels.priors import normal_prior

part = formula_for("component")


@part
def steady(lane: Lane, h: float) -> Floats:
    return h, h


@part
def step(lane: Lane, state: Floats, news: News) -> Floats:
    (_, alpha, beta, rho, phi), (variance, level), square = lane.theta[:5], state, news.square
    next_level = news.base + rho * level + phi * (square - variance)
    return next_level + alpha * (square - level) + beta * (variance - level), next_level


COMPONENT = Equation(
    "component",
    {
        "omega": intercept(0.02, 0.02, weak=normal_prior(0, 0.05)),
        "alpha": positive(0.07, 0.05, weak=normal_prior(0.07, 0.06)),
        "beta": Parameter(0.7, 0.2, 0.0, weak=normal_prior(0.8, 0.15)),
        "rho": Parameter(
            0.98, 0.02, 0.0, stationary_high=BELOW_ONE, coordinate=FROM_ONE, weak=normal_prior(0.99, 0.02)
        ),
        "phi": positive(0.03, 0.03, weak=normal_prior(0.03, 0.03)),
    },
    limits=(
        Limit("alpha + beta < rho", {"alpha": 1, "beta": 1, "rho": -1}, -ABOVE_ZERO, ridge="beta"),
        Limit("phi <= beta", {"phi": 1, "beta": -1}, 0.0),
    ),
    dynamics=Dynamics(step, steady, size=2),
    persistence=lambda values, _: values["rho"],
    restarts=({"beta": 0.2, "phi": 2}, {"beta": 1.25, "rho": 1.015, "phi": 0.3}),
    slowest="rho",
    unrolled=True,
    day_cost=0.6,
    peers=("csgarch", "cgarch", "componentgarch"),
)
