"""Puts into words the events that lie ahead of a forecast."""

from collections.abc import Sequence

from gpu_garch.data.series import ReturnSeries
from gpu_garch.forecasting.events import upcoming
from gpu_garch.reporting.labels import joined


def events_by_horizon(series: ReturnSeries, horizons: Sequence[int]) -> dict[int, str]:
    """For a table: every event within each horizon."""
    ahead, named = upcoming([series], max(horizons)), bool(series.assets)
    return {days: "; ".join(event.text(named) for event in ahead if event.step <= days) for days in horizons}


def event_findings(series_list: Sequence[ReturnSeries], horizon: int) -> list[str]:
    """One sentence on the events within the horizon, if there are any."""
    ahead = upcoming(series_list, horizon)
    named = len(series_list) > 1 or bool(series_list[0].assets)
    return [f"Within the horizon: {joined([event.text(named) for event in ahead])}."] if ahead else []
