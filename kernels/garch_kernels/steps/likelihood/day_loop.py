"""The inner loop of the likelihood, which takes a tile of lanes through the days of a window.

On the CPU the loops over a tile's lanes become vector instructions, so they must hold no call and no branch. On the
GPU a tile is one lane, and the lanes of a warp bring their window's days into shared memory together.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.distributions.distribution import Distribution, Family, LogSums, rescaled, with_day
from garch_kernels.distributions.errors import ERRORS
from garch_kernels.equations.equation import Lane, News, no_term, with_mean_square
from garch_kernels.jit.decorators import Array, Floats, formula, formula_for
from garch_kernels.jit.intrinsics import at, give, lane_storage, prefer_wide_vectors, take, widened
from garch_kernels.jit.teams import shared, team_wait
from garch_kernels.model.recursion import Day, Memory, WindowStats, event_effects, mean_equation, next_past, recursion
from garch_kernels.model.spec import ModelSpec
from garch_kernels.numerics.elementary import greater, squared

RESCALE_DAYS = 8
"""Running products are rescaled this often, which lets each day's factor be anything from 1e-38 to 1e38."""
LARGEST_UNROLLED = 8
"""With a larger state, eight days at once need more registers than a GPU's thread has."""
STAGE_WORDS = 1024
"""The doubles of shared memory that a warp fills with days. It must hold eight days of the widest data.

On an H100, half as many make the likelihood 1% slower, and twice as many gain nothing.
"""


class State(NamedTuple):
    memory: Memory
    sums: LogSums
    lowest: float
    highest: float


@formula
def unscored(shock: float, square: float, variance: float, sigma: float, dist: Distribution) -> tuple[float, float]:
    return 1.0, -0.0


@formula
def plain_total(sums: LogSums, dist: Distribution, days: int) -> float:
    return sums.total


def scoring(spec: ModelSpec) -> Family:
    """The family that gives the errors' part of log L, which is 0 if the equation mixes the densities itself."""
    family = ERRORS[spec.errors].family
    return family._replace(terms=unscored, log_likelihood=plain_total) if spec.regimes else family


@cache
def mean_squares(spec: ModelSpec, width: int) -> Callable[..., None]:
    """Returns the formula that fills in each lane's mean squared shock, where that depends on the parameters."""
    allocate, put, get = lane_storage(width)
    read_day, (transformed, _, _, first_past, mean, _) = recursion(spec).read_day, mean_equation(spec)
    mu = spec.place("mu")

    @formula_for(f"{spec.label}_{width}")
    def shift(lanes: Array, count: int, data: Array, start: int, stop: int, stats: WindowStats) -> None:
        """With a constant mean it follows from the window's own moments, and needs no pass over the days."""
        variance = greater(0.0, stats.mean_square - squared(stats.mean))
        for i in range(count):
            lane = get(lanes, i)
            mean_square = variance + squared(stats.mean - lane.theta[mu])
            put(lanes, i, with_mean_square(lane, mean_square))

    @formula_for(f"{spec.label}_{width}")
    def measure(lanes: Array, count: int, data: Array, start: int, stop: int, stats: WindowStats) -> None:
        prefer_wide_vectors()
        running = allocate((0.0, first_past(get(lanes, 0).theta, stats)))
        for i in range(count):
            put(running, i, (0.0, first_past(get(lanes, i).theta, stats)))
        for t in range(start, stop):
            day = read_day(data, t)
            for i in range(count):
                theta, (total, past) = get(lanes, i).theta, get(running, i)
                y = transformed(theta, day.value)
                shock = y - mean(theta, past, day)
                put(running, i, (total + shock * shock, next_past(past, y, shock)))
        for i in range(count):
            put(lanes, i, with_mean_square(get(lanes, i), get(running, i)[0] / (stop - start)))

    return measure if spec.returns or spec.ar or spec.ma or spec.reg else shift


@cache
def _staged_days(spec: ModelSpec) -> tuple[int, Callable[[Array, int], Day]]:
    """The words of a `Day` in shared memory, and a function that reads one from there."""
    n_x, n_reg, n_events, words = spec.exog, spec.reg, len(spec.events), 1 + spec.columns

    @formula_for(spec.label)
    def read_staged(stage: Array, day: int) -> Day:
        row = day * words
        value, square = take(stage, row, 1, 2)
        x, regressors = take(stage, row + 2, 1, n_x), take(stage, row + 2 + n_x, 1, n_reg)
        return Day(value, square, x, regressors, take(stage, row + 2 + n_x + n_reg, 1, n_events))

    return words, read_staged


@cache
def stepper(spec: ModelSpec, width: int, staged: bool = False) -> Callable[..., None]:
    """Returns the formula that takes a tile's states from day `start` to day `stop`.

    `staged` days are in shared memory.
    """
    part = formula_for(f"{spec.label}_{width}" + ("_staged" if staged else ""))
    allocate, put, get = lane_storage(width)
    read_day, _, _, variance_of, mean, news_of, _, next_memory = recursion(spec)
    read_day = _staged_days(spec)[1] if staged else read_day
    transformed, _, log_jacobian, _, _, _ = mean_equation(spec)
    terms, log_damping = scoring(spec).terms, event_effects(spec).log_damping
    extra_term = no_term if spec.returns_only else spec.variance_equation.dynamics.extra_term
    unrolled = spec.unrolled and (width > 1 or spec.variance_equation.dynamics.size <= LARGEST_UNROLLED)
    shock_is_return = not (spec.shocks_vary or spec.inmean or spec.events)
    common = 0 if spec.shocks_vary or spec.events else spec.variance_equation.dynamics.common
    per_lane = spec.variance_equation.dynamics.size - common

    @part
    def observe(lane: Lane, state: State, day: Day) -> Floats:
        """The day's variance, transformed return and shock."""
        variance, y = variance_of(lane, state.memory), transformed(lane.theta, day.value)
        return variance, y, y - mean(lane, state.memory, variance, day)

    @part
    def news_on(lane: Lane, state: State, seen: Floats, day: Day) -> News:
        variance, _, shock = seen
        news = news_of(lane, state.memory.state[0], shock, variance, day)
        square = day.square if shock_is_return else news.square
        return News(news.shock, square, variance, news.sigma, news.base, news.x)

    @part
    def scored(lane: Lane, state: State, seen: Floats, day: Day, stats: WindowStats) -> State:
        shock, square, variance, sigma, _, _ = news_on(lane, state, seen, day)
        tail, term = terms(shock, square, variance, sigma, lane.dist)
        term += log_jacobian(lane.theta, day.value, stats) + log_damping(lane, day.events)
        sums = with_day(state.sums, variance, tail, term)
        return State(state.memory, sums, *widened(state.lowest, state.highest, variance))

    @part
    def moved_on(lane: Lane, state: State, seen: Floats, day: Day) -> State:
        (_, y, shock), memory, news = seen, state.memory, news_on(lane, state, seen, day)
        # An equation's own term shares work with its step, and the compiler sees that only within one loop.
        sums = with_day(state.sums, 1.0, 1.0, extra_term(lane, memory.state, news))
        return State(next_memory(lane, memory, y, shock, news), sums, state.lowest, state.highest)

    @part
    def step(lane: Lane, state: State, day: Day, stats: WindowStats) -> State:
        seen = observe(lane, state, day)
        return moved_on(lane, scored(lane, state, seen, day, stats), seen, day)

    @part
    def settled(state: State) -> State:
        return State(state.memory, rescaled(state.sums), state.lowest, state.highest)

    @part
    def four_steps(lane: Lane, state: State, data: Array, t: int, stats: WindowStats) -> State:
        state = step(lane, step(lane, state, read_day(data, t), stats), read_day(data, t + 1), stats)
        return step(lane, step(lane, state, read_day(data, t + 2), stats), read_day(data, t + 3), stats)

    @part
    def alike(lane: Lane, state: State, first: State, stats: WindowStats) -> tuple[Lane, State]:
        """The same lane and state, with what lanes share taken from the first, so that it is computed once."""
        if not common:
            return lane, state
        memory = Memory(state.memory.state[:per_lane] + first.memory.state[per_lane:], state.memory.past)
        return with_mean_square(lane, stats.mean_square), State(memory, state.sums, state.lowest, state.highest)

    @part
    def advance(
        lanes: Array, states: Array, count: int, data: Array, start: int, stop: int, stats: WindowStats
    ) -> None:
        prefer_wide_vectors()
        if unrolled:
            while start + RESCALE_DAYS <= stop:
                first = get(states, 0)
                for i in range(count):
                    lane, state = alike(get(lanes, i), get(states, i), first, stats)
                    state = four_steps(lane, state, data, start, stats)
                    put(states, i, settled(four_steps(lane, state, data, start + 4, stats)))
                start += RESCALE_DAYS
            for t in range(start, stop):
                day = read_day(data, t)
                for i in range(count):
                    put(states, i, settled(step(get(lanes, i), get(states, i), day, stats)))
            return
        seen = allocate((0.0, 0.0, 0.0))
        for t in range(start, stop):
            # Three short loops, since the processor overlaps successive lanes only while their chains are short.
            day = read_day(data, t)
            for i in range(count):
                put(seen, i, observe(get(lanes, i), get(states, i), day))
            for i in range(count):
                put(states, i, scored(get(lanes, i), get(states, i), get(seen, i), day, stats))
            for i in range(count):
                put(states, i, moved_on(get(lanes, i), get(states, i), get(seen, i), day))
            if (stop - 1 - t) % RESCALE_DAYS == 0:
                for i in range(count):
                    put(states, i, settled(get(states, i)))

    return advance


@cache
def staged_stepper(spec: ModelSpec) -> Callable[..., None]:
    """As `stepper`, for a team whose members have one lane each of the same window.

    They copy a stretch of days to the `stage` together, so each day is fetched and squared once for all of them.
    """
    advance, read_day = stepper(spec, 1, staged=True), recursion(spec).read_day
    words, _ = _staged_days(spec)
    stretch = STAGE_WORDS // words // RESCALE_DAYS * RESCALE_DAYS

    @formula_for(spec.label)
    def advance_staged(
        stage: Array, lanes: Array, states: Array, data: Array, start: int, stop: int, stats: WindowStats
    ) -> None:
        for first in range(start, stop, stretch):
            days = min(stretch, stop - first)
            for t in shared(days):
                day = read_day(data, first + t)
                give(at(stage, t * words), 1, (day.value, day.square) + day.x + day.regressors + day.events)
            team_wait()
            advance(lanes, states, 1, stage, 0, days, stats)
            team_wait()

    return advance_staged
