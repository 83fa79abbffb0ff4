"""Describes a job's data in words: their files, dates, units and holdings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from gpu_garch.data.events import kind_text
from gpu_garch.data.frequency import period
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.errors import quoted
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.reporting.labels import joined
from gpu_garch.reserved import AVERAGE, FHS, is_own, method_of

BOOK_METHODS = {"": "the portfolio's own returns, as one series", FHS: "filtered historical simulation of the holdings"}
POINTER = (
    " Other methods give other figures. For a book's VaR with contributions and stresses, use risk (gpu-garch risk)."
)


def span_text(whole: pd.Index, part: slice = slice(None)) -> str:
    index = whole[part]
    dates = f", {day_text(index[0])} to {day_text(index[-1])}" if isinstance(index, pd.DatetimeIndex) else ""
    return period(whole).counted(len(index)) + dates


def files_text(series_list: Sequence[ReturnSeries]) -> str:
    """Name the data's files, and the dates that they cover."""
    read = [asset for series in series_list for asset in series.assets or [series]]
    sources = (asset.file or asset.source.partition(": ")[0] or "data in memory" for asset in read)
    files = joined(list(dict.fromkeys(sources)))
    if len(series_list) == 1:
        return f"{files}: {quoted(series_list[0].name)}, {span_text(series_list[0].index)}"
    dated = [series.index for series in series_list if isinstance(series.index, pd.DatetimeIndex)]
    ends = sorted(day_text(index[end]) for index in dated for end in (0, -1))
    return f"{files}: {len(series_list):,} series" + (f", {ends[0]} to {ends[-1]}" if ends else "")


def data_text(series_list: Sequence[ReturnSeries]) -> dict[str, Any]:
    lines: dict[str, Any] = {}
    for series in series_list:
        details = [span_text(series.index), f"units {series.units or 'not known'}"]
        for what, names in (("x", series.x_names), ("regressors", series.regressor_names)):
            if names:
                details.append(f"{what}: {', '.join(names)}")
        if counts := [f"{kind_text(kind)} ({len(series.events.days_of(kind)):,})" for kind in series.events.kinds]:
            details.append(f"events: {', '.join(counts)}")
        details.append(f"fingerprint {series.fingerprint()}")
        if series.source and not series.assets:
            details.append(f"read from {series.source}")
        lines[f"series {series.title if len(series_list) == 1 else series.name}"] = "; ".join(details)
        if isinstance(series, Portfolio):
            lines |= {"held at the end": held_text(series)} | data_text(series.assets)
    return lines


def held_text(portfolio: Portfolio) -> str:
    amounts = zip(portfolio.assets, portfolio.held[-1])
    return ", ".join(f"{asset.name} {amount:,.10g}" for asset, amount in amounts if amount)


def book_text(series_list: Sequence[ReturnSeries], models: Iterable[str]) -> str:
    """What a portfolio holds, and the method by which each model forecasts it. It is empty for other series."""
    if not series_list[0].assets:
        return ""
    methods = defaultdict(list)
    for name in (name for name in models if name != AVERAGE and not is_own(name)):
        methods[BOOK_METHODS.get(method_of(name), "a correlation model of the holdings")].append(name)
    parts = [f"{joined(names)} {'use' if names[1:] else 'uses'} {method}" for method, names in methods.items()]
    pointer = "" if list(methods) == [BOOK_METHODS[FHS]] else POINTER
    return f"{series_list[0].source} Method: {'; '.join(parts)}.{pointer}".strip()
