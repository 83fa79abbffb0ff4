"""How a backtest was run, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gpu_garch.data.frequency import Period
from gpu_garch.data.series import Sample
from gpu_garch.forecasting.schedule import Schedule
from gpu_garch.forecasting.settings import Settings
from gpu_garch.reporting.captions import settings_text, span_text
from gpu_garch.reporting.labels import joined, span_name
from gpu_garch.statuses import OK

OPTIONS = ["windows", "first", "last", "window_size", "expanding", "refit_every", "horizon", "paths", "levels"]
OPTIONS += ["method", "side", "estimator", "seed"]


def title(samples: Sequence[Sample], schedules: Sequence[Schedule], how: Settings, step: Period) -> str:
    first = f"{samples[0].title}, {span_text(samples[0].index, schedules[0].targets)}"
    subject = first if len(samples) == 1 else f"{len(samples):,} series"
    return f"{span_name(how.horizon, step.name)} VaR backtest of {subject}" + ", short" * (how.side == "short")


def method(schedules: Sequence[Schedule], how: Settings, step: Period) -> str:
    estimator = "Maximum likelihood" if how.estimator == "ml" else f"Bayesian {how.method}"
    size = f"{schedules[0].size:,}-{step.row} " if len({own.size for own in schedules}) == 1 else ""
    refits = f", refitted every {how.refit_every:,} {step.name}s" * (how.refit_every > 1)
    return f"{estimator}, {how.side}, {'expanding' if how.expanding else 'rolling'} {size}windows{refits}."


def gaps(statuses: pd.Series, skipped: Mapping[str, str]) -> list[str]:
    """What the verdicts do not show. `statuses` counts the windows with each status."""
    doubted = [f"{count:,} {status}" for status, count in statuses.items() if status != OK]
    found = [f"Some windows are not ok: {joined(doubted)}."] * bool(doubted)
    return found + [f"Not run: {joined(list(skipped))}."] * bool(skipped)


def settings(
    samples: Sequence[Sample], how: Settings, models: Sequence[str], backend: str, versions: dict[str, str]
) -> dict[str, Any]:
    options = {name.replace("_", " "): getattr(how, name) for name in OPTIONS if getattr(how, name) is not None}
    about = {"models": " ".join(models), **options, "backend": backend, "versions": versions}
    return settings_text(samples, how.assumptions, how.sampling_in_use, about, how.auto)
