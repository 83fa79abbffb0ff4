"""Checks that a backtest only adds days or series to a saved one, so that the saved windows can be kept."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.data.stored import settled_days, with_stored_x
from gpu_garch.errors import InputError, quoted
from gpu_garch.forecasting.schedule import BacktestSettings, allowed_targets
from gpu_garch.portfolio.pnl import Portfolio, held_doubts
from gpu_garch.storage.backtests import Plan
from gpu_garch.storage.settings import ROUNDING, as_json, differences


def with_saved_choices(settings: BacktestSettings, earlier: BacktestSettings) -> BacktestSettings:
    """Keep `auto` and the prior `markets` as they were when the run began, even if they have since changed."""
    if settings.auto and earlier.auto and bool(settings.auto.preset) == bool(earlier.auto.preset):
        settings = replace(settings, auto=earlier.auto)
    if settings.prior_spec.preset == earlier.prior_spec.preset:
        settings = replace(settings, prior_spec=replace(settings.prior_spec, learnt=earlier.prior_spec.learnt))
    return settings


def as_extension(plan: Plan, earlier: Plan, path: Any) -> Plan:
    """Check that a plan only adds days or series to an earlier run, and return it with that run's first target."""
    new, old = plan.settings, earlier.settings
    # The old first target and window size stand. The arguments may repeat the old ones, or describe the longer run.
    same_windows = new.windows in (old.windows, "all") or all(
        new.windows == schedule.count for schedule in plan.schedules
    )
    same_size = new.window_size is None or all(new.window_size == schedule.size for schedule in earlier.schedules)
    old_schedules = earlier.schedules_by_name
    continued = [
        (series, schedule, old_schedules[series.name])
        for series, schedule in zip(plan.series_list, plan.schedules)
        if series.name in old_schedules
    ]
    same_first = new.first is None or all(
        allowed_targets(series, new).start == before.first_target for series, _, before in continued
    )
    same_windows |= new.windows is None
    new = replace(
        new,
        first=old.first if same_first else new.first,
        windows=old.windows if same_windows else new.windows,
        window_size=old.window_size if same_size else new.window_size,
    )
    was = as_json(replace(old, last=new.last)) | {"models": earlier.names}
    changes = differences(was, as_json(new) | {"models": plan.names})
    series_list = {series.name: series for series in plan.series_list}
    for before in earlier.series_list:
        if now := series_list.get(before.name):
            now = series_list[before.name] = _with_stored_ranges(before, now)
            changes += _revisions(before, now)
        else:
            reason = plan.skipped.get(before.name, "")
            changes.append(f"the series {quoted(before.name)} is missing. {reason}".strip(" ."))
    if any(now.count < before.count for _, now, before in continued) and not changes:
        changes.append(f"it already goes past last, which is {new.last}")
    changes += [f"it had {what}, which is not given now" for what in earlier.given_kinds - plan.given_kinds]
    if changes:
        raise InputError(
            f"{path} cannot be extended: {'; '.join(changes[:6])}. Restore that, or run afresh with force=True"
            " (--force) and no extend."
        )
    made = differences(earlier.maker, plan.maker)
    last = day_text(earlier.series_list[0].index[-1])
    notes = [
        f"When the run was extended past {last}, {change}. It agrees with a fresh run within Monte Carlo error only."
        for change in made
    ]
    return replace(plan, series_list=list(series_list.values()), settings=new, notes=(*earlier.notes, *notes))


def _with_stored_ranges(before: ReturnSeries, now: ReturnSeries) -> ReturnSeries:
    """Keep the x that a run stored for each doubted bar, of the series or of its assets."""
    if not isinstance(now, Portfolio) or len(before.assets) != len(now.assets):
        return with_stored_x(before, now, (*now.doubts, *before.doubts))
    assets = list(map(_with_stored_ranges, before.assets, now.assets))
    of_assets = set(held_doubts(now.assets, now.held))
    own = [doubt for doubt in now.doubts if doubt not in of_assets] if now.x_names else []
    return replace(now, assets=assets, doubts=(*held_doubts(assets, now.held), *own))


def _revisions(before: ReturnSeries, now: ReturnSeries) -> list[str]:
    """What has changed in a series' history. Prices that had not come may have come since."""
    if len(now) < (days := settled_days(before)):
        return [f"{quoted(now.name)} had {len(before):,} returns and now has {len(now):,}"]
    for (part, old), new in zip(before.contents().items(), now.contents().values()):
        if old.shape[1:] != new.shape[1:]:
            return [f"{quoted(now.name)} has another number of columns of {part}"]
        rounding = 0 if part == "dates" else ROUNDING * np.abs(old).max(axis=0)
        changed = np.argwhere(np.abs(old[:days] - new[:days]) > rounding)
        if len(changed):
            return [
                f"the history of {quoted(now.name)} was revised: its {part} first differ at"
                f" {day_text(before.index[changed[0, 0]])}"
            ]
    return []
