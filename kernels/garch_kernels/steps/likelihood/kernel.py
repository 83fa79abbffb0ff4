"""The likelihood kernel.

It runs one tile of lanes in a thread on the CPU, and one lane in each thread of a warp on the GPU.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.distributions.distribution import Distribution, empty_sums
from garch_kernels.equations.equation import Lane
from garch_kernels.jit.decorators import Array, Cube, Floats, IntMatrix, Matrix, Vector, formula, formula_for
from garch_kernels.jit.intrinsics import (
    add_products,
    at,
    give,
    lane_storage,
    pairwise,
    prefer_wide_vectors,
    repeated,
    select,
    take,
)
from garch_kernels.jit.teams import team_rank, team_size, team_sum
from garch_kernels.model.recursion import event_effects, hidden, in_range, recursion, times
from garch_kernels.model.spec import ModelSpec
from garch_kernels.numerics.elementary import greater, lesser, squared
from garch_kernels.steps.likelihood.day_loop import State, mean_squares, scoring, staged_stepper, stepper
from garch_kernels.steps.likelihood.jobs import (
    HIDDEN,
    HIGH_CHANCE,
    LOGLIK,
    TRAIL_ONLY,
    hidden_fields,
    job_at,
    mark_offset,
    report_fields,
)

MET = 2e-6
"""Two recursions have met when their variances differ by less than this share, over the days that it took.

What is left of the difference lasts about a twentieth of that time, so log L errs by well under 1e-6.
"""


class Report(NamedTuple):
    loglik: float
    variance: float
    mean: float
    hidden: Floats
    lowest: float
    highest: float


@formula
def apart(follower: float, leader: float, tolerance: float) -> float:
    """It is 0 if a follower's value has met the leader's, and otherwise 1."""
    return select(abs(follower - leader) <= tolerance * abs(follower), 0.0, 1.0)


@formula
def joined(follower: Report, met: Report, end: Report) -> Report:
    """A follower's final report, from its own and the leader's where they met, and the leader's last."""
    loglik = follower.loglik + (end.loglik - met.loglik)
    lowest, highest = lesser(follower.lowest, end.lowest), greater(follower.highest, end.highest)
    return Report(loglik, end.variance, end.mean, end.hidden, lowest, highest)


@formula
def checked_loglik(report: Report, mean_square: float) -> float:
    lowest, highest = lesser(report.variance, report.lowest), greater(report.variance, report.highest)
    return select(in_range(lowest, highest, mean_square) & (abs(report.loglik) < math.inf), report.loglik, -math.inf)


class Trails(NamedTuple):
    read: Callable[[Array, int, int], Report]
    write: Callable[[Report, Array, int, int], None]
    has_met: Callable[[float, State, float, Report, float], bool]


@cache
def _trails(count: int) -> Trails:
    """The formulas that read, write and compare trails, for recursions with this many hidden fields."""
    part, each_apart = formula_for(str(count)), pairwise(apart, count)

    @part
    def read(trail: Array, row: int, lane: int) -> Report:
        lanes = trail.shape[2]
        first = row * trail.shape[1] * lanes + lane
        _, variance, mean = take(trail, first, lanes, HIDDEN)
        loglik, lowest, highest = take(trail, first + (HIDDEN + count) * lanes, lanes, TRAIL_ONLY)
        return Report(loglik, variance, mean, take(trail, first + HIDDEN * lanes, lanes, count), lowest, highest)

    @part
    def write(report: Report, out: Array, row: int, lane: int) -> None:
        give(at(out, row, HIDDEN, lane), out.shape[2], report.hidden + (report.loglik, report.lowest, report.highest))

    @part
    def has_met(variance: float, state: State, mean_square: float, leader: Report, tolerance: float) -> bool:
        """Whether the rest of a lane is known: it is already invalid, or it runs with a leader that is valid."""
        invalid = (variance != variance) | (not in_range(state.lowest, state.highest, mean_square))
        gaps = each_apart(hidden(state.memory), leader.hidden, tolerance)
        close = add_products(apart(variance, leader.variance, tolerance), gaps, gaps) == 0
        sound = in_range(leader.lowest, leader.highest, mean_square) & (abs(leader.loglik) < math.inf)
        return invalid | (close & sound)

    return Trails(read, write, has_met)


@cache
def likelihood_kernel(spec: ModelSpec, width: int, vector: int) -> Callable[..., None]:
    """Reads theta[source, parameter, lane] and writes out[row, field, lane]. It knows nothing of the support.

    A tile that is not full is padded to whole vectors, since the lanes left over would run one at a time. Likewise
    the members of a team that have no lane of their own repeat the last one. The scratch holds their staged days.
    """
    allocate, put, get = lane_storage(width)
    read_day, read_stats, lane_of, variance_of, mean, _, first_memory, _ = recursion(spec)
    log_likelihood, shown = scoring(spec).log_likelihood, report_fields(spec) - HIDDEN
    trail_report, write_trail, has_met = _trails(kept := hidden_fields(spec))
    derive, damping, n_events = spec.variance_equation.dynamics.derive, event_effects(spec).damping, len(spec.events)
    each_variance = pairwise(times, variances := min(shown, HIGH_CHANCE - HIDDEN))
    measure, advance = mean_squares(spec, width), stepper(spec, width)
    staged, advance_staged = width == 1, staged_stepper(spec)
    size, shocks_vary = len(spec.kinds), spec.shocks_vary

    @formula_for(f"{spec.label}_{width}")
    def all_have_met(lanes: Array, states: Array, count: int, trail: Array, mark: int, first: int, days: int) -> bool:
        met = 0
        for i in range(count):
            lane, state, leader = get(lanes, i), get(states, i), trail_report(trail, mark, first + i)
            met += has_met(variance_of(lane, state.memory), state, lane.mean_square, leader, MET / days)
        return team_sum(count - met) == 0

    @formula_for(f"{spec.label}_{width}")
    def likelihood(
        item: int,
        scratch: Vector,
        data: Matrix,
        window_stats: Matrix,
        jobs: IntMatrix,
        theta: Cube,
        trail: Cube,
        out: Cube,
    ) -> None:
        prefer_wide_vectors()
        n_lanes, team_lanes = theta.shape[2], width * team_size()
        number, place = divmod(item, (n_lanes + team_lanes - 1) // team_lanes)
        first = min(place * team_lanes + team_rank(), n_lanes - 1)
        job, stats = job_at(jobs, number), read_stats(window_stats, number)
        if job.start == job.stop:
            return
        used = 1 if width == 1 else min(width, n_lanes - first)
        count = (used + vector - 1) // vector * vector

        base = job.source * theta.shape[1] * n_lanes + first
        first_theta = take(theta, base, n_lanes, size)
        no_dist, no_drops = Distribution(0.0, 0.0, 0.0, 0.0, 0.0), repeated(0.0, n_events)
        example = Lane(first_theta, no_dist, stats.mean_square, derive(first_theta), no_drops)
        lanes = allocate(example)
        for i in range(used):
            lane_theta = take(theta, base + i, n_lanes, size)
            put(lanes, i, Lane(lane_theta, example.dist, stats.mean_square, example.derived, no_drops))
        for i in range(used, count):
            put(lanes, i, example)
        if shocks_vary:
            measure(lanes, count, data, job.start, job.measured, stats)
        memory = first_memory(example, stats)
        states = allocate(State(memory, empty_sums(), 0.0, 0.0))
        reports = allocate(Report(0.0, 0.0, 0.0, hidden(memory)[:kept], 0.0, 0.0))
        for i in range(count):
            lane = lane_of(get(lanes, i).theta, get(lanes, i).mean_square)
            put(lanes, i, lane)
            put(states, i, State(first_memory(lane, stats), empty_sums(), math.inf, 0.0))

        follows, today = job.trail_start >= 0, job.start
        for k in range(job.first_mark, job.marks + job.stop - job.dense + 1):
            until = job.origin + mark_offset(k) if k < job.marks else job.dense + k - job.marks
            if staged:
                advance_staged(scratch, lanes, states, data, today, until, stats)
            else:
                advance(lanes, states, count, data, today, until, stats)
            today, joining, mark = until, follows and k < job.marks, job.trail_start + k
            if joining and not all_have_met(lanes, states, used, trail, mark, first, today - job.start):
                continue
            tomorrow = read_day(data, today)
            for i in range(count):
                lane, state = get(lanes, i), get(states, i)
                loglik = log_likelihood(state.sums, lane.dist, today - job.start)
                variance = variance_of(lane, state.memory)
                centre = mean(lane, state.memory, variance, tomorrow)
                rest = hidden(state.memory)[:kept]
                put(reports, i, Report(loglik, variance, centre, rest, state.lowest, state.highest))
            for i in range(used if joining else 0):
                met, end = trail_report(trail, mark, first + i), trail_report(trail, job.trail_end, first + i)
                put(reports, i, joined(get(reports, i), met, end))
            row, leads = job.row if follows else job.row + k, out.shape[1] > HIDDEN + shown
            marks = read_day(data, job.stop if follows else today).events
            for i in range(used):
                lane, report = get(lanes, i), get(reports, i)
                # A trail keeps the equation's own variance, which is what its followers must meet.
                factor, rest = 1.0 if leads else 1 / squared(damping(lane, marks)), report.hidden[:shown]
                fields = (checked_loglik(report, lane.mean_square), report.variance * factor, report.mean)
                rest = each_variance(rest[:variances], rest[:variances], factor) + rest[variances:]
                give(at(out, row, LOGLIK, first + i), n_lanes, fields + rest)
            for i in range(used if leads else 0):
                write_trail(get(reports, i), out, row, first + i)
            if follows:
                break

    return likelihood
