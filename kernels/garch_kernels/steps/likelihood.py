"""The likelihood kernel. An item is a tile of lanes on one job: many lanes on the CPU, one on the GPU."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.formulas.elementary import greater, lesser
from garch_kernels.formulas.errors import ERRORS, Law, empty_tally
from garch_kernels.formulas.marks import Array, formula, formula_for
from garch_kernels.formulas.pointers import at
from garch_kernels.formulas.recursion import in_range, recursion
from garch_kernels.formulas.registers import prefer_wide_vectors, select, shelves, take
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

MET = 2e-6
"""Two recursions have met when their variances differ by less than this share, over the days that it took.

What is left of the difference lasts about a twentieth of that time, so log L errs by well under 1e-6.
"""


class Report(NamedTuple):
    loglik: float
    variance: float
    mean: float
    lowest: float
    highest: float


@formula
def trail_report(trail: Array, row: int, lane: int) -> Report:
    loglik, variance, mean = at(trail, row, UNCHECKED_LOGLIK), at(trail, row, VARIANCE), at(trail, row, MEAN)
    return Report(loglik[lane], variance[lane], mean[lane], at(trail, row, LOWEST)[lane], at(trail, row, HIGHEST)[lane])


@formula
def has_met(variance: float, state: State, mean_square: float, leader: Report, tolerance: float) -> bool:
    """Whether the rest of a lane is known: it is already invalid, or it runs with a leader that is valid."""
    invalid = (variance != variance) | (not in_range(state.lowest, state.highest, mean_square))
    close = abs(variance - leader.variance) <= tolerance * variance
    sound = in_range(leader.lowest, leader.highest, mean_square) & (abs(leader.loglik) < math.inf)
    return invalid | (close & sound)


@formula
def joined(own: Report, met: Report, end: Report) -> Report:
    """A follower's report at its end, from its own and the leader's at the mark where they met."""
    loglik = own.loglik + (end.loglik - met.loglik)
    return Report(loglik, end.variance, end.mean, lesser(own.lowest, end.lowest), greater(own.highest, end.highest))


@formula
def write(report: Report, mean_square: float, out: Array, row: int, lane: int) -> None:
    loglik, variance, mean, lowest, highest = report
    valid = in_range(lesser(variance, lowest), greater(variance, highest), mean_square) & (abs(loglik) < math.inf)
    at(out, row, LOGLIK)[lane] = select(valid, loglik, -math.inf)
    at(out, row, VARIANCE)[lane], at(out, row, MEAN)[lane] = variance, mean


@formula
def write_trail(report: Report, out: Array, row: int, lane: int) -> None:
    at(out, row, UNCHECKED_LOGLIK)[lane] = report.loglik
    at(out, row, LOWEST)[lane], at(out, row, HIGHEST)[lane] = report.lowest, report.highest


@cache
def likelihood_kernel(structure: Structure, width: int, vector: int) -> Callable[..., None]:
    """Reads theta[source, parameter, lane] and writes out[row, field, lane]. It knows nothing of the support.

    A tile that is not full is padded to whole vectors, since the lanes left over would run one at a time.
    """
    shelf, put, get = shelves(width)
    model = recursion(structure)
    read_day, read_facts, law, mean = model.read_day, model.read_facts, model.law, model.mean
    first_memory, variance_of = model.first_memory, model.variance
    log_likelihood = ERRORS[structure.errors].bell.log_likelihood
    measure, advance = mean_squares(structure, width), stepper(structure, width)
    size, shocks_vary = len(structure.kinds), structure.const or bool(structure.returns)

    @formula_for(f"{structure.label}_{width}")
    def all_have_met(lanes: Array, states: Array, count: int, trail: Array, mark: int, first: int, days: int) -> bool:
        met = 0
        for i in range(count):
            lane, state, leader = get(lanes, i), get(states, i), trail_report(trail, mark, first + i)
            met += has_met(variance_of(lane.theta, state.memory), state, lane.mean_square, leader, MET / days)
        return met == count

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
        for i in range(used):
            put(lanes, i, Lane(take(theta, base + i, n_lanes, size), example.law, facts.mean_square))
        for i in range(used, count):
            put(lanes, i, example)
        if shocks_vary:
            measure(lanes, count, tape, job.start, job.stop, facts)
        states = shelf(State(first_memory(example.theta, 1.0, facts), empty_tally(), 0.0, 0.0))
        for i in range(count):
            lane = get(lanes, i)
            put(lanes, i, Lane(lane.theta, law(lane.theta), lane.mean_square))
            put(states, i, State(first_memory(lane.theta, lane.mean_square, facts), empty_tally(), math.inf, 0.0))

        reports, follows, today = shelf(Report(0.0, 0.0, 0.0, 0.0, 0.0)), job.trail_start >= 0, job.start
        for k in range(job.first_mark, job.marks + job.stop - job.dense + 1):
            until = job.origin + mark_offset(k) if k < job.marks else job.dense + k - job.marks
            advance(lanes, states, count, tape, today, until, facts)
            today, joining, mark = until, follows and k < job.marks, job.trail_start + k
            if joining and not all_have_met(lanes, states, used, trail, mark, first, today - job.start):
                continue
            tomorrow = read_day(tape, today)
            for i in range(count):
                lane, state = get(lanes, i), get(states, i)
                loglik = log_likelihood(state.tally, lane.law, today - job.start)
                variance = variance_of(lane.theta, state.memory)
                centre = mean(lane.theta, state.memory.earlier_y, tomorrow)
                put(reports, i, Report(loglik, variance, centre, state.lowest, state.highest))
            for i in range(used if joining else 0):
                met, end = trail_report(trail, mark, first + i), trail_report(trail, job.trail_end, first + i)
                put(reports, i, joined(get(reports, i), met, end))
            row = job.row if follows else job.row + k
            for i in range(used):
                write(get(reports, i), get(lanes, i).mean_square, out, row, first + i)
            for i in range(used if out.shape[1] == TRAIL_FIELDS else 0):
                write_trail(get(reports, i), out, row, first + i)
            if follows:
                break

    return likelihood
