"""Checks that a model and its data suit each other, and reads the names of single models and the seed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from garch_kernels.model.spec import ModelSpec
from garch_kernels.numerics.linear_algebra import MAX_PARAMETERS
from gpu_garch.data.frequency import period
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.errors import InputError, listed, quoted, whole_number
from gpu_garch.forecasting.models import read_garch_name
from gpu_garch.model.auto import Auto
from gpu_garch.model.names import canonical, parse, those_that
from gpu_garch.model.priors import PriorSpec
from gpu_garch.model.support import check_inside
from gpu_garch.reserved import AUTO


def read_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, 2**63 - 1)


def read_model(name: Any) -> ModelSpec:
    if read_garch_name(name) == AUTO:
        raise InputError(f"auto is chosen by a fit. Here, name a model, such as {Auto().without_x}.")
    return parse(name)


def with_inputs(specs: Sequence[ModelSpec], series: ReturnSeries) -> list[ModelSpec]:
    """Check that the models and the series' x and regressors need each other, and return the models sized for those."""
    for part, field, option, given in (
        ("x", "exog", "x (--x)", series.x),
        ("reg", "reg", "regressors (--regressor)", series.regressors),
    ):
        users = [spec for spec in specs if getattr(spec, field)]
        if users and not given.shape[1]:
            raise InputError(
                f"{canonical(users[0])} has the part {part}, and no data were given for it. Pass {option}, or drop"
                f" +{part}."
            )
        if given.shape[1] and not users:
            raise InputError(f"{option} was given, and no model uses it. Add +{part} to a model, or leave it out.")
    sized = [series.sized(spec) for spec in specs]
    for spec in sized:
        if len(spec.kinds) > MAX_PARAMETERS:
            raise InputError(
                f"{canonical(spec)} has {len(spec.kinds)} parameters, and the limit is {MAX_PARAMETERS}. Use"
                " fewer columns."
            )
        check_x(spec, series)
    return sized


def check_x(spec: ModelSpec, series: ReturnSeries) -> None:
    if not spec.exog:
        return
    equation, x, name = spec.variance_equation, series.x[:, : spec.exog], canonical(spec)
    if equation.needs_x and spec.exog > 1:
        raise InputError(f"The equation {spec.equation} takes one x, and x has {listed(series.x_names)}. Keep one.")
    if equation.measurement:
        if spec.exog > 1:
            raise InputError(f"{name} models one measure of volatility, and x has {listed(series.x_names)}. Keep one.")
        wrong, reason = x <= 0, "x is a volatility whose logarithm is modelled, so it must be positive. Fill that day"
    elif equation.exog and equation.exog.low >= 0:
        others = those_that(lambda other: other.exog and other.exog.low < 0)
        what = "variance" if equation.scale.power == 2 else "volatility"
        wrong, reason = x < 0, f"x adds to a {what}, so it cannot be negative. Use its size or square, or {others}"
    else:
        return
    if wrong.any():
        day, column = np.argwhere(wrong)[0]
        where = f"{quoted(series.x_names[column])} is {x[day, column]:g} at {day_text(series.index[day])}"
        raise InputError(f"{where}. In {name} {reason}.")


def fewest_days(spec: ModelSpec) -> int:
    return max(30, 3 * len(spec.kinds))


def check_estimable(spec: ModelSpec, series: ReturnSeries, prior_spec: PriorSpec | None, name: str = "") -> None:
    """Check that a series is long enough for a model, and that values which are all fixed satisfy its constraints."""
    if len(series) < fewest_days(spec):
        raise InputError(
            f"{quoted(series.name)} has too few {period(series.index).row}s: {len(series)}, and"
            f" {name or canonical(spec)} needs at least {fewest_days(spec)}. Use a longer series; 250 or more"
            " are better."
        )
    if prior_spec:
        check_fixed_values(spec, prior_spec)


def check_fixed_values(spec: ModelSpec, prior_spec: PriorSpec) -> None:
    if not len((support := prior_spec.support(spec)).free):
        check_inside(support, spec, support.bounds[:, 0])


def check_something_is_free(spec: ModelSpec, prior_spec: PriorSpec) -> None:
    if not len(prior_spec.support(spec).free):
        raise InputError(
            f"Every parameter of {canonical(spec)} is fixed, so there is nothing to estimate. Free one of them."
        )
