"""One day of a model, assembled from its parts. A part that the model lacks compiles to nothing."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.distributions.errors import ERRORS, TAIL_KINDS
from garch_kernels.equations.equation import VARIANCE_RANGE, Lane, News, Scale
from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.jit.decorators import Array, Floats, formula, formula_for
from garch_kernels.jit.intrinsics import add_products, repeated, take
from garch_kernels.model.spec import Structure

SUMMARIES = 4
"""How many columns of a window's facts come before the means of x."""


class Day(NamedTuple):
    """A row of the tape, and the square of its return."""

    value: float
    square: float
    x: Floats
    regressors: Floats


class Facts(NamedTuple):
    """What the recursion needs to know about a whole window."""

    mean_square: float
    mean: float
    zero: float
    """A return smaller than this counts as 0 in a Jacobian that is singular there..."""
    tick: float
    """...and is replaced by this."""
    x: Floats


class Past(NamedTuple):
    """What the mean remembers, latest first."""

    ys: Floats
    shocks: Floats


class Memory(NamedTuple):
    """What one day hands to the next."""

    state: Floats
    """The equation's."""
    past: Past


class Mean(NamedTuple):
    transformed: Callable[[Floats, float], float]
    untransformed: Callable[[Floats, float], float]
    log_jacobian: Callable[[Floats, float, Facts], float]
    first_past: Callable[[Floats, Facts], Past]
    plain: Callable[[Floats, Past, Day], float]
    """Without the premium for risk."""


class Recursion(NamedTuple):
    read_day: Callable[[Array, int], Day]
    read_facts: Callable[[Array, int], Facts]
    lane: Callable[[Floats, float], Lane]
    """From its parameters and its mean squared shock."""
    variance: Callable[[Lane, Memory], float]
    mean: Callable[[Lane, Memory, float, Day], float]
    news: Callable[[Lane, float, float, float, Floats], News]
    """From h, the shock, its variance and x."""
    first_memory: Callable[[Lane, Facts], Memory]
    next_memory: Callable[[Lane, Memory, float, News], Memory]


@formula
def pushed(value: float, lags: Floats) -> Floats:
    return ((value,) + lags)[:-1]


@formula
def in_range(lowest: float, highest: float, mean_square: float) -> bool:
    return (lowest >= mean_square / VARIANCE_RANGE) & (highest <= mean_square * VARIANCE_RANGE)


@formula
def next_past(past: Past, y: float, shock: float) -> Past:
    return Past(pushed(y, past.ys), pushed(shock, past.shocks))


@formula
def hidden(memory: Memory) -> Floats:
    """What two recursions on the same days can differ in, besides their variance."""
    return memory.state[1:] + memory.past.shocks


@cache
def mean_equation(structure: Structure) -> Mean:
    part, has_mean, has_jacobian = formula_for(structure.label), structure.const, bool(structure.returns)
    forward, inverse, log_slope, _, singular, _ = TRANSFORMS[structure.returns]
    (ar, ar_end), (coef, coef_end), (ma, ma_end) = (structure.span(kind) for kind in ("ar", "coef", "ma"))
    mu, power, n_ar, n_ma = structure.place("mu"), structure.place("lambda_returns"), structure.ar, structure.ma

    @part
    def transformed(theta: Floats, value: float) -> float:
        return forward(value, theta[power])

    @part
    def untransformed(theta: Floats, y: float) -> float:
        return inverse(y, theta[power])

    @part
    def log_jacobian(theta: Floats, value: float, facts: Facts) -> float:
        if not has_jacobian:
            return -0.0
        return log_slope(facts.tick if singular and abs(value) < facts.zero else value, theta[power])

    @part
    def first_past(theta: Floats, facts: Facts) -> Past:
        return Past(repeated(transformed(theta, facts.mean), n_ar), repeated(0.0, n_ma))

    @part
    def plain(theta: Floats, past: Past, day: Day) -> float:
        if not has_mean:
            return 0.0
        total = add_products(add_products(theta[mu], theta[ar:ar_end], past.ys), theta[coef:coef_end], day.regressors)
        return add_products(total, theta[ma:ma_end], past.shocks)

    return Mean(transformed, untransformed, log_jacobian, first_past, plain)


def _scale(structure: Structure) -> Scale:
    if not structure.variance:
        return structure.record.scale
    transform = TRANSFORMS[structure.variance]
    return Scale("lambda_variance", transform.forward, transform.positive_inverse)


@cache
def recursion(structure: Structure) -> Recursion:
    part, dynamics, scale = formula_for(structure.label), structure.record.dynamics, _scale(structure)
    step, steady, derive, first = dynamics.step, dynamics.steady, dynamics.derive, dynamics.first
    to_h, to_variance, sigma_of = scale.to_h, scale.to_variance, scale.sigma
    first_past, plain_mean = mean_equation(structure).first_past, mean_equation(structure).plain
    on_lag, law = TRANSFORMS[structure.lag].forward, ERRORS[structure.errors].law

    (exog, exog_end), tail = structure.span("exog"), structure.place(*TAIL_KINDS)
    skew, premium, power, lambda_lag = map(structure.place, ("skew", "premium", str(scale.power), "lambda_lag"))
    n_x, n_reg, has_premium = structure.exog, structure.reg, structure.inmean

    @part
    def read_day(tape: Array, day: int) -> Day:
        row = day * (1 + n_x + n_reg)
        (value,) = take(tape, row, 1, 1)
        return Day(value, value * value, take(tape, row + 1, 1, n_x), take(tape, row + 1 + n_x, 1, n_reg))

    @part
    def read_facts(facts: Array, window: int) -> Facts:
        row = window * (SUMMARIES + n_x)
        mean_square, mean, zero, tick = take(facts, row, 1, SUMMARIES)
        return Facts(mean_square, mean, zero, tick, take(facts, row + SUMMARIES, 1, n_x))

    @part
    def lane_of(theta: Floats, mean_square: float) -> Lane:
        return Lane(theta, law(theta[tail], theta[skew]), mean_square, derive(theta))

    @part
    def variance_of(lane: Lane, memory: Memory) -> float:
        return to_variance(memory.state[0], lane.theta[power])

    @part
    def mean(lane: Lane, memory: Memory, variance: float, day: Day) -> float:
        plain = plain_mean(lane.theta, memory.past, day)
        return plain + lane.theta[premium] * sigma_of(memory.state[0], variance) if has_premium else plain

    @part
    def news_of(lane: Lane, h: float, shock: float, variance: float, x: Floats) -> News:
        base = add_products(lane.theta[0], lane.theta[exog:exog_end], x)
        return News(shock, shock * shock, variance, sigma_of(h, variance), base, x)

    @part
    def next_memory(lane: Lane, memory: Memory, y: float, news: News) -> Memory:
        lagged = (on_lag(memory.state[0], lane.theta[lambda_lag]),) + memory.state[1:]
        return Memory(step(lane, lagged, news), next_past(memory.past, y, news.shock))

    @part
    def first_memory(lane: Lane, facts: Facts) -> Memory:
        h, shock = to_h(lane.mean_square, lane.theta[power]), math.sqrt(lane.mean_square)
        before = steady(lane, on_lag(h, lane.theta[lambda_lag]))
        good = step(lane, before, news_of(lane, h, shock, lane.mean_square, facts.x))
        bad = step(lane, before, news_of(lane, h, -shock, lane.mean_square, facts.x))
        return Memory(first(lane, good, bad), first_past(lane.theta, facts))

    return Recursion(read_day, read_facts, lane_of, variance_of, mean, news_of, first_memory, next_memory)
