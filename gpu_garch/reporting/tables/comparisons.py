"""Turns a comparison's criteria and estimates into tables for a reader, and into the tables of a paper.

Each function takes the criteria indexed by series and model, however many series there are.
"""

import pandas as pd

from gpu_garch.reporting.labels import p_text
from gpu_garch.reporting.pages.document import Section
from gpu_garch.reporting.text import with_error
from gpu_garch.statuses import OK

EVIDENCE = "log_evidence"
NAMES = {"aic": "AIC", "bic": "BIC", "dic": "DIC", "waic": "WAIC", EVIDENCE: "log evidence"}
MAX_SERIES = 40
"""With more series than this, a page or a paper has only the tables that sum them up."""
FEWEST_TO_SUM_UP = 10
ESTIMATE_LEGEND = "Posterior means, with standard deviations in brackets."
LEGEND = (
    "Lower values of AIC, BIC, DIC and WAIC are better. A higher log evidence is better, but it depends on the priors."
    " The figures in brackets are the standard error of the difference in WAIC, and the Monte Carlo error of the log"
    " evidence."
)
LR_LEGEND = " LR p tests a transform against the same model without it."


def distances(table: pd.DataFrame, criterion: str) -> pd.Series:
    """How far each row is behind the best model of its series."""
    scores = -table[criterion] if criterion == EVIDENCE else table[criterion]
    return scores - scores.groupby(level="series", sort=False).transform("min")


def ordered(table: pd.DataFrame, criterion: str) -> pd.DataFrame:
    """The series as they were, each with its best model first."""
    keys = pd.DataFrame({"series": pd.factorize(table.index.get_level_values("series"))[0]})
    return table.iloc[
        keys.assign(behind=distances(table, criterion).to_numpy()).sort_values(["series", "behind"]).index
    ]


def _with_errors(values: pd.Series, errors: pd.Series, form: str) -> pd.Series:
    return pd.Series(list(map(form.format, values, errors)), values.index).where(values.notna())


def _criteria(table: pd.DataFrame) -> pd.DataFrame:
    """The figures as text. A column that no model has is left out."""
    names = {"loglik": "maximum\nlog L", "mean_loglik": "mean\nlog L", **NAMES}
    del names[EVIDENCE]
    texts = table[list(names)].map("{:.1f}".format, na_action="ignore").rename(columns=names)
    more = {
        "WAIC over\nthe best": _with_errors(table["waic_difference"], table["waic_difference_se"], "{:.1f} ({:.1f})"),
        "log\nevidence": _with_errors(table[EVIDENCE], table[f"{EVIDENCE}_mcse"], "{:.2f} ({:.2f})"),
        "LR\np": table["lr_p"].map(p_text, na_action="ignore"),
    }
    return texts.assign(
        **{name: column for name, column in more.items() if column.notna().any()}, status=table["status"]
    )


def _legend(table: pd.DataFrame) -> str:
    return LEGEND + (LR_LEGEND if table["lr_p"].notna().any() else "")


def criteria_section(table: pd.DataFrame, is_panel: bool) -> Section:
    """With many series, the mean log L makes room for their names."""
    texts = (
        _criteria(table).drop(columns="mean\nlog L") if is_panel else _criteria(table.droplevel("series"))
    ).reset_index()
    return Section("Each series" if is_panel else "", texts, _legend(table))


def across_section(table: pd.DataFrame, models: list[str]) -> Section:
    """A row for each model: in how many series each criterion puts it first."""
    counts = {
        name: distances(table, criterion) == 0 for criterion, name in NAMES.items() if table[criterion].notna().any()
    }
    wins = pd.DataFrame(
        {f"best by\n{name}": is_best for name, is_best in counts.items()} | {"fits\nok": table["status"] == OK}
    )
    note = "Each figure is a number of series." + (
        " The log evidence depends on the priors." if NAMES[EVIDENCE] in counts else ""
    )
    return Section("Models across series", wins.groupby(level="model").sum().reindex(models).reset_index(), note)


def _by_parameter(estimates: pd.DataFrame, models: list[str]) -> pd.DataFrame:
    """mean (sd), with a row for each parameter and a column for each model."""
    cells = estimates.assign(cell=list(map(with_error, estimates["mean"], estimates["sd"])))
    table = cells.pivot(index="parameter", columns="model", values="cell")
    places = estimates.groupby(list(estimates.columns.intersection(["series", "model"]))).cumcount()
    order = places.groupby(estimates["parameter"], sort=False).max().sort_values(kind="stable").index
    return table.reindex(index=order, columns=models).fillna("").rename_axis(columns=None)


def mean_estimates_sections(estimates: pd.DataFrame, models: list[str]) -> list[Section]:
    """The table of a Monte Carlo study, if there are enough series for it to mean something."""
    if (count := estimates["series"].nunique()) < FEWEST_TO_SUM_UP:
        return []
    across = estimates.groupby(["model", "parameter"], sort=False)["mean"].agg(mean="mean", sd="std").reset_index()
    note = (
        "Each figure is the average of the series' posterior means, with their standard deviation across the series in"
        " brackets."
    )
    note += (
        " For each series' own figures, use --format csv or --estimates, or the result's table in Python."
        if count > MAX_SERIES
        else ""
    )
    return [Section("Estimates across series", _by_parameter(across, models).reset_index(), note)]


def estimate_sections(estimates: pd.DataFrame, models: list[str], is_panel: bool) -> list[Section]:
    return [
        Section(
            f"Estimates for {name}" if is_panel else "Estimates",
            _by_parameter(rows, models).reset_index(),
            ESTIMATE_LEGEND,
        )
        for name, rows in estimates.groupby("series", sort=False)
    ]


def paper_sections(table: pd.DataFrame, estimates: pd.DataFrame, models: list[str], is_panel: bool) -> list[Section]:
    """A table for each series, as in the published studies. A model's column has its estimates, then its criteria."""
    sections = []
    for name, rows in table.groupby(level="series", sort=False):
        below = (
            _criteria(rows.droplevel("series")).reindex(models).rename(columns=lambda text: text.replace("\n", " ")).T
        )
        below = below.drop("status") if (rows["status"] == OK).all() else below
        above = _by_parameter(estimates[estimates["series"] == name], models)
        gap = pd.DataFrame("", [""] if len(above) else [], models)
        whole = pd.concat([above, gap, below.rename_axis(columns=None)])
        note = f"{ESTIMATE_LEGEND} {_legend(rows)}"
        sections.append(Section(str(name) if is_panel else "", whole.rename_axis("parameter").reset_index(), note))
    return sections
