"""Reads what a user gives a backtest to be scored with: forecasts to rank it against, and a proxy of the volatility."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.arguments.plan import by_series
from gpu_garch.data.frames import as_frame, as_pandas, has_labels
from gpu_garch.data.series import ReturnSeries
from gpu_garch.data.user_forecasts import SIZE_FACTOR, check_pit, on_days, signed, size_warning
from gpu_garch.errors import InputError, listed, quoted
from gpu_garch.forecasting.schedule import Schedule
from gpu_garch.storage.backtests import Plan

ROLES = {"ES": r"es|cvar|etl|(expected.?)?shortfall", "VaR": r"var|value.?at.?risk", "pit": r"pit"}
"""The patterns by which each column of the user's forecasts is recognised."""


def _role(name: str) -> str | None:
    roles = [role for role, words in ROLES.items() if re.search(f"(?<![a-z])({words})(?![a-z])", name.lower())]
    return roles[0] if roles else None


def _named_level(name: str) -> float | None:
    """The level in a column's name: a confidence (99, 97.5, 975 or 0.99) or a tail probability (0.01 or 1%)."""
    for number, percent in re.findall(r"(\d+(?:\.\d+)?)\s*(%?)", name):
        value = float(number) / (100 if percent else 1)
        value = float("0." + number.replace(".", "")) if re.fullmatch(r"9\d(\.?\d)?", number) else value
        if 0 < value < 1:
            return min(value, 1 - value)
    return None


def _place(name: str, levels: tuple[float, ...]) -> int:
    """The index, among the backtest's levels, of the level that a column of VaR or ES is at."""
    if (level := _named_level(name)) is None:
        if len(levels) > 1:
            raise InputError(
                f"against has the column {quoted(name)}, which names no level, and the backtest has {len(levels)}. Set"
                " levels (--level) to that one, or name the column as in VaR_99."
            )
        return 0
    if not (same := np.isclose(levels, level)).any():
        raise InputError(f"against has {quoted(name)}, and the backtest has no level {level:g}. Add it (--level).")
    return int(same.argmax())


def _user_forecasts(
    against: Any, series: ReturnSeries, schedule: Schedule, levels: tuple[float, ...]
) -> tuple[dict[str, np.ndarray], list[str]]:
    frame, days = as_frame(against, "VaR"), series.index[schedule.targets]
    roles = {name: _role(name) or ("VaR" if frame.shape[1] == 1 else None) for name in frame}
    arrays = {role: np.full((len(days), len(levels) if role != "pit" else 1), np.nan) for role in ROLES}
    taken: dict[tuple[str, int], str] = {}
    for name, role in roles.items():
        if role is not None:
            place = 0 if role == "pit" else _place(name, levels)
            if taken.setdefault((role, place), name) != name:
                raise InputError(f"against has both {listed([taken[role, place], name])} as {role}. Keep one.")
            column = frame[name] if has_labels(against) else frame[name].to_numpy()
            arrays[role][:, place] = on_days(column, f"against's {role}", days, days)
    if not (places := [place for role, place in taken if role == "VaR"]):
        raise InputError(f"against has no column named as a VaR. Choose one (--var) of {listed(frame)}.")
    check_pit(arrays["pit"])
    notes = []
    for place in places:
        arrays["VaR"][:, place], arrays["ES"][:, place], changes = signed(
            arrays["VaR"][:, place], arrays["ES"][:, place], days
        )
        if doubt := size_warning(arrays["VaR"][:, place], schedule.realized(series)):
            raise InputError(f"In against, {doubt} Give it as a return, in the units of the backtest's data.")
        notes += [f"In the user's own forecasts, {note}" for note in changes]
        if missing := int(np.isnan(arrays["VaR"][:, place]).sum()):
            notes.append(
                f"{missing:,} targets of {quoted(series.name)} have no own VaR, so no model is scored on them."
            )
    return arrays, notes


def _proxy(proxy: Any, series: ReturnSeries, schedule: Schedule) -> tuple[dict[str, np.ndarray], list[str]]:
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
    return {"proxy": variance}, [note] if missing else []


def with_user_inputs(plan: Plan, against: Any, proxy: Any) -> Plan:
    """Add the user's own forecasts and the proxy to a plan, aligned with each series' targets."""
    names = [series.name for series in plan.series_list]
    against = as_pandas(against)
    if len(names) > 1 and against is not None and not isinstance(against, Mapping | pd.DataFrame):
        raise InputError(f"With many series, against is a mapping by series. The series are {listed(names)}.")
    forecasts = by_series(against, "against", names, plan.skipped)
    proxies = by_series(proxy, "proxy", names, plan.skipped)
    given, notes = {}, []
    for series_id, (series, schedule) in enumerate(zip(plan.series_list, plan.schedules)):
        parts = []
        if forecasts.get(series.name) is not None:
            parts.append(_user_forecasts(forecasts[series.name], series, schedule, plan.settings.levels))
        if proxies.get(series.name) is not None:
            parts.append(_proxy(proxies[series.name], series, schedule))
        elif proxy is not None:
            notes.append(f"{quoted(series.name)} has no proxy, so its volatility is scored by squared returns.")
        if parts:
            given[series_id] = {name: values for arrays, _ in parts for name, values in arrays.items()}
            notes += [note for _, part_notes in parts for note in part_notes]
    return replace(plan, given=given, given_notes=tuple(dict.fromkeys(notes)))
