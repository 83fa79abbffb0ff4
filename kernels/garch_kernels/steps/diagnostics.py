"""Kernels that judge draws. A team takes one parameter of one window.

ESS and R-hat follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), and equal ArviZ's.
"""

import math

from garch_kernels.formulas.elementary import greater
from garch_kernels.formulas.marks import Array, Cube, IntCube, IntVector, Matrix, Vector, formula
from garch_kernels.formulas.pointers import Pointer, as_integers, at
from garch_kernels.formulas.registers import add_in_any_order
from garch_kernels.formulas.teams import leads, shared, team_sum, team_wait
from garch_kernels.steps.autocorrelation import FOURIER_ROWS, Series, effective_size, fourier_size, sokal_time
from garch_kernels.steps.draws import Draws
from garch_kernels.steps.jobs import LOGLIK
from garch_kernels.steps.ranks import Line, fold, line_up, score

ROOM_ROWS = FOURIER_ROWS + 2
INVALID = -1.0


def diagnostic_room(draws: Draws) -> tuple[int, int]:
    _, chains, count = draws.picks.shape
    return ROOM_ROWS, max(draws.theta.shape[2] + 1, chains * count, 2 * chains, fourier_size(count))


@formula
def piece_of(picks: Array, row: int, piece: int, pieces: int) -> Pointer:
    """Chains are whole, or in two halves. Those leave out the middle draw of an odd number."""
    return at(picks, row, piece // pieces, piece % pieces * (picks.shape[2] - picks.shape[2] // pieces))


@formula
def gathered(values: Pointer, picks: Array, row: int, pieces: int, out: Pointer) -> Series:
    series = Series(out, picks.shape[1] * pieces, picks.shape[2] // pieces)
    for piece in range(series.chains):
        lanes, own = piece_of(picks, row, piece, pieces), at(out, piece * series.length)
        for t in shared(series.length):
            own[t] = values[lanes[t]]
    team_wait()
    return series


@formula
def centre(values: Pointer, count: int) -> tuple[float, float]:
    """Subtract their mean. Returns it, and their mean square about it, which is exactly 0 if they are all equal."""
    start, total, squares = values[0], 0.0, 0.0
    for t in shared(count):
        total = add_in_any_order(total, values[t] - start)
    mean = start + team_sum(total) / count
    team_wait()
    for t in shared(count):
        values[t] -= mean
        squares = add_in_any_order(squares, values[t] * values[t])
    team_wait()
    return mean, team_sum(squares) / count


@formula
def centre_chains(series: Series, means: Pointer) -> tuple[float, float]:
    """Centre each on its own mean. Returns their mean square after that, and the variance of their means."""
    within = 0.0
    for chain in range(series.chains):
        mean, square = centre(at(series.values, chain * series.length), series.length)
        within += square / series.chains
        if leads():
            means[chain] = mean
    team_wait()
    return within, centre(means, series.chains)[1] * series.chains / (series.chains - 1)


@formula
def count_stays(picks: Array, row: int, stays: Pointer, lanes: int) -> None:
    for lane in shared(lanes):
        stays[lane] = 0
    team_wait()
    for chain in shared(picks.shape[1]):
        for piece in range(2 * chain, 2 * chain + 2):
            own = piece_of(picks, row, piece, 2)
            for t in range(picks.shape[2] // 2):
                stays[own[t]] += 1
    team_wait()


@formula
def is_valid(draws: Draws, row: int) -> bool:
    """A chain never leaves a valid state for an invalid one, so its first draw decides."""
    invalid = 0
    for chain in shared(draws.picks.shape[1]):
        invalid += not at(draws.reports, row, LOGLIK)[at(draws.picks, row, chain)[0]] > -math.inf
    return team_sum(invalid) == 0


@formula
def judge(
    item: int, room: Matrix, draws: Draws, free: IntVector, order: IntCube, normal_scores: Vector, out: Cube
) -> None:
    """out[row, d] is the bulk ESS and the rank-normalised split R-hat of parameter `free[d]`.

    Both are NaN for draws that never move, and the ESS is `INVALID` where a draw is. `order` sorts `draws.theta`.
    """
    row, d = divmod(item, free.shape[0])
    source, lanes, length = draws.source[row], draws.theta.shape[2], draws.picks.shape[2] // 2
    if not is_valid(draws, row):
        out[row, d, 0], out[row, d, 1] = INVALID, math.nan
        return
    stays, scores, total = as_integers(at(room, 0)), at(room, FOURIER_ROWS), 2 * length * draws.picks.shape[1]
    line, folded = Line(at(room, 1), as_integers(at(room, 2))), Line(at(room, 3), as_integers(at(room, 4)))
    count_stays(draws.picks, row, stays, lanes)
    count = line_up(at(draws.theta, source, free[d]), at(order, source, free[d]), stays, lanes, line)

    bulk = Series(at(room, FOURIER_ROWS + 1), 2 * draws.picks.shape[1], length)
    bulk_within = bulk_between = rhat = 0.0
    for is_bulk in (True, False):
        median = score(line if is_bulk else folded, count, stays, total, at(normal_scores, 0), scores)
        if is_bulk:
            fold(line, count, median, folded)
        series = gathered(scores, draws.picks, row, 2, bulk.values if is_bulk else line.keys)
        within, between = centre_chains(series, at(room, 2))
        own = math.sqrt((between / within + 1) * (length - 1) / length)
        if is_bulk:
            bulk_within, bulk_between, rhat = within, between, own
        rhat = greater(own, rhat)
    ess = effective_size(bulk, bulk_within, bulk_between, room)
    if leads():
        out[row, d, 0], out[row, d, 1] = ess, rhat


@formula
def nested_rhat(series: Series, groups: int, means: Pointer, scratch: Pointer) -> float:
    """R-hat between groups of chains (Margossian and others, 2024), where chain c is in group c mod `groups`."""
    spread = 0.0
    for group in range(groups):
        members = (series.chains - group + groups - 1) // groups
        for member in range(members):
            mean, square = centre(at(series.values, (group + member * groups) * series.length), series.length)
            spread += square * series.length / (series.length - 1) / members
            if leads():
                scratch[member] = mean
        team_wait()
        mean, square = centre(scratch, members)
        spread += square * members / max(members - 1, 1)
        if leads():
            means[group] = mean
    team_wait()
    return math.sqrt(1 + centre(means, groups)[1] * groups / (groups - 1) / (spread / groups))


@formula
def describe(item: int, room: Matrix, draws: Draws, free: IntVector, groups: int, out: Cube) -> None:
    """out[row, d] is the mean, standard deviation, Sokal's time, nested R-hat, and the mean's Monte Carlo error."""
    row, d = divmod(item, free.shape[0])
    values, space = at(draws.theta, draws.source[row], free[d]), at(room, FOURIER_ROWS)
    series = gathered(values, draws.picks, row, 1, space)
    count = series.chains * series.length
    mean, square = centre(space, count)
    deviation, time = math.sqrt(square * count / (count - 1)), sokal_time(series, room)
    team_wait()
    nested = nested_rhat(series, groups, at(room, 0), at(room, 1))
    halves = gathered(values, draws.picks, row, 2, space)
    within, between = centre_chains(halves, at(room, 0))
    error = deviation / math.sqrt(effective_size(halves, within, between, room))
    if leads():
        own = at(out, row, d)
        own[0], own[1], own[2], own[3], own[4] = mean, deviation, time, nested, error
