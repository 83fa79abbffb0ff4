"""Posterior draws as every sampler leaves them, and the kernels that thin, join and summarise them.

Draws are a pool of lanes, with the lane that each chain was on at each step. The windows of a group share their
proposals, so they share one pool of parameters. Resampled draws count as one chain.
"""

import math
from typing import NamedTuple

from garch_kernels.jit.decorators import Array, Cube, IntCube, IntVector, Matrix, Vector, formula
from garch_kernels.jit.intrinsics import Pointer, add_in_any_order, as_integers, at
from garch_kernels.jit.teams import is_leader, shared, team_sum, team_wait
from garch_kernels.numerics.order_statistics import order_statistic
from garch_kernels.steps.likelihood.jobs import LOGLIK


class Draws(NamedTuple):
    theta: Cube
    """[source, parameter, lane]"""
    source: IntVector
    """[row]: the pool that it draws from. Rows with the same one are adjacent."""
    reports: Cube
    """[row, field, lane]"""
    picks: IntCube
    """[row, chain, draw]: a lane."""


@formula
def field_of(draws: Draws, row: int, field: int) -> Pointer:
    """A row's lanes of one field. The fields are the parameters and then their report."""
    size = draws.theta.shape[1]
    return at(draws.theta, draws.source[row], field) if field < size else at(draws.reports, row, field - size)


@formula
def thin_row(scratch: Array, draws: Draws, row: int, out: Array, place: int) -> None:
    """Fill out[place, field, :] with evenly spaced draws, one chain after another. They repeat if there are too few.

    The scratch needs a word for each.
    """
    picks, total, count = at(draws.picks, row), draws.picks.shape[1] * draws.picks.shape[2], out.shape[2]
    lanes = as_integers(at(scratch, 0))
    for k in shared(count):
        lanes[k] = picks[k * total // count]
    for field in range(out.shape[1]):
        values, thinned = field_of(draws, row, field), at(out, place, field)
        for k in shared(count):
            thinned[k] = values[lanes[k]]


@formula
def thin(item: int, scratch: Matrix, draws: Draws, rows: IntVector, out: Cube) -> None:
    thin_row(scratch, draws, rows[item], out, item)


@formula
def append(item: int, scratch: Matrix, earlier: Cube, rows: IntVector, later: Cube, whole: Cube) -> None:
    """whole[row] is earlier[rows[row]] and then later[row], along the last axis. A team takes each line of that."""
    row, line = divmod(item, whole.shape[1])
    first, second, both = at(earlier, rows[row], line), at(later, row, line), at(whole, row, line)
    for k in shared(earlier.shape[2]):
        both[k] = first[k]
    for k in shared(later.shape[2]):
        both[earlier.shape[2] + k] = second[k]


@formula
def with_reports(
    row: int, scratch: Matrix, theta: Cube, source: IntVector, reports: Cube, out: Cube, lost: IntVector
) -> None:
    """Write to out[row] the parameters theta[source[row]] and then reports[row]. lost[row] counts the invalid draws.

    The likelihood of those is 0, so each gives its place to the next valid one, if there is any.
    """
    count, size, logliks, invalid = out.shape[2], out.shape[1] - reports.shape[1], at(reports, row, LOGLIK), 0
    for k in shared(count):
        invalid += not logliks[k] > -math.inf
    invalid, lanes = team_sum(invalid), as_integers(at(scratch, 0))
    for k in shared(count):
        lanes[k] = k
        while 0 < invalid < count and not logliks[lanes[k]] > -math.inf:
            lanes[k] = (lanes[k] + 1) % count
    for field in range(out.shape[1]):
        values = at(theta, source[row], field) if field < size else at(reports, row, field - size)
        for k in shared(count):
            at(out, row, field)[k] = values[lanes[k]]
    if is_leader():
        lost[row] = invalid


BAND = (0.025, 0.5, 0.975)
"""The posterior quantiles of each parameter that every window keeps."""
MEDIAN = BAND.index(0.5)
LOW_NU = 2.1


class Summaries(NamedTuple):
    """What forecasts need from each window's draws. Each array is indexed [window, ...]."""

    mean: Cube
    """[window, parameter, 1]"""
    band: Cube
    near_2: Vector
    """The share of draws with nu under `LOW_NU`."""
    kept: Cube
    """[window, field, draw]: the thinned draws that are saved."""
    mixed: Cube
    """[window, field, draw]: the thinned draws that the forecast mixes, and that the band comes from."""


@formula
def summarise(
    item: int, scratch: Matrix, draws: Draws, rows: IntVector, window_ids: IntVector, nu: int, out: Summaries
) -> None:
    """Summarise row `rows[item]` of the draws into row `window_ids[item]` of `out`.

    `nu` is that parameter's index, or −1.
    """
    row, window, total = rows[item], window_ids[item], draws.picks.shape[1] * draws.picks.shape[2]
    for thinned in (out.kept, out.mixed):
        thin_row(scratch, draws, row, thinned, window)
    team_wait()
    picks, count, near_2 = at(draws.picks, row), out.mixed.shape[2], 0
    for p in range(draws.theta.shape[1]):
        values, mean, low = field_of(draws, row, p), 0.0, 0
        for k in shared(total):
            mean, low = add_in_any_order(mean, values[picks[k]]), low + (values[picks[k]] < LOW_NU)
        mean, near_2 = team_sum(mean) / total, near_2 + team_sum(low if p == nu else 0)
        for column in range(len(BAND)):
            value = order_statistic(at(out.mixed, window, p), count, int(BAND[column] * count))
            if is_leader():
                at(out.band, window, p)[column] = value
        if is_leader():
            at(out.mean, window, p)[0], out.near_2[window] = mean, near_2 / total
