"""The kernel that reduces a window's draws to what a backtest keeps of them. A team takes each window."""

from typing import NamedTuple

from garch_kernels.jit.decorators import Cube, IntVector, Matrix, Vector, formula
from garch_kernels.jit.intrinsics import add_in_any_order, at
from garch_kernels.jit.teams import leads, shared, team_sum, team_wait
from garch_kernels.numerics.order_statistics import order_statistic
from garch_kernels.steps.sampling.draws import Draws, field_of, thin_row

BAND = (0.025, 0.5, 0.975)
MEDIAN = BAND.index(0.5)
"""The posterior quantiles of each parameter that every window keeps."""
LOW_NU = 2.1


class Summaries(NamedTuple):
    """Each array is indexed [window, ...]."""

    mean: Cube
    """[window, parameter, 1]"""
    band: Cube
    near_2: Vector
    """The share of draws with nu under `LOW_NU`."""
    kept: Cube
    """[window, field, draw], for the saved file."""
    mixed: Cube
    """The same, for the forecast and the band."""


@formula
def summarise(
    item: int, scratch: Matrix, draws: Draws, rows: IntVector, window_ids: IntVector, nu: int, out: Summaries
) -> None:
    """Row `rows[item]` of the draws is window `window_ids[item]`. `nu` is its place, or −1."""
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
            if leads():
                at(out.band, window, p)[column] = value
        if leads():
            at(out.mean, window, p)[0], out.near_2[window] = mean, near_2 / total
