"""Builds a backtest's table of forecasts, and summarises it: the tests of each model, and the ranking among them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from gpu_garch.statuses import DOUBTFUL, OK
from gpu_garch.validation import ranking
from gpu_garch.validation.basel import rolling_count
from gpu_garch.validation.battery import run_tests
from gpu_garch.validation.ranking import LOSSES, QUANTILE, LossFunction
from gpu_garch.validation.record import Record
from gpu_garch.validation.verdict import FAULTS, JUDGED, PASS, SIGNIFICANCE

NO_FORECAST = "no forecast"
DAILY = ("volatility", "ess", "rhat", "status", "pit", "log_score")


class ModelForecasts(NamedTuple):
    """One model's forecasts of one series. Each array has a row for each window."""

    labels: Mapping[str, Any]
    """The table's first columns. Each is one text, or an index."""
    levels: Sequence[float]
    realized: np.ndarray
    fields: Mapping[str, np.ndarray]
    """VaR and ES as [window, level], the status, and any others of `DAILY`."""
    more: Mapping[str, Any]
    """The table's last columns."""


def statuses_of_own(value_at_risk: np.ndarray, is_doubted: np.ndarray) -> np.ndarray:
    """[window, level]: the statuses of forecasts that have none of their own."""
    known = np.isfinite(value_at_risk).reshape(len(is_doubted), -1)
    return np.select([is_doubted[:, None], known], [DOUBTFUL, OK], NO_FORECAST).astype(object)


def _selected(values: np.ndarray, rows: np.ndarray | slice) -> Any:
    """Some rows of a column. A column of text has few distinct values, and pandas converts only those."""
    if values.dtype != object:
        return values[rows]
    codes, texts = pd.factorize(values)
    return pd.Index(texts).take(codes[rows])


def forecasts_table(parts: Sequence[ModelForecasts]) -> pd.DataFrame:
    """The table of some forecasts, with a row for each target and level. It is built a whole column at a time."""
    windows, counts = np.array([(len(part.realized), len(part.levels)) for part in parts]).T
    rows = np.arange(windows.sum()).repeat(counts.repeat(windows))

    def by_window(values: list[Any]) -> Any:
        if isinstance(values[0], str):
            return pd.Index(values).repeat(windows * counts)
        if isinstance(values[0], pd.Index):
            return values[0].append(values[1:])[rows]
        return _selected(np.concatenate(values), rows)

    def by_level(name: str) -> Any:
        fields = [part.fields[name] if name in part.fields else np.full(len(part.realized), np.nan) for part in parts]
        if all(field.ndim == 1 for field in fields):
            return by_window(fields)
        fields = [field if field.ndim > 1 else field.repeat(count) for field, count in zip(fields, counts)]
        return _selected(np.concatenate(fields, axis=None), slice(None))

    realized, value_at_risk = by_window([part.realized for part in parts]), by_level("VaR")
    hits, known, ends = realized < value_at_risk, np.isfinite(value_at_risk), (windows * counts).cumsum()
    in_year = np.empty(len(rows), int)
    for first, end, count in zip(ends - windows * counts, ends, counts):
        for level in (slice(first + place, end, count) for place in range(count)):
            in_year[level] = rolling_count(hits[level], known[level])
    columns = {
        **{name: by_window([part.labels[name] for part in parts]) for name in parts[0].labels},
        "level": np.concatenate([np.tile(part.levels, size) for part, size in zip(parts, windows)]),
        "realized": realized,
        "volatility": by_level("volatility"),
        "VaR": value_at_risk,
        "ES": by_level("ES"),
        "breach": pd.arrays.BooleanArray(hits, ~known),
        **{name: by_level(name) for name in DAILY[1:]},
        "breaches_250": in_year,
        **{name: by_window([part.more[name] for part in parts]) for name in parts[0].more},
    }
    return pd.DataFrame(columns, copy=False)


SCORES = ["quantile_loss", "joint_loss", "log_score", "rank", "dm", "dm_p", "mcs_p"]
SCORES += ["qlike", "squared_error", "mean_VaR", "mean_ES"]
Columns = dict[str, np.ndarray]


def summarise(forecasts: pd.DataFrame, benchmark: str, horizon: int = 1, loss: str = QUANTILE) -> pd.DataFrame:
    """A row for each series, model and level. Volatility is scored by the column `proxy`, or else squared returns."""
    columns = {name: forecasts[name].to_numpy() for name in ("realized", "VaR", "ES", "pit", "log_score", "volatility")}
    columns["proxy"] = forecasts.get("proxy", forecasts["realized"]).to_numpy()
    columns["not_ok"] = (forecasts["status"] != OK).to_numpy()
    if "events" in forecasts:
        columns["has_event"] = (forecasts["events"] != "").to_numpy()
    groups = forecasts.groupby(["series", "model", "level"], sort=False).indices
    keys = sorted(groups, key=lambda key: groups[key][0])
    contests: dict[tuple[str, float], list[str]] = defaultdict(list)
    for series, model, level in keys:
        contests[series, level].append(model)
    rows = {}
    for (series, level), names in contests.items():
        models = {
            name: {part: column[groups[series, name, level]] for part, column in columns.items()} for name in names
        }
        scores = _scores(models, level, benchmark, horizon, LOSSES[loss])
        for name, days in models.items():
            tests = run_tests(Record(days["realized"], days["VaR"], level, days["ES"], days["pit"], horizon))
            labels = {"series": series, "model": name, "level": level}
            rows[series, name, level] = labels | tests | {"not_ok": int(days["not_ok"].sum())} | scores[name]
            rows[series, name, level] |= _by_event(days) if "has_event" in days else {}
    return pd.DataFrame([rows[key] for key in keys]).assign(ranked_by=loss)


def loss_of(summary: pd.DataFrame) -> LossFunction:
    """The loss that a summary's ranks and tests are by."""
    return LOSSES[summary["ranked_by"].iloc[0]]


def _by_event(days: Columns) -> dict[str, int]:
    """The forecasts and the breaches on the days with an event, and on the others."""
    is_known, is_breach = np.isfinite(days["VaR"]), days["realized"] < days["VaR"]
    return {
        f"{which}_{what}": int((marks & counted).sum())
        for which, marks in (("event", days["has_event"]), ("other", ~days["has_event"]))
        for what, counted in (("forecasts", is_known), ("breaches", is_breach))
    }


def _scores(
    models: dict[str, Columns], level: float, benchmark: str, horizon: int, loss: LossFunction
) -> dict[str, dict[str, float]]:
    """Mean losses and ranks, on the days when every model that ever has a forecast has one.

    A model that lacks the `loss` on any of those days has no rank, and is left out of the tests.
    """
    by_model = {name: dict.fromkeys(SCORES, np.nan) for name in models}
    names = [name for name, model in models.items() if np.isfinite(model["VaR"]).any()]
    if not names or not (shared := np.isfinite([models[name]["VaR"] for name in names]).all(axis=0)).any():
        return by_model
    realized, value_at_risk, shortfall, log_score, volatility, proxy = (
        np.array([models[name][column][shared] for name in names])
        for column in ("realized", "VaR", "ES", "log_score", "volatility", "proxy")
    )
    losses = ranking.quantile_loss(realized, value_at_risk, level)
    daily = {"quantile_loss": losses, "joint_loss": ranking.joint_loss(realized, value_at_risk, shortfall, level)}
    daily |= {"log_score": log_score, "mean_VaR": value_at_risk, "mean_ES": shortfall}
    if (scored := np.isfinite(proxy[0])).any():
        variance, square = volatility[:, scored] ** 2, proxy[:, scored] ** 2
        daily |= {"qlike": ranking.qlike(variance, square), "squared_error": (square - variance) ** 2}
    for place, name in enumerate(names):
        by_model[name] |= {score: float(values[place].mean()) for score, values in daily.items()}
    losses = loss.sign * daily.get(loss.column, np.full_like(losses, np.nan))
    is_ranked = ~np.isnan(losses).any(axis=1)
    if not (names := list(compress(names, is_ranked))):
        return by_model
    losses = losses[is_ranked]
    means = losses.mean(axis=1)
    scores = {"rank": 1.0 + (means[:, None] > means).sum(axis=1), "mcs_p": ranking.confidence_set(losses.T, horizon)}
    if benchmark in names:
        with np.errstate(invalid="ignore"):  # a day with a density of 0 has an infinite loss
            tests = [ranking.diebold_mariano(of_model - losses[names.index(benchmark)], horizon) for of_model in losses]
        scores["dm"], scores["dm_p"] = np.transpose(tests)
    for place, name in enumerate(names):
        by_model[name] |= {score: float(values[place]) for score, values in scores.items()}
    return by_model


def _compared(summary: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that compare models. Losses are relative, so that no series or level outweighs the rest."""
    loss, verdict = loss_of(summary), summary["verdict"]
    losses = loss.sign * summary[loss.column]
    best = losses.groupby([summary["series"], summary["level"]]).transform("min")
    return summary.assign(
        passed=verdict == PASS,
        failed=verdict.isin(FAULTS),
        chance_failures=SIGNIFICANCE * verdict.isin(JUDGED),
        relative_loss=losses - best if loss.is_logarithmic else losses / best,
    )


def across_series(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each level and model, best first."""
    table = (
        _compared(summary)
        .groupby(["level", "model"], sort=False)
        .agg(
            series=("series", "size"),
            passed=("passed", "sum"),
            forecasts=("forecasts", "sum"),
            breaches=("breaches", "sum"),
            not_ok=("not_ok", "sum"),
            mean_rank=("rank", "mean"),
            relative_loss=("relative_loss", "mean"),
            failed=("failed", "sum"),
            chance_failures=("chance_failures", "sum"),
        )
    )
    table.insert(4, "breach_rate", table["breaches"] / table["forecasts"])
    return table.reset_index().sort_values(["level", "mean_rank"], kind="stable", ignore_index=True)


def model_ranking(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each model, best first: by its failures beyond what chance explains, and then by its loss.

    With one series, chance excuses no failure.
    """
    by_model = _compared(summary).groupby("model", sort=False)
    table = by_model[["passed", "failed"]].sum()
    table["backtests"], table["relative_loss"] = by_model.size(), by_model["relative_loss"].mean()
    excused = 0.0
    if summary["series"].nunique() > 1:
        excused = np.ceil(special.bdtrik(1 - SIGNIFICANCE, table["backtests"], SIGNIFICANCE))
    table["excess"] = np.maximum(table["failed"] - excused, 0).where(table["relative_loss"].notna(), np.inf)
    table["is_sound"] = (table["excess"] == 0) & (table["passed"] > 0)
    return table.sort_values(["excess", "relative_loss"], kind="stable")
