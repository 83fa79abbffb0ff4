"""The recursion and likelihood of dynamic conditional correlation (Engle, 2002), on residuals z[series, day].

    Q = (1 − a − b)·Q̄ + a·z·z′ + b·Q on the day before, from Q = Q̄ and z = 0

R is Q scaled to a unit diagonal. log L is summed over each block of `size` neighbouring series. One block of them all
gives the full likelihood, and blocks of two give the composite likelihood of Pakel, Shephard, Sheppard and Engle
(2021).

A team runs some lanes of one block of one job. On the GPU each lane has a subwarp of threads, which share out the rows
of its matrices and keep them in shared memory.
"""

import math
from typing import NamedTuple

from garch_kernels.jit.decorators import Cube, IntMatrix, Matrix, Vector, formula
from garch_kernels.jit.intrinsics import Pointer, add_in_any_order, at, select, tile_scratch, tile_width
from garch_kernels.jit.teams import team_rank, team_size, team_wait
from garch_kernels.numerics.elementary import log, log1p
from garch_kernels.steps.likelihood.jobs import LOGLIK, job_at

A, B, NU = 1, 2, 3
"""The indices of a, b and nu among the parameters, which are those of GARCH with an omega that is not used."""


@formula
def next_entry(entry: float, level: float, product: float, a: float, b: float) -> float:
    """One day's step of one entry of Q. `level` is that entry of Q̄, and `product` that of z·z′."""
    return (1 - a - b) * level + a * product + b * entry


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


class Tile(NamedTuple):
    """One thread's lanes. Each entry of their matrices is a row of lanes."""

    lanes: int
    size: int
    levels: Pointer
    """Q̄, which is the same for every lane."""
    q: Pointer
    factor: Pointer
    """The Cholesky factor of Q, with its diagonal squared. One more row holds the solve for the day's residuals."""
    rank: int
    subwarp: int


@formula
def work_size(size: int, lanes: int) -> int:
    """The scratch words that a tile of this many lanes needs, for matrices of this size."""
    return triangle(size, 0) * (1 + lanes) + triangle(size + 1, 0) * lanes


@formula
def entry(tile: Tile, matrix: Pointer, row: int, column: int) -> Pointer:
    return at(matrix, triangle(row, column) * tile.lanes)


@formula
def thread_rows(tile: Tile, first: int, last: int) -> range:
    """This thread's share of the rows from `first` to `last`."""
    return range(first + tile.rank, last, tile.subwarp)


@formula
def begin(tile: Tile, z: Pointer, stride: int, days: int) -> None:
    for row in thread_rows(tile, 0, tile.size):
        for column in range(row + 1):
            level = tile.levels[triangle(row, column)] = covariance(at(z, row * stride), at(z, column * stride), days)
            for i in range(tile.lanes):
                entry(tile, tile.q, row, column)[i] = level


@formula
def move_on(tile: Tile, z: Pointer, stride: int, has_news: bool, a: Pointer, b: Pointer) -> None:
    """Take Q on to the day that `z` points at. `factor` becomes a copy of it, above that day's scaled residuals."""
    for row in thread_rows(tile, 0, tile.size):
        for column in range(row + 1):
            level = tile.levels[triangle(row, column)]
            product = z[row * stride - 1] * z[column * stride - 1] if has_news else 0.0
            entries, copy = entry(tile, tile.q, row, column), entry(tile, tile.factor, row, column)
            for i in range(tile.lanes):
                entries[i] = copy[i] = next_entry(entries[i], level, product, a[i], b[i])
        variance, solved = entry(tile, tile.q, row, row), entry(tile, tile.factor, tile.size, row)
        residual = z[row * stride]
        for i in range(tile.lanes):
            solved[i] = math.sqrt(variance[i]) * residual
    team_wait()


@formula
def eliminate(tile: Tile, column: int, pivots: Pointer) -> None:
    """Finish one column of `factor`, given those before it. `pivots` get the inverse of its diagonal entry."""
    for row in thread_rows(tile, column, tile.size + 1):
        entries = entry(tile, tile.factor, row, column)
        for k in range(column):
            left, above = entry(tile, tile.factor, row, k), entry(tile, tile.factor, column, k)
            for i in range(tile.lanes):
                entries[i] -= left[i] * above[i]
    team_wait()
    for i in range(tile.lanes):
        pivots[i] = 1 / math.sqrt(entry(tile, tile.factor, column, column)[i])
    for row in thread_rows(tile, column + 1, tile.size + 1):
        entries = entry(tile, tile.factor, row, column)
        for i in range(tile.lanes):
            entries[i] *= pivots[i]
    team_wait()


@formula
def one_day(tile: Tile, precision: Pointer, distance: Pointer) -> None:
    """Compute 1/det R and z′R⁻¹z for each lane, by factorising Q."""
    pivots = tile_scratch(1)
    for i in range(tile.lanes):
        precision[i], distance[i] = 1.0, 0.0
    for column in range(tile.size):
        eliminate(tile, column, pivots)
        variance, solved = entry(tile, tile.q, column, column), entry(tile, tile.factor, tile.size, column)
        for i in range(tile.lanes):
            inflation = variance[i] * pivots[i] * pivots[i]
            precision[i] *= select(inflation < SINGULAR, inflation, math.nan)
            distance[i] += solved[i] * solved[i]
    team_wait()


@formula
def log_peak(nu: float, size: int) -> float:
    """The log density at the centre of Student's t in this many dimensions, with unit variances."""
    return math.lgamma((nu + size) / 2) - math.lgamma(nu / 2) - size / 2 * log(math.pi * (nu - 2))


@formula
def block_likelihood(
    item: int, scratch: Vector, z: Matrix, size: int, threads_a_lane: int, jobs: IntMatrix, theta: Cube, out: Cube
) -> None:
    """Reads theta[source, parameter, lane], and writes out[job, block, lane]. Without nu, z is normal.

    The scratch has the `work_size` of each of the team's tiles. Subwarps that have no lane of their
    own repeat the last.
    """
    (_, blocks, n_lanes), stride, is_t = out.shape, z.shape[1], theta.shape[1] > NU
    subwarp = 1 if team_size() == 1 else threads_a_lane
    (seat, rank), team_lanes = divmod(team_rank(), subwarp), tile_width() * (team_size() // subwarp)
    task, place = divmod(item, (n_lanes + team_lanes - 1) // team_lanes)
    (number, block), first = divmod(task, blocks), min(place * team_lanes + seat, n_lanes - 1)
    job, count = job_at(jobs, number), 1 if tile_width() == 1 else min(tile_width(), n_lanes - first)
    days, entries, work = job.stop - job.start, triangle(size, 0), at(scratch, seat * work_size(size, count))
    if days <= 0:
        return
    a, b, nu = at(theta, job.source, A, first), at(theta, job.source, B, first), at(theta, job.source, NU * is_t, first)
    tile = Tile(count, size, work, at(work, entries), at(work, entries * (1 + count)), rank, subwarp)
    precision, distance, total = tile_scratch(1), tile_scratch(1), tile_scratch(1)
    for i in range(count):
        total[i] = days * (log_peak(nu[i], size) if is_t else -size / 2 * math.log(math.tau))
    begin(tile, at(z, block, job.start), stride, days)
    for day in range(job.start, job.stop):
        move_on(tile, at(z, block, day), stride, day > job.start, a, b)
        one_day(tile, precision, distance)
        if is_t:
            for i in range(count):
                total[i] += (log(precision[i]) - (nu[i] + size) * log1p(distance[i] / (nu[i] - 2))) / 2
        else:
            for i in range(count):
                total[i] += (log(precision[i]) - distance[i]) / 2
        for i in range(count):
            total[i] = select(precision[i] > 0, total[i], -math.inf)
    for i in range(count if rank == 0 else 0):
        at(out, number, block, first)[i] = total[i]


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
