"""Nelson's (1991) exponential GARCH, with |z| not centred.

h = omega + alpha·|z| + gamma·z + beta·h + Σ exog·x, where h = log σ²
"""

from garch_kernels.equations.equation import LOG_SCALE, Dynamics, Equation, Lane, News
from garch_kernels.equations.quadratic import RESTARTS
from garch_kernels.jit.decorators import Floats, formula_for
from garch_kernels.parameters import BELOW_ONE, Parameter, positive
from garch_kernels.priors import normal_prior


@formula_for("egarch")
def step(lane: Lane, state: Floats, news: News) -> Floats:
    _, alpha, gamma, beta = lane.theta[:4]
    return (news.base + (alpha * abs(news.shock) + gamma * news.shock) / news.sigma + beta * state[0],)


EGARCH = Equation(
    "egarch",
    {
        "omega": Parameter(0.006, 0.036, unit="h", published=0.01),
        # A negative alpha can fit a window well, and then explode on new data.
        "alpha": positive(0.12, 0.06, weak=normal_prior(0.15, 0.1), published=0.2),
        "gamma": Parameter(0.0, 0.05, weak=normal_prior(0, 0.2), no_effect=0.0, published=0.0),
        "beta": Parameter(0.92, 0.05, 0.0, stationary_high=BELOW_ONE, weak=normal_prior(0.96, 0.04), published=0.7),
    },
    limits=(),
    dynamics=Dynamics(step),
    persistence=lambda values, _: values["beta"],
    scale=LOG_SCALE,
    drift=lambda values: 0.8 * values["alpha"],
    restarts=RESTARTS,
    exog=Parameter(0.0, 0.03, unit="h/x", published=0.1),
    transforms=("lag",),
)
