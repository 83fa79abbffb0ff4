"""The recursion and likelihood of dynamic conditional correlation (Engle, 2002), on residuals z[series, day].

    Q = (1 − a − b)·Q̄ + a·z·z′ + b·Q on the day before, from Q = Q̄ and z = 0

R is Q scaled to a unit diagonal. log L is summed over each block of `size` neighbouring series. One block of them all
gives the full likelihood, and blocks of two give the composite likelihood of Pakel, Shephard, Sheppard and Engle
(2021).

A team runs some lanes of one block of one job. On the GPU each lane has a subwarp of threads, which share out the rows
of its matrices and keep them in shared memory.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from garch_kernels.jit.decorators import Cube, IntMatrix, Matrix, Vector, formula, formula_for
from garch_kernels.jit.intrinsics import (
    Pointer,
    add_in_any_order,
    at,
    keep_rolled,
    prefer_wide_vectors,
    select,
    tile_row,
    tile_scratch,
    tile_width,
)
from garch_kernels.jit.teams import team_rank, team_size, team_wait
from garch_kernels.jit.vectors import VECTOR_LANES, as_floats, as_vectors, greatest
from garch_kernels.numerics.elementary import log, log1p
from garch_kernels.steps.likelihood.jobs import LOGLIK, job_at

A, B, NU = 1, 2, 3
"""The indices of a, b and nu among the parameters, which are those of GARCH with an omega that is not used."""


@formula
def next_entry(entry: float, level: float, x: float, y: float, a: float, b: float) -> float:
    """One day's step of one entry of Q. `level` is that entry of Q̄, and x·y that of z·z′."""
    return (1 - a - b) * level + a * x * y + b * entry


@formula
def covariance(first: Pointer, second: Pointer, days: int) -> float:
    one = other = both = 0.0
    for day in range(days):
        one, other = add_in_any_order(one, first[day]), add_in_any_order(other, second[day])
        both = add_in_any_order(both, first[day] * second[day])
    return (both - one * other / days) / (days - 1)


@formula
def triangle(row: int, column: int) -> int:
    """The index of an entry of a symmetric matrix that is stored as its lower triangle."""
    return row * (row + 1) // 2 + column


SINGULAR = 1e10
"""A series that the others explain to within one part in this many has no density."""

Lanes = Any
"""A number for each of a thread's lanes: a vector on the CPU, and a float on the GPU."""


class Matrices(NamedTuple):
    """One thread's matrices, each stored as a triangle of `Lanes`."""

    size: int
    levels: Pointer
    """Q̄, which is the same for every lane, and so is plain floats."""
    q: Pointer
    """Q, and under it one more row with the day's residuals on Q's scale."""
    factor: Pointer
    """L·D, where Q = L·D·L′ and L has a unit diagonal. Its last row is the solve for the residuals."""
    inverses: Pointer
    """The inverse of each entry of D."""
    weights: Pointer
    """The row of L that the current column needs."""
    rank: int
    subwarp: int


def thread_lanes(width: int) -> int:
    """The lanes that one thread runs, on a backend with tiles this wide. A whole tile's would not fit in the cache."""
    return min(width, VECTOR_LANES)


@formula
def work_size(size: int, lanes: int) -> int:
    """The scratch words that a thread with this many lanes needs, for matrices of this size."""
    return triangle(size, 0) + (2 * triangle(size + 1, 0) + 2 * size + 1) * lanes


@formula
def thread_rows(matrices: Matrices, first: int, last: int) -> range:
    """This thread's share of the rows from `first` to `last`."""
    return range(first + matrices.rank, last, matrices.subwarp)


@formula
def begin(matrices: Matrices, z: Pointer, stride: int, days: int, zero: Lanes) -> None:
    for row in thread_rows(matrices, 0, matrices.size):
        for column in range(row + 1):
            level = covariance(at(z, row * stride), at(z, column * stride), days)
            matrices.levels[triangle(row, column)], matrices.q[triangle(row, column)] = level, zero + level


@formula
def move_on(matrices: Matrices, z: Pointer, stride: int, has_news: bool, a: Lanes, b: Lanes) -> None:
    """Take Q on to the day that `z` points at, and put that day's residuals under it."""
    size, levels, q = matrices.size, matrices.levels, matrices.q
    for row in thread_rows(matrices, 0, size):
        first, news = triangle(row, 0), z[row * stride - 1] if has_news else 0.0
        for column in range(row + 1):
            keep_rolled()
            entry = first + column
            q[entry] = next_entry(q[entry], levels[entry], news, z[column * stride - has_news], a, b)
        q[triangle(size, row)] = math.sqrt(q[first + row]) * z[row * stride]
    team_wait()


@formula
def eliminate(matrices: Matrices, column: int) -> Lanes:
    """Finish one column of `factor`, given those before it. Returns the inverse of its diagonal entry.

    A thread with several rows takes four at a time, whose sums stay in registers and share their loads. Rows beyond
    the last repeat it.
    """
    size, _, q, factor, inverses, weights, rank, step = matrices
    for k in thread_rows(matrices, 0, column):
        keep_rolled()
        weights[k] = factor[triangle(column, 0) + k] * inverses[k]
    team_wait()
    for row in range(column + rank, size + 1, 4 * step):
        first, last = triangle(row, 0), size - (size - row) % step
        w = q[first + column]
        if row == last:
            for k in range(column):
                keep_rolled()
                w = w - factor[first + k] * weights[k]
        else:
            second, third = triangle(row + step, 0), triangle(min(row + 2 * step, last), 0)
            fourth = triangle(min(row + 3 * step, last), 0)
            x, y, z = q[second + column], q[third + column], q[fourth + column]
            for k in range(column):
                keep_rolled()
                w, x = w - factor[first + k] * weights[k], x - factor[second + k] * weights[k]
                y, z = y - factor[third + k] * weights[k], z - factor[fourth + k] * weights[k]
            factor[second + column], factor[third + column], factor[fourth + column] = x, y, z
        factor[first + column] = w
    team_wait()
    inverse = 1 / factor[triangle(column, column)]
    if column % step == rank:
        inverses[column] = inverse
    return inverse


@formula
def one_day(matrices: Matrices, zero: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Factorise Q. Returns 1/det R, z′R⁻¹z, and a number that is `SINGULAR` or more unless R is positive definite."""
    precision, distance, worst = zero + 1, zero, zero
    for column in range(matrices.size):
        inverse = eliminate(matrices, column)
        inflation, solved = (
            matrices.q[triangle(column, column)] * inverse,
            matrices.factor[triangle(matrices.size, column)],
        )
        precision, distance = precision * inflation, distance + solved * solved * inverse
        worst = greatest(greatest(worst, inflation), -SINGULAR * inflation)
    team_wait()
    return precision, distance, worst


@formula
def log_peak(nu: float, size: int) -> float:
    """The log density at the centre of Student's t in this many dimensions, with unit variances."""
    return math.lgamma((nu + size) / 2) - math.lgamma(nu / 2) - size / 2 * log(math.pi * (nu - 2))


@formula
def add_terms(total: Pointer, terms: Pointer, count: int, nu: Pointer, is_t: bool, size: int) -> None:
    """Add log densities to a tile of totals, from three rows of a tile that hold what `one_day` gave."""
    precision, distance, worst = tile_row(terms, 0), tile_row(terms, 1), tile_row(terms, 2)
    if is_t:
        for i in range(count):
            total[i] += (log(precision[i]) - (nu[i] + size) * log1p(distance[i] / (nu[i] - 2))) / 2
    else:
        for i in range(count):
            total[i] += (log(precision[i]) - distance[i]) / 2
    for i in range(count):
        total[i] = select((precision[i] > 0) & (worst[i] < SINGULAR), total[i], -math.inf)


@cache
def block_likelihood_kernel(lanes: int) -> Callable[..., None]:
    """Returns the kernel for threads that run this many lanes.

    It reads theta[source, parameter, lane], and writes out[job, block, lane]. Without nu, z is normal. The scratch has
    the `work_size` of each of the team's subwarps. Lanes beyond the last repeat it.
    """
    as_lanes = as_vectors if lanes > 1 else as_floats

    @formula_for(str(lanes))
    def block_likelihood(
        item: int, scratch: Vector, z: Matrix, size: int, threads_a_lane: int, jobs: IntMatrix, theta: Cube, out: Cube
    ) -> None:
        prefer_wide_vectors()
        (_, blocks, n_lanes), stride, is_t = out.shape, z.shape[1], theta.shape[1] > NU
        subwarp = 1 if team_size() == 1 else threads_a_lane
        (seat, rank), team_lanes = divmod(team_rank(), subwarp), lanes * (team_size() // subwarp)
        task, place = divmod(item, (n_lanes + team_lanes - 1) // team_lanes)
        (number, block), first = divmod(task, blocks), min(place * team_lanes + seat, n_lanes - 1)
        job, levels = job_at(jobs, number), at(scratch, seat * work_size(size, lanes))
        if job.stop <= job.start:
            return
        q = as_lanes(at(levels, triangle(size, 0)))
        factor, inverses = at(q, triangle(size + 1, 0)), at(q, 2 * triangle(size + 1, 0))
        matrices = Matrices(size, levels, q, factor, inverses, at(inverses, size), rank, subwarp)

        # The logarithms are taken for a whole tile at once, which on the CPU is the same lanes on several days.
        terms, nu, total, span = as_lanes(tile_scratch(4)), tile_scratch(1), tile_scratch(1), tile_width() // lanes
        for i in range(tile_width()):
            lane = at(theta, job.source, 0, min(first + i % lanes, n_lanes - 1))
            tile_row(as_floats(terms), 0)[i], tile_row(as_floats(terms), 1)[i] = lane[A * n_lanes], lane[B * n_lanes]
            tile_row(as_floats(terms), 2)[i], nu[i], total[i] = 0.0, lane[NU * is_t * n_lanes], 0.0
        a, b, zero = terms[0], terms[span], terms[2 * span]
        begin(matrices, at(z, block, job.start), stride, job.stop - job.start, zero)
        for first_day in range(job.start, job.stop, span):
            days = min(span, job.stop - first_day)
            for k in range(days):
                move_on(matrices, at(z, block, first_day + k), stride, first_day + k > job.start, a, b)
                terms[k], terms[span + k], terms[2 * span + k] = one_day(matrices, zero)
            add_terms(total, as_floats(terms), 1 if span == 1 else days * lanes, nu, is_t, size)
        for i in range(min(lanes, n_lanes - first) if rank == 0 else 0):
            loglik = (job.stop - job.start) * (log_peak(nu[i], size) if is_t else -size / 2 * math.log(math.tau))
            for k in range(span):
                loglik += total[k * lanes + i]
            at(out, number, block, first)[i] = loglik

    return block_likelihood


@formula
def sum_blocks(item: int, jobs: IntMatrix, blocks: Cube, out: Cube) -> None:
    """Writes out[row, field, lane] from blocks[job, block, lane]. An item is one lane of one job."""
    number, lane = divmod(item, blocks.shape[2])
    job, total = job_at(jobs, number), 0.0
    if job.stop <= job.start:
        return
    for block in range(blocks.shape[1]):
        total += blocks[number, block, lane]
    for field in range(out.shape[1]):
        out[job.row, field, lane] = 0.0
    out[job.row, LOGLIK, lane] = select(total > -math.inf, total, -math.inf)
