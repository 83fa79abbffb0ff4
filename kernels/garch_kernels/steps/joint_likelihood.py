"""The likelihood of many series' standardised residuals, z[series, day]. An item is a tile of lanes on one job.

It is the sum over each block of `size` neighbouring series. One block of them all gives the full likelihood, and
blocks of two give the composite likelihood of Pakel, Shephard, Sheppard and Engle (2021).
"""

import math
from typing import NamedTuple

from garch_kernels.formulas.correlation import NU, A, B, covariance, next_entry, triangle
from garch_kernels.formulas.elementary import log, log1p
from garch_kernels.formulas.marks import Array, formula
from garch_kernels.formulas.pointers import Pointer, at, tile_count, tile_scratch, tile_span
from garch_kernels.formulas.registers import select
from garch_kernels.steps.jobs import LOGLIK, job_at

SINGULAR = 1e10
"""A series that the others explain but for one part in so many has no density."""


class Tile(NamedTuple):
    """Each entry of its matrices is a row of lanes."""

    lanes: int
    size: int
    q: Pointer
    factor: Pointer
    """Cholesky's of Q, with the diagonal inverted. One more row solves it for the day's residuals."""


def work_size(size: int, lanes: int) -> int:
    """For one tile of so many lanes."""
    return triangle(size, 0) * (1 + lanes) + triangle(size + 1, 0) * lanes


@formula
def entry(tile: Tile, matrix: Pointer, row: int, column: int) -> Pointer:
    return at(matrix, triangle(row, column) * tile.lanes)


@formula
def eliminate(tile: Tile, row: int, column: int) -> None:
    """Turn an entry of `factor` from that of Q into its own, given those before it."""
    own = entry(tile, tile.factor, row, column)
    for k in range(column):
        left, above = entry(tile, tile.factor, row, k), entry(tile, tile.factor, column, k)
        for i in range(tile.lanes):
            own[i] -= left[i] * above[i]
    if row == column:
        for i in range(tile.lanes):
            own[i] = 1 / math.sqrt(own[i])
    else:
        pivot = entry(tile, tile.factor, column, column)
        for i in range(tile.lanes):
            own[i] *= pivot[i]


@formula
def one_day(tile: Tile, z: Pointer, stride: int, precision: Pointer, distance: Pointer) -> None:
    """1/det R, and z′R⁻¹z. `factor` begins as a copy of Q."""
    for i in range(tile.lanes):
        precision[i], distance[i] = 1.0, 0.0
    for row in range(tile.size):
        for column in range(row + 1):
            eliminate(tile, row, column)
        variance, pivot = entry(tile, tile.q, row, row), entry(tile, tile.factor, row, row)
        solved, residual = entry(tile, tile.factor, tile.size, row), z[row * stride]
        for i in range(tile.lanes):
            solved[i] = math.sqrt(variance[i]) * residual
        eliminate(tile, tile.size, row)
        for i in range(tile.lanes):
            own = variance[i] * pivot[i] * pivot[i]
            precision[i] *= select(own < SINGULAR, own, math.nan)
            distance[i] += solved[i] * solved[i]


@formula
def move_on(tile: Tile, levels: Pointer, z: Pointer, stride: int, has_news: bool, a: Pointer, b: Pointer) -> None:
    for row in range(tile.size):
        for column in range(row + 1):
            level, product = levels[triangle(row, column)], z[row * stride] * z[column * stride] if has_news else 0.0
            own, copy = entry(tile, tile.q, row, column), entry(tile, tile.factor, row, column)
            for i in range(tile.lanes):
                own[i] = copy[i] = next_entry(own[i], level, product, a[i], b[i])


@formula
def begin(tile: Tile, levels: Pointer, z: Pointer, stride: int, days: int) -> None:
    for row in range(tile.size):
        for column in range(row + 1):
            level = levels[triangle(row, column)] = covariance(at(z, row * stride), at(z, column * stride), days)
            for i in range(tile.lanes):
                entry(tile, tile.q, row, column)[i] = level


@formula
def log_peak(nu: float, size: int) -> float:
    """Of Student's t in so many dimensions, with unit variances."""
    return math.lgamma((nu + size) / 2) - math.lgamma(nu / 2) - size / 2 * log(math.pi * (nu - 2))


@formula
def joint_likelihood(item: int, z: Array, size: int, jobs: Array, theta: Array, work: Array, out: Array) -> None:
    """Reads theta[source, parameter, lane], and writes out[row, field, lane]. Without nu, z is normal."""
    tiles, stride, is_t = tile_count(theta.shape[2]), z.shape[1], theta.shape[1] > NU
    job = job_at(jobs, item // tiles)
    first, count = tile_span(item % tiles, theta.shape[2])
    days, blocks, entries = job.stop - job.start, z.shape[0] - size + 1, triangle(size, 0)
    if days <= 0:
        return
    a, b, nu = at(theta, job.source, A, first), at(theta, job.source, B, first), at(theta, job.source, NU * is_t, first)
    levels, tile = at(work, item), Tile(count, size, at(work, item, entries), at(work, item, entries * (1 + count)))
    precision, distance, total = tile_scratch(1), tile_scratch(1), tile_scratch(1)
    for i in range(count):
        total[i] = days * blocks * (log_peak(nu[i], size) if is_t else -size / 2 * math.log(math.tau))
    for block in range(blocks):
        begin(tile, levels, at(z, block, job.start), stride, days)
        for day in range(job.start, job.stop):
            move_on(tile, levels, at(z, block, day - 1), stride, day > job.start, a, b)
            one_day(tile, at(z, block, day), stride, precision, distance)
            if is_t:
                for i in range(count):
                    total[i] += (log(precision[i]) - (nu[i] + size) * log1p(distance[i] / (nu[i] - 2))) / 2
            else:
                for i in range(count):
                    total[i] += (log(precision[i]) - distance[i]) / 2
            for i in range(count):
                total[i] = select(precision[i] > 0, total[i], -math.inf)
    for i in range(count):
        for field in range(out.shape[1]):
            at(out, job.row, field, first)[i] = 0.0
        at(out, job.row, LOGLIK, first)[i] = select(total[i] > -math.inf, total[i], -math.inf)
