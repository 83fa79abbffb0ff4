"""Hansen, Huang and Shek's (2012) joint model of returns and a realized volatility x.

h = omega + beta·h + exog·m, where h = log σ² and m = log x², which is how the kernels read x
m = xi + phi·h + tau·z + tau_2·(z² − 1) + N(0, sigma_u²), on the same day
"""

import math

import numpy as np

from garch_kernels.equations.equation import LOG_SCALE, Dynamics, Equation, Lane, Measurement, News
from garch_kernels.jit.decorators import Floats, formula_for
from garch_kernels.jit.intrinsics import Pointer
from garch_kernels.numerics.elementary import log, squared
from garch_kernels.parameters import ABOVE_ZERO, LOGARITHMIC, Limit, Parameter
from garch_kernels.priors import normal_prior

part = formula_for("realized")


@part
def step(lane: Lane, state: Floats, news: News) -> Floats:
    return (news.base + lane.theta[1] * state[0],)


@part
def derive(theta: Floats) -> Floats:
    """The precision of the measurement, and its log density at the centre."""
    sigma_u = theta[7]
    return 1 / squared(sigma_u), -log(sigma_u) - math.log(math.tau) / 2


@part
def leverage(tau: float, tau_2: float, z: float) -> float:
    return tau * z + tau_2 * (z * z - 1)


@part
def expected_measure(lane: Lane, h: float, z: float) -> float:
    xi, phi, tau, tau_2 = lane.theta[3:7]
    return xi + phi * h + leverage(tau, tau_2, z)


@part
def measurement_term(lane: Lane, state: Floats, news: News) -> float:
    precision, log_peak = lane.derived
    return log_peak - precision / 2 * squared(news.x[0] - expected_measure(lane, state[0], news.shock / news.sigma))


@part
def drawn_x(lane: Lane, state: Floats, z: float, noise: float, x: Floats) -> Floats:
    return (expected_measure(lane, state[0], z) + lane.theta[7] * noise,)


@part
def size_of_persistence(values: Pointer, count: int) -> float:
    beta, phi, exog = values[0], values[1], values[2]
    return abs(beta + phi * exog)


REALIZED = Equation(
    "realized",
    {
        "omega": Parameter(0.0, 0.06, unit="h"),
        "beta": Parameter(0.6, 0.1, weak=normal_prior(0.6, 0.2)),
        "exog": Parameter(0.33, 0.1, weak=normal_prior(0.35, 0.2)),
        "xi": Parameter(0.0, 0.15),
        "phi": Parameter(1.0, 0.15, weak=normal_prior(1, 0.25)),
        "tau": Parameter(0.0, 0.1, weak=normal_prior(0, 0.15), no_effect=0.0),
        "tau_2": Parameter(0.1, 0.08, weak=normal_prior(0.1, 0.15)),
        "sigma_u": Parameter(0.6, 0.15, ABOVE_ZERO, coordinate=LOGARITHMIC, weak=normal_prior(0.55, 0.3)),
    },
    limits=(
        Limit("|beta + phi·exog| < 1", {}, curve=size_of_persistence, reads=("beta", "phi", "exog"), stationary=True),
    ),
    dynamics=Dynamics(step, derive=derive, extra_term=measurement_term, drawn_x=drawn_x),
    persistence=lambda values, _: values["beta"] + values["phi"] * values["exog"],
    scale=LOG_SCALE,
    drift=lambda values: values["exog"] * values["xi"],
    restarts=({"beta": 1.45, "exog": 0.3},),
    measurement=Measurement(
        parameters=("xi", "phi", "tau", "tau_2", "sigma_u"),
        to_data=lambda x: 2 * np.log(x),
        from_data=lambda m: np.exp(m / 2),
        expected=lambda values, h: values["xi"] + values["phi"] * h,
        response=lambda values, z: leverage(values["tau"], values["tau_2"], z),
    ),
    unrolled=True,
    day_cost=2.5,
    peers=("realgarch", "realizedgarch", "realised", "rgarch"),
)
