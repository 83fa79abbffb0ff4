"""Lets simulated paths draw their own x, where x is a day's volatility, as a multiple of σ that is
fitted to the window.

x/σ = (floor + slope·|z|)·u, where u is lognormal with mean 1. The three numbers match the window's moments.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.equations.equation import Lane
from garch_kernels.jit.decorators import Array, Floats, formula, formula_for
from garch_kernels.jit.intrinsics import lane_storage, prefer_wide_vectors, select
from garch_kernels.model.recursion import Day, Memory, WindowStats, mean_equation, recursion
from garch_kernels.model.spec import ModelSpec
from garch_kernels.numerics.elementary import exp, greater, lesser, log, squared
from garch_kernels.steps.likelihood.day_loop import State, stepper


class Sums(NamedTuple):
    """Sums over a window's days of |z|, of the ratio x/σ, and of their squares and product."""

    size: float
    size_square: float
    ratio: float
    ratio_square: float
    product: float


class Ratio(NamedTuple):
    floor: float
    slope: float
    spread: float
    """The standard deviation of log u."""


@formula
def with_day(sums: Sums, size: float, ratio: float) -> Sums:
    return Sums(
        sums.size + size,
        sums.size_square + size * size,
        sums.ratio + ratio,
        sums.ratio_square + ratio * ratio,
        sums.product + size * ratio,
    )


@formula
def fitted_ratio(sums: Sums, days: float) -> Ratio:
    """Fit the line by least squares, constrained to be nowhere negative, and then the spread about it."""
    size, size_square, ratio = sums.size / days, sums.size_square / days, sums.ratio / days
    slope = (sums.product / days - size * ratio) / (size_square - size * size)
    slope = lesser(greater(0.0, slope), ratio / size)
    floor = ratio - slope * size
    line_square = floor * floor + 2 * floor * slope * size + slope * slope * size_square
    return Ratio(floor, slope, math.sqrt(log(greater(1.0, sums.ratio_square / days / line_square))))


@formula
def drawn_if_unknown(ratio: Ratio, sigma: float, z: float, noise: float, x: Floats, blind: int) -> Floats:
    factor = exp(ratio.spread * noise - squared(ratio.spread) / 2)
    drawn = sigma * (ratio.floor + ratio.slope * abs(z)) * factor
    return (select((blind == 0) & (x[0] >= 0), x[0], drawn),)


@formula
def never_drawn(ratio: Ratio, sigma: float, z: float, noise: float, x: Floats, blind: int) -> Floats:
    return x


@cache
def ratio_fitter(spec: ModelSpec, width: int) -> Callable[..., None]:
    """Returns the formula that takes a tile through a window, and fits each lane's `Ratio` if the model draws its x."""
    part = formula_for(f"{spec.label}_{width}")
    if not spec.draws_x:
        advance = stepper(spec, width)

        @part
        def only_advance(
            lanes: Array,
            states: Array,
            ratios: Array,
            count: int,
            data: Array,
            start: int,
            stop: int,
            stats: WindowStats,
        ) -> None:
            advance(lanes, states, count, data, start, stop, stats)

        return only_advance

    allocate, put, get = lane_storage(width)
    read_day, _, _, variance_of, mean, news_of, _, next_memory = recursion(spec)
    transformed = mean_equation(spec).transformed

    @part
    def step(lane: Lane, memory: Memory, sums: Sums, day: Day) -> tuple[Memory, Sums]:
        variance, y = variance_of(lane, memory), transformed(lane.theta, day.value)
        news = news_of(lane, memory.state[0], y - mean(lane, memory, variance, day), variance, day.x)
        precision = 1 / news.sigma
        return next_memory(lane, memory, y, news), with_day(sums, abs(news.shock) * precision, day.x[0] * precision)

    @part
    def learn(
        lanes: Array, states: Array, ratios: Array, count: int, data: Array, start: int, stop: int, stats: WindowStats
    ) -> None:
        prefer_wide_vectors()
        nothing = Sums(0.0, 0.0, 0.0, 0.0, 0.0)
        running = allocate((get(states, 0).memory, nothing))
        for i in range(count):
            put(running, i, (get(states, i).memory, nothing))
        for t in range(start, stop):
            day = read_day(data, t)
            for i in range(count):
                memory, sums = get(running, i)
                put(running, i, step(get(lanes, i), memory, sums, day))
        for i in range(count):
            (memory, sums), state = get(running, i), get(states, i)
            put(states, i, State(memory, state.sums, state.lowest, state.highest))
            put(ratios, i, fitted_ratio(sums, float(stop - start)))

    return learn
