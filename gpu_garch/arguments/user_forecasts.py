"""Reads what a user gives a backtest to be scored with: forecasts to rank it against, and a proxy of the volatility."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.arguments.plan import by_series
from gpu_garch.data.doubts import Doubt
from gpu_garch.data.frames import as_frame, as_pandas, has_labels
from gpu_garch.data.series import ReturnSeries
from gpu_garch.data.user_forecasts import (
    SIZE_FACTOR,
    Forecasts,
    check_pit,
    checked,
    may_be_horizon,
    named_level,
    on_days,
    size_warning,
)
from gpu_garch.errors import InputError, listed, quoted
from gpu_garch.forecasting.request import sign_of
from gpu_garch.forecasting.schedule import BacktestSettings, Schedule
from gpu_garch.storage.backtests import Plan

ROLES = {"ES": r"es|cvar|etl|(expected.?)?shortfall", "VaR": r"var|value.?at.?risk", "pit": r"pit"}
"""The patterns by which each column of the user's forecasts is recognised."""


def _role(name: str) -> str | None:
    """What a column holds, by its name. One such as "VaR: es_model" says so first."""
    if (stated := name.partition(": ")[0]) in ROLES:
        return stated
    roles = [role for role, words in ROLES.items() if re.search(f"(?<![a-z])({words})(?![a-z])", name.lower())]
    return roles[0] if roles else None


def _place(name: str, levels: tuple[float, ...], horizon: int) -> int:
    """The index, among the backtest's levels, of the level that a column of VaR or ES is at."""
    if (level := named_level(name)) is None:
        if len(levels) > 1:
            raise InputError(
                f"against has the column {quoted(name)}, which names no level, and the backtest has {len(levels)}. Set"
                " levels (--level) to that one, or name the column as in VaR_99."
            )
        return 0
    if not (same := np.isclose(levels, level)).any():
        cure = f" If {horizon} counts the days, write it as {horizon}d." if may_be_horizon(name, horizon) else ""
        raise InputError(
            f"against has {quoted(name)}, and the backtest has no level {level:g}. Add it (--level).{cure}"
        )
    return int(same.argmax())


class _Given(NamedTuple):
    arrays: dict[str, np.ndarray]
    notes: list[str]
    doubts: Sequence[Doubt] = ()


def _user_forecasts(against: Any, series: ReturnSeries, schedule: Schedule, settings: BacktestSettings) -> _Given:
    frame, days, levels = as_frame(against, "VaR"), series.index[schedule.targets], settings.levels
    roles = {name: _role(name) or ("VaR" if frame.shape[1] == 1 else None) for name in frame}
    arrays = {role: np.full((len(days), len(levels) if role != "pit" else 1), np.nan) for role in ROLES}
    taken: dict[tuple[str, int], str] = {}
    for name, role in roles.items():
        if role is not None:
            place = 0 if role == "pit" else _place(name, levels, schedule.horizon)
            if taken.setdefault((role, place), name) != name:
                raise InputError(
                    f"against has both {listed([taken[role, place], name])} as {role}. Keep one, or compare them with"
                    " validate."
                )
            column = frame[name] if has_labels(against) else frame[name].to_numpy()
            arrays[role][:, place] = on_days(column, f"against's {role}", days, days)
    if not (places := [place for role, place in taken if role == "VaR"]):
        raise InputError(f"against has no column named as a VaR. Choose one (--var) of {listed(frame)}.")
    check_pit(arrays["pit"])
    notes, doubts, outcomes = [], [], sign_of(settings.side) * schedule.realized(series)
    for place in places:
        columns = (arrays["VaR"][:, place], arrays["ES"][:, place], arrays["pit"][:, 0])
        if (np.nan_to_num(columns[0]) != 0).any() and (fault := size_warning(columns[0][columns[0] != 0], outcomes)):
            raise InputError(f"In against, {fault} Give it as a return, in the units of the backtest's data.")
        name = taken["VaR", place].removeprefix("VaR: ")
        forecasts, changes, found = checked(Forecasts(*columns), outcomes, levels[place], days, name)
        for column, values in zip(columns, forecasts):
            column[:] = values
        doubts += [doubt._replace(series=series.name) for doubt in found]
        notes += [f"In the user's own forecasts, {note}" for note in changes]
        if missing := int(np.isnan(forecasts.VaR).sum()):
            notes.append(
                f"{missing:,} targets of {quoted(series.name)} have no own VaR, so no model is scored on them."
            )
    return _Given(arrays, notes, doubts)


def _proxy(proxy: Any, series: ReturnSeries, schedule: Schedule) -> _Given:
    volatility = on_days(proxy, "proxy", series.index, series.index)
    variance, known = schedule.totals(volatility**2), np.isfinite(volatility)
    if (volatility < 0).any() or np.isnan(variance).all():
        raise InputError(f"proxy must be a volatility of {quoted(series.name)}: never negative, and known on a target.")
    ratio = np.sqrt(np.mean(volatility[known] ** 2) / np.mean(series.returns**2))
    if not 1 / SIZE_FACTOR < ratio < SIZE_FACTOR:
        raise InputError(
            f"proxy is {ratio:.3g} times the size of the returns of {quoted(series.name)}. Give each day's volatility"
            " in their units: not a variance, and not annualised."
        )
    missing = int(np.isnan(variance).sum())
    note = f"{missing:,} targets of {quoted(series.name)} have no proxy, so volatility is not scored on them."
    return _Given({"proxy": variance}, [note] if missing else [])


def with_user_inputs(plan: Plan, against: Any, proxy: Any) -> Plan:
    """Add the user's own forecasts and the proxy to a plan, aligned with each series' targets."""
    names = [series.name for series in plan.series_list]
    against = as_pandas(against)
    if len(names) > 1 and against is not None and not isinstance(against, Mapping | pd.DataFrame):
        raise InputError(f"With many series, against is a mapping by series. The series are {listed(names)}.")
    forecasts = by_series(against, "against", names, plan.skipped)
    proxies = by_series(proxy, "proxy", names, plan.skipped)
    given, doubts, notes = {}, {}, []
    for series_id, (series, schedule) in enumerate(zip(plan.series_list, plan.schedules)):
        parts = []
        if forecasts.get(series.name) is not None:
            parts.append(_user_forecasts(forecasts[series.name], series, schedule, plan.settings))
        if proxies.get(series.name) is not None:
            parts.append(_proxy(proxies[series.name], series, schedule))
        elif proxy is not None:
            notes.append(f"{quoted(series.name)} has no proxy, so its volatility is scored by squared returns.")
        if parts:
            given[series_id] = {name: values for part in parts for name, values in part.arrays.items()}
            doubts[series_id] = [doubt for part in parts for doubt in part.doubts]
            notes += [note for part in parts for note in part.notes]
    return replace(plan, given=given, given_doubts=doubts, given_notes=tuple(dict.fromkeys(notes)))
