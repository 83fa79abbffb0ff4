"""Takes a tile of lanes through the days of a window.

On the CPU the loops over a tile's lanes become vector instructions, so they must hold no call and no branch.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.formulas.elementary import greater, lesser
from garch_kernels.formulas.equations.equation import Lane, no_term
from garch_kernels.formulas.errors import ERRORS
from garch_kernels.formulas.law import Family, Law, Tally, rescaled, with_day
from garch_kernels.formulas.marks import Array, Floats, formula, formula_for
from garch_kernels.formulas.recursion import Day, Facts, Memory, mean_equation, next_past, recursion
from garch_kernels.formulas.registers import prefer_wide_vectors, shelves
from garch_kernels.structure import Structure

RESCALE_DAYS = 8
"""Running products are rescaled this often, which lets each day's factor be anything from 1e-38 to 1e38."""


class State(NamedTuple):
    memory: Memory
    tally: Tally
    lowest: float
    highest: float


@formula
def unscored(shock: float, variance: float, sigma: float, law: Law) -> tuple[float, float]:
    return 1.0, -0.0


@formula
def plain_total(tally: Tally, law: Law, days: int) -> float:
    return tally.total


def scoring(structure: Structure) -> Family:
    """The errors' part of log L. It is nothing where the equation mixes the densities itself."""
    family = ERRORS[structure.errors].family
    return family._replace(terms=unscored, log_likelihood=plain_total) if structure.regimes else family


@cache
def mean_squares(structure: Structure, width: int) -> Callable[..., None]:
    """Fills in each lane's mean squared shock, which takes a pass of its own where it depends on the parameters."""
    shelf, put, get = shelves(width)
    read_day, (transformed, _, _, first_past, mean) = recursion(structure).read_day, mean_equation(structure)

    @formula_for(f"{structure.label}_{width}")
    def measure(lanes: Array, count: int, tape: Array, start: int, stop: int, facts: Facts) -> None:
        prefer_wide_vectors()
        sums = shelf((0.0, first_past(get(lanes, 0).theta, facts)))
        for i in range(count):
            put(sums, i, (0.0, first_past(get(lanes, i).theta, facts)))
        for t in range(start, stop):
            day = read_day(tape, t)
            for i in range(count):
                theta, (total, past) = get(lanes, i).theta, get(sums, i)
                y = transformed(theta, day.value)
                shock = y - mean(theta, past, day)
                put(sums, i, (total + shock * shock, next_past(past, y, shock)))
        for i in range(count):
            lane = get(lanes, i)
            put(lanes, i, Lane(lane.theta, lane.law, get(sums, i)[0] / (stop - start), lane.derived))

    return measure


@cache
def stepper(structure: Structure, width: int) -> Callable[..., None]:
    """Takes a tile's states through the days from `start` to `stop`."""
    part = formula_for(f"{structure.label}_{width}")
    shelf, put, get = shelves(width)
    read_day, _, _, variance_of, mean, news_of, _, next_memory = recursion(structure)
    transformed, _, log_jacobian, _, _ = mean_equation(structure)
    terms = scoring(structure).terms
    own_term = no_term if structure.returns_only else structure.record.dynamics.own_term
    unrolled = width > 1 and structure.unrolled
    common = 0 if structure.shocks_vary else structure.record.dynamics.common
    own = structure.record.dynamics.size - common

    @part
    def observe(lane: Lane, state: State, day: Day) -> Floats:
        """The day's variance, transformed return and shock."""
        variance, y = variance_of(lane, state.memory), transformed(lane.theta, day.value)
        return variance, y, y - mean(lane, state.memory, variance, day)

    @part
    def scored(lane: Lane, state: State, seen: Floats, day: Day, facts: Facts) -> State:
        variance, _, shock = seen
        sigma = news_of(lane, state.memory.state[0], shock, variance, day.x).sigma
        tail, term = terms(shock, variance, sigma, lane.law)
        tally = with_day(state.tally, variance, tail, term + log_jacobian(lane.theta, day.value, facts))
        return State(state.memory, tally, lesser(state.lowest, variance), greater(state.highest, variance))

    @part
    def moved_on(lane: Lane, state: State, seen: Floats, day: Day) -> State:
        (variance, y, shock), memory = seen, state.memory
        news = news_of(lane, memory.state[0], shock, variance, day.x)
        # An equation's own term shares work with its step, and the compiler sees that only within one loop.
        tally = with_day(state.tally, 1.0, 1.0, own_term(lane, memory.state, news))
        return State(next_memory(lane, memory, y, news), tally, state.lowest, state.highest)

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
    def alike(lane: Lane, state: State, first: State, facts: Facts) -> tuple[Lane, State]:
        """The same, with what all lanes share taken from the first, so that the compiler computes it only once."""
        if not common:
            return lane, state
        memory = Memory(state.memory.state[:own] + first.memory.state[own:], state.memory.past)
        shared = Lane(lane.theta, lane.law, facts.mean_square, lane.derived)
        return shared, State(memory, state.tally, state.lowest, state.highest)

    @part
    def advance(lanes: Array, states: Array, count: int, tape: Array, start: int, stop: int, facts: Facts) -> None:
        prefer_wide_vectors()
        if unrolled:
            while start + RESCALE_DAYS <= stop:
                first = get(states, 0)
                for i in range(count):
                    lane, state = alike(get(lanes, i), get(states, i), first, facts)
                    state = four_steps(lane, state, tape, start, facts)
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
