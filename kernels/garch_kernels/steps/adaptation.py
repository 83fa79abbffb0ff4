"""Kernels that refit mixtures to weighted proposals: flatten the weights, then expectation–maximisation."""

import math

from garch_kernels.formulas.elementary import TINY, exp, greater, log
from garch_kernels.formulas.marks import Array, formula
from garch_kernels.formulas.mixture import (
    WIDE,
    WIDE_SHARE,
    WIDENING,
    Mixtures,
    component_densities,
    factorise,
)
from garch_kernels.formulas.registers import add_in_any_order, scratch_vector

EFFECTIVE_SHARE = 0.15
"""Weights are flattened until this share of the valid proposals is effective."""
FAR_OFF = 0.4
"""A mixture whose weights had to be raised to a power below this is not worth improving."""
SMALLEST_SHARE = 0.02


@formula
def raise_weights(weights: Array, top: float, power: float) -> float:
    """The effective number of proposals, with weights raised to a power."""
    total = squares = 0.0
    for lane in range(weights.shape[0]):
        weight = exp(power * (weights[lane] - top))
        total, squares = total + weight, squares + weight * weight
    return total * total / squares


@formula
def fit_component(mixtures: Mixtures, m: int, k: int, points: Array, weights: Array, anchor: float) -> float:
    """Set a component's centre and root to weighted moments. Returns the root's log determinant.

    The wide component counts as `anchor` extra points, which keeps a starved component alive and positive definite.
    """
    size, lanes = points.shape
    total, squares = TINY, TINY
    for lane in range(lanes):
        total, squares = total + weights[lane], squares + weights[lane] * weights[lane]
    pull = anchor / (anchor + total * total / squares)
    centre, root, wide = mixtures.centre[m, k], mixtures.root[m, k], mixtures.root[m, WIDE]
    for row in range(size):
        moment = 0.0
        for lane in range(lanes):
            moment = add_in_any_order(moment, weights[lane] * points[row, lane])
        centre[row] = moment / total if total > 1e-100 else mixtures.centre[m, WIDE, row]
    # Backwards, so that the wide component can be its own anchor: each entry reads only entries not yet replaced.
    for row in range(size - 1, -1, -1):
        for column in range(row, -1, -1):
            moment, anchored, first, second = 0.0, 0.0, centre[row], centre[column]
            for lane in range(lanes):
                term = weights[lane] * (points[row, lane] - first) * (points[column, lane] - second)
                moment = add_in_any_order(moment, term)
            for j in range(column + 1):
                anchored += wide[row, j] * wide[column, j]
            root[row, column] = (1 - pull) * moment / total + pull * anchored / WIDENING**2
    return factorise(root)


@formula
def rescale(mixtures: Mixtures, m: int, k: int, like: int, factor: float) -> None:
    """Give component k the root of component `like`, times a factor."""
    size = mixtures.centre.shape[2]
    for row in range(size):
        for column in range(row + 1):
            mixtures.root[m, k, row, column] = factor * mixtures.root[m, like, row, column]


@formula
def flatten(m: int, log_weights: Array, points: Array, mixtures: Mixtures, weights: Array, efficiency: Array) -> None:
    """Fill in one mixture's flattened weights and its efficiency before flattening, and refit its wide component.

    Where the mixture was far off, the other components start afresh.
    """
    lanes, size = log_weights.shape[1], points.shape[1]
    top, valid = -math.inf, 0
    for lane in range(lanes):
        top, valid = greater(top, log_weights[m, lane]), valid + (log_weights[m, lane] > -math.inf)
    if valid <= size:
        # Nearly all were invalid: draw in towards the centre, and give the next kernels nothing to move it by.
        efficiency[m] = 0.0
        for lane in range(lanes):
            weights[m, lane] = 0.0
        rescale(mixtures, m, WIDE, WIDE, 0.3)
        return
    effective = raise_weights(log_weights[m], top, 1.0)
    efficiency[m], wanted, power = effective / lanes, EFFECTIVE_SHARE * valid, 1.0
    while effective < wanted:
        power *= 0.7
        effective = raise_weights(log_weights[m], top, power)
    total = 0.0
    for lane in range(lanes):
        weights[m, lane] = exp(power * (log_weights[m, lane] - top))
        total += weights[m, lane]
    log_determinant = fit_component(mixtures, m, WIDE, points[m], weights[m], 0.5)
    rescale(mixtures, m, WIDE, WIDE, WIDENING)
    mixtures.log_peak[m, WIDE] = log(WIDE_SHARE) - log_determinant - size * log(WIDENING)
    if power > FAR_OFF:
        return
    lane, passed = 0, weights[m, 0]
    for k in range(WIDE):
        while passed < total * (k + 0.5) / WIDE:
            lane += 1
            passed += weights[m, lane]
        for d in range(size):
            mixtures.centre[m, k, d] = (mixtures.centre[m, WIDE, d] + points[m, d, lane]) / 2
        rescale(mixtures, m, k, WIDE, 1 / WIDENING)
        mixtures.log_peak[m, k] = log((1 - WIDE_SHARE) / WIDE) - log_determinant


@formula
def apportion(item: int, points: Array, weights: Array, mixtures: Mixtures, portions: Array) -> None:
    """The expectation step: share out one proposal's weight. A t component discounts its own outliers."""
    m, lane = divmod(item, weights.shape[1])
    stretches, densities = scratch_vector(), scratch_vector()
    counts = weights[m, lane] > 1e-5
    if counts:
        component_densities(mixtures, m, points[m, :, lane], stretches, densities)
    for k in range(WIDE):
        portions[m, k, lane] = weights[m, lane] * densities[k] / stretches[k] if counts else 0.0


@formula
def refit(item: int, points: Array, portions: Array, mixtures: Mixtures) -> None:
    """The maximisation step, for one component."""
    m, k = divmod(item, WIDE)
    own, total = TINY, WIDE * TINY
    for lane in range(portions.shape[2]):
        own += portions[m, k, lane]
        whole = 0.0
        for other in range(WIDE):
            whole += portions[m, other, lane]
        total += whole
    share = SMALLEST_SHARE + (1 - WIDE_SHARE - WIDE * SMALLEST_SHARE) * own / total
    log_determinant = fit_component(mixtures, m, k, points[m], portions[m, k], 1.0 + points.shape[1] / 2)
    mixtures.share[m, k], mixtures.log_peak[m, k] = share, log(share) - log_determinant
