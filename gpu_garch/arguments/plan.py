"""Reads the series of a panel and the list of models, and lays out each series' windows for a backtest."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from gpu_garch.arguments.checks import check_estimable, fewest_days, with_inputs
from gpu_garch.arguments.events import EventSource
from gpu_garch.data.coerce import as_series, panel_members
from gpu_garch.data.frames import as_pandas, has_labels
from gpu_garch.data.provenance import origin_of
from gpu_garch.data.series import ReturnSeries
from gpu_garch.data.stored import as_stored
from gpu_garch.errors import InputError, listed, quoted
from gpu_garch.forecasting.forecasters.garch import named_spec
from gpu_garch.forecasting.models import ModelList, estimated, garch_names, uses_auto
from gpu_garch.forecasting.schedule import BacktestSettings, Schedule, allowed_targets, schedule
from gpu_garch.model.auto import Auto, read_auto
from gpu_garch.model.priors import read_prior_spec
from gpu_garch.storage.backtests import Plan


class Panel(NamedTuple):
    series_list: list[ReturnSeries]
    skipped: dict[str, str]
    """Maps the name of each skipped series to the reason that it was skipped."""

    def checked(self) -> "Panel":
        if not self.series_list:
            name, reason = next(iter(self.skipped.items()))
            raise InputError(
                reason if len(self.skipped) == 1 else f"None of the series can be run. {quoted(name)}: {reason}"
            )
        return self


def read_model_list(
    names: list[str], series_list: list[ReturnSeries], priors: Any, fixed: Any, stationary: bool, estimator: str
) -> ModelList:
    prior_spec = read_prior_spec(priors, fixed, stationary, estimated(ModelList(names).over(series_list)))
    return ModelList(names, prior_spec, read_auto(priors, estimator) if uses_auto(names) else None)


def by_series(given: Any, what: str, names: list[str], skipped: Mapping[str, str]) -> dict[str, Any]:
    """Split an argument by series.

    A mapping or a DataFrame has an entry for each, and anything else is shared by all.
    """
    given = as_pandas(given) if has_labels(given) else given
    is_one_series_table = isinstance(given, pd.DataFrame) and len(names) == 1 and names[0] not in given
    if is_one_series_table or not isinstance(given, Mapping | pd.DataFrame):
        return dict.fromkeys(names, given)
    entries = {str(name): values for name, values in given.items()}
    if unknown := entries.keys() - {*names, *skipped}:
        raise InputError(
            f"With many series, {what} is a mapping by series, and there is none named {listed(sorted(unknown))}. The"
            f" series are {listed(names)}."
        )
    return entries


def check_inputs(names: Sequence[str], series: ReturnSeries) -> ReturnSeries:
    with_inputs([named_spec(name, series, Auto(), {}) for name in garch_names(names)], series)
    return series


class Inputs(NamedTuple):
    """One series as it was given, before it is checked."""

    returns: Any
    x: Any
    regressors: Any


Stored = Mapping[str, ReturnSeries]
"""The series of a saved run that is being extended, by name."""


def split_panel(
    returns: Any, x: Any, regressors: Any, stored: Stored, wanted: Iterable[str] = ()
) -> tuple[dict[str, Inputs], dict[str, str]]:
    """Returns the inputs of each series, and the reason for each that the reader left out.

    A series that is stored or `wanted` under the heading of its column takes that as its name.
    """
    members, skipped = panel_members(returns)
    x = by_series(x, "x", list(members), skipped)
    regressors = by_series(regressors, "regressors", list(members), skipped)
    headings = {name: origin_of(values).get("column", name) for name, values in members.items()}
    other_names = {*stored, *wanted} - members.keys()
    other_names &= {heading for heading, count in Counter(headings.values()).items() if count == 1}
    inputs = {}
    for name, values in members.items():
        known_as = headings[name] if headings[name] in other_names else name
        inputs[known_as] = Inputs(*as_stored(values, x.get(name), stored.get(known_as)), regressors.get(name))
    return inputs, skipped


def checked_member(
    name: str, inputs: Inputs, units: str | None, missing_x: str, models: Sequence[str], events: EventSource | None
) -> ReturnSeries:
    series = as_series(*inputs, units, missing_x, name)
    return check_inputs(models, events.on(series) if events else series)


def one_series(
    returns: Any,
    x: Any,
    regressors: Any,
    units: str | None,
    missing_x: str,
    models: list[str],
    events: EventSource | None,
) -> Panel:
    series = as_series(returns, x, regressors, units, missing_x)
    return Panel([check_inputs(models, events.on_one(series) if events else series)], {})


def read_panel(
    returns: Any,
    x: Any,
    regressors: Any,
    units: str | None,
    missing_x: str,
    models: list[str],
    stored: Stored,
    events: EventSource | None,
) -> Panel:
    returns = as_pandas(returns)
    if not isinstance(returns, pd.DataFrame | Mapping):
        returns, x = as_stored(returns, x, next(iter(stored.values()), None))
        return one_series(returns, x, regressors, units, missing_x, models, events)
    members, skipped = split_panel(returns, x, regressors, stored)
    series_list = []
    if events:
        events.check_names([*members, *skipped])
    for name, inputs in members.items():
        try:
            series_list.append(checked_member(name, inputs, units, missing_x, models, events))
        except InputError as error:
            skipped[name] = str(error)
    return Panel(series_list, skipped).checked()


def with_schedules(
    panel: Panel, model_list: ModelList, settings: BacktestSettings, earlier: Plan | None
) -> tuple[Panel, list[Schedule]]:
    """Lay out each series' windows, and skip those that are too short. An extended run keeps its first target."""
    fewest = max(fewest_days(model.spec) for model in model_list.over(panel.series_list))
    if settings.window_size is not None and settings.window_size < fewest:
        raise InputError(
            f"window_size is {settings.window_size}, too few returns: these models need at least {fewest}."
        )
    before = earlier.schedules_by_name if earlier else {}
    stored = {series.name: series for series in earlier.series_list} if earlier else {}
    series_list, schedules, skipped = [], [], dict(panel.skipped)
    for series in panel.series_list:
        try:
            old = before.get(series.name)
            old = old and _on_same_day(old, stored[series.name], series)
            end = allowed_targets(series, settings).stop
            schedules.append(replace(old, count=end - old.first_target) if old else schedule(series, fewest, settings))
            series_list.append(series)
        except InputError as error:
            skipped[series.name] = str(error)
    panel = Panel(series_list, skipped).checked()
    for model in model_list.on(series_list[0]):
        if model.is_estimated:
            check_estimable(model.spec, series_list[0], model.prior_spec)
    return panel, schedules


def _on_same_day(old: Schedule, before: ReturnSeries, now: ReturnSeries) -> Schedule:
    """A saved schedule, from the same first target, though a corrected row may have come or gone before it."""
    first_target = int(now.labels.searchsorted(before.labels[old.first_target]))
    return replace(old, first_target=max(first_target, old.size)) if first_target < len(now) else old
