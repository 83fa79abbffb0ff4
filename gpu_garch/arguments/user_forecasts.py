"""Reads what a user gives a backtest to be scored with: forecasts to rank it against, and a proxy of the volatility."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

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
from gpu_garch.reserved import OWN, own_names
from gpu_garch.storage.backtests import Plan, own_key

TAIL_ROLES = {"ES": r"es|cvar|etl|(expected.?)?shortfall", "VaR": r"var|value.?at.?risk", "pit": r"pit"}
SCORED_ROLES = {
    "log_score": r"log.?(score|density|pdf)",
    "density": r"density|pdf",
    "variance": r"variance|sigma.?2",
    "volatility": r"vol|volatility|sigma",
}
ROLES = TAIL_ROLES | SCORED_ROLES
"""The patterns by which each column of the user's forecasts is recognised. The first that matches decides."""
AS_SCORED: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "log_score": ("log_score", np.asarray),
    "density": ("log_score", np.log),
    "volatility": ("volatility", np.asarray),
    "variance": ("volatility", np.sqrt),
}
"""The field that each of the scored roles fills, and how."""
VOLATILITY_FACTOR, LOG_SCORE_GAP = 3.0, 1.2
"""How far a volatility or a log score may typically be from those of a normal distribution with the same VaR."""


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


def _unlike_its_var(field: str, values: np.ndarray, sigma: np.ndarray) -> str:
    """Says why a volatility or a log score cannot be that of the same forecasts as a VaR, which implies `sigma`."""
    is_known = np.isfinite(sigma)
    if missing := int(
        (np.isnan(values) | (values <= 0 if field == "volatility" else values == np.inf))[is_known].sum()
    ):
        return f"it is missing or impossible on {missing:,} days that have a VaR"
    if field == "volatility":
        ratio = np.median((values / sigma)[is_known])
        fault = f"it is {ratio:.3g} times what the VaR implies. Give it in the units of the returns, and not annualised"
        return "" if 1 / VOLATILITY_FACTOR < ratio < VOLATILITY_FACTOR else fault
    gap = np.median((values + np.log(sigma))[is_known]) + (np.log(2 * np.pi) + special.ndtri(0.75) ** 2) / 2
    fault = f"the log score is {gap:+.2g} from what the VaR implies. Check its sign, and the units that it is for"
    return "" if abs(gap) < LOG_SCORE_GAP else fault


def _scored(columns: Mapping[str, tuple[str, np.ndarray]], sigma: np.ndarray) -> _Given:
    """The volatility and the log score, from columns with their roles. One that seems wrong gets only a note."""
    arrays, notes = dict[str, np.ndarray](), []
    for name, (role, given) in columns.items():
        field, convert = AS_SCORED[role]
        with np.errstate(all="ignore"):
            values = convert(given)
        is_ambiguous = sum(AS_SCORED[other][0] == field for other, _ in columns.values()) > 1
        if fault := "another column has the same role" if is_ambiguous else _unlike_its_var(field, values, sigma):
            notes.append(f"the column {quoted(name)} is not scored, since {fault}.")
        else:
            arrays[field] = values
    return _Given(arrays, notes)


def _roles(frame: pd.DataFrame) -> dict[str, str | None]:
    """A lone column is a VaR, unless its name clearly says otherwise."""
    roles = {name: _role(name) for name in frame}
    name, role = next(iter(roles.items()))
    is_var = role is None or (role in SCORED_ROLES and not re.fullmatch(SCORED_ROLES[role], name.lower()))
    return {name: "VaR"} if len(roles) == 1 and is_var else roles


def _user_forecasts(
    against: Any, model: str, series: ReturnSeries, schedule: Schedule, settings: BacktestSettings
) -> _Given:
    frame, days, levels = as_frame(against, "VaR"), series.index[schedule.targets], settings.levels
    roles, whose = _roles(frame), "the user's own forecasts" if model == OWN else f"the forecasts of {model}"

    def aligned(name: str) -> np.ndarray:
        return on_days(
            frame[name] if has_labels(against) else frame[name].to_numpy(), f"against's {roles[name]}", days, days
        )

    arrays = {role: np.full((len(days), len(levels) if role != "pit" else 1), np.nan) for role in TAIL_ROLES}
    taken: dict[tuple[str, int], str] = {}
    for name, role in roles.items():
        if role in TAIL_ROLES:
            place = 0 if role == "pit" else _place(name, levels, schedule.horizon)
            if taken.setdefault((role, place), name) != name:
                raise InputError(
                    f"against has both {listed([taken[role, place], name])} as {role}. Keep one, or give a list"
                    " with a table for each model (repeat --against)."
                )
            arrays[role][:, place] = aligned(name)
    if not (places := [place for role, place in taken if role == "VaR"]):
        raise InputError(f"against has no column named as a VaR. Choose one (--var) of {listed(frame)}.")
    check_pit(arrays["pit"])
    notes, doubts, outcomes = [], [], sign_of(settings.side) * schedule.realized(series)
    for place in places:
        columns = (arrays["VaR"][:, place], arrays["ES"][:, place], arrays["pit"][:, 0])
        if (np.nan_to_num(columns[0]) != 0).any() and (fault := size_warning(columns[0][columns[0] != 0], outcomes)):
            raise InputError(f"In against, {fault} Give it as a return, in the units of the backtest's data.")
        name = taken["VaR", place].removeprefix("VaR: ")
        forecasts, changes, new_doubts = checked(Forecasts(*columns), outcomes, levels[place], days, name)
        for column, values in zip(columns, forecasts):
            column[:] = values
        doubts += [doubt._replace(series=series.name) for doubt in new_doubts]
        notes += [f"In {whose}, {note}" for note in changes]
        if missing := int(np.isnan(forecasts.VaR).sum()):
            notes.append(
                f"{missing:,} targets of {quoted(series.name)} have no {model} VaR, so no model is scored on them."
            )
    level = min(places, key=levels.__getitem__)
    sigma = np.abs(arrays["VaR"][:, level] / special.ndtri(levels[level]))
    scored = _scored({name: (role, aligned(name)) for name, role in roles.items() if role in SCORED_ROLES}, sigma)
    notes += [f"In {whose}, {note}" for note in scored.notes]
    if unused := [name for name, role in roles.items() if role is None]:
        notes.append(f"In {whose}, {listed(unused, 6)} is not a name that says what it holds, so it is not used.")
    return _Given(arrays | scored.arrays, notes, doubts)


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


def _is_list_of_models(given: Any) -> bool:
    """A list of numbers is one model's VaR, and so is a list of rows that each hold one number."""

    def is_number(item: Any) -> bool:
        return not (hasattr(item, "keys") or has_labels(item)) and np.size(item) == 1

    return isinstance(given, list | tuple) and not all(map(is_number, given))


def _models(against: Any) -> list[Any]:
    """Each of the user's models: a table, or tables by series. A mapping by series may hold a list for each."""
    if _is_list_of_models(against):
        if any(model is None or np.isscalar(model) for model in against):
            raise InputError("As a list of models, against holds a series or a table for each. Leave out the others.")
        return list(against)
    if not isinstance(against, Mapping) or not any(map(_is_list_of_models, against.values())):
        return [] if against is None else [against]
    by_name = {name: _models(models) for name, models in against.items()}
    if len({len(models) for models in by_name.values()}) > 1:
        raise InputError(
            "against has more models for some series than for others. Give a list with a mapping for each."
        )
    return [dict(zip(by_name, tables)) for tables in zip(*by_name.values())]


def _label(model: Any) -> str:
    """A model's own name: that in its `attrs`, or else that of a Series, unless it only says what the Series holds."""
    table = next(iter(model.values()), None) if isinstance(model, Mapping) else model
    name = table.name if isinstance(table, pd.Series) and isinstance(table.name, str) and table is model else ""
    name = "" if _role(name) else name
    return str(getattr(table, "attrs", {}).get("name") or name)


def with_user_inputs(plan: Plan, against: Any, proxy: Any) -> Plan:
    """Add the user's own forecasts and the proxy to a plan, aligned with each series' targets."""
    names, models = [series.name for series in plan.series_list], list(map(as_pandas, _models(against)))
    if len(names) > 1 and not all(isinstance(model, Mapping | pd.DataFrame) for model in models):
        raise InputError(f"With many series, against is a mapping by series. The series are {listed(names)}.")
    own_models, forecasts = (
        own_names(list(map(_label, models))),
        [by_series(model, "against", names, plan.skipped) for model in models],
    )
    proxies = by_series(proxy, "proxy", names, plan.skipped)
    given, doubts, notes = dict[int, dict[str, np.ndarray]](), {}, list[str]()
    for series_id, (series, schedule) in enumerate(zip(plan.series_list, plan.schedules)):
        for number, (model, tables) in enumerate(zip(own_models, forecasts)):
            if tables.get(series.name) is not None:
                try:
                    own = _user_forecasts(tables[series.name], model, series, schedule, plan.settings)
                except InputError as error:
                    raise InputError(str(error) if model == OWN else f"For {model}: {error}") from None
                given.setdefault(series_id, {}).update({own_key(role, number): own.arrays[role] for role in own.arrays})
                doubts[own_key(series_id, number)], notes = list(own.doubts), notes + own.notes
        if proxies.get(series.name) is not None:
            arrays, about_proxy, _ = _proxy(proxies[series.name], series, schedule)
            given.setdefault(series_id, {}).update(arrays)
            notes += about_proxy
        elif proxy is not None:
            notes.append(f"{quoted(series.name)} has no proxy, so its volatility is scored by squared returns.")
    own_models = own_models if doubts else ()
    return replace(
        plan, given=given, given_doubts=doubts, given_notes=tuple(dict.fromkeys(notes)), own_models=own_models
    )
