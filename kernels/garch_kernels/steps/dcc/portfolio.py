"""The kernels that go from each asset's own fit to a portfolio's next day: residuals, correlations and moments."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.event_kinds import EVENT
from garch_kernels.jit.decorators import Array, Cube, IntMatrix, Matrix, formula, formula_for
from garch_kernels.jit.intrinsics import Pointer, add_in_any_order, at, take, tile_count, tile_scratch, tile_span
from garch_kernels.jit.teams import is_leader, shared, team_sum
from garch_kernels.model.recursion import mean_equation, recursion
from garch_kernels.model.spec import ModelSpec
from garch_kernels.numerics.elementary import greater
from garch_kernels.steps.dcc.likelihood import A, B, covariance, next_entry
from garch_kernels.steps.likelihood.jobs import MEAN, VARIANCE, job_at

RESIDUAL, CENTRE, SIGMA, LOG_SLOPE, USUAL_SHARE = FIELDS = range(5)
"""The fields of one series on one day: z, the centre and the scale of its return, and log dz/dR.

The last is the share of that scale which is not added by its earnings. Only that share moves with the other series.
"""
OUTCOME_NU, OUTCOME_MEAN, OUTCOME_VARIANCE, OUTCOME_BEND = OUTCOME_FIELDS = range(4)
"""A portfolio's outcome is log(1 + bend·y)/bend, where y is normal or t with this mean and variance."""


@cache
def residuals_kernel(spec: ModelSpec) -> Callable[..., None]:
    """Returns the kernel that standardises returns.

    It writes out[field, row] from reports[row], for a theta with one lane. `earnings` is the place of those among
    the kinds of event, or −1.
    """
    read_day, read_stats = recursion(spec).read_day, recursion(spec).read_stats
    transformed, untransformed, log_jacobian, _, _, return_scale = mean_equation(spec)
    size, first_k, first_mark = len(spec.kinds), spec.place(EVENT), spec.columns - len(spec.events)

    @formula_for(spec.label)
    def residuals(
        item: int,
        scratch: Array,
        data: Array,
        window_stats: Array,
        jobs: Array,
        theta: Array,
        reports: Array,
        earnings: int,
        out: Array,
    ) -> None:
        job, stats = job_at(jobs, item), read_stats(window_stats, item)
        point = take(theta, job.source * size, 1, size)
        for day in shared(job.stop - job.start + 1):
            row, value = job.row + day, read_day(data, job.start + day).value
            mean, sigma = reports[row, MEAN, 0], math.sqrt(reports[row, VARIANCE, 0])
            out[RESIDUAL, row] = (transformed(point, value) - mean) / sigma
            out[CENTRE, row] = untransformed(point, mean)
            out[SIGMA, row] = return_scale(point, mean, sigma)
            out[LOG_SLOPE, row] = log_jacobian(point, value, stats) - math.log(sigma)
            out[USUAL_SHARE, row] = 1.0
            if earnings >= 0 and data[job.start + day, first_mark + earnings]:
                out[USUAL_SHARE, row] = math.exp(-greater(0.0, theta[job.source, first_k + earnings, 0]))

    return residuals


@formula
def add_correlations(
    x: Pointer, y: Pointer, span: Pointer, a: Pointer, b: Pointer, count: int, out: Pointer, stride: int
) -> None:
    """Add one pair's correlations at a tile of draws to out[::stride], which has an entry for each day wanted."""
    start, days, first, last = span[0], span[1] - span[0], span[2], span[3]
    x_level, y_level = covariance(at(x, start), at(x, start), days), covariance(at(y, start), at(y, start), days)
    level, x_last, y_last = covariance(at(x, start), at(y, start), days), 0.0, 0.0
    xx, yy, xy = tile_scratch(1), tile_scratch(1), tile_scratch(1)
    for i in range(count):
        xx[i], yy[i], xy[i] = x_level, y_level, level
    for day in range(start, last):
        for i in range(count):
            xx[i] = next_entry(xx[i], x_level, x_last, x_last, a[i], b[i])
            yy[i] = next_entry(yy[i], y_level, y_last, y_last, a[i], b[i])
            xy[i] = next_entry(xy[i], level, x_last, y_last, a[i], b[i])
        x_last, y_last = x[day], y[day]
        for i in range(count if day >= first else 0):
            out[(day - first) * stride] += xy[i] / math.sqrt(xx[i] * yy[i])


@formula
def correlations(item: int, z: Matrix, pairs: IntMatrix, spans: IntMatrix, theta: Cube, out: Matrix) -> None:
    """Write one pair's correlations under one fit to out[row, pair], averaged over theta[fit, parameter, draw].

    spans[fit] has the first day of its window and the day after the last, the same two of the days that are wanted,
    and the row for the first of those.
    """
    (fit, pair), draws, stride = divmod(item, pairs.shape[0]), theta.shape[2], out.shape[1]
    x, y, span = at(z, pairs[pair, 0]), at(z, pairs[pair, 1]), at(spans, fit)
    totals = at(out, span[4], pair)
    for day in range(span[3] - span[2]):
        totals[day * stride] = 0.0
    for tile in range(tile_count(draws)):
        first, count = tile_span(tile, draws)
        a, b = at(theta, fit, A, first), at(theta, fit, B, first)
        if count == 1:  # compiled apart, so that a maximum's one recursion stays in registers
            add_correlations(x, y, span, a, b, 1, totals, stride)
        else:
            add_correlations(x, y, span, a, b, count, totals, stride)
    for day in range(span[3] - span[2]):
        totals[day * stride] /= draws


class AssetForecasts(NamedTuple):
    """The forecasts of the assets' log returns, as decimals. Each array is indexed [day, ...]."""

    centres: Array
    sigmas: Array
    correlations: Array
    """[day, series, series]"""


@formula
def portfolio_distribution(
    item: int,
    scratch: Array,
    series: AssetForecasts,
    days: Array,
    amounts: Array,
    is_logged: bool,
    nu: Array,
    out: Array,
) -> None:
    """Write the `OUTCOME_FIELDS` of the P&L of amounts[item] on days[item], or with `is_logged` of log(1 + P&L).

    Given the portfolio's own shock s, a series moves by d·s, where d is its covariance with s. The P&L is the sum of
    amount·(exp(log return) − 1), taken to second order, so one series held whole keeps its own distribution.
    """
    day, held, size = days[item], at(amounts, item), amounts.shape[1]
    sigma, centre, variance, curvature, mean = at(series.sigmas, day), at(series.centres, day), 0.0, 0.0, 0.0
    for row in shared(size):
        correlation, shared_risk = at(series.correlations, day, row), 0.0
        for column in range(size if held[row] else 0):
            shared_risk = add_in_any_order(shared_risk, correlation[column] * sigma[column] * held[column])
        shared_risk *= sigma[row]
        variance, curvature = variance + held[row] * shared_risk, curvature + held[row] * shared_risk * shared_risk
        mean += held[row] * (centre[row] + sigma[row] * sigma[row] / 2)
    variance = team_sum(variance)
    curvature = team_sum(curvature) / variance
    mean = team_sum(mean) - curvature / 2
    if is_leader():
        out[item, OUTCOME_NU, 0], out[item, OUTCOME_MEAN, 0], out[item, OUTCOME_VARIANCE, 0] = nu[item], mean, variance
        out[item, OUTCOME_BEND, 0] = is_logged - curvature / variance
