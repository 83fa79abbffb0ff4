"""Turns a backtest's summary into plain sentences. `row` is the word for one of its returns, such as "day"."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.reporting.labels import confidence, joined
from gpu_garch.reserved import OWN
from gpu_garch.validation.basel import YEAR
from gpu_garch.validation.ranking import CONFIDENCE_SET_SIZE
from gpu_garch.validation.summary import loss_of, model_ranking
from gpu_garch.validation.verdict import FAULTS, JUDGED, PASS, SIGNIFICANCE, TOO_FEW, TOO_MANY

MAX_FAULTS = 3
FEW_BREACHES = 10
SIGNIFICANT = f"By the model confidence set, that gap is significant at the {CONFIDENCE_SET_SIZE:.0%} level"


def _name(model: str) -> str:
    return "your VaR" if model == OWN else model


def _sentence(text: str) -> str:
    return text.replace("your", "Your", 1) if text.startswith("your") else text


def _evidence(summary: pd.DataFrame, table: pd.DataFrame) -> str:
    """Compare the first model's loss with that of the best of the others."""
    chosen, others = table.iloc[0], table.iloc[1:].dropna(subset="relative_loss")
    if others.empty or np.isnan(chosen["relative_loss"]):
        return ""
    rival = others.loc[others["relative_loss"].idxmin()]
    loss, (of_chosen, of_rival) = loss_of(summary), (chosen["relative_loss"], rival["relative_loss"])
    gap = of_chosen - of_rival if loss.is_logarithmic else of_chosen / of_rival - 1
    size = f"{abs(gap):.2g}" if loss.is_logarithmic else f"{abs(gap):.1%}"
    text = f" Its {loss.words} is {size} {'above' if loss.sign * gap > 0 else 'below'} that of {_name(rival.name)}"
    if summary["series"].nunique() > 1:
        losses = loss.sign * summary.pivot_table(loss.column, ["series", "level"], "model")
        lower = (losses[chosen.name] < losses[rival.name]).sum()
        better = "lower" if loss.sign > 0 else "higher"
        return f"{text} on average, and {better} in {lower:,} of {len(losses):,} backtests."
    worse = summary[summary["model"] == (chosen.name if gap > 0 else rival.name)]
    if worse["mcs_p"].isna().all():
        return f"{text}, but the backtest is too short to test that gap."
    clear = [confidence(level) for level in worse["level"][worse["mcs_p"] <= CONFIDENCE_SET_SIZE]]
    if clear and not loss.varies_by_level:
        return f"{text}. {SIGNIFICANT}."
    if clear:
        return f"{text}. {SIGNIFICANT} for the {joined(clear)} VaR."
    return f"{text}, but that gap could be due to chance."


def _choice(summary: pd.DataFrame) -> str:
    table = model_ranking(summary)
    best, name = table.iloc[0], _name(table.index[0])
    where = "at every level" if summary["level"].nunique() > 1 else f"at {confidence(summary['level'].iloc[0])}"
    if summary["series"].nunique() > 1:
        record = f"{best['passed']:,.0f} of its {best['backtests']:,.0f} backtests"
        if len(table) == 1:
            return ""
        lead = (
            f"Use {name}: it passes {record}."
            if best["is_sound"]
            else f"Every model fails more often than chance explains. The best is {name}, which passes {record}."
        )
    elif best["passed"] == best["backtests"]:
        lead = _sentence(f"{name} passes {where}.") if len(table) == 1 else f"Use {name}: it passes {where}."
    elif len(table) == 1:
        return ""
    else:
        lead = f"No model passes {where}. The best of them is {name}."
    return lead + _evidence(summary, table)


def _fault(test: Any) -> str:
    counts = f" ({test.breaches:,}, where {test.expected:,.1f} were expected)"
    return f"at {confidence(test.level)}: {test.verdict}{counts if test.verdict in (TOO_MANY, TOO_FEW) else ''}"


def _faults_of_models(failed: pd.DataFrame) -> list[str]:
    models = [(model, tests.sort_values("level")) for model, tests in failed.groupby("model", sort=False)]
    sentences = [
        _sentence(f"{_name(model)} fails {'; and '.join(map(_fault, tests.itertuples()))}.")
        for model, tests in models[:MAX_FAULTS]
    ]
    others = [model for model, _ in models[MAX_FAULTS:]]
    return sentences + ([f"Also failing: {joined(others)}."] if others else [])


def _faults_of_panel(summary: pd.DataFrame, failed: pd.DataFrame) -> list[str]:
    tested = int(summary["verdict"].isin(JUDGED).sum())
    chance = f"With correct forecasts, up to {SIGNIFICANCE * tested:,.1f} would fail on average."
    if failed.empty:
        return [f"None of the {tested:,} backtests fails. {chance}"] if tested else []
    worst = failed.iloc[0]
    return [
        f"{len(failed):,} of {tested:,} backtests fail, in {joined(list(failed['series'].unique()))}. {chance}",
        f"The clearest failure is {_name(worst['model'])} on {worst['series']}, {_fault(worst)}.",
    ]


def _red_years(summary: pd.DataFrame, row: str) -> list[str]:
    red = summary[summary["worst_zone"] == "red"].sort_values("worst_250", ascending=False, kind="stable")
    where = " on {}" if summary["series"].nunique() > 1 else ""
    names = [
        f"{_name(test.model)}{where.format(test.series)} at {confidence(test.level)} ({test.worst_250} breaches)"
        for test in red.itertuples()
    ]
    return [f"The worst {YEAR} {row}s were in Basel's red zone for {joined(names, 3)}."] if names else []


def _weak_evidence(summary: pd.DataFrame, row: str) -> list[str]:
    if len(unjudged := summary[~summary["verdict"].isin(JUDGED)]):
        levels = [confidence(level) for level in unjudged["level"].unique()]
        return [
            f"{len(unjudged):,} of the {len(summary):,} backtests had too few {row}s to judge, at {joined(levels)}."
        ]
    strictest = summary[summary["level"] == summary["level"].min()]
    expected, level = strictest["expected"].max(), confidence(summary["level"].min())
    is_weak = expected < FEW_BREACHES and (strictest["verdict"] == PASS).any()
    return [f"With only {expected:.1f} breaches expected at {level}, a pass there is weak evidence."] if is_weak else []


def failures(summary: pd.DataFrame) -> pd.DataFrame:
    """The backtests that fail, with the smallest p-value first."""
    failed = summary[summary["verdict"].isin(FAULTS)]
    return failed.sort_values(["verdict_p", "kupiec_p_exact"], kind="stable")


def findings(summary: pd.DataFrame, row: str) -> list[str]:
    """Say which model to use, on what evidence, and what is wrong. For a panel, the failures come first."""
    if summary["series"].nunique() > 1:
        sentences = [*_faults_of_panel(summary, failures(summary)), _choice(summary)]
    else:
        sentences = [_choice(summary), *_faults_of_models(failures(summary))]
    return [text for text in (*sentences, *_red_years(summary, row), *_weak_evidence(summary, row)) if text]


def is_good(summary: pd.DataFrame) -> bool:
    return bool((summary["verdict"] == PASS).all() and not (summary["worst_zone"] == "red").any())


def tally(summary: pd.DataFrame, statuses: pd.Series, row: str) -> str:
    """One sentence on how many backtests pass, and one on the windows. `statuses` counts those with each status."""
    passed, total = int((summary["verdict"] == PASS).sum()), len(summary)
    if total == 1:
        checks = "The backtest passes" if passed else f"The backtest does not pass: {summary['verdict'].iloc[0]}"
    elif passed == total:
        checks = "Both backtests pass" if total == 2 else f"All {total:,} backtests pass"
    else:
        checks = f"{passed:,} of {total:,} backtests pass"
    windows = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    windows = f" Windows: {windows}." if windows else ""
    missing = int(summary.drop_duplicates(["series", "model"])["no_forecast"].sum())
    return f"{checks.replace('day', row)}.{windows}" + (f" {missing:,} had no forecast." if missing else "")
