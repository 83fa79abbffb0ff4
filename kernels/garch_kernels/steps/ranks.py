"""Ranks of a window's draws, from the order of its pool: a running count of how long its chains stayed at each lane.

A team does this. Each member takes a stretch of the order, and begins its count from those of the members before it.
"""

import math
from typing import NamedTuple

from garch_kernels.formulas.marks import formula
from garch_kernels.formulas.pointers import Pointer, as_integers, tile_scratch
from garch_kernels.formulas.registers import select
from garch_kernels.formulas.teams import own_stretch, team_before, team_max, team_rank, team_size, team_sum, team_wait

MERGES = 4


class Line(NamedTuple):
    """The lanes that some chain stood on, in rising order of a key."""

    keys: Pointer
    lanes: Pointer


@formula
def line_up(values: Pointer, order: Pointer, stays: Pointer, lanes: int, out: Line) -> int:
    """Returns how many lanes were stood on. The others are all written to one spare place, which saves a branch."""
    (first, last), own = own_stretch(lanes), 0
    for k in range(first, last):
        own += stays[order[k]] > 0
    start = place = team_before(own)
    for k in range(first, last):
        lane = order[k]
        visited = stays[lane] > 0
        slot = select(visited, place, lanes)
        out.keys[slot], out.lanes[slot] = values[lane], lane
        place += visited
    team_wait()
    return team_sum(place - start)


@formula
def after_ties(line: Line, count: int, place: int) -> int:
    while 0 < place < count and line.keys[place] == line.keys[place - 1]:
        place += 1
    return place


@formula
def score(line: Line, count: int, stays: Pointer, draws: int, table: Pointer, out: Pointer) -> float:
    """out[lane] is `table[2 * (rank - 1)]`, where ties share their average rank. Returns the median key."""
    first, last = own_stretch(count)
    first, last, own = after_ties(line, count, first), after_ties(line, count, last), 0
    for k in range(first, last):
        own += stays[line.lanes[k]]
    below = through = team_before(own)
    lower = upper = -math.inf
    for k in range(first, last):
        through += stays[line.lanes[k]]
        if k + 1 == last or line.keys[k + 1] != line.keys[k]:
            out[line.lanes[k]] = table[below + through - 1]
            while first < k:
                out[line.lanes[first]] = out[line.lanes[k]]
                first += 1
            if 2 * below <= draws <= 2 * through:
                lower = line.keys[k] if 2 * below < draws else lower
                upper = line.keys[k] if draws < 2 * through else upper
            first, below = k + 1, through
    team_wait()
    return (team_max(lower) + team_max(upper)) / 2


@formula
def is_farther(line: Line, low: int, high: int, median: float) -> bool:
    return median - line.keys[low] > line.keys[high] - median


@formula
def low_ones(line: Line, count: int, median: float, taken: int) -> int:
    """How many of the `taken` lanes that are farthest from the median lie at the line's low end."""
    least, most = 0, taken
    while least < most:
        middle = (least + most) // 2
        if is_farther(line, middle, count - taken + middle, median):
            least = middle + 1
        else:
            most = middle
    return least


@formula
def fold(line: Line, count: int, median: float, out: Line) -> None:
    """The same lanes in order of their distance from the median, by merging inwards from the line's two ends.

    Each step of a merge waits for the one before, so a member makes several at once. The last ones may overlap.
    """
    length = (count - 1) // (MERGES * team_size()) + 1
    starts, lows = as_integers(tile_scratch(MERGES)), as_integers(tile_scratch(MERGES))
    for merge in range(MERGES):
        starts[merge] = min((team_rank() * MERGES + merge) * length, count - length)
        lows[merge] = low_ones(line, count, median, starts[merge])
    for step in range(length):
        for merge in range(MERGES):
            slot, low = count - 1 - (starts[merge] + step), lows[merge]
            from_below = is_farther(line, low, slot + low, median)
            place = select(from_below, low, slot + low)
            out.keys[slot], out.lanes[slot] = abs(line.keys[place] - median), line.lanes[place]
            lows[merge] = low + from_below
    team_wait()
