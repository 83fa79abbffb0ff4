"""Maximum likelihood by constrained Newton or BHHH steps with a line search. An item is one start of one window.

A turn of the search is the likelihood of the trials, `take_step`, the likelihood of the probes, and `plan_step`. Probes
are finite differences around the current point, and trials are fractions of the next step.
"""

import math
from typing import NamedTuple

from garch_kernels.jit.decorators import Array, Cube, IntMatrix, IntVector, Matrix, formula
from garch_kernels.jit.intrinsics import Pointer, at, tile_scratch
from garch_kernels.model.target import Target, in_support, slack, within_scaled_limits
from garch_kernels.numerics.elementary import TINY, greater, lesser
from garch_kernels.numerics.linear_algebra import MAX_PARAMETERS, diagonalise, dot, nearest_inside
from garch_kernels.steps.likelihood.jobs import LOGLIK, Job

GAIN = 1e-11
"""The search stops when a step promises less log L than this."""
ROUGH_GAIN = 1e-3
"""A likelihood with kinks can promise a gain that no step delivers. Up to this much still counts as converged."""
DIFFERENCE = 2e-3
"""Finite differences span this share of a parameter's conditional standard deviation."""
FRACTIONS = tuple(0.5**halvings for halvings in (-2, -1, 0, 1, 2, 3, 4, 6, 8, 11, 15, 20))

CLEARANCE = 1e-12
"""An iterate stays this far inside each constraint, so that rounding cannot take it through."""
PULLS = 12

BEST_LOGLIK, PROMISED, OUTCOME = range(3)
RUNNING, CONVERGED, STOPPED = range(3)
SCALE, WIDEST, SPAN, GRADIENT, CURVATURE = range(5)
START, STOP = Job._fields.index("start"), Job._fields.index("stop")


class Iterates(NamedTuple):
    """The state of the search from each start."""

    theta: Matrix
    """[start, parameter]"""
    state: Matrix
    """[start]: log L, the gain that the planned step promises (NaN if there is none), and the outcome."""
    local: Cube
    """[start, line, free parameter].

    The lines are: its conditional standard deviation, roughly; a limit on that; the span of its finite differences; the
    gradient; and from there on, minus the Hessian or the scores' outer product.
    """


class Region(NamedTuple):
    """The feasible region, as bounds on each parameter and inequality constraints."""

    free: IntVector
    box: Matrix
    """[parameter]: the lowest and highest value, and one that a finite difference must stay above."""
    constraints: Cube
    """[window, constraint]: a weight for each parameter, then the most that their weighted sum may be."""
    curved: IntVector
    """[constraint]: the target's limit that it stands for, if that has a curve too, and otherwise −1."""
    window_ids: IntVector
    """[start]: its window."""


def probe_count(size: int, by_days: bool) -> int:
    """The number of probes: the point, a move up and down in each parameter, and for the Hessian in each pair too."""
    return 1 + (2 * size if by_days else size * (size + 1))


def work_size(size: int, constraints: int) -> int:
    return (3 * size + constraints) * size + constraints


@formula
def pair_probe(first: int, second: int, size: int) -> int:
    """The lane of the probe that moves two parameters up. The next lane moves both down."""
    return 1 + 2 * (first if first == second else size + first * (first - 1) // 2 + second)


@formula
def boxed(value: float, region: Region, p: int) -> float:
    return lesser(greater(value, region.box[p, 0]), region.box[p, 1])


@formula
def lay_probes(iterates: Iterates, row: int, region: Region, probes: Array) -> None:
    size, theta, spans = region.free.shape[0], at(iterates.theta, row), at(iterates.local, row, SPAN)
    for p in range(probes.shape[1]):
        for lane in range(probes.shape[2]):
            at(probes, row, p)[lane] = theta[p]
    for first in range(size):
        p = region.free[first]
        spans[first] = lesser(DIFFERENCE * at(iterates.local, row, SCALE)[first], (theta[p] - region.box[p, 2]) / 2)
        for second in range(first + 1):
            lane = pair_probe(first, second, size)
            for d in (first, second):
                if lane < probes.shape[2]:
                    moved, centre = at(probes, row, region.free[d], lane), theta[region.free[d]]
                    moved[0], moved[1] = centre + spans[d], centre - spans[d]


@formula
def take_step(
    row: int,
    target: Target,
    region: Region,
    trials: Cube,
    reports: Cube,
    iterates: Iterates,
    probes: Cube,
    jobs: tuple[IntMatrix, IntMatrix],
) -> None:
    """Move to the best trial if it is better. A search that has ended empties its jobs, so the likelihood skips it."""
    state, logliks, best, highest = at(iterates.state, row), at(reports, row, LOGLIK), 0, -math.inf
    if state[OUTCOME] != RUNNING:
        return
    for lane in range(trials.shape[2]):
        trial, lanes, window = at(trials, row, 0, lane), trials.shape[2], region.window_ids[row]
        is_better = logliks[lane] > highest and in_support(target, trial, lanes)
        if is_better and within_scaled_limits(target, window, trial, lanes):
            best, highest = lane, logliks[lane]
    gain, promised = highest - state[BEST_LOGLIK], state[PROMISED]
    if gain > 0:
        state[BEST_LOGLIK] = highest
        for p in range(trials.shape[1]):
            at(iterates.theta, row)[p] = at(trials, row, p)[best]
    if state[BEST_LOGLIK] == -math.inf or promised < GAIN or (promised == promised and gain < GAIN / 10):
        state[OUTCOME] = CONVERGED if promised < ROUGH_GAIN else STOPPED
        for table in jobs:
            at(table, row)[STOP] = at(table, row)[START]
    else:
        lay_probes(iterates, row, region, probes)


@formula
def bend(logliks: Pointer, lane: int) -> float:
    return (logliks[0] - logliks[lane]) + (logliks[0] - logliks[lane + 1])


@formula
def from_differences(logliks: Pointer, spans: Pointer, size: int, gradient: Pointer, curvature: Pointer) -> None:
    """The gradient and minus the Hessian, by central differences."""
    for first in range(size):
        lane = pair_probe(first, first, size)
        gradient[first] = (logliks[lane] - logliks[lane + 1]) / (2 * spans[first])
        for second in range(first + 1):
            change = bend(logliks, pair_probe(first, second, size))
            if second < first:
                change = (change - bend(logliks, lane) - bend(logliks, pair_probe(second, second, size))) / 2
            curvature[first * size + second] = curvature[second * size + first] = change / (
                spans[first] * spans[second]
            )


@formula
def from_scores(
    paths: Array, first_row: int, days: int, spans: Pointer, size: int, gradient: Pointer, curvature: Pointer
) -> None:
    """The gradient and the outer product of the daily scores, which BHHH uses in place of the Hessian."""
    scores = tile_scratch(MAX_PARAMETERS)
    for d in range(size):
        gradient[d] = 0.0
    for entry in range(size * size):
        curvature[entry] = 0.0
    for day in range(first_row, first_row + days):
        before, after = at(paths, day, LOGLIK), at(paths, day + 1, LOGLIK)
        for d in range(size):
            up = pair_probe(d, d, size)
            scores[d] = ((after[up] - before[up]) - (after[up + 1] - before[up + 1])) / (2 * spans[d])
            gradient[d] += scores[d]
        for first in range(size):
            for second in range(size):
                curvature[first * size + second] += scores[first] * scores[second]


@formula
def tangent(target: Target, limit: int, theta: Pointer, spans: Pointer, normal: Pointer) -> float:
    """Fill in how fast each free parameter uses up a limit's slack, and return that slack."""
    for d in range(target.free.shape[0]):
        p, change = target.free[d], 0.0
        centre = theta[p]
        for direction in (1.0, -1.0):
            theta[p] = centre + direction * spans[d]
            change -= direction * slack(target, limit, theta, 1)
        theta[p], normal[d] = centre, change / (2 * spans[d])
    return slack(target, limit, theta, 1)


@formula
def pull_inside(target: Target, region: Region, limit: int, iterates: Iterates, row: int, trials: Array) -> None:
    """Pull trials back along the normal of a curved constraint, which a step along its tangent has crossed."""
    size, lanes, scale = region.free.shape[0], trials.shape[2], at(iterates.local, row, SCALE)
    normal, back = tile_scratch(MAX_PARAMETERS), tile_scratch(MAX_PARAMETERS)
    tangent(target, limit, at(iterates.theta, row), at(iterates.local, row, SPAN), normal)
    for lane in range(lanes):
        trial = at(trials, row, 0, lane)
        for _ in range(PULLS):
            excess = CLEARANCE - slack(target, limit, trial, lanes)
            if not excess > CLEARANCE / 2:
                break
            for d in range(size):
                p = region.free[d]
                is_held = trial[p * lanes] <= region.box[p, 0] or trial[p * lanes] >= region.box[p, 1]
                back[d] = 0.0 if is_held else normal[d] * scale[d] * scale[d]
            length = excess / dot(back, normal, size)
            for d in range(size):
                p = region.free[d]
                trial[p * lanes] = boxed(trial[p * lanes] - length * back[d], region, p)


@formula
def best_step(target: Target, iterates: Iterates, row: int, region: Region, work: Pointer, step: Pointer) -> None:
    """Maximise the quadratic model within the region, after turning any upward curvature in it down."""
    size, constraints, parameters = region.free.shape[0], region.constraints.shape[1], iterates.theta.shape[1]
    scale, curvature = at(iterates.local, row, SCALE), at(iterates.local, row, CURVATURE)
    matrix, axes, normals = work, at(work, 2 * size * size), at(work, 3 * size * size)
    gaps, peak, vector = at(normals, constraints * size), tile_scratch(MAX_PARAMETERS), tile_scratch(MAX_PARAMETERS)
    for entry in range(size * size):
        matrix[entry] = curvature[entry] * scale[entry // size] * scale[entry % size]
    diagonalise(matrix, size, axes)
    for j in range(size):  # along these axes the model is a round bowl
        axis, length = at(axes, j * size), 1 / math.sqrt(greater(abs(matrix[j * size + j]), 1e-7))
        for d in range(size):
            axis[d] *= scale[d] * length
        peak[j] = dot(axis, at(iterates.local, row, GRADIENT), size)
    for constraint in range(constraints):
        weights, normal = at(region.constraints, region.window_ids[row], constraint), at(normals, constraint * size)
        theta = at(iterates.theta, row)
        gap = weights[parameters] - dot(weights, theta, parameters)
        for d in range(size):
            vector[d] = weights[region.free[d]]
        if region.curved[constraint] >= 0:
            gap = tangent(target, region.curved[constraint], theta, at(iterates.local, row, SPAN), vector) - CLEARANCE
        for j in range(size):
            normal[j] = dot(vector, at(axes, j * size), size)
        length = greater(math.sqrt(dot(normal, normal, size)), TINY)
        for j in range(size):
            normal[j] /= length
        gaps[constraint] = greater(gap, 0.0) / length
    nearest_inside(peak, size, normals, gaps, constraints, matrix, vector)
    for d in range(size):
        step[d] = 0.0
        for j in range(size):
            step[d] += vector[j] * axes[j * size + d]


@formula
def plan_step(
    row: int, target: Target, region: Region, reports: Cube, days: int, iterates: Iterates, work: Matrix, trials: Cube
) -> None:
    """Plan the next step, and lay out its trials.

    It is BHHH's if the probes' reports are paths of `days`, and otherwise Newton's.
    """
    state, theta, size = at(iterates.state, row), at(iterates.theta, row), region.free.shape[0]
    if state[OUTCOME] != RUNNING:
        return
    scale, spans = at(iterates.local, row, SCALE), at(iterates.local, row, SPAN)
    gradient, curvature = at(iterates.local, row, GRADIENT), at(iterates.local, row, CURVATURE)
    if days:
        from_scores(reports, row * (days + 1), days, spans, size, gradient, curvature)
    else:
        from_differences(at(reports, row, LOGLIK), spans, size, gradient, curvature)
    usable, step = True, tile_scratch(MAX_PARAMETERS)
    for entry in range(size * size):
        usable &= abs(curvature[entry]) < math.inf
    for d in range(size):  # where it is not usable, a difference reached an invalid variance
        widest = greater(at(iterates.local, row, WIDEST)[d], abs(theta[region.free[d]]))
        scale[d] = lesser(1 / math.sqrt(abs(curvature[d * size + d])), widest) if usable else scale[d] / 10
        step[d] = 0.0
    if usable:
        best_step(target, iterates, row, region, at(work, row), step)
    state[PROMISED] = dot(gradient, step, size) / 2 if usable else math.nan
    for d in range(size):
        p = region.free[d]
        for lane in range(len(FRACTIONS)):
            at(trials, row, p)[lane] = boxed(theta[p] + FRACTIONS[lane] * step[d], region, p)
    for constraint in range(region.constraints.shape[1]):
        if region.curved[constraint] >= 0:
            pull_inside(target, region, region.curved[constraint], iterates, row, trials)
