"""Turns a backtest's summary into tables for a reader. `row` is the word for one of its returns, such as "day"."""

import pandas as pd

from gpu_garch.reporting.findings import failures
from gpu_garch.reporting.labels import confidence, level_name, marked, p_text
from gpu_garch.reporting.pages.document import Section
from gpu_garch.reporting.text import Cell, in_one_format, without_blanks
from gpu_garch.validation.basel import NO_ZONE, YEAR, ZONES
from gpu_garch.validation.ranking import CONFIDENCE_SET_SIZE
from gpu_garch.validation.summary import across_series, loss_of
from gpu_garch.validation.verdict import FAULTS, PASS

LEGEND = (
    "A breach is a loss beyond the VaR. The verdict combines three tests: whether the breaches are too many or too few"
    " (count), whether they come in clusters (bursts), and whether they are deeper than the expected shortfall (ES)"
    " allows (depth). Its p-value is adjusted for the three, so it fails correct forecasts at most 5% of the time. A !"
    " marks a p-value under 0.05. Green, yellow and red are Basel's zones."
)
OVERLAP_LEGEND = (
    " The periods overlap, so breaches come in runs even when the forecasts are correct. Every test allows for that."
)
ASSUMED_TAIL_LEGEND = (
    " No PITs were given, so the test of depth assumes a shape for the tail, and its p-value is approximate."
)
RANK_LEGEND = " Models are ranked by {}, and a * marks those that are not significantly worse than the best."
SCORE_LEGEND = "Lower losses and higher log scores are better."
TONES = dict(zip(ZONES, ("good", "doubtful", "bad"))) | {PASS: "good"} | dict.fromkeys(FAULTS, "bad")
SHORT_FAULTS = dict(zip(FAULTS, ("too many", "too few", "clustered", "too deep")))
MAX_FAILURES = 20
LOSS_HEADINGS = {
    "quantile_loss": "quantile\nloss",
    "joint_loss": "joint VaR\nand ES loss",
    "qlike": "QLIKE",
    "squared_error": "squared\nerror",
    "log_score": "log\nscore",
}
OTHER_TESTS = {
    "independence_p_mc": "Christoffersen\nindependence",
    "conditional_p_mc": "conditional\ncoverage",
    "dq_p_mc": "dynamic\nquantile",
    "duration_p_mc": "duration",
    "acerbi_szekely_p_mc": "Acerbi-\nSzekely",
    "du_escanciano_p_mc": "Du-Escanciano\nmean",
    "du_escanciano_conditional_p_mc": "Du-Escanciano\nmemory",
}


def _toned(text: str, key: str) -> Cell:
    return Cell(text, TONES.get(key, "doubtful"))


def _zones(rows: pd.DataFrame) -> dict[str, list[Cell | str]]:
    """The columns of Basel's zones. A backtest that is too short to roll has one zone for the whole of it."""
    if (rows["worst_zone"] == NO_ZONE).all():
        return {"zone": [_toned(zone, zone) for zone in rows["traffic_light"]]}
    return {
        f"{name}\n{YEAR}": [
            "n/a" if zone == NO_ZONE else _toned(f"{count:.0f} {zone}", zone)
            for count, zone in zip(rows[f"{name}_250"], rows[f"{name}_zone"])
        ]
        for name in ("worst", "latest")
    }


def _verdicts(rows: pd.DataFrame, labels: dict[str, pd.Series], row: str) -> pd.DataFrame:
    columns = {
        **labels,
        "verdict": rows["verdict"].map(lambda verdict: _toned(verdict.replace("day", row), verdict)),
        "p": marked(rows["verdict_p"]),
        f"breaches\n/ {row}s": rows["breaches"].astype(str) + "/" + rows["forecasts"].astype(str),
        **_zones(rows),
    }
    return pd.DataFrame(columns)


def _level_section(level: float, rows: pd.DataFrame, row: str) -> Section:
    rows = rows.sort_values("rank", kind="stable")
    parts = {"count\np": "kupiec_p_exact", "bursts\np": "burst_p", "depth\np": "depth_p"}
    p_values = {name: marked(rows[p]) for name, p in parts.items()}
    table = _verdicts(rows, {"model": rows["model"]}, row).assign(**p_values)
    if len(rows) > 1:
        stars = (rows["mcs_p"] > CONFIDENCE_SET_SIZE).map({True: "*", False: " "})
        table["rank"] = (rows["rank"].map("{:.0f}".format) + stars).where(rows["rank"].notna(), "n/a")
    return Section(f"{level_name(level)}: {rows['expected'].max():.1f} breaches expected", without_blanks(table))


def legend(summary: pd.DataFrame, horizon: int) -> str:
    assumes_tail = (summary["depth_p"].notna() & summary["untested"].str.contains("PIT")).any()
    return LEGEND + (OVERLAP_LEGEND if horizon > 1 else "") + (ASSUMED_TAIL_LEGEND if assumes_tail else "")


def verdict_sections(summary: pd.DataFrame, row: str, horizon: int) -> list[Section]:
    """The tables of one series' verdicts, with a table for each level and a row for each model."""
    *sections, last = (_level_section(level, rows, row) for level, rows in summary.groupby("level", sort=False))
    ranks = RANK_LEGEND.format(loss_of(summary).words) if summary["model"].nunique() > 1 else ""
    return [*sections, last._replace(note=legend(summary, horizon) + ranks)]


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
    note = (
        "A correct VaR is breached as often with an event as without one. Events are few, so their rate is less"
        " precise."
    )
    return [Section("Breaches with and without an event", table, note)]


def size_sections(summary: pd.DataFrame, proxy: str) -> list[Section]:
    """The table of one series' mean forecasts, which set the cost in capital, and of the scores of its volatility."""
    by_model = summary.groupby("model", sort=False)
    columns = {
        f"mean {name}\nat {confidence(level)}": rows.set_index("model")[f"mean_{name}"]
        for level, rows in summary.groupby("level", sort=False)
        for name in ("VaR", "ES")
    }
    columns |= {LOSS_HEADINGS[name]: by_model[name].first() for name in ("qlike", "squared_error")}
    table = pd.DataFrame(columns, summary["model"].unique()).dropna(axis=1, how="all")
    table = in_one_format(in_one_format(table, *table.filter(like="mean")), LOSS_HEADINGS["squared_error"])
    note = f"QLIKE and squared error score the variance against {proxy}. Lower is better." if "QLIKE" in table else ""
    return [Section("Mean forecasts", table.rename_axis("model").reset_index(), note)] if table.shape[1] else []


def detail_sections(summary: pd.DataFrame, row: str, benchmark: str) -> list[Section]:
    """The tables of one series' other tests and scores."""
    keys = summary[["model"]].assign(VaR=summary["level"].map(confidence))
    reasons = dict.fromkeys("; ".join(summary["untested"]).split("; "))
    untested = "; ".join(filter(None, reasons)).replace("day", row).replace("_", " ")
    p_values = summary[list(OTHER_TESTS)].apply(marked).rename(columns=OTHER_TESTS)
    scores = {column: LOSS_HEADINGS[column] for column in ("quantile_loss", "joint_loss", "log_score")}
    losses, note = in_one_format(summary[list(scores)], "quantile_loss").rename(columns=scores), SCORE_LEGEND
    if summary["model"].nunique() > 1:
        losses["Diebold-Mariano\np"], losses["confidence\nset p"] = (summary[p].map(p_text) for p in ("dm_p", "mcs_p"))
        note += f" Both tests use {loss_of(summary).words}, and Diebold-Mariano compares each model with {benchmark}."
    caution = (
        "These p-values come from simulation. They do not affect the verdict, and among so many a few are small by"
        " chance."
    )
    caution += f" Some tests could not be run, which does not count as a pass: {untested}." if untested else ""
    return [
        Section("More tests", without_blanks(keys.join(p_values)), caution),
        Section("Scores", without_blanks(keys.join(losses)), note),
    ]


def loss_section(summary: pd.DataFrame, benchmark: str) -> Section:
    """Every mean loss of every backtest, for a paper, with the tests of the one that ranks them."""
    loss, keys = loss_of(summary), ["series", "model"] if summary["series"].nunique() > 1 else ["model"]
    table = summary[keys].assign(VaR=summary["level"].map(confidence))
    losses = summary[list(LOSS_HEADINGS)]
    if len(keys) == 1:  # several series may be in different units
        losses = in_one_format(in_one_format(losses, "quantile_loss"), "squared_error")
    table, note = table.join(losses.rename(columns=LOSS_HEADINGS)), SCORE_LEGEND
    if summary["model"].nunique() > 1:
        table["DM\np"], table["MCS\np"] = (summary[p].map(p_text) for p in ("dm_p", "mcs_p"))
        note += (
            f" DM is the Diebold-Mariano test against {benchmark}, and MCS the model confidence set, both of"
            f" {loss.words}."
        )
    return Section("Mean losses", without_blanks(table), note)


def failure_sections(summary: pd.DataFrame, row: str, horizon: int) -> list[Section]:
    """The table of a panel's failures, if it has any."""
    failed = failures(summary)
    rows = failed.head(MAX_FAILURES)
    labels = {"series": rows["series"], "model": rows["model"], "VaR": rows["level"].map(confidence)}
    title = "Failures" if len(rows) == len(failed) else f"The clearest {len(rows)} of {len(failed):,} failures"
    note = legend(summary, horizon)
    return [Section(title, without_blanks(_verdicts(rows, labels, row)), note)] if len(rows) else []


def across_section(summary: pd.DataFrame) -> Section:
    rows = across_series(summary)
    columns = {
        "model": rows["model"],
        "VaR": rows["level"].map(confidence),
        "series\npassed": rows["passed"].astype(str) + "/" + rows["series"].astype(str),
        "failures\nby chance": rows["chance_failures"].map("{:.1f}".format),
        "breach\nrate": rows["breach_rate"].map("{:.2%}".format),
        "mean\nrank": rows["mean_rank"].map("{:.2f}".format, na_action="ignore"),
        "loss over\nthe best": rows["relative_loss"].map("{:.3f}".format, na_action="ignore"),
    }
    loss = loss_of(summary)
    note = f"Within each series, the models are ranked and compared by {loss.words}."
    note += " The last column is the mean distance from the best." if loss.is_logarithmic else ""
    return Section("Models across series", pd.DataFrame(columns), note)


def grid_section(summary: pd.DataFrame, row: str) -> Section:
    """A row for each series, those with the most failures first, and a column for each model and level."""
    texts = summary["verdict"].map(lambda verdict: SHORT_FAULTS.get(verdict, verdict.replace("day", row)))
    cells = summary.assign(
        cell=list(map(_toned, texts, summary["verdict"])),
        heading=summary["model"] + "\n" + summary["level"].map(confidence),
        failed=summary["verdict"].isin(FAULTS),
    )
    order = cells.groupby("series", sort=False)["failed"].sum().sort_values(ascending=False, kind="stable").index
    table = cells.pivot(index="series", columns="heading", values="cell").loc[order, cells["heading"].unique()]
    note = (
        "A cell that is not a pass says what was wrong with the breaches. The series with the most failures come first."
    )
    return Section("Overview by series", table.rename_axis(columns=None).reset_index(), note)
