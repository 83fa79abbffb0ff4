"""Applies the kernels' scalar formulas to NumPy arrays, so that host code needs no second copy of them."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from garch_kernels.distributions.distribution import DIST_FIELDS, Distribution, Family, signed, upper_moment
from garch_kernels.distributions.errors import ERRORS
from garch_kernels.jit.cpu_compiler import for_each
from garch_kernels.jit.decorators import formula, formula_for
from garch_kernels.jit.intrinsics import at, take
from garch_kernels.model.recursion import recursion
from garch_kernels.model.spec import ModelSpec
from garch_kernels.model.target import curve


def _apply(kernel: Callable[..., None], outputs: int, *inputs: Any) -> np.ndarray:
    stacked = np.array(np.broadcast_arrays(*inputs), dtype=float, order="C")
    out = np.empty((outputs, stacked[0].size))
    for_each(kernel, out.shape[1], stacked.reshape(len(inputs), -1), out)
    return out.reshape(outputs, *stacked.shape[1:])


@cache
def _pair_kernel(function: Callable[[float, float], float]) -> Callable[..., None]:
    @formula_for(function.__name__)
    def pairs(item: int, inputs: np.ndarray, out: np.ndarray) -> None:
        out[0, item] = function(inputs[0, item], inputs[1, item])

    return pairs


@cache
def _distribution_kernel(dist: Callable[[float, float], Distribution]) -> Callable[..., None]:
    @formula_for(dist.__name__)
    def distributions(item: int, inputs: np.ndarray, out: np.ndarray) -> None:
        out[0, item], out[1, item], out[2, item], out[3, item], out[4, item] = dist(inputs[0, item], inputs[1, item])

    return distributions


@cache
def _downside_kernel(family: Family) -> Callable[..., None]:
    downside_square = family.downside_square

    @formula_for(family.name)
    def downside_squares(item: int, inputs: np.ndarray, out: np.ndarray) -> None:
        out[0, item] = downside_square(Distribution(*take(inputs, item, inputs.shape[1], DIST_FIELDS)))

    return downside_squares


@cache
def _moment_kernel(family: Family) -> Callable[..., None]:
    moment = upper_moment(family)

    @formula_for(family.terms.__name__)
    def partial_moments(item: int, inputs: np.ndarray, out: np.ndarray) -> None:
        dist, power = Distribution(*take(inputs, item, inputs.shape[1], DIST_FIELDS)), inputs[DIST_FIELDS, item]
        out[0, item], out[1, item] = moment(signed(dist, -1.0), power), moment(dist, power)

    return partial_moments


@formula
def _curves(item: int, form: np.ndarray, theta: np.ndarray, out: np.ndarray) -> None:
    out[item] = curve(at(form, 0), at(theta, item), 1)


@cache
def _first_variance_kernel(spec: ModelSpec) -> Callable[..., None]:
    _, read_stats, lane_of, variance_of, _, _, first_memory, _ = recursion(spec)
    size = len(spec.kinds)

    @formula_for(spec.label)
    def first_variances(item: int, theta: np.ndarray, window_stats: np.ndarray, out: np.ndarray) -> None:
        stats = read_stats(window_stats, item)
        lane = lane_of(take(theta, 0, 1, size), stats.mean_square)
        out[item] = variance_of(lane, first_memory(lane, stats))

    return first_variances


def first_variances(spec: ModelSpec, theta: np.ndarray, window_stats: np.ndarray) -> np.ndarray:
    """The first day's variance at one parameter vector, for each row of `WindowStats`."""
    out = np.empty(len(window_stats))
    for_each(_first_variance_kernel(spec), len(out), np.array(theta), np.array(window_stats, order="C"), out)
    return out


def elementwise(function: Callable[[float, float], float], value: Any, power: Any) -> np.ndarray:
    """Apply a formula of two numbers, such as a transform, to arrays that broadcast."""
    return _apply(_pair_kernel(function), 1, value, power)[0]


def distributions(errors: str, tail: Any, skew: Any) -> np.ndarray:
    """The fields of each `Distribution`, along a new first axis."""
    return _apply(_distribution_kernel(ERRORS[errors].dist), DIST_FIELDS, tail, skew)


def downside_squares(errors: str, dist: np.ndarray) -> np.ndarray:
    return _apply(_downside_kernel(ERRORS[errors].family), 1, *dist)[0]


def partial_moments(errors: str, dist: np.ndarray, power: Any) -> np.ndarray:
    """E|z|^power below 0 and above it, along a new first axis."""
    return _apply(_moment_kernel(ERRORS[errors].family), 2, *dist, power)


def curves(form: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The nonlinear part of one constraint, at theta[..., parameter]."""
    points = np.array(theta, float, order="C").reshape(-1, theta.shape[-1])
    out = np.empty(len(points))
    for_each(_curves, len(out), np.array(form), points, out)
    return out.reshape(theta.shape[:-1])
