"""Puts events into words: those that lie ahead of a forecast, and a backtest's breaches on their days."""

from collections.abc import Sequence

import pandas as pd

from gpu_garch.data.series import ReturnSeries
from gpu_garch.forecasting.events import upcoming
from gpu_garch.reporting.labels import confidence, joined
from gpu_garch.reporting.pages.document import Section


def events_by_horizon(series: ReturnSeries, horizons: Sequence[int]) -> dict[int, str]:
    """For a table: every event within each horizon."""
    ahead, named = upcoming(series, max(horizons)), bool(series.assets)
    return {days: "; ".join(event.text(named) for event in ahead if event.step <= days) for days in horizons}


def event_findings(series_list: Sequence[ReturnSeries], horizon: int) -> list[str]:
    """One sentence on the events within the horizon, if there are any."""
    ahead = sorted(event for series in series_list for event in upcoming(series, horizon))
    named = len(series_list) > 1 or bool(series_list[0].assets)
    return [f"Within the horizon: {joined([event.text(named) for event in ahead])}."] if ahead else []


def event_sections(summary: pd.DataFrame, horizon: int) -> list[Section]:
    """The table of breaches on the days with an event and on the others, over all the series."""
    if "event_forecasts" not in summary:
        return []
    totals = summary.groupby(["level", "model"], sort=False).sum(numeric_only=True).reset_index()
    totals = totals.sort_values("level", kind="stable")
    table = pd.DataFrame({"model": totals["model"], "VaR": totals["level"].map(confidence)})
    titles = ("event days", "other days") if horizon == 1 else ("periods with\nan event", "other periods")
    for which, title in zip(("event", "other"), titles):
        breaches, forecasts = totals[f"{which}_breaches"], totals[f"{which}_forecasts"]
        table[title] = [
            f"{hits:,}/{count:,}" + (f" ({hits / count:.1%})" if count else "")
            for hits, count in zip(breaches, forecasts)
        ]
    note = "A right VaR is breached as often with an event as without. Events are few, so their rate is the less sure."
    return [Section("Breaches with and without an event", table, note)]
