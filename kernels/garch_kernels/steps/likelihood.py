"""The likelihood kernel. An item is a tile of lanes on one window: many on the CPU, one on the GPU.

On the CPU the loops over a tile's lanes become vector instructions, so they must hold no call and no branch.

A job reports at its *stops*: first its marks, then every day from `dense` to `stop`. An ordinary job has one stop,
its end. A path has a stop on every day. A *leader* runs along a whole group of overlapping windows and leaves its
reports as a trail. A *follower* is one of those windows: at each mark it checks whether its recursion has met the
leader's, and if so takes the rest of its likelihood from the trail. If it never does, it has made the full pass.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.formulas.elementary import greater, lesser
from garch_kernels.formulas.errors import ERRORS, Law, Tally, empty_tally, rescaled, with_day
from garch_kernels.formulas.marks import Array, Floats, formula, formula_for
from garch_kernels.formulas.recursion import Day, Facts, Memory, in_range, pushed, recursion
from garch_kernels.formulas.registers import shelves, take
from garch_kernels.structure import Structure

LOGLIK, VARIANCE, MEAN, UNCHECKED_LOGLIK, LOWEST, HIGHEST = range(6)
"""The fields of a report. The variance and mean are the next day's. Only a trail has the last three."""
REPORT_FIELDS, TRAIL_FIELDS = 3, 6

RESCALE_DAYS = 8
"""Running products are rescaled this often, which lets each day's factor be anything from 1e-38 to 1e38."""

MET = 1e-10
"""Two recursions have met when their variances differ by less than this share."""


class Job(NamedTuple):
    """A row of `jobs`. Days are rows of the tape, and `stop` is one past the window's last."""

    start: int
    stop: int
    source: int
    """The row of `theta` that holds this job's lanes."""
    row: int
    """The row of `out` for its first report."""
    dense: int
    origin: int
    """The day from which marks are counted."""
    first_mark: int
    marks: int
    trail_start: int
    """A follower's rows of the trail: the leader's first mark, and this window's end. −1 for other jobs."""
    trail_end: int


JOB_FIELDS = len(Job._fields)


class Lane(NamedTuple):
    theta: Floats
    law: Law
    mean_square: float


class State(NamedTuple):
    memory: Memory
    tally: Tally
    lowest: float
    highest: float


@formula
def mark_offset(mark: int) -> int:
    """Days after the origin. The first marks are 32 days apart, and later ones thin out."""
    return 32 * (mark + 1) + 8 * (mark * mark * mark // 128)


@cache
def mean_squares(structure: Structure, width: int) -> Callable[..., None]:
    """Fills in each lane's mean squared shock, which takes a pass of its own where it depends on the parameters."""
    shelf, put, get = shelves(width)
    model = recursion(structure)
    read_day, transformed, mean, presample_y = model.read_day, model.transformed, model.mean, model.presample_y

    @formula_for(f"{structure.label}_{width}")
    def measure(lanes: Array, count: int, tape: Array, start: int, stop: int, facts: Facts) -> None:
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
        if unrolled:
            while start + RESCALE_DAYS <= stop:
                for i in range(count):
                    lane = get(lanes, i)
                    state = four_steps(lane, get(states, i), tape, start, facts)
                    put(states, i, settled(four_steps(lane, state, tape, start + 4, facts)))
                start += RESCALE_DAYS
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


@formula
def has_met(variance: float, state: State, mean_square: float, trail: Array, row: int, lane: int) -> bool:
    """Whether the rest of a lane is known: it is already invalid, or it runs with a leader that is valid."""
    invalid = (variance != variance) | (not in_range(state.lowest, state.highest, mean_square))
    close = abs(variance - trail[row, VARIANCE, lane]) <= MET * variance
    sound = in_range(trail[row, LOWEST, lane], trail[row, HIGHEST, lane], mean_square)
    return invalid | (close & sound & (abs(trail[row, UNCHECKED_LOGLIK, lane]) < math.inf))


@formula
def joined(report: Floats, trail: Array, met: int, end: int, lane: int) -> Floats:
    """A follower's report at its end, from its report at the mark where it met the leader."""
    return (
        report[0] + (trail[end, UNCHECKED_LOGLIK, lane] - trail[met, UNCHECKED_LOGLIK, lane]),
        trail[end, VARIANCE, lane],
        trail[end, MEAN, lane],
        lesser(report[3], trail[end, LOWEST, lane]),
        greater(report[4], trail[end, HIGHEST, lane]),
    )


@formula
def write(report: Floats, mean_square: float, out: Array, row: int, lane: int) -> None:
    loglik, variance, mean, lowest, highest = report
    valid = in_range(lesser(variance, lowest), greater(variance, highest), mean_square) & (abs(loglik) < math.inf)
    out[row, LOGLIK, lane] = loglik if valid else -math.inf
    out[row, VARIANCE, lane], out[row, MEAN, lane] = variance, mean
    if out.shape[1] == TRAIL_FIELDS:
        out[row, UNCHECKED_LOGLIK, lane], out[row, LOWEST, lane], out[row, HIGHEST, lane] = loglik, lowest, highest


@cache
def likelihood_kernel(structure: Structure, width: int) -> Callable[..., None]:
    """Reads theta[source, parameter, lane] and writes out[row, field, lane]. It knows nothing of the support."""
    shelf, put, get = shelves(width)
    model = recursion(structure)
    read_day, read_facts, law, mean = model.read_day, model.read_facts, model.law, model.mean
    first_memory, variance_of = model.first_memory, model.variance
    log_likelihood = ERRORS[structure.errors].bell.log_likelihood
    measure, advance = mean_squares(structure, width), stepper(structure, width)
    size, shocks_vary = len(structure.kinds), structure.const or bool(structure.returns)
    vector = min(width, 4)

    @formula_for(f"{structure.label}_{width}")
    def all_have_met(lanes: Array, states: Array, count: int, trail: Array, mark: int, first: int) -> bool:
        for i in range(count - 1, -1, -1):  # the last is likely the slowest
            lane, state = get(lanes, i), get(states, i)
            if not has_met(variance_of(lane.theta, state.memory), state, lane.mean_square, trail, mark, first + i):
                return False
        return True

    @formula_for(f"{structure.label}_{width}")
    def likelihood(item: int, tape: Array, windows: Array, jobs: Array, theta: Array, trail: Array, out: Array) -> None:
        n_lanes = theta.shape[2]
        tiles = (n_lanes + width - 1) // width
        number, first = item // tiles, item % tiles * width
        job, facts = Job(*take(jobs, number * JOB_FIELDS, 1, JOB_FIELDS)), read_facts(windows, number)
        used = 1 if width == 1 else min(width, n_lanes - first)
        count = (used + vector - 1) // vector * vector

        base = job.source * size * n_lanes + first
        example = Lane(take(theta, base, n_lanes, size), Law(0.0, 0.0, 0.0, 0.0, 0.0), facts.mean_square)
        lanes = shelf(example)
        for i in range(count):
            put(lanes, i, Lane(take(theta, base + min(i, used - 1), n_lanes, size), example.law, facts.mean_square))
        if shocks_vary:
            measure(lanes, count, tape, job.start, job.stop, facts)
        states = shelf(State(first_memory(example.theta, 1.0, facts), empty_tally(), 0.0, 0.0))
        for i in range(count):
            lane = get(lanes, i)
            put(lanes, i, Lane(lane.theta, law(lane.theta), lane.mean_square))
            put(states, i, State(first_memory(lane.theta, lane.mean_square, facts), empty_tally(), math.inf, 0.0))

        reports, follows, today = shelf((0.0, 0.0, 0.0, 0.0, 0.0)), job.trail_start >= 0, job.start
        for k in range(job.first_mark, job.marks + job.stop - job.dense + 1):
            until = job.origin + mark_offset(k) if k < job.marks else job.dense + k - job.marks
            advance(lanes, states, count, tape, today, until, facts)
            today, joining, mark = until, follows and k < job.marks, job.trail_start + k
            if joining and not all_have_met(lanes, states, used, trail, mark, first):
                continue
            tomorrow = read_day(tape, today)
            for i in range(count):
                lane, state = get(lanes, i), get(states, i)
                loglik = log_likelihood(state.tally, lane.law, today - job.start)
                variance, centre = (
                    variance_of(lane.theta, state.memory),
                    mean(lane.theta, state.memory.earlier_y, tomorrow),
                )
                put(reports, i, (loglik, variance, centre, state.lowest, state.highest))
            for i in range(used):
                report = joined(get(reports, i), trail, mark, job.trail_end, first + i) if joining else get(reports, i)
                write(report, get(lanes, i).mean_square, out, job.row if follows else job.row + k, first + i)
            if follows:
                break

    return likelihood
