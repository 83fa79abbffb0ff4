"""A backtest's summary in a risk analyst's words. `row` is what one of its returns is called, such as a day."""

import pandas as pd

from gpu_garch.reporting.document import Section
from gpu_garch.validation.ranking import CONFIDENCE_SET_SIZE
from gpu_garch.validation.summary import across_series

LEGEND = (
    "A breach is a loss beyond VaR. The p-values test the number of breaches (Kupiec), whether they come in"
    " runs (Christoffersen), and whether ES is deep enough (Acerbi-Szekely); under 0.05 fails. Zone is the Basel"
    " traffic light."
)
OVERLAP_LEGEND = (
    " Periods overlap, so breaches come in runs even when forecasts are right. The p-values and zones allow for that,"
    " and runs are tested between periods that do not overlap."
)
RANK_LEGEND = " Rank is by quantile loss; * marks the models that cannot be told from the best."


def level_name(level: float) -> str:
    return f"{100 * (1 - level):g}% VaR (level {level:g})"


def span_name(horizon: int, step: str) -> str:
    return f"{'One' if horizon == 1 else horizon}-{step}"


def _p(values: pd.Series) -> pd.Series:
    return values.map(lambda p: "n/a" if p != p else "<.001" if p < 0.001 else f"{p:.3f}")


def _without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, ~(table.isna() | table.eq("n/a")).all()]


def _verdicts(rows: pd.DataFrame, by: str, ranked: bool, row: str) -> pd.DataFrame:
    best = (rows["mcs_p"] > CONFIDENCE_SET_SIZE).map({True: "*", False: " "})
    columns = {
        "verdict": rows["verdict"].str.replace("day", row),
        by: rows[by],
        f"breaches\n/ {row}s": rows["breaches"].astype(str) + "/" + rows["forecasts"].astype(str),
        "zone": rows["traffic_light"],
        "count\np": _p(rows["kupiec_p_exact"]),
        "runs\np": _p(rows["independence_p_mc"].fillna(rows["independence_p"])),
        "ES\np": _p(rows["acerbi_szekely_p_mc"]),
    }
    ranks = rows["rank"].map(lambda rank: "n/a" if rank != rank else f"{rank:.0f}")
    columns |= {"rank": ranks + best.where(rows["rank"].notna(), "")} if ranked else {}
    return _without_blanks(pd.DataFrame(columns))


def verdict_sections(summary: pd.DataFrame, row: str, horizon: int) -> list[Section]:
    """One table for each level: of models for one series, of series for one model, and otherwise of both in sum."""
    many_models, many_series = summary["model"].nunique() > 1, summary["series"].nunique() > 1
    if many_models and many_series:
        return [_across(summary)]
    sections = []
    for level, rows in summary.groupby("level", sort=False):
        expected = "" if many_series else f": {rows['expected'].max():.1f} breaches expected"
        ranked = rows.sort_values("rank", kind="stable")
        table = _verdicts(ranked, "series" if many_series else "model", many_models, row)
        sections.append(Section(level_name(level) + expected, table))
    return [
        *sections[:-1],
        sections[-1]._replace(note=LEGEND + OVERLAP_LEGEND * (horizon > 1) + RANK_LEGEND * many_models),
    ]


def size_sections(summary: pd.DataFrame, proxy: str) -> list[Section]:
    """For one series: what each model's forecasts would cost in capital, and the scores of its volatility."""
    if summary["series"].nunique() > 1:
        return []
    by_model = summary.groupby("model", sort=False)
    columns = {
        f"mean {name}\nat {level:g}": rows.set_index("model")[f"mean_{name}"]
        for level, rows in summary.groupby("level", sort=False)
        for name in ("VaR", "ES")
    }
    columns |= {"QLIKE": by_model["qlike"].first(), "squared\nerror": by_model["squared_error"].first()}
    table = pd.DataFrame(columns, summary["model"].unique()).dropna(axis=1, how="all")
    note = f"QLIKE and squared error score the variance against {proxy}. Lower is better." * ("QLIKE" in table)
    return [Section("Mean forecasts", table.rename_axis("model").reset_index(), note)] if table.shape[1] else []


def _across(summary: pd.DataFrame) -> Section:
    rows = across_series(summary)
    columns = {
        "series\npassed": rows["passed"].astype(str) + "/" + rows["series"].astype(str),
        "model": rows["model"],
        "level": rows["level"].map("{:g}".format),
        "breach\nrate": rows["breach_rate"].map("{:.4f}".format),
        "mean\nrank": rows["mean_rank"].map("{:.2f}".format),
        "loss over\nthe best": rows["relative_loss"].map("{:.3f}".format),
    }
    return Section(
        "Models across series", pd.DataFrame(columns), "Ranks and losses are by quantile loss within each series."
    )


def verdict(summary: pd.DataFrame, statuses: pd.Series, row: str) -> str:
    """`statuses` counts the windows with each status."""
    passed, total = int((summary["verdict"] == "pass").sum()), len(summary)
    checks = (
        "The backtest passes"
        if total == 1
        else f"All {total} backtests pass"
        if passed == total
        else f"{passed} of {total} backtests pass"
    )
    checks = f"The backtest does not pass: {summary['verdict'].iloc[0]}" if total == 1 and not passed else checks
    windows = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    windows = f" Windows: {windows}." if windows else ""
    missing = int(summary.drop_duplicates(["series", "model"])["no_forecast"].sum())
    return f"{checks.replace('day', row)}.{windows}" + (f" {missing:,} had no forecast." if missing else "")


def detail_sections(summary: pd.DataFrame, row: str) -> list[Section]:
    """For the page: the overview by series of a panel, or else every test and score."""
    summary = summary.assign(level=summary["level"].map("{:g}".format))
    if summary["series"].nunique() > 1:
        best = summary.sort_values("rank", kind="stable").groupby(["series", "level"], sort=False).head(1).sort_index()
        passed = summary["verdict"].eq("pass").groupby([summary["series"], summary["level"]]).transform("sum")
        table = _verdicts(best, "series", False, row).assign(level=best["level"], best=best["model"], passing=passed)
        order = ["series", "level", "passing", "best", *table.columns.drop(["series", "level", "passing", "best"])]
        names = {"passing": "models\npassing", "best": "best model"}
        return [
            Section(
                "Overview by series", table[order].rename(columns=names), "The tests are of the best model. " + LEGEND
            )
        ]
    tests = {
        "conditional_p_mc": "conditional\ncoverage",
        "dq_p_mc": "dynamic\nquantile",
        "duration_p_mc": "duration",
        "du_escanciano_p_mc": "Du-Escanciano\nmean",
        "du_escanciano_conditional_p_mc": "Du-Escanciano\nmemory",
    }
    scores = {"quantile_loss": "quantile\nloss", "joint_loss": "joint VaR\nand ES loss", "log_score": "log\nscore"}
    keys, reasons = summary[["model", "level"]], dict.fromkeys("; ".join(summary["untested"]).split("; "))
    untested = "; ".join(filter(None, reasons)).replace("day", row)
    p_values = summary[list(tests)].apply(_p).rename(columns=tests)
    losses = summary[list(scores)].rename(columns=scores)
    compared = summary["model"].nunique() > 1
    if compared:
        losses["Diebold-Mariano\np"], losses["confidence\nset p"] = _p(summary["dm_p"]), _p(summary["mcs_p"])
    return [
        Section(
            "More tests",
            _without_blanks(keys.join(p_values)),
            "Monte Carlo p-values." + (f" A test that is missing is not a pass: {untested}." if untested else ""),
        ),
        Section(
            "Scores",
            _without_blanks(keys.join(losses)),
            "Lower losses and higher log scores are better."
            + " Diebold-Mariano is against the first model." * compared,
        ),
    ]
