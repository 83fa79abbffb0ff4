"""The simulation kernel. An item is one parameter vector: it runs through a window, then draws paths beyond it."""

import math
from collections.abc import Callable
from functools import cache

from garch_kernels.formulas.errors import ERRORS, empty_tally, signed_error
from garch_kernels.formulas.marks import Array, formula_for
from garch_kernels.formulas.random import Address, uniforms
from garch_kernels.formulas.recursion import in_range, recursion
from garch_kernels.formulas.registers import shelves, take
from garch_kernels.steps.tiles import Lane, State, mean_squares, stepper
from garch_kernels.structure import Structure

ATTEMPTS = 1000
"""How often an error is redrawn because it is outside the range of the returns' transform."""


@cache
def simulation_kernel(structure: Structure) -> Callable[..., None]:
    """Writes returns to out[day, lane, path]; from the day that a path's variance is invalid, they are NaN.

    The window is the tape's first `days` rows, and the later rows hold the future x and regressors. With no days,
    the paths start from the mean square in `windows`.
    """
    shelf, put, get = shelves(1)
    model = recursion(structure)
    read_day, read_facts, law, mean = model.read_day, model.read_facts, model.law, model.mean
    first_memory, next_memory, variance_of = model.first_memory, model.next_memory, model.variance
    untransformed, draw_size = model.untransformed, ERRORS[structure.errors].bell.size
    measure, advance = mean_squares(structure, 1), stepper(structure, 1)
    size = len(structure.kinds)

    @formula_for(structure.label)
    def simulate(item: int, tape: Array, windows: Array, days: int, theta: Array, seed: int, out: Array) -> None:
        facts, values = read_facts(windows, 0), take(theta, item, theta.shape[1], size)
        lane = Lane(values, law(values), facts.mean_square)
        lanes = shelf(lane)
        put(lanes, 0, lane)
        if days > 0:
            measure(lanes, 1, tape, 0, days, facts)
        lane = get(lanes, 0)
        state = State(first_memory(values, lane.mean_square, facts), empty_tally(), 0.0, 0.0)
        states = shelf(state)
        put(states, 0, state)
        advance(lanes, states, 1, tape, 0, days, facts)

        for path in range(out.shape[2]):
            memory, valid = get(states, 0).memory, True
            for ahead in range(out.shape[0]):
                day, variance = read_day(tape, days + ahead), variance_of(values, memory)
                valid &= in_range(variance, variance, lane.mean_square)
                centre, address = mean(values, memory.earlier_y, day), Address(seed, item, path, ahead)
                value, shock, block = math.nan, 0.0, 0
                for _ in range(ATTEMPTS if valid else 0):
                    side = uniforms(address, block)[3]
                    drawn, block = draw_size(lane.law, address, block + 1)
                    shock = math.sqrt(variance) * signed_error(drawn, side, lane.law)
                    value = untransformed(values, centre + shock)
                    if abs(value) < math.inf:
                        break
                valid &= abs(value) < math.inf
                out[ahead, item, path] = value if valid else math.nan
                memory = next_memory(values, memory, centre + shock, shock, variance, day.x)

    return simulate
