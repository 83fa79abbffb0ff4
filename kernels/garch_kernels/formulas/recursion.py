"""One day of a model, assembled from its parts. A part that the model lacks compiles to nothing."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from garch_kernels.formulas.errors import ERRORS, Law
from garch_kernels.formulas.marks import Array, Floats, formula, formula_for
from garch_kernels.formulas.registers import add_products, repeated, take
from garch_kernels.formulas.transforms import TRANSFORMS, logarithm, logarithm_inverse
from garch_kernels.structure import Structure

VARIANCE_RANGE = 1e8
"""A valid variance is within this factor of the window's mean squared shock."""

SUMMARIES = 4
"""How many columns of a window's facts come before the means of x."""


class Day(NamedTuple):
    """A row of the tape."""

    value: float
    x: Floats
    regressors: Floats


class Facts(NamedTuple):
    """What the recursion needs to know about a whole window."""

    mean_square: float
    mean: float
    zero: float
    """A return smaller than this counts as 0 in a Jacobian that is singular there..."""
    tick: float
    """...and is replaced by this."""
    x: Floats


class Memory(NamedTuple):
    """What one day hands to the next, latest first."""

    h: float
    earlier_h: Floats
    """After the `lag:` transform."""
    earlier_squares: Floats
    earlier_y: Floats


class Recursion(NamedTuple):
    read_day: Callable[[Array, int], Day]
    read_facts: Callable[[Array, int], Facts]
    law: Callable[[Floats], Law]
    transformed: Callable[[Floats, float], float]
    untransformed: Callable[[Floats, float], float]
    log_jacobian: Callable[[Floats, float, Facts], float]
    mean: Callable[[Floats, Floats, Day], float]
    variance: Callable[[Floats, Memory], float]
    presample_y: Callable[[Floats, Facts], Floats]
    first_memory: Callable[[Floats, float, Facts], Memory]
    next_memory: Callable[[Floats, Memory, float, float, float, Floats], Memory]


@formula
def pushed(value: float, lags: Floats) -> Floats:
    return ((value,) + lags)[:-1]


@formula
def in_range(lowest: float, highest: float, mean_square: float) -> bool:
    return (lowest >= mean_square / VARIANCE_RANGE) & (highest <= mean_square * VARIANCE_RANGE)


@cache
def recursion(structure: Structure) -> Recursion:
    part = formula_for(structure.label)
    egarch, gjr = structure.equation == "egarch", structure.equation == "gjr"
    has_mean, has_jacobian = structure.const, bool(structure.returns)
    on_returns, returns_inverse, log_slope, _, singular = TRANSFORMS[structure.returns]
    on_lag = TRANSFORMS[structure.lag].forward
    to_h = logarithm if egarch else TRANSFORMS[structure.variance].forward
    to_variance = logarithm_inverse if egarch else TRANSFORMS[structure.variance].positive_inverse
    error_law = ERRORS[structure.errors].law

    # An absent parameter has place 0, where it is read and not used.
    alpha, alpha_end = structure.span("alpha")
    beta, beta_end = structure.span("beta")
    exog, exog_end = structure.span("exog")
    ar, ar_end = structure.span("ar")
    coef, coef_end = structure.span("coef")
    gamma, mu, skew, lambda_returns, lambda_lag, lambda_variance = (
        structure.span(kind)[0] for kind in ("gamma", "mu", "skew", "lambda_returns", "lambda_lag", "lambda_variance")
    )
    tail = structure.span("nu", "kappa")[0]
    n_x, n_reg, n_ar = structure.exog, structure.reg, structure.ar
    n_squares, n_h = structure.shock_lags - 1, max(structure.variance_lags - 1, 0)

    @part
    def read_day(tape: Array, day: int) -> Day:
        row = day * (1 + n_x + n_reg)
        return Day(take(tape, row, 1, 1)[0], take(tape, row + 1, 1, n_x), take(tape, row + 1 + n_x, 1, n_reg))

    @part
    def read_facts(facts: Array, window: int) -> Facts:
        row = window * (SUMMARIES + n_x)
        mean_square, mean, zero, tick = take(facts, row, 1, SUMMARIES)
        return Facts(mean_square, mean, zero, tick, take(facts, row + SUMMARIES, 1, n_x))

    @part
    def law(theta: Floats) -> Law:
        return error_law(theta[tail], theta[skew])

    @part
    def transformed(theta: Floats, value: float) -> float:
        return on_returns(value, theta[lambda_returns])

    @part
    def untransformed(theta: Floats, y: float) -> float:
        return returns_inverse(y, theta[lambda_returns])

    @part
    def log_jacobian(theta: Floats, value: float, facts: Facts) -> float:
        if not has_jacobian:
            return -0.0
        return log_slope(facts.tick if singular and abs(value) < facts.zero else value, theta[lambda_returns])

    @part
    def mean(theta: Floats, earlier_y: Floats, day: Day) -> float:
        if not has_mean:
            return 0.0
        return add_products(add_products(theta[mu], theta[ar:ar_end], earlier_y), theta[coef:coef_end], day.regressors)

    @part
    def variance(theta: Floats, memory: Memory) -> float:
        return to_variance(memory.h, theta[lambda_variance])

    @part
    def next_memory(theta: Floats, memory: Memory, y: float, shock: float, variance: float, x: Floats) -> Memory:
        squares = (shock * shock,) + memory.earlier_squares
        lags = (on_lag(memory.h, theta[lambda_lag]),) + memory.earlier_h
        h = add_products(theta[0], theta[exog:exog_end], x)
        if egarch:
            h += (theta[alpha] * abs(shock) + theta[gamma] * shock) / math.sqrt(variance)
        else:
            h = add_products(h, theta[alpha:alpha_end], squares)
        if gjr:
            h += theta[gamma] * (squares[0] if shock < 0 else 0.0)
        return Memory(add_products(h, theta[beta:beta_end], lags), lags[:-1], squares[:-1], pushed(y, memory.earlier_y))

    @part
    def presample_y(theta: Floats, facts: Facts) -> Floats:
        return repeated(transformed(theta, facts.mean), n_ar)

    @part
    def first_memory(theta: Floats, mean_square: float, facts: Facts) -> Memory:
        """The average of the steps from a typical good day and a typical bad one."""
        h, shock, ys = to_h(mean_square, theta[lambda_variance]), math.sqrt(mean_square), presample_y(theta, facts)
        before = Memory(h, repeated(on_lag(h, theta[lambda_lag]), n_h), repeated(mean_square, n_squares), ys)
        good = next_memory(theta, before, 0.0, shock, mean_square, facts.x)
        bad = next_memory(theta, before, 0.0, -shock, mean_square, facts.x)
        return Memory((good.h + bad.h) / 2, good.earlier_h, good.earlier_squares, ys)

    return Recursion(
        read_day, read_facts, law, transformed, untransformed, log_jacobian, mean, variance,
        presample_y, first_memory, next_memory,
    )  # fmt: skip
