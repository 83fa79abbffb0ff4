"""The kernel that turns simulated paths into VaR, ES and volatility. A team takes one origin's paths at one horizon."""

import math
from typing import NamedTuple

from garch_kernels.jit.decorators import Cube, Cubes, IntCubes, Matrix, Vector, formula
from garch_kernels.jit.intrinsics import Pointer, add_in_any_order, at
from garch_kernels.jit.teams import is_leader, shared, team_sum
from garch_kernels.numerics.elementary import expm1, greater, lesser, squared
from garch_kernels.steps.forecast.risk_measures import CLIPPED, TRIMMED_SHARE
from garch_kernels.steps.forecast.simulation import SQUARE, TOTAL


@formula
def loss_share(outcome: float, rate: float) -> float:
    """The loss as a share of the position's value.

    `rate` turns an outcome into a log return, so is negative when short.
    """
    return -math.copysign(1.0, rate) * expm1(rate * outcome)


MAX_EXPLODED = 0.1
"""The largest share of exploded paths, as a fraction of the level, at which there is still a VaR."""


class Outcomes(NamedTuple):
    """The figures of simulated paths, with the names that the risk record has.

    Each is indexed [job, horizon, level].
    """

    volatility: Cube
    volatility_day: Cube
    pit: Cube
    exploded: Cube
    VaR: Cube
    ES: Cube
    mean_loss: Cube
    """The mean loss beyond VaR, as a share of the position's value."""


class Ordered(NamedTuple):
    """Paths in sorted order. Those that exploded are NaN, and each counts as equal to the worst of the others."""

    values: Pointer
    order: Pointer
    size: int
    exploded: int


@formula
def ranked(paths: Ordered, rank: int) -> float:
    return paths.values[paths.order[max(rank - paths.exploded, 0)]]


@formula
def interpolated(paths: Ordered, probability: float) -> float:
    place = probability * (paths.size - 1)
    lower, upper = ranked(paths, int(place)), ranked(paths, min(int(place) + 1, paths.size - 1))
    return lower + (place - int(place)) * (upper - lower)


@formula
def clipped_deviation(paths: Ordered) -> float:
    low, middle, high = interpolated(paths, CLIPPED), interpolated(paths, 0.5), interpolated(paths, 1 - CLIPPED)
    total = squares = 0.0
    for k in shared(paths.size):
        value = paths.values[k]
        offset = lesser(greater(value if value == value else low, low), high) - middle
        total, squares = add_in_any_order(total, offset), add_in_any_order(squares, offset * offset)
    return math.sqrt(team_sum(squares) / paths.size - squared(team_sum(total) / paths.size))


@formula
def clipped_root_mean(squares: Pointer, order: Pointer, count: int, exploded: int) -> float:
    high, total = squares[order[max(min(int((1 - 2 * CLIPPED) * count), count - exploded - 1), 0)]], 0.0
    for k in shared(count):
        total = add_in_any_order(total, squares[k] if squares[k] < high else high)
    return math.sqrt(team_sum(total) / count)


@formula
def path_measures(
    item: int,
    scratch: Matrix,
    values: Cubes,
    order: IntCubes,
    levels: Vector,
    rates: Vector,
    realized: Vector,
    out: Outcomes,
) -> None:
    """Measure the simulation kernel's `values`, given their sort `order`.

    `rates` and `realized` have an entry for each job.
    """
    job, horizon, count = item // values.shape[2], item % values.shape[2], values.shape[3]
    totals, exploded, lower = at(values, TOTAL, job, horizon), 0, 0
    for k in shared(count):
        exploded, lower = exploded + (totals[k] != totals[k]), lower + (totals[k] < realized[job])
    exploded, lower = team_sum(exploded), team_sum(lower)
    paths = Ordered(totals, at(order, TOTAL, job, horizon), count, exploded)
    volatility, volatility_day = clipped_deviation(paths), math.nan
    if values.shape[0] > SQUARE:
        squares, square_order = at(values, SQUARE, job, horizon), at(order, SQUARE, job, horizon)
        volatility_day = clipped_root_mean(squares, square_order, count, exploded)
    pit = (lower + (exploded if lower else 0) + 0.5) / (count + 1)

    for column in range(levels.shape[0]):
        level, place = levels[column], item * levels.shape[0] + column
        first, total, loss = int(level * TRIMMED_SHARE * count), 0.0, 0.0
        size = int(math.ceil(level * count)) - first  # noqa: RUF046  (on the GPU, ceil gives a float)
        for k in shared(size):
            value = ranked(paths, first + k)
            total, loss = total + value, loss + loss_share(value, rates[job])
        shortfall, mean_loss = team_sum(total) / size, team_sum(loss) / size
        known = 1.0 if exploded <= MAX_EXPLODED * level * count else math.nan
        if is_leader():
            at(out.exploded, 0)[place], at(out.pit, 0)[place] = exploded / count, pit
            at(out.volatility, 0)[place], at(out.volatility_day, 0)[place] = known * volatility, known * volatility_day
            at(out.VaR, 0)[place], at(out.ES, 0)[place] = known * interpolated(paths, level), known * shortfall
            at(out.mean_loss, 0)[place] = known * mean_loss
