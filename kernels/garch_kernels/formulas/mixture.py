"""A mixture of multivariate t distributions: the proposal of the default sampler."""

import math
from typing import NamedTuple

from garch_kernels.formulas.elementary import TINY, exp, greater, log
from garch_kernels.formulas.marks import Array, formula
from garch_kernels.formulas.random import Address, fill_normals, uniforms
from garch_kernels.formulas.registers import scratch_vector

FREEDOM = 5
COMPONENTS = 5
WIDE = COMPONENTS - 1
"""The last component covers the whole posterior, widely, so that no tail goes without proposals."""
WIDENING = 1.5
WIDE_SHARE = 0.06


class Mixtures(NamedTuple):
    """Each array is indexed [mixture, component, ...]."""

    share: Array
    centre: Array
    root: Array
    """The lower Cholesky factor of the scale matrix."""
    log_peak: Array
    """log(share / determinant of root)"""


@formula
def stretch(mixtures: Mixtures, m: int, k: int, point: Array, solved: Array) -> float:
    """1 + the squared Mahalanobis distance over the degrees of freedom."""
    total = 0.0
    for row in range(mixtures.centre.shape[2]):
        rest = point[row] - mixtures.centre[m, k, row]
        for column in range(row):
            rest -= mixtures.root[m, k, row, column] * solved[column]
        solved[row] = rest / mixtures.root[m, k, row, row]
        total += solved[row] * solved[row]
    return 1 + total / FREEDOM


@formula
def component_densities(mixtures: Mixtures, m: int, point: Array, stretches: Array, densities: Array) -> float:
    """Fill in each component's part of the density, which sum to 1. Returns the log density, up to a constant."""
    solved, power, top = scratch_vector(), (FREEDOM + mixtures.centre.shape[2]) / 2, -math.inf
    for k in range(COMPONENTS):
        stretches[k] = stretch(mixtures, m, k, point, solved)
    for k in range(COMPONENTS):
        densities[k] = mixtures.log_peak[m, k] - power * log(stretches[k])
        top = greater(top, densities[k])
    total = 0.0
    for k in range(COMPONENTS):
        densities[k] = exp(densities[k] - top)
        total += densities[k]
    for k in range(COMPONENTS):
        densities[k] /= total
    return top + log(total)


@formula
def log_proposal_density(mixtures: Mixtures, m: int, point: Array) -> float:
    return component_densities(mixtures, m, point, scratch_vector(), scratch_vector())


@formula
def draw_offset(mixtures: Mixtures, m: int, address: Address, block: int, offset: Array) -> tuple[int, int, float]:
    """Pick a component, and fill `offset` with a draw from it less its centre.

    Returns the component, the next unused block of random numbers, and a spare uniform number.
    """
    size, normals = mixtures.centre.shape[2], scratch_vector()
    pick, a, b, spare = uniforms(address, block)
    block = fill_normals(address, block + 1, normals, size + 1)
    k = 0
    while k < WIDE and pick > mixtures.share[m, k]:
        pick -= mixtures.share[m, k]
        k += 1
    chi_squared = normals[size] * normals[size] - 2 * log(a * b)  # one degree of freedom, and twice two
    scale = math.sqrt(FREEDOM / chi_squared)
    for row in range(size):
        total = 0.0
        for column in range(row + 1):
            total += mixtures.root[m, k, row, column] * normals[column]
        offset[row] = scale * total
    return k, block, spare


@formula
def factorise(root: Array) -> float:
    """Replace the lower triangle of a scale matrix by its Cholesky factor. Returns that one's log determinant."""
    log_determinant = 0.0
    for row in range(root.shape[0]):
        for column in range(row + 1):
            rest = root[row, column]
            for k in range(column):
                rest -= root[row, k] * root[column, k]
            if column < row:
                root[row, column] = rest / root[column, column]
            else:
                root[row, row] = math.sqrt(greater(rest, 1e-12 * root[row, row] + TINY))
        log_determinant += log(root[row, row])
    return log_determinant
