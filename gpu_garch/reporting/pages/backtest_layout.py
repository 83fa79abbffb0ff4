"""The order of a backtest's tables and plots, for one series or a panel."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from gpu_garch.reporting.findings import failures
from gpu_garch.reporting.labels import confidence
from gpu_garch.reporting.pages.document import Plot, Section
from gpu_garch.reporting.tables import backtests
from gpu_garch.reporting.text import Cell, cell_text
from gpu_garch.validation import basel
from gpu_garch.validation.summary import standings

MOST_MODELS = 6
"""On one plot, or in the table of breaches."""
MOST_BREACHES, MOST_FAILURE_PLOTS, MOST_PANEL_PLOTS, MOST_PRINTED_SERIES = 40, 24, 6, 20


class Tested(NamedTuple):
    forecasts: pd.DataFrame
    summary: pd.DataFrame
    horizon: int
    row: str
    """What one return is called, such as a day."""
    unit: str
    """Of the first series."""
    benchmark: str
    plot: Callable[[str, str, float], Any]
    """The breaches of a series, a model and a level."""

    @property
    def is_panel(self) -> bool:
        return bool(self.summary["series"].nunique() > 1)


def sections(tested: Tested, proxy: str, whole: bool) -> list[Section]:
    """The tables that the terminal shows too. A page has some of them further down."""
    summary, row = tested.summary, tested.row
    if not tested.is_panel:
        verdicts = backtests.verdict_sections(summary, row, tested.horizon)
        return verdicts if whole else [*verdicts, *backtests.size_sections(summary, proxy)]
    is_small = summary["series"].nunique() <= MOST_PRINTED_SERIES and summary["model"].nunique() <= 3
    overview = [backtests.grid_section(summary, row)] if is_small and not whole else []
    return [*backtests.failure_sections(summary, row, tested.horizon), backtests.across_section(summary), *overview]


def page(tested: Tested, proxy: str) -> list[Section | Plot]:
    """What follows the `sections`."""
    summary = tested.summary
    if tested.is_panel:
        worst = failures(summary).drop_duplicates(["series", "model"])
        shown = worst.head(MOST_PANEL_PLOTS) if len(worst) else summary.nsmallest(1, "verdict_p")
        return [*_breach_plots(tested, shown), backtests.grid_section(summary, tested.row)]
    judged = summary[summary["forecasts"] > 0]
    details = [
        *backtests.size_sections(summary, proxy),
        *backtests.detail_sections(summary, tested.row, tested.benchmark),
    ]
    return [*(_of_one_series(tested, judged) if len(judged) else []), *details]


def _of_one_series(tested: Tested, judged: pd.DataFrame) -> list[Section | Plot]:
    """The plots of several models are at the strictest level."""
    from gpu_garch.reporting.plots import risk_plots

    level, ranked, failed = judged["level"].min(), list(standings(judged).index), failures(judged)
    first = [ranked[0], tested.benchmark, *failed["model"][: MOST_MODELS // 2], *ranked]
    models = [model for model in dict.fromkeys(first) if model in ranked][:MOST_MODELS]
    table, name, rows = tested.forecasts, f"{confidence(level)} VaR", f"{tested.row}s"
    days = table[(table["level"] == level) & table["model"].isin(models)]
    some = f" These are {len(models)} of the {len(ranked)} models." * (len(models) < len(ranked))
    limits = basel.limits(level, tested.horizon)
    zones = (
        f"Yellow begins at {limits[0]} and red at {limits[1]}. Over the first {basel.YEAR} {rows} the count builds up."
    )
    parts: list[Section | Plot] = [
        *_breach_sections(days, name, tested.unit, some),
        Plot(
            f"Breaches of {name} against Basel's zones", partial(risk_plots.rolling_counts, days, limits, rows), zones
        ),
    ]
    if len(models) > 1:
        parts.append(Plot(f"The models' {name}", partial(risk_plots.values_at_risk, days, tested.unit), some))
    if len(models) > 1 and tested.benchmark in set(days["model"]):
        draw = partial(risk_plots.cumulative_losses, days, tested.benchmark, tested.unit)
        note = f"A line that falls is forecasting better than {tested.benchmark}, and a step is usually a breach."
        parts.append(Plot(f"Cumulative loss of {name} against {tested.benchmark}", draw, note))
    if days["pit"].notna().any():
        note = "A PIT is the chance that a forecast gave of an outcome so low, so right forecasts give level bars."
        note += " About 19 bars in 20 should end in the band." * (tested.horizon == 1)
        draw = partial(risk_plots.pit_histograms, days, rows, tested.horizon == 1)
        parts.append(Plot("Histograms of the PITs", draw, note))
    best = judged[judged["model"] == ranked[0]].nsmallest(1, "level")
    own_plots = pd.concat([failed, best]).drop_duplicates("model")
    *plots, last = _breach_plots(tested, own_plots.head(MOST_FAILURE_PLOTS))
    left_out = len(own_plots) - MOST_FAILURE_PLOTS
    return [*parts, *plots, last._replace(note=f"{left_out} more models are not plotted." * (left_out > 0))]


def _breach_plots(tested: Tested, rows: pd.DataFrame) -> list[Plot]:
    return [
        Plot(
            f"{test.model}{f' on {test.series}' * tested.is_panel} at {confidence(test.level)}: "
            + test.verdict.replace("day", tested.row),
            partial(tested.plot, test.series, test.model, test.level),
        )
        for test in rows.itertuples()
    ]


def _var_cell(forecast: float, outcome: float) -> Cell | str:
    text = cell_text(forecast)
    return Cell(f"{text} ({outcome / forecast:.2f}x)", "bad") if outcome < forecast < 0 else text


def _breach_sections(days: pd.DataFrame, name: str, unit: str, more: str) -> list[Section]:
    """A row for each day on which any of the models was breached."""
    hits = days[days["breach"].fillna(False)]
    if hits.empty:
        return []
    realized = hits.groupby("target")["realized"].first()
    shown = realized.nsmallest(MOST_BREACHES).sort_index()
    label = "date" if isinstance(shown.index, pd.DatetimeIndex) else "position"
    table = pd.DataFrame({label: shown.index, "outcome": shown})
    for model, own in days.set_index("target").loc[shown.index].groupby("model", sort=False):
        table[f"{model}\nVaR"] = list(map(_var_cell, own["VaR"].reindex(shown.index), shown))
    title = "Breaches" if len(shown) == len(realized) else f"The largest {len(shown)} of {len(realized):,} breaches"
    return [Section(f"{title} of {name}", table, f"Figures: {unit}. In brackets, each breach over its VaR.{more}")]
