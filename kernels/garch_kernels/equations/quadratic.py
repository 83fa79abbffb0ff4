"""Equations whose h is a weighted sum of earlier squared shocks and of its own past, at any order.

The state is h, then q − 1 earlier ones after any `lag:` transform, then p − 1 earlier squared shocks.
"""

from typing import Any

from garch_kernels.equations.equation import Dynamics, Equation, Lane, Moments, News
from garch_kernels.jit.decorators import Floats, formula_for
from garch_kernels.jit.intrinsics import add_products, repeated
from garch_kernels.parameters import Limit, Parameter, Values, intercept, lagged, numbered, positive
from garch_kernels.priors import normal_prior

OMEGA = intercept(0.05, 0.04, weak=normal_prior(0, 0.15), published=0.01)
ALPHA = positive(0.09, 0.05, weak=normal_prior(0.08, 0.08), published=0.2)
GAMMA = Parameter(0.0, 0.05, weak=normal_prior(0, 0.2), no_effect=0.0, published=0.0)
BETA = Parameter(0.82, 0.1, 0.0, weak=normal_prior(0.87, 0.08), published=0.7)
EXOG = positive(0.03, 0.04, unit="h/x", published=0.1)

BAD_NEWS_COUNTS = Limit("alpha + gamma >= 0", {"alpha": -1, "gamma": -1}, 0.0)
RESTARTS = ({"alpha": 1.5, "beta": 0.05}, {"alpha": 0.1, "beta": 1.19})
"""On a short window the likelihood often has a second mode with beta near 0, or with alpha near 0 and beta near 1."""


def _parameters(p: int, q: int, asymmetric: bool) -> dict[str, Parameter]:
    omega, alpha, beta = OMEGA, ALPHA, BETA
    if q != 1:  # the weak priors rest on one large beta
        omega, alpha, beta = (parameter._replace(weak=None) for parameter in (omega, alpha, beta))
    if q == 0:
        omega, alpha = omega._replace(centre=0.6, spread=0.3), alpha._replace(centre=0.3, spread=0.15)
    gamma = {"gamma": GAMMA} if asymmetric else {}
    return {"omega": omega, **lagged("alpha", alpha, p), **gamma, **lagged("beta", beta, q)}


def _dynamics(label: str, p: int, q: int, asymmetric: bool) -> Dynamics:
    part, kept_h, kept_squares = formula_for(label), max(q, 1), p - 1
    gamma, beta = 1 + p, 1 + p + asymmetric
    beta_end = beta + q

    @part
    def steady(lane: Lane, h: float) -> Floats:
        return repeated(h, kept_h) + repeated(lane.mean_square, kept_squares)

    @part
    def step(lane: Lane, state: Floats, news: News) -> Floats:
        lags, squares = state[:kept_h], (news.square,) + state[kept_h:]
        h = add_products(news.base, lane.theta[1:gamma], squares)
        if asymmetric:
            h += lane.theta[gamma] * (squares[0] if news.shock < 0 else 0.0)
        return (add_products(h, lane.theta[beta:beta_end], lags),) + lags[:-1] + squares[:-1]

    return Dynamics(step, steady, kept_h + kept_squares)


def quadratic(name: str, p: int, q: int, asymmetric: bool, **more: Any) -> Equation:
    """Build GARCH(p, q). An `asymmetric` one adds gamma times the last squared shock, if that shock was negative."""
    lags = [*numbered("alpha", p), *numbered("beta", q)]
    weights = dict.fromkeys(lags, 1.0) | ({"gamma": 0.5} if asymmetric else {})
    rule = "alpha + beta + gamma/2 < 1" if asymmetric else "alpha + beta < 1"
    bound = Limit(rule, weights, stationary=True, ridge="beta" if q else "")

    def persistence(values: Values, errors: Moments) -> Any:
        total = sum(values[lag] for lag in lags)
        return total + values["gamma"] * errors.downside_square() if asymmetric else total

    return Equation(
        name,
        _parameters(p, q, asymmetric),
        (bound, BAD_NEWS_COUNTS) if asymmetric else (bound,),
        _dynamics(f"{name}_{p}_{q}", p, q, asymmetric),
        persistence,
        restarts=RESTARTS,
        exog=EXOG,
        transforms=("lag", "variance"),
        takes_regimes=True,
        slowest="beta" if q else "omega",
        unrolled=True,
        linear=(p, q) == (1, 1),
        regular=(p, q) == (1, 1),
        day_cost=0.4,
        **more,
    )
