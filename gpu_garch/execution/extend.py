"""Checks that a backtest only adds days or series to a saved one, so that the saved windows can be kept."""

from dataclasses import replace
from typing import Any

from gpu_garch.data.doubts import OF_X, STORED_BAR
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.data.stored import with_stored_values
from gpu_garch.errors import InputError, listed, quoted
from gpu_garch.execution.revisions import revision
from gpu_garch.forecasting.schedule import BacktestSettings, allowed_targets
from gpu_garch.portfolio.pnl import Portfolio, held_doubts
from gpu_garch.storage.backtests import Plan
from gpu_garch.storage.settings import as_json, differences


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
        allowed_targets(series, new).start == now.first_target for series, now, _ in continued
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
    series_list, corrections = {series.name: series for series in plan.series_list}, list[str]()
    for before in earlier.series_list:
        if now := series_list.get(before.name):
            now = series_list[before.name] = _with_stored_ranges(before, now)
            refusal, kept_days, corrected = revision(before, now)
            changes += filter(None, [refusal])
            if corrected:
                what = (
                    "an event of {} had been added or moved"
                    if corrected == "events"
                    else "a doubted price of {} had been corrected"
                )
                corrections.append(what.format(f"{quoted(now.name)} at {day_text(before.index[kept_days])}"))
        else:
            reason = plan.skipped.get(before.name, "")
            changes.append(f"the series {quoted(before.name)} is missing. {reason}".strip(" ."))
    if any(now.count < before.count for _, now, before in continued) and not changes and not corrections:
        changes.append(f"it already goes past last, which is {new.last}")
    changes += [f"it had {what}, which is not given now" for what in earlier.given_kinds - plan.given_kinds]
    if plan.own_models and (dropped := [name for name in earlier.own_models if name not in plan.own_models]):
        changes.append(f"it had your own {listed(dropped)}, which against does not give now")
    if changes:
        raise InputError(
            f"{path} cannot be extended: {'; '.join(changes[:6])}. Undo that change, or run afresh with force=True"
            " (--force) and no extend."
        )
    made = differences(earlier.maker, plan.maker)
    last = day_text(earlier.series_list[0].index[-1])
    notes = [
        f"When the run was extended past {last}, {change}. It agrees with a fresh run within Monte Carlo error only."
        for change in made
    ]
    notes += [
        f"When the run was extended past {last}, {correction}. The forecasts from then on were made again."
        for correction in corrections
    ]
    return replace(plan, series_list=list(series_list.values()), settings=new, notes=(*earlier.notes, *notes))


def _with_stored_ranges(before: ReturnSeries, now: ReturnSeries) -> ReturnSeries:
    """Keep the x that a run stored for each bar that is still doubted, of the series or of its assets."""
    if not isinstance(now, Portfolio):
        bars = {doubt.first for doubt in now.doubts if doubt.kind in OF_X}
        standing = [doubt for doubt in before.doubts if doubt.kind == STORED_BAR or doubt.first in bars]
        return with_stored_values(before, now, (*now.doubts, *standing))
    stored = {asset.name: asset for asset in before.assets}
    assets = [_with_stored_ranges(stored[asset.name], asset) if asset.name in stored else asset for asset in now.assets]
    of_assets = set(held_doubts(now.assets, now.held))
    of_series = [doubt for doubt in now.doubts if doubt not in of_assets]
    return replace(now, assets=assets, doubts=(*held_doubts(assets, now.held), *of_series))
