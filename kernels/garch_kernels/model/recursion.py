"""Assembles one day of a model from its mean, transforms, events and variance equation.

A part that it lacks compiles to nothing.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.distributions.errors import ERRORS, TAIL_KINDS
from garch_kernels.equations import events
from garch_kernels.equations.equation import VARIANCE_RANGE, Lane, News, Scale
from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.event_kinds import EVENT
from garch_kernels.jit.decorators import Array, Floats, formula, formula_for
from garch_kernels.jit.intrinsics import add_products, pairwise, repeated, take
from garch_kernels.model.spec import ModelSpec

SUMMARIES = 4
"""The number of columns of a window's statistics that come before the means of x."""
REACH = 2.0
"""Under a transform, a return's scale is that of the returns which lie so many σ either side of the centre."""


class Day(NamedTuple):
    """One row of the data, with the square of its return."""

    value: float
    square: float
    x: Floats
    regressors: Floats
    events: Floats
    """For each kind of event, 1 if the day has one and otherwise 0."""


class WindowStats(NamedTuple):
    """The statistics of a whole window that the recursion needs."""

    mean_square: float
    mean: float
    zero: float
    """A return smaller than this counts as 0, in a Jacobian that is singular there."""
    tick: float
    """The value that stands in for such a return."""
    x: Floats


class Past(NamedTuple):
    """The lagged returns and shocks of an ARMA mean, latest first."""

    ys: Floats
    shocks: Floats


class Memory(NamedTuple):
    """The state that one day hands to the next."""

    state: Floats
    """The variance equation's state."""
    past: Past


class Mean(NamedTuple):
    transformed: Callable[[Floats, float], float]
    untransformed: Callable[[Floats, float], float]
    log_jacobian: Callable[[Floats, float, WindowStats], float]
    first_past: Callable[[Floats, WindowStats], Past]
    plain: Callable[[Floats, Past, Day], float]
    """Gives the conditional mean, without any risk premium."""
    return_scale: Callable[[Floats, float, float], float]
    """Gives the scale of the return, from the mean and the σ of its transform."""


class Recursion(NamedTuple):
    """The compiled formulas of one model, from which the likelihood and the simulator are built."""

    read_day: Callable[[Array, int], Day]
    read_stats: Callable[[Array, int], WindowStats]
    lane: Callable[[Floats, float], Lane]
    """Builds a lane from its parameters and its mean squared shock."""
    variance: Callable[[Lane, Memory], float]
    """Gives the equation's own variance, which leaves out the day's events."""
    mean: Callable[[Lane, Memory, float, Day], float]
    news: Callable[[Lane, float, float, float, Day], News]
    """Builds a day's news from h, the shock and the equation's own variance."""
    first_memory: Callable[[Lane, WindowStats], Memory]
    next_memory: Callable[[Lane, Memory, float, float, News], Memory]
    """Takes the day's transformed return, its whole shock, and its news."""


class EventEffects(NamedTuple):
    """The formulas of a model's events. Each takes a lane and a day's marks."""

    damping: Callable[[Lane, Floats], float]
    log_damping: Callable[[Lane, Floats], float]
    without_events: Callable[[Lane, Floats, Floats], Floats]
    """Also takes the day's x, and gives what it would have been on an ordinary day."""
    with_events: Callable[[Lane, Floats, Floats], Floats]
    """The reverse."""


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
    """The rest of the state, in which two recursions on the same days can differ even when their variances agree."""
    return memory.state[1:] + memory.past.shocks


@cache
def mean_equation(spec: ModelSpec) -> Mean:
    part, has_mean, has_jacobian = formula_for(spec.label), spec.const, bool(spec.returns)
    forward, inverse, log_slope, _, singular, _ = TRANSFORMS[spec.returns]
    (ar, ar_end), (coef, coef_end), (ma, ma_end) = (spec.span(kind) for kind in ("ar", "coef", "ma"))
    mu, power, n_ar, n_ma = spec.place("mu"), spec.place("lambda_returns"), spec.ar, spec.ma

    @part
    def transformed(theta: Floats, value: float) -> float:
        return forward(value, theta[power])

    @part
    def untransformed(theta: Floats, y: float) -> float:
        return inverse(y, theta[power])

    @part
    def log_jacobian(theta: Floats, value: float, stats: WindowStats) -> float:
        if not has_jacobian:
            return -0.0
        return log_slope(stats.tick if singular and abs(value) < stats.zero else value, theta[power])

    @part
    def first_past(theta: Floats, stats: WindowStats) -> Past:
        return Past(repeated(transformed(theta, stats.mean), n_ar), repeated(0.0, n_ma))

    @part
    def plain(theta: Floats, past: Past, day: Day) -> float:
        if not has_mean:
            return 0.0
        total = add_products(add_products(theta[mu], theta[ar:ar_end], past.ys), theta[coef:coef_end], day.regressors)
        return add_products(total, theta[ma:ma_end], past.shocks)

    @part
    def return_scale(theta: Floats, mean: float, sigma: float) -> float:
        if not has_jacobian:
            return sigma
        return (untransformed(theta, mean + REACH * sigma) - untransformed(theta, mean - REACH * sigma)) / (2 * REACH)

    return Mean(transformed, untransformed, log_jacobian, first_past, plain, return_scale)


@formula
def times(value: float, same: float, factor: float) -> float:
    return value * factor


@formula
def plus(value: float, same: float, term: float) -> float:
    return value + term


@cache
def event_effects(spec: ModelSpec) -> EventEffects:
    part, damping_of, (first, end) = formula_for(spec.label), events.damping(len(spec.events)), spec.span(EVENT)
    x_is_logged = bool(spec.variance_equation.measurement and spec.events)  # as log x²
    each_x = pairwise(plus if x_is_logged else times, spec.exog)

    @part
    def damping(lane: Lane, marks: Floats) -> float:
        return damping_of(lane.drops, marks)

    @part
    def log_damping(lane: Lane, marks: Floats) -> float:
        return -add_products(0.0, lane.theta[first:end], marks)

    @part
    def without_events(lane: Lane, marks: Floats, x: Floats) -> Floats:
        return each_x(x, x, 2 * log_damping(lane, marks) if x_is_logged else damping(lane, marks))

    @part
    def with_events(lane: Lane, marks: Floats, x: Floats) -> Floats:
        return each_x(x, x, -2 * log_damping(lane, marks) if x_is_logged else 1 / damping(lane, marks))

    return EventEffects(damping, log_damping, without_events, with_events)


def _scale(spec: ModelSpec) -> Scale:
    if not spec.variance:
        return spec.variance_equation.scale
    transform = TRANSFORMS[spec.variance]
    return Scale("lambda_variance", transform.forward, transform.positive_inverse)


@cache
def recursion(spec: ModelSpec) -> Recursion:
    part, dynamics, scale = formula_for(spec.label), spec.variance_equation.dynamics, _scale(spec)
    step, steady, derive, first = dynamics.step, dynamics.steady, dynamics.derive, dynamics.first
    to_h, to_variance, sigma_of = scale.to_h, scale.to_variance, scale.sigma
    first_past, plain_mean = mean_equation(spec).first_past, mean_equation(spec).plain
    on_lag, dist = TRANSFORMS[spec.lag].forward, ERRORS[spec.errors].dist

    (exog, exog_end), tail = spec.span("exog"), spec.place(*TAIL_KINDS)
    skew, premium, power, lambda_lag = map(spec.place, ("skew", "premium", str(scale.power), "lambda_lag"))
    n_x, n_reg, n_events, columns, has_premium = spec.exog, spec.reg, len(spec.events), spec.columns, spec.inmean
    (event, event_end), drops = spec.span(EVENT), events.drops(n_events)
    damping, _, without_events, _ = event_effects(spec)

    @part
    def read_day(data: Array, day: int) -> Day:
        row = day * columns
        (value,) = take(data, row, 1, 1)
        x, regressors = take(data, row + 1, 1, n_x), take(data, row + 1 + n_x, 1, n_reg)
        return Day(value, value * value, x, regressors, take(data, row + 1 + n_x + n_reg, 1, n_events))

    @part
    def read_stats(table: Array, window: int) -> WindowStats:
        row = window * (SUMMARIES + n_x)
        mean_square, mean, zero, tick = take(table, row, 1, SUMMARIES)
        return WindowStats(mean_square, mean, zero, tick, take(table, row + SUMMARIES, 1, n_x))

    @part
    def lane_of(theta: Floats, mean_square: float) -> Lane:
        return Lane(theta, dist(theta[tail], theta[skew]), mean_square, derive(theta), drops(theta[event:event_end]))

    @part
    def variance_of(lane: Lane, memory: Memory) -> float:
        return to_variance(memory.state[0], lane.theta[power])

    @part
    def mean(lane: Lane, memory: Memory, variance: float, day: Day) -> float:
        plain = plain_mean(lane.theta, memory.past, day)
        if not has_premium:
            return plain
        return plain + lane.theta[premium] * (sigma_of(memory.state[0], variance) / damping(lane, day.events))

    @part
    def ordinary_news(lane: Lane, h: float, shock: float, variance: float, x: Floats) -> News:
        base = add_products(lane.theta[0], lane.theta[exog:exog_end], x)
        return News(shock, shock * shock, variance, sigma_of(h, variance), base, x)

    @part
    def news_of(lane: Lane, h: float, shock: float, variance: float, day: Day) -> News:
        x = without_events(lane, day.events, day.x)
        return ordinary_news(lane, h, shock * damping(lane, day.events), variance, x)

    @part
    def next_memory(lane: Lane, memory: Memory, y: float, shock: float, news: News) -> Memory:
        lagged = (on_lag(memory.state[0], lane.theta[lambda_lag]),) + memory.state[1:]
        return Memory(step(lane, lagged, news), next_past(memory.past, y, shock))

    @part
    def first_memory(lane: Lane, stats: WindowStats) -> Memory:
        h, shock = to_h(lane.mean_square, lane.theta[power]), math.sqrt(lane.mean_square)
        before = steady(lane, on_lag(h, lane.theta[lambda_lag]))
        good = step(lane, before, ordinary_news(lane, h, shock, lane.mean_square, stats.x))
        bad = step(lane, before, ordinary_news(lane, h, -shock, lane.mean_square, stats.x))
        return Memory(first(lane, good, bad), first_past(lane.theta, stats))

    return Recursion(read_day, read_stats, lane_of, variance_of, mean, news_of, first_memory, next_memory)


@cache
def one_day(spec: ModelSpec) -> Callable[[Lane, Memory, Day], tuple[Memory, News]]:
    """Returns the formula that takes a lane through a day, without scoring it."""
    _, _, _, variance_of, mean, news_of, _, next_memory = recursion(spec)
    transformed = mean_equation(spec).transformed

    @formula_for(spec.label)
    def stepped(lane: Lane, memory: Memory, day: Day) -> tuple[Memory, News]:
        variance, y = variance_of(lane, memory), transformed(lane.theta, day.value)
        shock = y - mean(lane, memory, variance, day)
        news = news_of(lane, memory.state[0], shock, variance, day)
        return next_memory(lane, memory, y, shock, news), news

    return stepped
