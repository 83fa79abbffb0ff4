"""Teams: the threads that work together on one item. A team is a block on the GPU, and a single thread on the CPU.

So one loop over `shared(count)` is spread over 32 to 256 threads there, and becomes vector instructions here. Every
member must reach each `team_` call, and must `team_wait` before it reads what another has written.

The `team_` functions have no compiled form here. Each backend gives them its own, and these are the CPU's.
"""

from typing import TypeVar

from garch_kernels.jit.decorators import formula

Number = TypeVar("Number", int, float)


def team_size() -> int:
    return 1


def team_rank() -> int:
    return 0


def team_wait() -> None:
    return


def team_sum(value: Number) -> Number:
    """Sum over the team. Every member gets the same bits, so all take the same branches afterwards."""
    return value


def team_max(value: float) -> float:
    return value


def team_before(count: int) -> int:
    """The exclusive prefix sum: the total of the counts of the members with lower ranks."""
    return 0


PRIMITIVES = (team_size, team_rank, team_wait, team_sum, team_max, team_before)


@formula
def is_leader() -> bool:
    """True for one member of the team, which writes the results that all have worked out."""
    return team_rank() == 0


@formula
def shared(count: int) -> range:
    """This member's part of `range(count)`. Adjacent members take adjacent places, as a GPU's memory prefers."""
    return range(team_rank(), count, team_size())


@formula
def contiguous_part(count: int) -> tuple[int, int]:
    """The first and last-plus-one of this member's part of `range(count)`, for work that must go in order."""
    return count * team_rank() // team_size(), count * (team_rank() + 1) // team_size()
