"""Linear algebra on small matrices, by one thread. Row r of a matrix begins at place r·size."""

import math

from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import Pointer, as_integers, at, tile_scratch
from garch_kernels.numerics.elementary import greater

MAX_SWEEPS = 30

MAX_PARAMETERS = 60
"""Kernels keep a tile's parameters on the stack, and draw normal numbers for them four at a time."""


@formula
def dot(first: Pointer, second: Pointer, size: int) -> float:
    total = 0.0
    for k in range(size):
        total += first[k] * second[k]
    return total


@formula
def rotate(first: Pointer, second: Pointer, stride: int, size: int, cosine: float, sine: float) -> None:
    for place in range(size):
        k = place * stride
        first[k], second[k] = cosine * first[k] - sine * second[k], sine * first[k] + cosine * second[k]


@formula
def diagonalise(matrix: Pointer, size: int, vectors: Pointer) -> None:
    """Diagonalise a symmetric matrix in place, by Jacobi's method. `vectors` gets an eigenvector in each row."""
    for entry in range(size * size):
        vectors[entry] = 1.0 if entry % (size + 1) == 0 else 0.0
    for _ in range(MAX_SWEEPS):
        rotated = False
        for p in range(size):
            for q in range(p):
                first_entry, other, shared = matrix[p * size + p], matrix[q * size + q], matrix[p * size + q]
                if abs(shared) > 1e-15 * (abs(first_entry) + abs(other)):
                    rotated, ratio = True, (other - first_entry) / (2 * shared)
                    tangent = math.copysign(1 / (abs(ratio) + math.sqrt(ratio * ratio + 1)), ratio)
                    cosine = 1 / math.sqrt(tangent * tangent + 1)
                    rotate(at(matrix, p * size), at(matrix, q * size), 1, size, cosine, tangent * cosine)
                    rotate(at(matrix, p), at(matrix, q), size, size, cosine, tangent * cosine)
                    rotate(at(vectors, p * size), at(vectors, q * size), 1, size, cosine, tangent * cosine)
        if not rotated:
            break


@formula
def project_out(vector: Pointer, basis: Pointer, count: int, size: int, removed: Pointer) -> None:
    """Remove a vector's parts along orthonormal rows, and note their sizes. A second pass removes the rounding."""
    for j in range(count):
        removed[j] = 0.0
    for step in range(2 * count):
        along = at(basis, step % count * size)
        part = dot(vector, along, size)
        removed[step % count] += part
        for k in range(size):
            vector[k] -= part * along[k]


@formula
def nearest_inside(
    goal: Pointer, size: int, normals: Pointer, slack: Pointer, constraints: int, work: Pointer, y: Pointer
) -> None:
    """The y nearest to `goal` with normals @ y <= slack, by the active-set method, from y = 0.

    The normals have length 1, no slack is negative, and `work` has space for two square matrices.
    """
    basis, triangle, count = work, at(work, size * size), 0
    active, direction = as_integers(tile_scratch(MAX_PARAMETERS)), tile_scratch(MAX_PARAMETERS)
    forces = tile_scratch(MAX_PARAMETERS)
    for k in range(size):
        y[k] = 0.0
    for _ in range(10 * (constraints + 1)):
        for j in range(count):
            vector = at(basis, j * size)
            for k in range(size):
                vector[k] = normals[active[j] * size + k]
            project_out(vector, basis, j, size, at(triangle, j * size))
            triangle[j * size + j] = length = math.sqrt(dot(vector, vector, size))
            for k in range(size):
                vector[k] /= length
        for k in range(size):
            direction[k] = goal[k] - y[k]
        negligible = 1e-13 * math.sqrt(dot(direction, direction, size))
        project_out(direction, basis, count, size, forces)

        fraction, blocker = 1.0, -1
        for constraint in range(constraints if count < size else 0):
            normal = at(normals, constraint * size)
            rate, gap = dot(normal, direction, size), greater(slack[constraint] - dot(normal, y, size), 0.0)
            if rate > negligible and gap < fraction * rate:
                fraction, blocker = gap / rate, constraint
        for k in range(size):
            y[k] += fraction * direction[k]
        if blocker >= 0:
            active[count], count = blocker, count + 1
            continue

        pulling, pull = -1, -negligible  # the wall that holds y back from inside, if any does
        for j in range(count - 1, -1, -1):
            for later in range(j + 1, count):
                forces[j] -= triangle[later * size + j] * forces[later]
            forces[j] /= triangle[j * size + j]
            if forces[j] < pull:
                pulling, pull = j, forces[j]
        if pulling < 0:
            return
        active[pulling], count = active[count - 1], count - 1
