"""A team is the threads that work on one item together: a warp on the GPU, and a single thread on the CPU.

So one loop over `shared(count)` is spread over 32 threads there, and becomes vector instructions here. Every member
must reach each `team_` call, and must `team_wait` before it reads what another has written.

The four functions at the top have no compiled form here. Each backend gives them its own, and these are the CPU's.
"""

from typing import TypeVar

from garch_kernels.formulas.elementary import greater
from garch_kernels.formulas.marks import formula

Number = TypeVar("Number", int, float)


def team_size() -> int:
    return 1


def team_rank() -> int:
    return 0


def from_member(value: Number, rank: int) -> Number:
    """`value`, as the member with that rank has it."""
    return value


def team_wait() -> None:
    return


@formula
def leads() -> bool:
    """True for one member, which writes what all have worked out."""
    return team_rank() == 0


@formula
def shared(count: int) -> range:
    """This member's part of `range(count)`. Adjacent members take adjacent places, as a GPU's memory prefers."""
    return range(team_rank(), count, team_size())


@formula
def own_stretch(count: int) -> tuple[int, int]:
    """The two ends of this member's part of `range(count)`, for work that must go in order."""
    return count * team_rank() // team_size(), count * (team_rank() + 1) // team_size()


@formula
def team_sum(value: Number) -> Number:
    """Every member gets the same bits, so all take the same branches afterwards."""
    distance = 1
    while distance < team_size():
        value += from_member(value, team_rank() ^ distance)
        distance *= 2
    return value


@formula
def team_max(value: float) -> float:
    distance = 1
    while distance < team_size():
        value = greater(value, from_member(value, team_rank() ^ distance))
        distance *= 2
    return value


@formula
def team_before(count: int) -> int:
    """The sum of the counts of the members with lower ranks."""
    through, distance = count, 1
    while distance < team_size():
        earlier = from_member(through, max(team_rank() - distance, 0))
        if team_rank() >= distance:
            through += earlier
        distance *= 2
    return through - count
