"""From `backtest`'s arguments to its plan: the series that can run, their windows, and the models."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.api.checks import check_estimable, fewest_days, with_inputs
from gpu_garch.data.indexes import as_pandas, has_labels
from gpu_garch.data.inputs import as_sample, panel_members
from gpu_garch.data.sample import Sample, day_text
from gpu_garch.data.volatility import is_replaced_range
from gpu_garch.errors import InputError, listed, quoted
from gpu_garch.forecasting.baselines import BASELINES, EWMA_STRUCTURE
from gpu_garch.forecasting.rolling import Forecaster
from gpu_garch.forecasting.schedule import Schedule, Settings, schedule
from gpu_garch.model.names import canonical, expand, parse
from gpu_garch.storage.runs import Plan
from gpu_garch.storage.settings import as_json, differences


class Panel(NamedTuple):
    samples: list[Sample]
    skipped: dict[str, str]
    """Why each of the other series cannot be run."""

    def checked(self) -> "Panel":
        if not self.samples:
            name, reason = next(iter(self.skipped.items()))
            raise InputError(
                reason if len(self.skipped) == 1 else f"None of the series can be run. {quoted(name)}: {reason}"
            )
        return self


def read_forecasters(models: Any) -> list[Forecaster]:
    found = [
        (
            Forecaster(name, EWMA_STRUCTURE)
            if name in BASELINES
            else Forecaster(canonical(own := parse(name, BASELINES)), own)
        )
        for name in expand(models)
    ]
    return list(dict.fromkeys(found))


def _by_series(given: Any, what: str, names: list[str], skipped: Mapping[str, str]) -> dict[str, Any]:
    """A mapping or a DataFrame has an entry for each series. Anything else is shared by all."""
    given = as_pandas(given) if has_labels(given) else given
    if not isinstance(given, Mapping | pd.DataFrame) or (
        isinstance(given, pd.DataFrame) and len(names) == 1 and names[0] not in given
    ):
        return dict.fromkeys(names, given)
    own = {str(name): values for name, values in given.items()}
    if unknown := own.keys() - {*names, *skipped}:
        raise InputError(
            f"With many series, {what} is a mapping by series, and there is none named {listed(sorted(unknown))}. The"
            f" series are {listed(names)}."
        )
    return own


def read_panel(
    returns: Any, x: Any, regressors: Any, units: str | None, missing_x: str, models: list[Forecaster]
) -> Panel:
    returns, structures = as_pandas(returns), [model.structure for model in models]
    if not isinstance(returns, pd.DataFrame | Mapping):
        panel = Panel([as_sample(returns, x, regressors, units, missing_x)], {})
        with_inputs(structures, panel.samples[0])
        return panel
    members, skipped = panel_members(returns)
    x, regressors = (
        _by_series(given, what, list(members), skipped) for given, what in ((x, "x"), (regressors, "regressors"))
    )
    samples = []
    for name, values in members.items():
        try:
            sample = as_sample(values, x.get(name), regressors.get(name), units, missing_x, name)
            with_inputs(structures, sample)
            samples.append(sample)
        except InputError as error:
            skipped[name] = str(error)
    if len({(sample.x.shape[1], sample.regressors.shape[1]) for sample in samples}) > 1:
        raise InputError("The series have different numbers of x columns or regressors. Give each the same number.")
    return Panel(samples, skipped).checked()


def with_schedules(
    panel: Panel, models: list[Forecaster], settings: Settings, earlier: Plan | None
) -> tuple[Panel, list[Schedule]]:
    """The series that are long enough, and their windows. Those of an extended run go on to the last day."""
    fewest = max(fewest_days(model.structure) for model in models)
    if settings.window_size is not None and settings.window_size < fewest:
        raise InputError(
            f"window_size is {settings.window_size}, too few returns: these models need at least {fewest}."
        )
    before = {sample.name: own for sample, own in zip(earlier.samples, earlier.schedules)} if earlier else {}
    samples, schedules, skipped = [], [], dict(panel.skipped)
    for sample in panel.samples:
        try:
            old = before.get(sample.name)
            schedules.append(
                replace(old, count=len(sample) - old.first_target) if old else schedule(len(sample), fewest, settings)
            )
            samples.append(sample)
        except InputError as error:
            skipped[sample.name] = str(error)
    panel = Panel(samples, skipped).checked()
    for model in models:
        if model.name not in BASELINES:
            check_estimable(model.structure, samples[0], settings.assumptions)
    return panel, schedules


def as_extension(plan: Plan, earlier: Plan, path: Any) -> Plan:
    """The plan, once it is clear that it only adds days, or series, to an earlier run."""
    new, old = plan.settings, earlier.settings
    # The old first target and window size stand. The arguments may repeat the old ones, or describe the longer run.
    same_windows = new.windows in (old.windows, "all") or all(new.windows == own.count for own in plan.schedules)
    same_size = new.window_size is None or all(new.window_size == own.size for own in earlier.schedules)
    new = replace(
        new,
        windows=old.windows if same_windows else new.windows,
        window_size=old.window_size if same_size else new.window_size,
    )
    changes = differences(as_json(old) | {"models": earlier.names}, as_json(new) | {"models": plan.names})
    samples = {sample.name: sample for sample in plan.samples}
    for before in earlier.samples:
        if now := samples.get(before.name):
            now = samples[before.name] = _with_stored_ranges(before, now)
        changes += (
            _revisions(before, now)
            if now
            else [f"the series {quoted(before.name)} is missing. {plan.skipped.get(before.name, '')}".strip(" .")]
        )
    if changes:
        raise InputError(
            f"{path} cannot be extended: {'; '.join(changes[:6])}. Restore that, or run afresh with force=True"
            " (--force) and no extend."
        )
    made = differences(earlier.maker, plan.maker)
    last = day_text(earlier.samples[0].index[-1])
    notes = [
        f"When the run was extended past {last}, {change}. It agrees with a fresh run within Monte Carlo error only."
        for change in made
    ]
    return replace(plan, samples=list(samples.values()), settings=new, notes=(*earlier.notes, *notes))


def _with_stored_ranges(before: Sample, now: Sample) -> Sample:
    """A run that was made on a bad tick keeps it, since its forecasts rest on it."""
    x = now.x.copy()
    old_days = x[: len(before)]
    if old_days.shape != before.x.shape or not (stored := is_replaced_range(before.x, old_days)).any():
        return now
    old_days[stored] = before.x[stored]
    first = day_text(before.index[stored.any(axis=1)][0])
    warning = f"The saved run keeps the x that it stored for {quoted(now.name)} at {first}. Run afresh to replace it."
    return replace(now, x=x, warnings=(*now.warnings, warning))


def _revisions(before: Sample, now: Sample) -> list[str]:
    if len(now) < len(before):
        return [f"{quoted(now.name)} had {len(before):,} returns and now has {len(now):,}"]
    for (part, old), new in zip(before.contents().items(), now.contents().values()):
        if old.shape[1:] != new.shape[1:]:
            return [f"{quoted(now.name)} has another number of columns of {part}"]
        changed = np.argwhere(old != new[: len(old)])
        if len(changed):
            return [
                f"the history of {quoted(now.name)} was revised: its {part} first differ at"
                f" {day_text(before.index[changed[0, 0]])}"
            ]
    return []
