"""The proposal of the samplers `importance` and `mixture`: a mixture of multivariate t distributions."""

import math
from typing import NamedTuple

from garch_kernels.jit.decorators import Cube, Cubes, Matrix, formula
from garch_kernels.jit.intrinsics import Pointer, as_integers, at, tile_row, tile_scratch
from garch_kernels.numerics.elementary import TINY, exp, greater, log
from garch_kernels.numerics.linear_algebra import MAX_PARAMETERS
from garch_kernels.numerics.random import Address, in_lane, normal_pair, uniforms

FREEDOM = 6
COMPONENTS = 5
WIDE = COMPONENTS - 1
"""The index of the last component, a defensive one that covers the whole posterior widely (Hesterberg, 1995)."""
WIDENING = 1.5
WIDE_SHARE = 0.06


class Mixtures(NamedTuple):
    """Each array is indexed [mixture, component, ...]."""

    share: Matrix
    centre: Cube
    root: Cubes
    """The lower Cholesky factor of the scale matrix."""
    log_peak: Matrix
    """log(share / determinant of root)"""


class Densities(NamedTuple):
    """Scratch for a tile. The first two have a row for each component."""

    stretches: Pointer
    """1 + the squared Mahalanobis distance over the degrees of freedom."""
    parts: Pointer
    """The component's density, over that of the largest."""
    totals: Pointer
    """The sum of the parts."""
    logs: Pointer
    """The mixture's log density, up to a constant."""


@formula
def measure(mixtures: Mixtures, m: int, k: int, points: Pointer, stride: int, count: int, stretches: Pointer) -> None:
    solved = tile_scratch(MAX_PARAMETERS)
    for i in range(count):
        stretches[i] = 1.0
    for row in range(mixtures.centre.shape[2]):
        whitened, coordinates, root = tile_row(solved, row), at(points, row * stride), at(mixtures.root, m, k, row)
        centre, reciprocal = at(mixtures.centre, m, k)[row], 1 / root[row]
        for i in range(count):
            whitened[i] = (coordinates[i] - centre) * reciprocal
        for column in range(row):
            earlier, slope = tile_row(solved, column), root[column] * reciprocal
            for i in range(count):
                whitened[i] -= slope * earlier[i]
        for i in range(count):
            stretches[i] += whitened[i] * whitened[i] * (1 / FREEDOM)


@formula
def fill_densities(mixtures: Mixtures, m: int, points: Pointer, stride: int, count: int, out: Densities) -> None:
    """Evaluate the mixture at a tile of points. Coordinate d of lane i is points[d * stride + i]."""
    power = (FREEDOM + mixtures.centre.shape[2]) / 2
    for i in range(count):
        out.logs[i], out.totals[i] = -math.inf, 0.0
    for k in range(COMPONENTS):
        stretches, parts, log_peak = tile_row(out.stretches, k), tile_row(out.parts, k), at(mixtures.log_peak, m)[k]
        measure(mixtures, m, k, points, stride, count, stretches)
        for i in range(count):
            parts[i] = log_peak - power * log(stretches[i])
            out.logs[i] = greater(out.logs[i], parts[i])
    for k in range(COMPONENTS):
        parts = tile_row(out.parts, k)
        for i in range(count):
            parts[i] = exp(parts[i] - out.logs[i])
            out.totals[i] += parts[i]
    for i in range(count):
        out.logs[i] += log(out.totals[i])


@formula
def draw_points(
    mixtures: Mixtures, m: int, address: Address, block: int, lanes: Pointer, count: int, points: Pointer
) -> int:
    """Fill a tile's `points`, with the random numbers of these lanes. Returns the next unused block of those."""
    size, shares = mixtures.centre.shape[2], at(mixtures.share, m)
    normals, scales, chosen = tile_scratch(MAX_PARAMETERS), tile_scratch(1), as_integers(tile_scratch(1))
    for i in range(count):
        pick, a, b, c = uniforms(in_lane(address, lanes[i]), block)
        scales[i] = math.sqrt(FREEDOM / (-2 * log(a * b * c)))  # each uniform gives χ² two degrees of freedom
        component = 0
        for k in range(WIDE):
            pick -= shares[k]
            component += pick > 0
        chosen[i] = component
    for row in range(0, size, 4):
        block += 1
        for i in range(count):
            a, b, c, d = uniforms(in_lane(address, lanes[i]), block)
            tile_row(normals, row)[i], tile_row(normals, row + 1)[i] = normal_pair(a, b)
            tile_row(normals, row + 2)[i], tile_row(normals, row + 3)[i] = normal_pair(c, d)
    for row in range(size):
        for i in range(count):
            root, offset = at(mixtures.root, m, chosen[i], row), 0.0
            for column in range(row + 1):
                offset += root[column] * tile_row(normals, column)[i]
            tile_row(points, row)[i] = at(mixtures.centre, m, chosen[i])[row] + scales[i] * offset
    return block + 1


@formula
def factorise(root: Pointer, size: int) -> None:
    """Replace the lower triangle of a scale matrix by its Cholesky factor."""
    for row in range(size):
        line = at(root, row * size)
        for column in range(row + 1):
            other, rest = at(root, column * size), line[column]
            for k in range(column):
                rest -= line[k] * other[k]
            line[column] = rest / other[column] if column < row else math.sqrt(greater(rest, 1e-12 * line[row] + TINY))


@formula
def set_share(mixtures: Mixtures, m: int, k: int, share: float) -> None:
    """Set a component's weight and its log peak. This must follow any change to its root."""
    log_peak = log(share)
    for row in range(mixtures.centre.shape[2]):
        log_peak -= log(at(mixtures.root, m, k, row)[row])
    at(mixtures.share, m)[k], at(mixtures.log_peak, m)[k] = share, log_peak
