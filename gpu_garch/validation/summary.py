"""From a backtest's forecasts to its summary: the tests of each model, and the ranking among them."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.statuses import OK
from gpu_garch.validation import ranking
from gpu_garch.validation.verdict import Record, run_tests


def summarise(forecasts: pd.DataFrame, benchmark: str, horizon: int = 1) -> pd.DataFrame:
    """A row for each series, model and level. Volatility is scored by the column `proxy`, or else squared returns."""
    rows = []
    for (series, level), table in forecasts.groupby(["series", "level"], sort=False):
        models = {name: own for name, own in table.groupby("model", sort=False)}  # noqa: C416  (a GroupBy has `keys`)
        scores = _scores(models, level, benchmark, horizon)
        for name, own in models.items():
            realized, value_at_risk, shortfall, pit = (
                own[column].to_numpy() for column in ("realized", "VaR", "ES", "pit")
            )
            tests = run_tests(Record(realized, value_at_risk, level, shortfall, pit, horizon))
            rows.append(
                {
                    "series": series,
                    "model": name,
                    "level": level,
                    **tests,
                    "not_ok": int((own["status"] != OK).sum()),
                    **scores[name],
                }
            )
    summary = pd.DataFrame(rows)
    order = [pd.factorize(summary[column])[0] for column in ("model", "series")]
    return summary.iloc[np.lexsort(order)].reset_index(drop=True)


def _scores(models: dict[str, pd.DataFrame], level: float, benchmark: str, horizon: int) -> dict[str, dict[str, Any]]:
    """Mean losses and ranks, on the days when every model that ever has a forecast has one."""
    names = [name for name, own in models.items() if own["VaR"].notna().any()]
    first = next(iter(models.values()))
    realized, value_at_risk, shortfall, log_score, volatility = (
        np.array([models[name][column] for name in names]).reshape(len(names), len(first))
        for column in ("realized", "VaR", "ES", "log_score", "volatility")
    )
    shared = np.isfinite(value_at_risk).all(axis=0)
    columns = ["quantile_loss", "joint_loss", "log_score", "rank", "dm", "dm_p", "mcs_p"]
    columns += ["qlike", "squared_error", "mean_VaR", "mean_ES"]
    table = pd.DataFrame(np.nan, list(models), columns)
    if names and shared.any():
        losses = ranking.quantile_loss(realized, value_at_risk, level)[:, shared]
        table.loc[names, "quantile_loss"] = losses.mean(axis=1)
        table.loc[names, "joint_loss"] = ranking.joint_loss(realized, value_at_risk, shortfall, level)[:, shared].mean(
            axis=1
        )
        table.loc[names, "log_score"] = log_score[:, shared].mean(axis=1)
        table["rank"] = table["quantile_loss"].rank(method="min")
        table.loc[names, "mcs_p"] = ranking.confidence_set(losses.T, horizon)
        table.loc[names, "mean_VaR"] = value_at_risk[:, shared].mean(axis=1)
        table.loc[names, "mean_ES"] = shortfall[:, shared].mean(axis=1)
        proxy = np.square(first["proxy" if "proxy" in first else "realized"].to_numpy())
        if (scored := shared & np.isfinite(proxy)).any():
            variance, proxy = volatility[:, scored] ** 2, proxy[scored]
            table.loc[names, "qlike"] = ranking.qlike(variance, proxy).mean(axis=1)
            table.loc[names, "squared_error"] = ((proxy - variance) ** 2).mean(axis=1)
        if benchmark in names:
            table.loc[names, ["dm", "dm_p"]] = [
                ranking.diebold_mariano(own - losses[names.index(benchmark)], horizon) for own in losses
            ]
    return table.to_dict("index")


def across_series(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each level and model, best first. Losses are relative, so that no series outweighs the rest."""
    best = summary.groupby(["series", "level"])["quantile_loss"].transform("min")
    summary = summary.assign(passed=summary["verdict"] == "pass", relative_loss=summary["quantile_loss"] / best)
    table = summary.groupby(["level", "model"], sort=False).agg(
        series=("series", "size"),
        passed=("passed", "sum"),
        forecasts=("forecasts", "sum"),
        breaches=("breaches", "sum"),
        not_ok=("not_ok", "sum"),
        mean_rank=("rank", "mean"),
        relative_loss=("relative_loss", "mean"),
    )
    table.insert(4, "breach_rate", table["breaches"] / table["forecasts"])
    return table.reset_index().sort_values(["level", "mean_rank"], kind="stable", ignore_index=True)
