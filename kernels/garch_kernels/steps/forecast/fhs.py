"""The kernels of filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper, 1999) of a whole book.

Each asset's returns are divided by its own σ. A path then draws whole days, so that the assets move together as they
did, and runs each asset's recursion along them. One day's scenarios are the paths of one day that take each day once.

What earnings add to a day is the company's own news. So that part is the residual of another day, and does not move
with the other assets. Otherwise a large book's market risk would grow with every holding that reports.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.equations.equation import Lane
from garch_kernels.jit.decorators import (
    Cube,
    Cubes,
    Floats,
    IntCube,
    IntMatrix,
    IntVector,
    Matrix,
    formula,
    formula_for,
)
from garch_kernels.jit.intrinsics import (
    add_products,
    at,
    give,
    lane_storage,
    prefer_wide_vectors,
    repeated,
    select,
    take,
    tile_count,
    tile_scratch,
    tile_span,
)
from garch_kernels.model.recursion import Day, Memory, Past, event_effects, in_range, mean_equation, one_day, recursion
from garch_kernels.model.spec import ModelSpec
from garch_kernels.numerics.elementary import expm1, log1p, squared
from garch_kernels.numerics.random import Address, uniforms
from garch_kernels.steps.forecast.future_x import no_days, offset_of, with_day
from garch_kernels.steps.forecast.simulation import SQUARE, TOTAL
from garch_kernels.steps.likelihood.day_loop import mean_squares

NEWS, MEMORY = 0.02, 0.96
"""The weights of the last day and of the last variance in the filter of a book's P&L. The rest is its mean square's."""
RESIDUAL, X_RATIO = range(2)
"""The fields of an asset's day: its return and its x, each with that day's σ taken out."""
FLAT_SIGMA, MEAN_SQUARE, X_OFFSET, DRIFT, DAYS, OTHER_DAY, STATE = range(7)
"""The fields of an asset's end. The first is 0 if it has a valid model, and otherwise the σ of all its days.

Its x is in proportion to σ plus the offset, and `DRIFT` is its mean residual. Its window has `DAYS` days, and its own
news on one of them is the residual of the day that is `OTHER_DAY` later, counting round.
"""


def end_fields(spec: ModelSpec) -> int:
    return STATE + spec.variance_equation.dynamics.size + spec.ar + spec.ma


class Standardised(NamedTuple):
    """Some assets that have the same model, in the window of each of some origins. A row is origin × assets + asset."""

    theta: Matrix
    """[row, parameter], which is NaN if there is no fit."""
    days: Cube
    """[row, field, day]"""
    ends: Matrix
    """[row, field]: where each recursion stands after the window."""


class Exposures(NamedTuple):
    amounts: Matrix
    """[origin, asset]"""
    currencies: IntVector
    """[asset]: the row of `moves` that has the currency of its price. Row 0 is the base currency's, and is 0."""
    targets: IntVector
    """[asset]: the row of the output that its P&L is added to."""
    whole: float
    """A log return of 1, in the units of the returns."""
    events: Cubes
    """[origin, asset, day ahead, mark]: the marks of an asset's events, and then again with only its own news."""


@formula
def times(value: float, sigma: float) -> float:
    return value * sigma


@formula
def times_in_logs(value: float, sigma: float) -> float:
    """For an x that is held as the log of its square."""
    return value + 2 * math.log(sigma)


@cache
def _next_sigma(spec: ModelSpec) -> Callable[[Lane, Memory, Day], float]:
    """Returns the formula of the next day's σ, in the units of the returns."""
    _, _, _, variance_of, mean, news_of, _, _ = recursion(spec)
    return_scale, damping = mean_equation(spec).return_scale, event_effects(spec).damping

    @formula_for(spec.label)
    def next_sigma(lane: Lane, memory: Memory, day: Day) -> float:
        variance = variance_of(lane, memory)
        sigma = news_of(lane, memory.state[0], 0.0, variance, day).sigma / damping(lane, day.events)
        scale = return_scale(lane.theta, mean(lane, memory, variance, day), sigma)
        return select(in_range(variance, variance, lane.mean_square), scale, math.nan)

    return next_sigma


@cache
def standardise_kernel(spec: ModelSpec) -> Callable[..., None]:
    """Fills in a `Standardised`, given its theta. spans[row] is a window's first day, and the day after it.

    The residuals are scaled to a root mean square of 1. An asset with no valid model keeps its returns' own sizes.
    """
    allocate, put, get = lane_storage(1)
    read_day, read_stats, lane_of, _, _, _, first_memory, _ = recursion(spec)
    next_sigma, stepped, measure = _next_sigma(spec), one_day(spec), mean_squares(spec, 1)
    size, shocks_vary, draws_x = len(spec.kinds), spec.shocks_vary, spec.draws_x
    scaled = times_in_logs if spec.variance_equation.measurement else times
    damping, _, without_events, _ = event_effects(spec)

    @formula_for(spec.label)
    def standardise(row: int, data: Matrix, window_stats: Matrix, spans: IntMatrix, out: Standardised) -> None:
        start, days, stats = spans[row, 0], spans[row, 1] - spans[row, 0], read_stats(window_stats, row)
        lane = lane_of(take(out.theta, row * size, 1, size), stats.mean_square)
        lanes = allocate(lane)
        put(lanes, 0, lane)
        if shocks_vary:
            measure(lanes, 1, data, start, start + days, stats)
        lane, residuals, ratios = get(lanes, 0), at(out.days, row, RESIDUAL), at(out.days, row, X_RATIO)
        memory, squares, sums, of_events, of_signs = first_memory(lane, stats), 0.0, no_days(), 0, 0
        for t in range(days):
            day = read_day(data, start + t)
            sigma = next_sigma(lane, memory, day)
            memory, news = stepped(lane, memory, day)
            residuals[t], ratios[t] = day.value * (1 / sigma), sigma * damping(lane, day.events)
            squares += squared(residuals[t])
            of_events += t * t * (add_products(0.0, day.events, day.events) > 0) * (1 + (day.value > 0))
            of_signs += t * (day.value > 0)
            if draws_x:
                sums = with_day(sums, news.shock, ratios[t], (news.x + (0.0,))[0])
        is_valid = 0 < squares * next_sigma(lane, memory, read_day(data, start)) < math.inf
        flat, factor = 0.0 if is_valid else math.sqrt(stats.mean_square) + 1e-300, math.sqrt(days / squares)
        offset, drift = offset_of(sums, float(days)) if draws_x else 0.0, 0.0
        for t in range(days):
            day = read_day(data, start + t)
            residuals[t] = residuals[t] * factor if is_valid else day.value / flat
            drift += residuals[t] / days
            ratios[t] = scaled((without_events(lane, day.events, day.x) + (0.0,))[0], 1 / (ratios[t] + offset))
        state = memory.state + memory.past.ys + memory.past.shocks
        # Two classes of one company's shares move the same way on the same dates, and so get the same news.
        other_day = 1 + (of_events if of_events else of_signs) % (days - 1)
        give(at(out.ends, row), 1, (flat, lane.mean_square, offset, drift, float(days), float(other_day)) + state)

    return standardise


@formula
def draw_days(item: int, numbers: IntVector, lengths: IntVector, seed: int, first: int, out: IntCube) -> None:
    """Fill in out[origin, day ahead, path] with days of each origin's window, for the paths from `first` on."""
    origin, path = item // out.shape[2], item % out.shape[2]
    for ahead in range(out.shape[1]):
        pick = uniforms(Address(seed, numbers[origin], first + path, ahead), 0)[0]
        out[origin, ahead, path] = int(pick * lengths[origin])


@cache
def revalue_kernel(spec: ModelSpec, width: int) -> Callable[..., None]:
    """Adds some assets' P&L to out[origin, target, day ahead, path], along the paths drawn[origin, day ahead, path].

    moves[origin, currency, day ahead, path] are the currencies' simple returns. A path's x is that of the day that
    it drew, moved to the path's own σ. After the first day, the P&L leaves out the window's drift. That is mostly
    luck, and over months it would outweigh much of the risk.
    """
    (allocate, put, get), lane_of = lane_storage(width), recursion(spec).lane
    next_sigma, stepped = _next_sigma(spec), one_day(spec)
    size, n_x, n_state, n_ar, n_ma = len(spec.kinds), spec.exog, spec.variance_equation.dynamics.size, spec.ar, spec.ma
    scaled, part = times_in_logs if spec.variance_equation.measurement else times, formula_for(f"{spec.label}_{width}")

    n_events, (damping, _, _, with_events) = len(spec.events), event_effects(spec)

    @part
    def as_day(lane: Lane, value: float, ordinary_x: float, marks: Floats) -> Day:
        return Day(value, value * value, with_events(lane, marks, repeated(ordinary_x, n_x)), repeated(0.0, 0), marks)

    @part
    def memory_at(ends: Matrix, row: int) -> Memory:
        first = row * ends.shape[1] + STATE
        past = Past(take(ends, first + n_state, 1, n_ar), take(ends, first + n_state + n_ar, 1, n_ma))
        return Memory(take(ends, first, 1, n_state), past)

    @part
    def revalue(item: int, assets: Standardised, held: Exposures, drawn: IntCube, moves: Cubes, out: Cubes) -> None:
        prefer_wide_vectors()
        tiles = tile_count(drawn.shape[2])
        origin, (first, count) = item // tiles, tile_span(item % tiles, drawn.shape[2])
        memories, values, xs = allocate(memory_at(assets.ends, 0)), tile_scratch(1), tile_scratch(1)
        for asset in range(held.amounts.shape[1]):
            row, amount = origin * held.amounts.shape[1] + asset, held.amounts[origin, asset]
            if amount == 0:
                continue
            lane = lane_of(take(assets.theta, row * size, 1, size), assets.ends[row, MEAN_SQUARE])
            flat, start, unit = assets.ends[row, FLAT_SIGMA], memory_at(assets.ends, row), 1 / held.whole
            residuals, ratios = at(assets.days, row, RESIDUAL), at(assets.days, row, X_RATIO)
            offset, drift, length, other_day = take(assets.ends, row * assets.ends.shape[1] + X_OFFSET, 1, 4)
            for i in range(count):
                put(memories, i, start)
            for ahead in range(drawn.shape[1]):
                days = at(drawn, origin, ahead, first)
                place = 2 * n_events * (row * drawn.shape[1] + ahead)
                marks, company_news = (
                    take(held.events, place, 1, n_events),
                    take(held.events, place + n_events, 1, n_events),
                )
                for i in range(count):
                    values[i], xs[i] = residuals[days[i]], ratios[days[i]]
                usual = damping(lane, company_news)
                unearned = drift * min(usual, 1.0) if ahead else 0.0
                for i in range(count if usual < 1 else 0):
                    news = residuals[(days[i] + int(other_day)) % int(length)] - drift
                    values[i] = usual * values[i] + math.sqrt(1 - usual * usual) * news
                for i in range(count):
                    memory = get(memories, i)
                    sigma = select(flat > 0, flat, next_sigma(lane, memory, as_day(lane, 0.0, 0.0, marks)))
                    x = scaled(xs[i], sigma * damping(lane, marks) + offset)
                    put(memories, i, stepped(lane, memory, as_day(lane, values[i] * sigma, x, marks))[0])
                    values[i] = amount * expm1((values[i] - unearned) * sigma * unit)
                currency = at(moves, origin, held.currencies[asset], ahead, first)
                gains = at(out, origin, held.targets[asset], ahead, first)
                for i in range(count):
                    gains[i] += values[i] * (1 + currency[i])

    return revalue


@formula
def rescale(origin: int, gains: Cubes, lengths: IntVector, factors: Matrix) -> None:
    """Write the factor that takes each of a book's scenarios from the variance of its own day to the next day's.

    This follows what the assets' own models miss, which is the drift of their correlations.
    """
    days, scenarios, out, mean_square = lengths[origin], at(gains, origin), at(factors, origin), 0.0
    for day in range(days):
        mean_square += squared(scenarios[day]) / days
    variance = mean_square
    for day in range(days):
        out[day] = variance
        variance = (1 - NEWS - MEMORY) * mean_square + NEWS * squared(scenarios[day]) + MEMORY * variance
    for day in range(days):
        out[day] = math.sqrt(variance / out[day]) if mean_square > 1e-280 else 1.0


class Totals(NamedTuple):
    """Says how to add up the days of a book's paths."""

    horizons: IntVector
    sign: float
    whole: float
    """A log return of 1, if the outcome is the log return of some weights. It is 0 if the outcome is their P&L."""
    first: int
    """The place in the output of the first of these paths."""


@formula
def add_up(item: int, gains: Cubes, drawn: IntCube, factors: Matrix, totals: Totals, out: Cubes) -> None:
    """Write out[field, origin, horizon, path], as the simulation kernel does. A path that loses everything is NaN."""
    origin, path, total, outcome = item // drawn.shape[2], item % drawn.shape[2], 0.0, 0.0
    for place in range(out.shape[2]):
        for ahead in range(totals.horizons[place - 1] if place else 0, totals.horizons[place]):
            outcome = gains[origin, 0, ahead, path] * factors[origin, drawn[origin, ahead, path]]
            if totals.whole:
                outcome = totals.whole * log1p(outcome) if outcome > -1 else math.nan
            total += outcome
        out[TOTAL, origin, place, totals.first + path] = totals.sign * total if abs(total) < math.inf else math.nan
        if out.shape[0] > SQUARE:
            out[SQUARE, origin, place, totals.first + path] = squared(outcome) + 0 * total
