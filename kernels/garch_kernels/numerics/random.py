"""Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

A number depends only on its address, never on what was drawn before it or by which thread.
"""

import math
from typing import NamedTuple

from numpy import uint64

from garch_kernels.jit.decorators import formula
from garch_kernels.numerics.elementary import as_float, cosine_of_turns, log, raised, sine_of_turns


class Address(NamedTuple):
    """The address of a sequence of blocks of four random numbers. All fields but the seed are below 2³²."""

    seed: int
    window: int
    lane: int
    step: int


@formula
def in_lane(address: Address, lane: int) -> Address:
    return Address(address.seed, address.window, lane, address.step)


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
def fraction(word: uint64) -> float:
    return as_float(word, 0.5) / 2.0**32


@formula
def uniforms(address: Address, block: int) -> tuple[float, float, float, float]:
    """Four numbers strictly between 0 and 1."""
    w, x, y, z = philox(address.seed, block, address.step, address.lane, address.window)
    return fraction(w), fraction(x), fraction(y), fraction(z)


@formula
def normal_pair(radial: float, angular: float) -> tuple[float, float]:
    """Two independent standard normals from two uniforms (Box and Muller)."""
    radius = math.sqrt(-2 * log(radial))
    return radius * cosine_of_turns(angular), radius * sine_of_turns(angular)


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
            return offset * cube * raised(shrink, 1 / shape), block
