"""Runs a comparison: assesses every model on every series in batches, and makes its two tables."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from garch_kernels.backend import Backend
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError
from gpu_garch.execution.forecasts import run_in_batches
from gpu_garch.execution.precompile import Need, prepare
from gpu_garch.forecasting.forecasters.garch import Garch
from gpu_garch.forecasting.pipeline import Batch, SeriesWindows, status_given_data
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.inference.comparison.assessment import ESTIMATES, Assessment, assess
from gpu_garch.inference.diagnostics import criteria
from gpu_garch.model.names import canonical, untransformed
from gpu_garch.reporting import progress as bars

CRITERIA = ("aic", "bic", "dic", "waic")
COLUMNS = ["loglik", "mean_loglik", *CRITERIA, "parameters", "lr", "lr_p", "status"]
COLUMNS += ["waic_difference", "waic_difference_se", "log_evidence", "log_evidence_mcse"]
ESTIMATE_COLUMNS = ["series", "model", "parameter", *ESTIMATES]


class Entry(NamedTuple):
    """One model on one series, which is a row of the comparison."""

    series: ReturnSeries
    model: Garch
    assessment: Assessment
    """Until it has been run its status is empty, unless it is already known why it cannot be."""


def _assess_batch(
    backend: Backend, model: Garch, windows: Sequence[SeriesWindows], request: ForecastRequest
) -> list[Assessment]:
    """A fit that fails gets the reason as its status.

    A batch that is refused, or runs out of memory, is tried again in two halves, so that one series stops no other.
    """
    assert request.sampling
    try:
        assessments = assess(Batch(backend, windows).engine(model.spec, model.prior_spec, request), request.sampling)
    except InputError as error:
        if len(windows) == 1:
            return [Assessment(str(error))]
    except MemoryError:
        if len(windows) == 1 or not backend.shrink():
            return [Assessment("out of memory")] * len(windows)
    else:
        return [
            assessment._replace(status=status_given_data(assessment.status, backend, model, window.series, request))
            if assessment.figures and window.series.doubts
            else assessment
            for assessment, window in zip(assessments, windows)
        ]
    halves = windows[: len(windows) // 2], windows[len(windows) // 2 :]
    return [assessment for half in halves for assessment in _assess_batch(backend, model, half, request)]


def run(backend: Backend, entries: Sequence[Entry], request: ForecastRequest, progress: bool) -> list[Entry]:
    """The same entries, each with its assessment."""
    jobs = [(entry.model, SeriesWindows.whole(entry.series)) for entry in entries if not entry.assessment.status]
    models = list({(model.name, model.spec): model for model, _ in jobs}.values())
    prepare(backend, models, request.sampling, Need.DRAWS | Need.MAXIMUM | Need.MIXTURE | Need.CRITERIA, progress)
    with bars.progress(progress, len(jobs), "fits") as tick:
        assessments = iter(run_in_batches(backend, jobs, request, _assess_batch, tick))
    return [entry if entry.assessment.status else entry._replace(assessment=next(assessments)) for entry in entries]


def _rows_of_series(entries: Sequence[Entry]) -> dict[str, dict[str, Any]]:
    """One series' rows by model, with the figures that set one model against another."""
    rows = {model.name: {**assessment.figures, "status": assessment.status} for _, model, assessment in entries}
    ranked = [assessment for _, _, assessment in entries if np.isfinite(assessment.figures.get("waic", np.nan))]
    best = min(ranked, key=lambda assessment: assessment.figures["waic"], default=None)
    for _, model, assessment in entries:
        row: dict[str, Any] = rows[model.name]
        if best and assessment.figures:
            gaps = assessment.daily_waic - best.daily_waic
            row |= {"waic_difference": gaps.sum(), "waic_difference_se": np.sqrt(len(gaps) * gaps.var(ddof=1))}
        plain: dict[str, Any] = rows.get(canonical(untransformed(model.spec)), {}) if model.spec.transformed else {}
        if assessment.figures and "loglik" in plain and (extra := row["parameters"] - plain["parameters"]) > 0:
            row["lr"] = 2 * (row["loglik"] - plain["loglik"])
            row["lr_p"] = criteria.chi_squared(row["lr"], extra)["p"]
    return rows


def tables(entries: Sequence[Entry], skipped: Mapping[str, str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The criteria, by series and model, and the estimates. A skipped series has its reason as every model's status."""
    by_series: dict[str, list[Entry]] = {}
    for entry in entries:
        by_series.setdefault(entry.series.name, []).append(entry)
    rows = {
        (name, model): row for name, of_series in by_series.items() for model, row in _rows_of_series(of_series).items()
    }
    models = dict.fromkeys(entry.model.name for entry in entries)
    rows |= {(name, model): {"status": reason} for name, reason in skipped.items() for model in models}
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["series", "model"]), COLUMNS)
    labels = [
        (series.name, model.name, parameter)
        for series, model, assessment in entries
        if assessment.figures
        for parameter in model.parameters
    ]
    numbers = np.concatenate([entry.assessment.estimates for entry in entries])
    estimates = pd.DataFrame(labels, columns=ESTIMATE_COLUMNS[:3]).assign(**dict(zip(ESTIMATES, numbers.T)))
    return table, estimates
