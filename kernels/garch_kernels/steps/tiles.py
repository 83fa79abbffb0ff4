"""Takes a tile of lanes through the days of a window.

On the CPU the loops over a tile's lanes become vector instructions, so they must hold no call and no branch.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.formulas.elementary import greater, lesser
from garch_kernels.formulas.errors import ERRORS, Law, Tally, rescaled, with_day
from garch_kernels.formulas.marks import Array, Floats, formula_for
from garch_kernels.formulas.recursion import Day, Facts, Memory, pushed, recursion
from garch_kernels.formulas.registers import prefer_wide_vectors, shelves
from garch_kernels.structure import Structure

RESCALE_DAYS = 8
"""Running products are rescaled this often, which lets each day's factor be anything from 1e-38 to 1e38."""


class Lane(NamedTuple):
    theta: Floats
    law: Law
    mean_square: float


class State(NamedTuple):
    memory: Memory
    tally: Tally
    lowest: float
    highest: float


@cache
def mean_squares(structure: Structure, width: int) -> Callable[..., None]:
    """Fills in each lane's mean squared shock, which takes a pass of its own where it depends on the parameters."""
    shelf, put, get = shelves(width)
    model = recursion(structure)
    read_day, transformed, mean, presample_y = model.read_day, model.transformed, model.mean, model.presample_y

    @formula_for(f"{structure.label}_{width}")
    def measure(lanes: Array, count: int, tape: Array, start: int, stop: int, facts: Facts) -> None:
        prefer_wide_vectors()
        sums = shelf((0.0, presample_y(get(lanes, 0).theta, facts)))
        for i in range(count):
            put(sums, i, (0.0, presample_y(get(lanes, i).theta, facts)))
        for t in range(start, stop):
            day = read_day(tape, t)
            for i in range(count):
                theta, (total, earlier_y) = get(lanes, i).theta, get(sums, i)
                y = transformed(theta, day.value)
                shock = y - mean(theta, earlier_y, day)
                put(sums, i, (total + shock * shock, pushed(y, earlier_y)))
        for i in range(count):
            lane = get(lanes, i)
            put(lanes, i, Lane(lane.theta, lane.law, get(sums, i)[0] / (stop - start)))

    return measure


@cache
def stepper(structure: Structure, width: int) -> Callable[..., None]:
    """Takes a tile's states through the days from `start` to `stop`."""
    part = formula_for(f"{structure.label}_{width}")
    shelf, put, get = shelves(width)
    model, errors = recursion(structure), ERRORS[structure.errors]
    read_day, transformed, mean, log_jacobian = model.read_day, model.transformed, model.mean, model.log_jacobian
    variance_of, next_memory, gap, terms = model.variance, model.next_memory, errors.gap, errors.bell.terms
    # Where h is linear, successive days barely depend on each other, and the processor can overlap them.
    unrolled = width > 1 and structure.linear

    @part
    def observe(lane: Lane, state: State, day: Day) -> Floats:
        """The day's variance, transformed return and shock."""
        y = transformed(lane.theta, day.value)
        return variance_of(lane.theta, state.memory), y, y - mean(lane.theta, state.memory.earlier_y, day)

    @part
    def scored(lane: Lane, state: State, seen: Floats, day: Day, facts: Facts) -> State:
        variance, _, shock = seen
        tail, term = terms(gap(shock, variance, lane.law), variance, lane.law)
        tally = with_day(state.tally, variance, tail, term + log_jacobian(lane.theta, day.value, facts))
        return State(state.memory, tally, lesser(state.lowest, variance), greater(state.highest, variance))

    @part
    def moved_on(lane: Lane, state: State, seen: Floats, day: Day) -> State:
        variance, y, shock = seen
        memory = next_memory(lane.theta, state.memory, y, shock, variance, day.x)
        return State(memory, state.tally, state.lowest, state.highest)

    @part
    def step(lane: Lane, state: State, day: Day, facts: Facts) -> State:
        seen = observe(lane, state, day)
        return moved_on(lane, scored(lane, state, seen, day, facts), seen, day)

    @part
    def settled(state: State) -> State:
        return State(state.memory, rescaled(state.tally), state.lowest, state.highest)

    @part
    def four_steps(lane: Lane, state: State, tape: Array, t: int, facts: Facts) -> State:
        state = step(lane, step(lane, state, read_day(tape, t), facts), read_day(tape, t + 1), facts)
        return step(lane, step(lane, state, read_day(tape, t + 2), facts), read_day(tape, t + 3), facts)

    @part
    def advance(lanes: Array, states: Array, count: int, tape: Array, start: int, stop: int, facts: Facts) -> None:
        prefer_wide_vectors()
        if unrolled:
            while start + RESCALE_DAYS <= stop:
                for i in range(count):
                    lane = get(lanes, i)
                    state = four_steps(lane, get(states, i), tape, start, facts)
                    put(states, i, settled(four_steps(lane, state, tape, start + 4, facts)))
                start += RESCALE_DAYS
            for t in range(start, stop):
                day = read_day(tape, t)
                for i in range(count):
                    put(states, i, settled(step(get(lanes, i), get(states, i), day, facts)))
            return
        seen = shelf((0.0, 0.0, 0.0))
        for t in range(start, stop):
            # Three short loops, since the processor overlaps successive lanes only while their chains are short.
            day = read_day(tape, t)
            for i in range(count):
                put(seen, i, observe(get(lanes, i), get(states, i), day))
            for i in range(count):
                put(states, i, scored(get(lanes, i), get(states, i), get(seen, i), day, facts))
            for i in range(count):
                put(states, i, moved_on(get(lanes, i), get(states, i), get(seen, i), day))
            if (stop - 1 - t) % RESCALE_DAYS == 0:
                for i in range(count):
                    put(states, i, settled(get(states, i)))

    return advance
