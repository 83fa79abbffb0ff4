"""The kernel of plain and filtered historical simulation, in which a window's own returns are its scenarios."""

import math

from garch_kernels.jit.decorators import Array, formula
from garch_kernels.jit.intrinsics import add_in_any_order, at, select
from garch_kernels.jit.teams import is_leader, shared, team_sum, team_wait
from garch_kernels.numerics.elementary import squared
from garch_kernels.numerics.order_statistics import quantile
from garch_kernels.steps.forecast.path_risk import loss_share
from garch_kernels.steps.forecast.risk_measures import DAILY
from garch_kernels.steps.likelihood.jobs import VARIANCE


@formula
def historical(
    row: int,
    scratch: Array,
    returns: Array,
    spans: Array,
    paths: Array,
    filtered: bool,
    levels: Array,
    outcomes: Array,
    rates: Array,
    out: Array,
    mean_losses: Array,
) -> None:
    """Write one window's measures to out[row], laid out as by `measures_kernel`, and mean_losses[row, level].

    spans[row] is the window's first day, the day after it, and its first row in `paths`. If it is `filtered`, each
    return is rescaled from the variance of its own day there to that of the day after the window.
    """
    start, days, first, scenarios = spans[row, 0], spans[row, 1] - spans[row, 0], spans[row, 2], at(scratch, 0)
    realized, rate, total, lower = outcomes[row], rates[row], 0.0, 0
    for day in shared(days):
        value = at(returns, start)[day]
        if filtered:
            value *= math.sqrt(paths[first + days, VARIANCE, 0] / paths[first + day, VARIANCE, 0])
        scenarios[day], total, lower = value, add_in_any_order(total, value), lower + (value < realized)
    team_wait()
    mean, squares = team_sum(total) / days, 0.0
    for day in shared(days):
        squares = add_in_any_order(squares, squared(scenarios[day] - mean))
    variance = paths[first + days, VARIANCE, 0] if filtered else team_sum(squares) / (days - 1)
    measures, pit = at(out, row), (team_sum(lower) + 0.5) / (days + 1)
    if is_leader():
        measures[0], measures[1], measures[2] = math.sqrt(variance), pit, math.nan
    for column in range(levels.shape[0]):
        value_at_risk, total, count = quantile(scenarios, days, levels[column]), 0.0, 0
        for day in shared(days):
            is_worse = scenarios[day] <= value_at_risk
            total, count = add_in_any_order(total, select(is_worse, scenarios[day], 0.0)), count + is_worse
        shortfall = team_sum(total) / team_sum(count)
        if is_leader():
            measures[DAILY + 2 * column], measures[DAILY + 2 * column + 1] = value_at_risk, shortfall
        if rate:
            total = 0.0
            for day in shared(days):
                total += loss_share(scenarios[day], rate) if scenarios[day] <= value_at_risk else 0.0
            mean_loss = team_sum(total) / team_sum(count)
            if is_leader():
                mean_losses[row, column] = mean_loss
