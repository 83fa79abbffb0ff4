"""Engle and Bollerslev's (1986) integrated model, in which a shock never fades.

σ² = omega + alpha·e² + (1 − alpha)·σ² + Σ exog·x
"""

from garch_kernels.equations.equation import Dynamics, Equation, Lane, News
from garch_kernels.jit.decorators import Floats, formula_for
from garch_kernels.parameters import ABOVE_ZERO, BELOW_ONE, positive
from garch_kernels.priors import normal_prior


@formula_for("igarch")
def step(lane: Lane, state: Floats, news: News) -> Floats:
    alpha = lane.theta[1]
    return (news.base + alpha * news.square + (1 - alpha) * state[0],)


IGARCH = Equation(
    "igarch",
    {
        "omega": positive(0.01, 0.02, unit="h", weak=normal_prior(0, 0.05)),
        "alpha": positive(0.09, 0.06, low=ABOVE_ZERO, high=BELOW_ONE, weak=normal_prior(0.08, 0.08)),
    },
    limits=(),
    dynamics=Dynamics(step),
    persistence=lambda *_: 1.0,
    reverts=False,
    restarts=({"omega": 10, "alpha": 5}, {"omega": 0.01, "alpha": 0.1}),
    exog=positive(0.01, 0.02, unit="h/x"),
    slowest="alpha",
    unrolled=True,
    day_cost=0.4,
    peers=("integrated",),
)
