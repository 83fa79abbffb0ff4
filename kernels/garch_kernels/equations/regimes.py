"""Two Markov regimes, each with its own copy of an equation on the same shocks (Haas, Mittnik and Paolella, 2004).

The state is the mixture's variance, each regime's, and the chances of the high regime and of the low one.
"""

import math
import re
from dataclasses import replace
from functools import cache

from garch_kernels.distributions.distribution import log_density
from garch_kernels.distributions.errors import ERRORS
from garch_kernels.equations.equation import VARIANCE_RANGE, Dynamics, Equation, Lane, News
from garch_kernels.jit.decorators import Floats, formula_for
from garch_kernels.jit.intrinsics import Pointer, at, select
from garch_kernels.numerics.elementary import exp, greater, lesser, log
from garch_kernels.parameters import ABOVE_ZERO, BELOW_ONE, FROM_ONE, Limit, Parameter
from garch_kernels.priors import beta_prior

HIGH = "_high"
STAY = Parameter(0.99, 0.01, ABOVE_ZERO, BELOW_ONE, coordinate=FROM_ONE, prior=beta_prior(200, 1))
"""The probability of staying in a regime.

Its prior favours lasting regimes, since the likelihood also has modes at which a regime lasts one day.
"""


@formula_for("regimes")
def level_ratio(values: Pointer, count: int) -> float:
    """The low regime's long-run variance over the high one's.

    Each regime's values are omega, alpha, beta and any gamma.
    """
    low, high = values, at(values, count // 2)
    low_gap, high_gap = 1 - low[1] - low[2], 1 - high[1] - high[2]
    if count > 6:
        low_gap, high_gap = low_gap - low[3] / 2, high_gap - high[3] / 2
    return low[0] * high_gap / (high[0] * low_gap)


@formula_for("regimes")
def mixed(low: float, high: float, high_chance: float, low_chance: float) -> Floats:
    return low_chance * low + high_chance * high, low, high, high_chance, low_chance


@formula_for("regimes")
def drawn_variance(state: Floats, variance: float, uniform: float) -> float:
    _, low, high, high_chance, _ = state
    return high if uniform < high_chance else low


def _dynamics(equation: Equation, errors: str) -> Dynamics:
    part = formula_for(f"regimes_{equation.name}_{errors.replace('-', '')}")
    single_step, size = equation.dynamics.step, len(equation.parameters)
    log_density_of, stay, stay_high = log_density(ERRORS[errors].family), 2 * size, 2 * size + 1

    @part
    def steady(lane: Lane, h: float) -> Floats:
        leaves_low, leaves_high = 1 - lane.theta[stay], 1 - lane.theta[stay_high]
        return mixed(h, h, leaves_low / (leaves_low + leaves_high), leaves_high / (leaves_low + leaves_high))

    @part
    def first(lane: Lane, good: Floats, bad: Floats) -> Floats:
        _, _, _, high_chance, low_chance = steady(lane, 0.0)
        return mixed((good[1] + bad[1]) / 2, (good[2] + bad[2]) / 2, high_chance, low_chance)

    @part
    def weighed(lane: Lane, state: Floats, shock: float) -> Floats:
        """Each regime's chance times its density, over a common factor, and then that factor's logarithm."""
        _, low, high, high_chance, low_chance = state
        in_low, in_high = log_density_of(shock, low, lane.dist), log_density_of(shock, high, lane.dist)
        ratio, high_leads = exp(-abs(in_high - in_low)), in_high > in_low
        weights = low_chance * select(high_leads, ratio, 1.0), high_chance * select(high_leads, 1.0, ratio)
        return weights + (greater(in_low, in_high),)

    @part
    def whole_term(lane: Lane, state: Floats, news: News) -> float:
        """The log density of the mixture.

        Each regime's variance has the floor, since zero returns would reward a vanishing one without limit.
        """
        low_weight, high_weight, log_factor = weighed(lane, state, news.shock)
        is_valid = lesser(state[1], state[2]) >= lane.mean_square / VARIANCE_RANGE
        return select(is_valid, log_factor + log(low_weight + high_weight), math.nan)

    @part
    def next_variance(lane: Lane, theta: Floats, variance: float, news: News) -> float:
        regime = Lane(theta, lane.dist, lane.mean_square, lane.derived, lane.drops)
        regime_news = News(news.shock, news.square, variance, math.sqrt(variance), theta[0], ())
        return single_step(regime, (variance,), regime_news)[0]

    @part
    def step(lane: Lane, state: Floats, news: News) -> Floats:
        low_weight, high_weight, _ = weighed(lane, state, news.shock)
        unit, stays_low, stays_high = 1 / (low_weight + high_weight), lane.theta[stay], lane.theta[stay_high]
        return mixed(
            next_variance(lane, lane.theta[:size], state[1], news),
            next_variance(lane, lane.theta[size:stay], state[2], news),
            unit * (high_weight * stays_high + low_weight * (1 - stays_low)),
            unit * (low_weight * stays_low + high_weight * (1 - stays_high)),
        )

    return Dynamics(step, steady, 5, first=first, extra_term=whole_term, drawn_variance=drawn_variance)


def _in_high_regime(limit: Limit) -> Limit:
    return limit._replace(
        rule=re.sub(r"[a-z]+", rf"\g<0>{HIGH}", limit.rule),
        weights={name + HIGH: weight for name, weight in limit.weights.items()},
        ridge=limit.ridge and limit.ridge + HIGH,
    )


@cache
def with_regimes(equation: Equation, errors: str) -> Equation:
    """The two-regime form of an equation of order (1,1) that is linear in σ²."""
    low = {name: parameter._replace(published=None) for name, parameter in equation.parameters.items()}
    omega, high = low["omega"], {name + HIGH: parameter for name, parameter in low.items()}
    low["omega"], high["omega" + HIGH] = omega._replace(centre=0.04), omega._replace(centre=0.16, spread=0.1)
    # The labels are told apart by the long-run variances, so each regime must have one.
    limits = [limit._replace(stationary=False) for limit in equation.limits]
    reads = [name for name in ("omega", "alpha", "beta", "gamma") if name in low]
    order = Limit(
        "a long-run variance that is larger in the high regime",
        {},
        1 + 1e-12,
        level_ratio,
        (*reads, *(name + HIGH for name in reads)),
    )
    return replace(
        equation,
        parameters=low | high | {"stay": STAY, "stay" + HIGH: STAY},
        limits=(*limits, *map(_in_high_regime, limits), order),
        dynamics=_dynamics(equation, errors),
        restarts=({"beta": 0.6}, {"beta" + HIGH: 0.6}),
        regimes=("", HIGH),
        slowest="beta" + HIGH,
        unrolled=False,
        linear=False,
        regular=False,
        day_cost=12.0,
    )
