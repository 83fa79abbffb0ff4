"""The kernel that simulates paths. It filters a tile of lanes through a window, and then runs them forward."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.distributions.distribution import empty_sums
from garch_kernels.distributions.errors import ERRORS
from garch_kernels.equations.equation import Lane
from garch_kernels.jit.decorators import Array, Cube, Cubes, Floats, IntMatrix, IntVector, Matrix, formula, formula_for
from garch_kernels.jit.intrinsics import at, give, lane_storage, prefer_wide_vectors, select, take
from garch_kernels.model.recursion import (
    Day,
    Memory,
    WindowStats,
    event_effects,
    in_range,
    mean_equation,
    one_day,
    recursion,
)
from garch_kernels.model.spec import ModelSpec
from garch_kernels.numerics.elementary import squared
from garch_kernels.numerics.random import Address, normal_pair, uniforms
from garch_kernels.steps.forecast.future_x import XLine, drawn, fitted_line, no_days, with_day
from garch_kernels.steps.likelihood.day_loop import State, mean_squares, stepper
from garch_kernels.steps.likelihood.jobs import job_at


@formula
def drawn_if_unknown(line: XLine, sigma: float, z: float, noise: float, x: Floats, blind: int) -> Floats:
    return (select((blind == 0) & (x[0] >= 0), x[0], drawn(line, sigma, z, noise)),)


@formula
def never_drawn(line: XLine, sigma: float, z: float, noise: float, x: Floats, blind: int) -> Floats:
    return x


@cache
def line_fitter(spec: ModelSpec, width: int) -> Callable[..., None]:
    """Returns the formula that takes a tile through a window, and fits each lane's `XLine` if the model draws its x."""
    part = formula_for(f"{spec.label}_{width}")
    if not spec.draws_x:
        advance = stepper(spec, width)

        @part
        def only_advance(
            lanes: Array,
            states: Array,
            lines: Array,
            count: int,
            data: Array,
            start: int,
            stop: int,
            stats: WindowStats,
        ) -> None:
            advance(lanes, states, count, data, start, stop, stats)

        return only_advance

    allocate, put, get = lane_storage(width)
    read_day, stepped = recursion(spec).read_day, one_day(spec)

    @part
    def learn(
        lanes: Array, states: Array, lines: Array, count: int, data: Array, start: int, stop: int, stats: WindowStats
    ) -> None:
        prefer_wide_vectors()
        nothing = no_days()
        running = allocate((get(states, 0).memory, nothing))
        for i in range(count):
            put(running, i, (get(states, i).memory, nothing))
        for t in range(start, stop):
            day = read_day(data, t)
            for i in range(count):
                memory, sums = get(running, i)
                memory, news = stepped(get(lanes, i), memory, day)
                put(running, i, (memory, with_day(sums, news.shock, news.sigma, news.x[0])))
        for i in range(count):
            (memory, sums), state = get(running, i), get(states, i)
            put(states, i, State(memory, state.sums, state.lowest, state.highest))
            put(lines, i, fitted_line(sums, float(stop - start)))

    return learn


ATTEMPTS = 1000
"""The most times that an error is redrawn because it falls outside the range of the returns' transform."""
TOTAL, SQUARE, RETURN, X = range(4)
"""The fields of a path on one day: its return so far, the day's variance, the day's return, and each column of x."""


class Paths(NamedTuple):
    """Says which paths each job draws."""

    horizons: IntVector
    """The days ahead on which the paths are recorded, in order."""
    numbers: IntVector
    """[job]: the number that addresses its random numbers."""
    seed: int
    lanes: int
    """The number of lanes. Each takes one of some evenly spaced draws, and the paths take the lanes in turn."""
    sign: float
    """The sign of the returns in `TOTAL`, which is −1 for a short position."""
    blind: int
    """It is 1 if the data hold the true x of the days ahead, which must not be seen. Otherwise an unknown x is NaN."""


class PathState(NamedTuple):
    """One path so far. From its first invalid day on, the total is NaN."""

    memory: Memory
    total: float
    square: float
    value: float
    x: Floats


@cache
def _next_day(spec: ModelSpec) -> Callable[[Lane, XLine, PathState, Day, int, Address], PathState]:
    _, _, _, variance_of, mean, news_of, _, next_memory = recursion(spec)
    untransformed, draw = mean_equation(spec).untransformed, ERRORS[spec.errors].family.draw
    dynamics = spec.variance_equation.dynamics
    drawn_variance, drawn_x = dynamics.drawn_variance, dynamics.drawn_x
    transformed, unknown_x = bool(spec.returns), drawn_if_unknown if spec.draws_x else never_drawn
    attempts, (damping, _, without_events, with_events) = ATTEMPTS if transformed else 1, event_effects(spec)

    @formula_for(spec.label)
    def next_day(lane: Lane, line: XLine, walk: PathState, day: Day, blind: int, address: Address) -> PathState:
        memory, (pick, radial, angular, _) = walk.memory, uniforms(address, 0)
        variance = variance_of(lane, memory)
        centre, sigma = mean(lane, memory, variance, day), math.sqrt(drawn_variance(memory.state, variance, pick))
        boost = 1 / damping(lane, day.events)
        value, z, block, valid = math.nan, 0.0, 0, in_range(variance, variance, lane.mean_square)
        for _ in range(attempts):
            z, block = draw(lane.dist, address, block)
            value = untransformed(lane.theta, centre + sigma * boost * z)
            if transformed and (abs(value) < math.inf or not valid):
                break
        value = select(valid & (abs(walk.total + value) < math.inf), value, math.nan)
        # Under a transform the variance is not the return's, so the return's own square stands for it.
        square = (
            squared(value - untransformed(lane.theta, centre)) if transformed else variance * boost * boost + 0 * value
        )
        noise = normal_pair(radial, angular)[0]
        x = drawn_x(lane, memory.state, z, noise, without_events(lane, day.events, day.x))
        x, shock = with_events(lane, day.events, unknown_x(line, sigma, z, noise, x, blind)), sigma * boost * z
        news = news_of(lane, memory.state[0], shock, variance, Day(value, square, x, day.regressors, day.events))
        return PathState(next_memory(lane, memory, centre + shock, shock, news), walk.total + value, square, value, x)

    return next_day


@cache
def simulation_kernel(spec: ModelSpec, width: int) -> Callable[..., None]:
    """Reads theta[source, parameter, draw], and writes out[field, job, horizon, path] for as many fields as it has.

    The rows of the data from a job's `stop` on hold the future x, regressors and events. A job with no days starts
    from the mean square in `window_stats`.
    """
    allocate, put, get = lane_storage(width)
    read_day, read_stats, lane_of, _, _, _, first_memory, _ = recursion(spec)
    measure, learn, next_day = mean_squares(spec, width), line_fitter(spec, width), _next_day(spec)
    size, shocks_vary = len(spec.kinds), spec.shocks_vary

    @formula_for(f"{spec.label}_{width}")
    def simulate(
        item: int, data: Matrix, window_stats: Matrix, jobs: IntMatrix, theta: Cube, paths: Paths, out: Cubes
    ) -> None:
        prefer_wide_vectors()
        tiles, draws = (paths.lanes + width - 1) // width, theta.shape[2]
        number, first = item // tiles, item % tiles * width
        job, stats = job_at(jobs, number), read_stats(window_stats, number)
        count, base = 1 if width == 1 else min(width, paths.lanes - first), job.source * theta.shape[1] * draws

        example = lane_of(take(theta, base, draws, size), stats.mean_square)
        state = State(first_memory(example, stats), empty_sums(), 0.0, 0.0)
        lanes, states = allocate(example), allocate(state)
        walks = allocate(PathState(state.memory, 0.0, 0.0, 0.0, stats.x))
        for i in range(count):
            draw = (first + i) * draws // paths.lanes
            put(lanes, i, lane_of(take(theta, base + draw, draws, size), stats.mean_square))
        if shocks_vary and job.measured > job.start:
            measure(lanes, count, data, job.start, job.measured, stats)
        for i in range(count):
            put(states, i, State(first_memory(get(lanes, i), stats), empty_sums(), 0.0, 0.0))
        lines = allocate(XLine(0.0, 0.0, 0.0, 0.0))
        learn(lanes, states, lines, count, data, job.start, job.stop, stats)

        window, field_size = paths.numbers[number], out.size // out.shape[0]
        for path in range(first, out.shape[3], paths.lanes):
            for i in range(count):
                put(walks, i, PathState(get(states, i).memory, 0.0, 0.0, 0.0, stats.x))
            for place in range(out.shape[2]):
                for ahead in range(paths.horizons[place - 1] if place else 0, paths.horizons[place]):
                    day = read_day(data, job.stop + ahead)
                    for i in range(count):
                        address = Address(paths.seed, window, path + i, ahead)
                        put(walks, i, next_day(get(lanes, i), get(lines, i), get(walks, i), day, paths.blind, address))
                for i in range(count):
                    walk, cell = get(walks, i), at(out, TOTAL, number, place, path + i)
                    cell[0] = paths.sign * walk.total
                    if out.shape[0] > SQUARE:
                        cell[SQUARE * field_size] = walk.square
                    if out.shape[0] > RETURN:
                        give(at(cell, RETURN * field_size), field_size, (walk.value,) + walk.x)

    return simulate
