"""The likelihood kernel. An item is a tile of lanes on one job: many lanes on the CPU, one on the GPU."""

import math
from collections.abc import Callable
from functools import cache

from garch_kernels.formulas.elementary import greater, lesser
from garch_kernels.formulas.errors import ERRORS, Law, empty_tally
from garch_kernels.formulas.marks import Array, Floats, formula, formula_for
from garch_kernels.formulas.recursion import in_range, recursion
from garch_kernels.formulas.registers import prefer_wide_vectors, shelves, take
from garch_kernels.steps.jobs import (
    HIGHEST,
    JOB_FIELDS,
    LOGLIK,
    LOWEST,
    MEAN,
    TRAIL_FIELDS,
    UNCHECKED_LOGLIK,
    VARIANCE,
    Job,
    mark_offset,
)
from garch_kernels.steps.tiles import Lane, State, mean_squares, stepper
from garch_kernels.structure import Structure

MET = 1e-8
"""Two recursions have met when their variances differ by less than this share. log L then errs by under 1e-6."""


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
        prefer_wide_vectors()
        n_lanes = theta.shape[2]
        tiles = (n_lanes + width - 1) // width
        number, first = item // tiles, item % tiles * width
        job, facts = Job(*take(jobs, number * JOB_FIELDS, 1, JOB_FIELDS)), read_facts(windows, number)
        if job.start == job.stop:
            return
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
