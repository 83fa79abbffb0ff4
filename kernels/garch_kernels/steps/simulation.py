"""The simulation kernel. An item is one parameter vector: it runs through a window, then draws paths beyond it."""

import math
from collections.abc import Callable
from functools import cache

from garch_kernels.formulas.equations.equation import Lane
from garch_kernels.formulas.errors import ERRORS
from garch_kernels.formulas.law import empty_tally
from garch_kernels.formulas.marks import Array, Floats, formula_for
from garch_kernels.formulas.pointers import at
from garch_kernels.formulas.random import Address, normal_pair, uniforms
from garch_kernels.formulas.recursion import Day, Memory, in_range, mean_equation, recursion
from garch_kernels.formulas.registers import give, shelves, take
from garch_kernels.steps.tiles import State, mean_squares, stepper
from garch_kernels.structure import Structure

ATTEMPTS = 1000
"""How often an error is redrawn because it is outside the range of the returns' transform."""


@cache
def simulation_kernel(structure: Structure) -> Callable[..., None]:
    """Writes returns to out[0, day, lane, path], which are NaN from a path's first invalid day, and x to out[1:].

    The window is the tape's first `days` rows, and the later rows hold the future x and regressors. With no days,
    the paths start from the mean square in `windows`.
    """
    part = formula_for(structure.label)
    shelf, put, get = shelves(1)
    read_day, read_facts, lane_of, variance_of, mean, news_of, first_memory, next_memory = recursion(structure)
    untransformed, draw = mean_equation(structure).untransformed, ERRORS[structure.errors].family.draw
    drawn_variance, drawn_x = structure.record.dynamics.drawn_variance, structure.record.dynamics.drawn_x
    measure, advance = mean_squares(structure, 1), stepper(structure, 1)
    size = len(structure.kinds)

    @part
    def draw_day(lane: Lane, memory: Memory, day: Day, address: Address) -> tuple[float, Floats, Memory]:
        """The return, which is not finite if the day is invalid; x; and the next day's memory."""
        variance, (pick, radial, angular, _) = variance_of(lane, memory), uniforms(address, 0)
        centre, sigma = mean(lane, memory, variance, day), math.sqrt(drawn_variance(memory.state, variance, pick))
        value, z, block = math.nan, 0.0, 0
        for _ in range(ATTEMPTS if in_range(variance, variance, lane.mean_square) else 0):
            z, block = draw(lane.law, address, block)
            value = untransformed(lane.theta, centre + sigma * z)
            if abs(value) < math.inf:
                break
        x = drawn_x(lane, memory.state, z, normal_pair(radial, angular)[0], day.x)
        news = news_of(lane, memory.state[0], sigma * z, variance, x)
        return value, x, next_memory(lane, memory, centre + news.shock, news)

    @part
    def simulate(item: int, tape: Array, windows: Array, days: int, theta: Array, seed: int, out: Array) -> None:
        facts = read_facts(windows, 0)
        lane = lane_of(take(theta, item, theta.shape[1], size), facts.mean_square)
        lanes = shelf(lane)
        put(lanes, 0, lane)
        if days > 0:
            measure(lanes, 1, tape, 0, days, facts)
        lane = get(lanes, 0)
        state = State(first_memory(lane, facts), empty_tally(), 0.0, 0.0)
        states = shelf(state)
        put(states, 0, state)
        advance(lanes, states, 1, tape, 0, days, facts)

        for path in range(out.shape[3]):
            memory, valid = get(states, 0).memory, True
            for ahead in range(out.shape[1]):
                value, x, memory = draw_day(
                    lane, memory, read_day(tape, days + ahead), Address(seed, item, path, ahead)
                )
                valid &= abs(value) < math.inf
                out[0, ahead, item, path] = value if valid else math.nan
                if out.shape[0] > 1:
                    give(at(out, 1, ahead, item, path), out.size // out.shape[0], x)

    return simulate
