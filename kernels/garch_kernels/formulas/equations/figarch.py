"""Baillie, Bollerslev and Mikkelsen's (1996) model of long memory, with no lag cut off.

σ² = omega/(1 − beta) + s² + Σ λ_k·(e²_k − s²), over the window's earlier days, k days ago
λ_1 = d + phi − beta, and λ_k = beta·λ_(k−1) + c_k − phi·c_(k−1), where (1 − L)^d = 1 − Σ c_k·L^k

A day does not cost a sum over all those lags, since c_k = (sin πd/π)·∫ exp(−v·(k − d))·(1 − exp(−v))^d dv. The
trapezoid rule in log v makes that a sum of geometric series in k, each of which is one number of the state. The state
is σ², then Σ c_k·(e²_k − s²), then those.
"""

import math

import numpy as np

from garch_kernels.formulas.elementary import exp, sine_of_turns, squared
from garch_kernels.formulas.equations.equation import Dynamics, Equation, Lane, News
from garch_kernels.formulas.marks import Floats, formula_for
from garch_kernels.formulas.parameters import ABOVE_ZERO, BELOW_ONE, Limit, Parameter, intercept, positive
from garch_kernels.formulas.priors import normal_prior
from garch_kernels.formulas.registers import add_products, pairwise, repeated

part = formula_for("figarch")

NODES = 32
LOG_RATES, SPACING = np.linspace(-16, 2.6, NODES, retstep=True)
"""With these, c_2 to c_5000 are right to 1e-4."""
RATES = np.exp(LOG_RATES)
DECAYS = tuple(np.exp(-RATES).tolist())
LOG_WEIGHTS, SLOPES = tuple((np.log(SPACING) + LOG_RATES - 2 * RATES).tolist()), tuple(np.log(np.expm1(RATES)).tolist())
"""A node's share of c_2 is sin πd/π times exp(log weight + slope·d)."""


@part
def node_weight(log_weight: float, slope: float, d: float) -> float:
    return exp(log_weight + slope * d)


@part
def decayed(decay: float, series: float, surprise: float) -> float:
    return decay * series + surprise


each_weight, each_decayed = pairwise(node_weight, NODES), pairwise(decayed, NODES)


@part
def derive(theta: Floats) -> Floats:
    d = theta[2]
    return (sine_of_turns(d / 2) / math.pi,) + each_weight(LOG_WEIGHTS, SLOPES, d)


@part
def steady(lane: Lane, h: float) -> Floats:
    omega, _, _, beta = lane.theta[:4]
    return (h + omega / (1 - beta), 0.0) + repeated(0.0, NODES)


@part
def step(lane: Lane, state: Floats, news: News) -> Floats:
    (_, phi, d, beta), (variance, fractional), series = lane.theta[:4], state[:2], state[2:]
    sine, weights, surprise = lane.derived[0], lane.derived[1:], squared(news.shock) - lane.mean_square
    # Four short sums can overlap, where one long one would wait on itself.
    slow = add_products(-0.0, weights[:8], series[:8]) + add_products(-0.0, weights[8:16], series[8:16])
    fast = add_products(-0.0, weights[16:24], series[16:24]) + add_products(-0.0, weights[24:], series[24:])
    next_fractional = d * surprise + sine * (slow + fast)
    excess = beta * (variance - lane.mean_square) + (phi - beta) * surprise + next_fractional - phi * fractional
    return (news.base + lane.mean_square + excess, next_fractional) + each_decayed(DECAYS, series, surprise)


FIGARCH = Equation(
    "figarch",
    {
        "omega": intercept(0.03, 0.03, weak=normal_prior(0, 0.1)),
        "phi": positive(0.12, 0.1, weak=normal_prior(0.15, 0.15)),
        "d": Parameter(0.4, 0.15, ABOVE_ZERO, BELOW_ONE, weak=normal_prior(0.45, 0.2)),
        "beta": Parameter(0.4, 0.15, 0.0, BELOW_ONE, weak=normal_prior(0.5, 0.2)),
    },
    limits=(
        Limit("phi <= (1 − d)/2", {"phi": 1, "d": 0.5}, 0.5),
        Limit("beta <= d + phi", {"beta": 1, "d": -1, "phi": -1}, 0.0, ridge="beta"),
    ),
    dynamics=Dynamics(step, steady, 2 + NODES, derive),
    persistence=lambda *_: 1.0,
    reverts=False,
    restarts=({"phi": 0.3, "d": 0.4, "beta": 0.1}, {"phi": 0.3, "d": 2.2, "beta": 2.1}),
    forgets=False,
    peers=("fractional",),
)
