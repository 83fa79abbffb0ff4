"""Reads the arguments of a forecast: levels, horizons, the position, and x and the regressors on the days ahead."""

import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from garch_kernels.model.spec import ModelSpec
from gpu_garch.arguments.checks import check_x, read_seed
from gpu_garch.arguments.levels import read_horizon, read_levels
from gpu_garch.data.frames import Column, as_frame
from gpu_garch.data.frequency import period
from gpu_garch.data.quality import unit_doubts
from gpu_garch.data.series import LEVELS, MONEY, UNITS, ReturnSeries
from gpu_garch.errors import InputError, finite_number, listed, one_of, whole_number
from gpu_garch.forecasting.request import METHODS, SIDES, ForecastRequest, loss_rate
from gpu_garch.forecasting.simulation import MAX_PATHS, MIN_PATHS, path_bytes
from gpu_garch.model.limits import check_memory
from gpu_garch.model.names import canonical, dummy_advice


def read_request(levels: Any, horizon: Any, method: str, side: str, paths: int, seed: int) -> ForecastRequest:
    if np.ndim(horizon) == 0 or not len(horizon):
        horizons = list(range(1, read_horizon(horizon) + 1))
    else:
        horizons = sorted(set(map(read_horizon, horizon)))
    options = (one_of("method", method, METHODS), one_of("side", side, SIDES), read_paths(paths), read_seed(seed))
    request = ForecastRequest(read_levels(levels), horizons, *options)
    check_memory(path_bytes(request.beyond_one_day), f"{paths:,} paths", "Lower paths.")
    return request


def read_paths(paths: Any) -> int:
    return whole_number("paths", paths, MIN_PATHS, MAX_PATHS)


def read_position(size: Any) -> float | None:
    if size is not None and finite_number("position", size) <= 0:
        raise InputError(
            f'position is {size}, and must be positive. For a short position, give its size and side="short" (--side'
            " short)."
        )
    return None if size is None else float(size)


def read_rate(position: float | None, side: str, units: str | None, series: ReturnSeries) -> float:
    """Check that a position can be valued, and return its `loss_rate`. It is 0 if there is no position."""
    known = series.units
    if known == MONEY and position is not None:
        raise InputError("positions are money already, so VaR and ES are too. Leave out position (--position).")
    if known == LEVELS and (position is not None or units is not None):
        raise InputError(
            "These are changes in levels, so VaR and ES are in the data's own units. Leave out position (--position)"
            " and units (--units), and multiply by what one unit is worth."
        )
    if units is not None and one_of("units", units, UNITS) != (known or units):
        raise InputError(f"units is {units}, and these returns are known to be {known}. Leave it out.")
    if position is None:
        return 0.0
    if not (units := units or known):
        raise InputError(
            'A loss in money needs the units of the returns, which are not known. Set units (--units) to "percent" or'
            ' "decimal".'
        )
    for doubt in unit_doubts(Column(series.name, series.index, series.returns, {}), units):
        warnings.warn(doubt.message, stacklevel=4)
    return loss_rate(side, units)


def _ahead(
    given: Any, option: str, names: tuple[str, ...], days: int, users: list[ModelSpec], series: ReturnSeries
) -> np.ndarray:
    """[day, column] for the days after the data, where the models `users` need them."""
    flag = f"{option} (--{option.replace('_', '-').removesuffix('s')})"
    if not users or not days:
        if given is not None:
            raise InputError(f"{flag} was given, and this forecast does not use it. Leave it out.")
        return np.full((days, len(names)), np.nan)
    ahead = period(series.index).counted(days)
    if given is None:
        advice = dummy_advice(users[0]) if option == "future_x" else ""
        raise InputError(
            f"This forecast of {canonical(users[0])} needs {listed(names)} for the next {ahead}. Pass {flag}.{advice}"
        )
    frame = as_frame([[given] * len(names)] * days if np.isscalar(given) else given, option).sort_index()
    if isinstance(frame.index, pd.DatetimeIndex) and isinstance(series.index, pd.DatetimeIndex):
        frame = frame[frame.index.tz_localize(None) > series.index[-1].tz_localize(None)]
    frame = frame[list(names)] if set(names) <= set(frame.columns) else frame
    values = frame.to_numpy()[:days]
    if values.shape != (days, len(names)) or not np.isfinite(values).all():
        raise InputError(
            f"{flag} needs finite values of {listed(names)} for each of the next {ahead}, and has {len(frame)} rows"
            f" of {frame.shape[1]}."
        )
    return values


@cache
def _days_ahead(days: int) -> pd.Index:
    return pd.RangeIndex(1, days + 1)


def read_future(series: ReturnSeries, specs: Sequence[ModelSpec], days: int, x: Any, regressors: Any) -> ReturnSeries:
    """The days ahead as a series, with returns of 0, and NaN for what is not given.

    A day's x moves the next day, so the last day's is never needed.
    """
    with_x = [spec for spec in specs if spec.needs_future_x or (spec.reads_future_x and x is not None)]
    x = _ahead(x, "future_x", series.x_names, days - 1, with_x, series)
    users = [spec for spec in specs if spec.reg]
    regressors = _ahead(regressors, "future_regressors", series.regressor_names, days, users, series)
    x = np.concatenate([x, np.ones((1, x.shape[1]))])
    future = ReturnSeries("future", _days_ahead(days), np.zeros(days), x, regressors, series.x_names)
    for spec in specs:
        check_x(spec, future)
    return future
