"""Baillie, Bollerslev and Mikkelsen's (1996) model of long memory, with no lag cut off.

σ² = omega/(1 − beta) + s² + Σ λ_k·(e²_k − s²), over the window's earlier days, k days ago
λ_1 = d + phi − beta, and λ_k = beta·λ_(k−1) + c_k − phi·c_(k−1), where (1 − L)^d = 1 − Σ c_k·L^k

A day does not cost a sum over all those lags. Four are taken as they are. For the rest,
c_k = (sin πd/π)·∫ exp(b·d)·(1 − r)·r^k db, with r = 1/(1 + exp b), and the trapezoid rule in b makes that a sum of
geometric series in k. Each series is one number of the state, and their weights are the powers of one number.

The state is σ², then Σ c_k·(e²_k − s²), then the last three e² − s², then the series.
"""

import math

from garch_kernels.equations.equation import Dynamics, Equation, Lane, News
from garch_kernels.jit.decorators import Floats, formula_for
from garch_kernels.jit.intrinsics import add_products, pairwise, repeated
from garch_kernels.numerics.elementary import exp, expm1, sine_of_turns, squared
from garch_kernels.parameters import ABOVE_ZERO, BELOW_ONE, FROM_ONE, Limit, Parameter, intercept, positive
from garch_kernels.priors import normal_prior

part = formula_for("figarch")

NODES, FIRST_NODE, SPACING = 20, -10.5, 0.7
"""With these, log L of 5000 days is within 0.001 of the exact sum's, and 0.01 after a crash of 100 σ."""
LUMP_RATE = 0.35 * math.exp(FIRST_NODE)
"""One series, which fades at this rate, stands for all the nodes before the first."""
DECAYS = (1 - LUMP_RATE, *(1 / (1 + math.exp(FIRST_NODE + SPACING * node)) for node in range(NODES)))
COMMON = 3 + len(DECAYS)


@part
def decayed(decay: float, series: float, surprise: float) -> float:
    """One day's step of one geometric series. The surprise enters it as the fifth lag."""
    return decay * series + SPACING * (1 - decay) * decay * squared(squared(decay)) * surprise


each_decayed = pairwise(decayed, len(DECAYS))


@part
def derive(theta: Floats) -> Floats:
    """c_1 to c_4, the weights of the lump and of the first node, and the ratio of each node's weight to the last's."""
    d = theta[2]
    second, first_node = d * (1 - d) / 2, sine_of_turns(d / 2) / math.pi * exp(FIRST_NODE * d)
    third, lump = second * (2 - d) / 3, first_node * math.exp(FIRST_NODE) / LUMP_RATE / expm1(SPACING * (1 + d))
    return d, second, third, third * (3 - d) / 4, lump, first_node, exp(SPACING * d)


@part
def polynomial(series: Floats, ratio: float) -> float:
    """Σ series_j·ratio^j, as four short sums, which can overlap."""
    square = ratio * ratio
    powers, fifth = (ratio, square, square * ratio, square * square), square * square * ratio
    total = add_products(series[15], powers, series[16:])
    total = add_products(series[10], powers, series[11:]) + fifth * total
    total = add_products(series[5], powers, series[6:]) + fifth * total
    return add_products(series[0], powers, series[1:]) + fifth * total


@part
def steady(lane: Lane, h: float) -> Floats:
    omega, _, _, beta = lane.theta[:4]
    return (h + omega / (1 - beta), 0.0) + repeated(0.0, COMMON)


@part
def step(lane: Lane, state: Floats, news: News) -> Floats:
    (_, phi, _, beta), (variance, fractional), series = lane.theta[:4], state[:2], state[5:]
    surprises = (news.square - lane.mean_square,) + state[2:5]
    next_fractional = add_products(-0.0, lane.derived, surprises + (series[0], polynomial(series[1:], lane.derived[6])))
    excess = beta * (variance - lane.mean_square) + (phi - beta) * surprises[0] + next_fractional - phi * fractional
    next_variance = news.base + lane.mean_square + excess
    return (next_variance, next_fractional) + surprises[:3] + each_decayed(DECAYS, series, surprises[3])


FIGARCH = Equation(
    "figarch",
    {
        "omega": intercept(0.03, 0.03, weak=normal_prior(0, 0.1)),
        "phi": positive(0.12, 0.1, weak=normal_prior(0.15, 0.15)),
        "d": Parameter(0.4, 0.15, ABOVE_ZERO, BELOW_ONE, coordinate=FROM_ONE, weak=normal_prior(0.45, 0.2)),
        "beta": Parameter(0.4, 0.15, 0.0, BELOW_ONE, weak=normal_prior(0.5, 0.2)),
    },
    limits=(
        Limit("phi <= (1 − d)/2", {"phi": 1, "d": 0.5}, 0.5),
        Limit("beta <= d + phi", {"beta": 1, "d": -1, "phi": -1}, 0.0, ridge="beta"),
    ),
    dynamics=Dynamics(step, steady, 2 + COMMON, derive, common=COMMON),
    persistence=lambda *_: 1.0,
    reverts=False,
    restarts=({"phi": 0.3, "d": 0.4, "beta": 0.1}, {"phi": 0.3, "d": 2.2, "beta": 2.1}),
    forgets=False,
    unrolled=True,
    day_cost=3.0,
    peers=("fractional",),
)
