"""Engle's (2002) dynamic conditional correlation, one entry of Q at a time.

Q = (1 − a − b)·Q̄ + a·z·z′ + b·Q on the day before, from Q = Q̄ and z = 0. R is Q scaled to a unit diagonal.
"""

from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import Pointer, add_in_any_order

A, B, NU = 1, 2, 3
"""Their places among the parameters, which are those of GARCH with an omega that is not used."""


@formula
def next_entry(entry: float, level: float, product: float, a: float, b: float) -> float:
    """`level` is the entry of Q̄, and `product` that of z·z′."""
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
    """The place of an entry of a symmetric matrix that is kept as its lower rows."""
    return row * (row + 1) // 2 + column
