"""Lays out a backtest's tables and plots, for one series or for a panel."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from gpu_garch.reporting.findings import failures
from gpu_garch.reporting.labels import confidence
from gpu_garch.reporting.pages.document import Plot, Section
from gpu_garch.reporting.tables import backtests
from gpu_garch.reporting.text import Cell, shared_format
from gpu_garch.validation import basel
from gpu_garch.validation.summary import model_ranking

MAX_MODELS = 6
"""The most models on one plot, or in the table of breaches."""
MAX_BREACHES, MAX_FAILURE_PLOTS, MAX_PANEL_PLOTS, MAX_PRINTED_SERIES = 40, 24, 6, 20


class BacktestView(NamedTuple):
    """What the tables and plots of a backtest are drawn from."""

    forecasts: pd.DataFrame
    summary: pd.DataFrame
    horizon: int
    row: str
    """The word for one return, such as "day"."""
    unit: str
    """The unit of the first series."""
    benchmark: str
    plot: Callable[[str, str, float], Any]
    """Draws the breaches of a series, a model and a level."""

    @property
    def is_panel(self) -> bool:
        return bool(self.summary["series"].nunique() > 1)


def sections(view: BacktestView, proxy: str, whole: bool) -> list[Section]:
    """The tables that the terminal shows too. A page has some of them further down."""
    summary, row = view.summary, view.row
    events = backtests.event_sections(summary, view.horizon)
    if not view.is_panel:
        verdicts = [*backtests.verdict_sections(summary, row, view.horizon), *events]
        return verdicts if whole else [*verdicts, *backtests.size_sections(summary, proxy)]
    is_small = summary["series"].nunique() <= MAX_PRINTED_SERIES and summary["model"].nunique() <= 3
    overview = [backtests.grid_section(summary, row)] if is_small and not whole else []
    failed = backtests.failure_sections(summary, row, view.horizon)
    return [*failed, backtests.across_section(summary), *events, *overview]


def paper(view: BacktestView) -> list[Section]:
    """The tables of the verdicts, and then that of the losses, unless there are too many series to list."""
    is_small = view.summary["series"].nunique() <= MAX_PRINTED_SERIES
    return [
        *sections(view, "", whole=True),
        *([backtests.loss_section(view.summary, view.benchmark)] if is_small else []),
    ]


def page(view: BacktestView, proxy: str) -> list[Section | Plot]:
    """The tables and plots that only the page shows, after the `sections`."""
    summary = view.summary
    if view.is_panel:
        worst = failures(summary).drop_duplicates(["series", "model"])
        shown = worst.head(MAX_PANEL_PLOTS) if len(worst) else summary.nsmallest(1, "verdict_p")
        return [*_breach_plots(view, shown), backtests.grid_section(summary, view.row)]
    judged = summary[summary["forecasts"] > 0]
    details = [*backtests.size_sections(summary, proxy), *backtests.detail_sections(summary, view.row, view.benchmark)]
    return [*(_of_one_series(view, judged) if len(judged) else []), *details]


def _of_one_series(view: BacktestView, judged: pd.DataFrame) -> list[Section | Plot]:
    """The plots of one series. Those that compare models are at the strictest level."""
    from gpu_garch.reporting.plots import risk_plots

    level, ranked, failed = judged["level"].min(), list(model_ranking(judged).index), failures(judged)
    first = [ranked[0], view.benchmark, *failed["model"][: MAX_MODELS // 2], *ranked]
    models = [model for model in dict.fromkeys(first) if model in ranked][:MAX_MODELS]
    table, name, rows = view.forecasts, f"{confidence(level)} VaR", f"{view.row}s"
    days = table[(table["level"] == level) & table["model"].isin(models)]
    some = f" These are {len(models)} of the {len(ranked)} models." if len(models) < len(ranked) else ""
    limits = basel.limits(level, view.horizon)
    zones = (
        f"Yellow begins at {limits[0]} and red at {limits[1]}. Over the first {basel.YEAR} {rows} the count builds up."
    )
    parts: list[Section | Plot] = [
        *_breach_sections(days, name, view.unit, some),
        Plot(
            f"Breaches of {name} against Basel's zones", partial(risk_plots.rolling_counts, days, limits, rows), zones
        ),
    ]
    if len(models) > 1:
        parts.append(Plot(f"The models' {name}", partial(risk_plots.values_at_risk, days, view.unit), some))
    if len(models) > 1 and view.benchmark in set(days["model"]):
        draw = partial(risk_plots.cumulative_losses, days, view.benchmark, view.unit)
        note = (
            f"Where a line falls, that model is forecasting better than {view.benchmark}. A sudden step is usually a"
            " breach."
        )
        parts.append(Plot(f"Cumulative quantile loss of {name} against {view.benchmark}", draw, note))
    if days["pit"].notna().any():
        note = (
            "A PIT is the probability that a forecast gave to an outcome as low as the real one. Correct forecasts"
            " give bars of equal height."
        )
        note += " About 19 bars in 20 should end in the band." if view.horizon == 1 else ""
        draw = partial(risk_plots.pit_histograms, days, rows, view.horizon == 1)
        parts.append(Plot("Histograms of the PITs", draw, note))
    best = judged[judged["model"] == ranked[0]].nsmallest(1, "level")
    single_plots = pd.concat([failed, best]).drop_duplicates("model")
    *plots, last = _breach_plots(view, single_plots.head(MAX_FAILURE_PLOTS))
    left_out = len(single_plots) - MAX_FAILURE_PLOTS
    return [*parts, *plots, last._replace(note=f"{left_out} more models are not plotted." if left_out > 0 else "")]


def _breach_plots(view: BacktestView, rows: pd.DataFrame) -> list[Plot]:
    return [
        Plot(
            f"{test.model}{f' on {test.series}' if view.is_panel else ''} at {confidence(test.level)}: "
            + test.verdict.replace("day", view.row),
            partial(view.plot, test.series, test.model, test.level),
        )
        for test in rows.itertuples()
    ]


def _var_cell(form: Callable[[float], str], forecast: float, outcome: float) -> Cell | str:
    text = form(forecast)
    return Cell(f"{text} ({outcome / forecast:.2f}x)", "bad") if outcome < forecast < 0 else text


def _breach_sections(days: pd.DataFrame, name: str, unit: str, more: str) -> list[Section]:
    """A row for each day on which any of the models was breached."""
    hits = days[days["breach"].fillna(False)]
    if hits.empty:
        return []
    realized = hits.groupby("target")["realized"].first()
    shown = realized.nsmallest(MAX_BREACHES).sort_index()
    label = "date" if isinstance(shown.index, pd.DatetimeIndex) else "position"
    form = shared_format(shown)
    table = pd.DataFrame({label: shown.index, "outcome": shown.map(form)})
    if "events" in hits:
        table["event"] = hits.groupby("target")["events"].first()
    for model, forecasts in days.set_index("target").loc[shown.index].groupby("model", sort=False):
        table[f"{model}\nVaR"] = list(map(partial(_var_cell, form), forecasts["VaR"].reindex(shown.index), shown))
    title = "Breaches" if len(shown) == len(realized) else f"The largest {len(shown)} of {len(realized):,} breaches"
    return [
        Section(
            f"{title} of {name}",
            table,
            f"Figures are given as {unit}. The figure in brackets is the loss as a multiple of the VaR.{more}",
        )
    ]
