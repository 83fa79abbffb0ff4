"""Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

A number depends only on its address, never on what was drawn before it or by which thread.
"""

import math
from typing import NamedTuple

from numpy import uint64

from garch_kernels.formulas.elementary import exp, log
from garch_kernels.formulas.marks import Array, formula


class Address(NamedTuple):
    """Names a sequence of blocks of four numbers. All but the seed are below 2³²."""

    seed: int
    window: int
    lane: int
    step: int


@formula
def philox(key: int, a: int, b: int, c: int, d: int) -> tuple[uint64, uint64, uint64, uint64]:
    word, shift = uint64(0xFFFFFFFF), uint64(32)
    low, high = uint64(key) & word, uint64(key) >> shift
    w, x, y, z = uint64(a), uint64(b), uint64(c), uint64(d)
    for _ in range(10):
        first, second = uint64(0xD2511F53) * w, uint64(0xCD9E8D57) * y
        w, x, y, z = (second >> shift) ^ x ^ low, second & word, (first >> shift) ^ z ^ high, first & word
        low, high = (low + uint64(0x9E3779B9)) & word, (high + uint64(0xBB67AE85)) & word
    return w, x, y, z


@formula
def uniforms(address: Address, block: int) -> tuple[float, float, float, float]:
    """Four numbers strictly between 0 and 1."""
    w, x, y, z = philox(address.seed, block, address.step, address.lane, address.window)
    return (w + 0.5) / 2.0**32, (x + 0.5) / 2.0**32, (y + 0.5) / 2.0**32, (z + 0.5) / 2.0**32


@formula
def normal_pair(radial: float, angular: float) -> tuple[float, float]:
    """Two independent standard normals from two uniforms (Box and Muller)."""
    radius, cosine = math.sqrt(-2 * log(radial)), math.cos(2 * math.pi * angular)
    return radius * cosine, math.copysign(radius * math.sqrt(1 - cosine * cosine), 0.5 - angular)


@formula
def fill_normals(address: Address, block: int, out: Array, count: int) -> int:
    """Write `count` standard normals, rounded up to a multiple of four. Returns the next unused block."""
    for k in range(0, count, 4):
        a, b, c, d = uniforms(address, block)
        out[k], out[k + 1] = normal_pair(a, b)
        out[k + 2], out[k + 3] = normal_pair(c, d)
        block += 1
    return block


@formula
def gamma_variate(shape: float, address: Address, block: int) -> tuple[float, int]:
    """A gamma draw (Marsaglia and Tsang, 2000), and the next unused block."""
    offset = shape + 2 / 3
    while True:
        a, b, check, shrink = uniforms(address, block)
        block += 1
        normal = normal_pair(a, b)[0]
        root = 1 + normal / math.sqrt(9 * offset)
        cube = root * root * root
        if root > 0 and log(check) < normal * normal / 2 + offset * (1 - cube + log(cube)):
            return offset * cube * exp(log(shrink) / shape), block
