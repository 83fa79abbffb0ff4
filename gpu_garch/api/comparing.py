"""`compare`: many models on one series, ranked."""

from copy import deepcopy
from typing import Any, BinaryIO, ClassVar, Self

import h5py
import numpy as np
import pandas as pd

from garch_kernels.steps.jobs import LOGLIK
from gpu_garch.api.checks import check_estimable, check_sampling_fits, sampler_warnings
from gpu_garch.api.fitting import sample_posterior
from gpu_garch.api.problem import Problem, placed, pose
from gpu_garch.api.results import Result, span_text
from gpu_garch.api.threads import side_by_side
from gpu_garch.data.inputs import as_sample
from gpu_garch.errors import InputError, one_of
from gpu_garch.inference import criteria, work
from gpu_garch.inference.maximum import maximise
from gpu_garch.inference.posterior import read_sampling
from gpu_garch.inference.sampling import Sampling, thinned
from gpu_garch.model.names import canonical, expand, untransformed
from gpu_garch.model.parameters import MOST_NEAR_2, NEAR_2, share_near_2
from gpu_garch.reporting import progress as bars
from gpu_garch.reporting.document import Document, Plot, Section
from gpu_garch.statuses import NOT_CONVERGED, OK
from gpu_garch.storage import hdf5
from gpu_garch.storage.settings import as_json, sampling_from

CRITERIA = ("aic", "bic", "dic", "waic")
COLUMNS = ["loglik", "mean_loglik", *CRITERIA, "parameters", "lr", "lr_p", "status"]
WAIC_DRAWS = 512


def compare(
    returns: Any,
    models: Any,
    *,
    rank_by: str = "aic",
    x: Any = None,
    regressors: Any = None,
    missing_x: str = "error",
    sampler: str = "mixture",
    ess: int = 1000,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    arwm: Any = None,
    priors: Any = None,
    fixed: Any = None,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
    progress: bool = False,
) -> "Comparison":
    """A DataFrame with a row for each model, best first by `rank_by`. `models` is a pattern or a list of them.

    `lr` and `lr_p` test a model against itself without transforms, where that is in the list. A model that fails
    keeps its row, with the reason as its status. The other options are those of `fit`.
    """
    one_of("rank_by", rank_by, CRITERIA)
    problems = pose(
        as_sample(returns, x, regressors, missing_x=missing_x), expand(models), priors, fixed, stationary, seed
    )
    structures = [problem.structure for problem in problems]
    sampling = read_sampling(structures, sampler, ess, chains, draws, warmup, arwm)
    check_sampling_fits(structures, sampling)
    problems, rows = placed(problems, backend, work.of_posteriors, sampling), {}
    with bars.progress(progress, len(problems), "models") as tick:
        for problem, row in side_by_side(problems[0].backend, lambda problem: _assess(problem, sampling), problems):
            rows[problem.model] = row
            tick(1)
    names = pd.Index([problem.model for problem in problems], name="model")
    table = pd.DataFrame([rows[name] for name in names], names, COLUMNS)
    for name, structure in zip(names, structures):
        if structure.transformed and (plain := canonical(untransformed(structure))) in rows:
            gain, extra = table.loc[name, ["loglik", "parameters"]] - table.loc[plain, ["loglik", "parameters"]]
            if extra > 0:
                table.loc[name, ["lr", "lr_p"]] = 2 * gain, criteria.chi_squared(2 * gain, extra)["p"]
    warnings = [warning for problem in problems for warning in problem.warnings] + sampler_warnings(
        sampling, problems[0].sample
    )
    warnings += [f"{name} {NEAR_2}, so its DIC is unreliable." for name in names if rows[name].get("near_2")]
    about = {
        "models": list(names),
        "rank_by": rank_by,
        "sampling": as_json(sampling),
        "warnings": list(dict.fromkeys(warnings)),
    }
    widest = max(problems, key=lambda problem: len(problem.structure.kinds))
    return Comparison._of(table.sort_values(rank_by, kind="stable"), widest, about)


def _assess(problem: Problem, sampling: Sampling) -> dict[str, Any]:
    try:
        check_estimable(problem.structure, problem.sample, problem.assumptions)
        fit = sample_posterior(problem, sampling)
    except (InputError, MemoryError) as error:
        return {"status": str(error) or "out of memory"}
    if not fit._loglik.size:
        return {"status": fit.status}
    engine, theta = problem.engine(), fit._theta.reshape(len(fit._theta), -1)
    maxima = maximise(engine, starts=1, given=theta[None, :, fit._loglik.argmax()])
    loglik, mean_loglik, count = maxima.loglik[0], fit._loglik.mean(), len(engine.free)
    at_mean = problem.reports(theta.mean(axis=1, keepdims=True))[LOGLIK, 0]
    return {
        "loglik": loglik,
        "mean_loglik": mean_loglik,
        "aic": criteria.aic(loglik, count),
        "bic": criteria.bic(loglik, count, len(problem.sample)),
        "dic": -4 * mean_loglik + 2 * at_mean if np.isfinite(at_mean) else np.nan,
        "waic": criteria.waic(engine, thinned(fit._theta, min(WAIC_DRAWS, theta.shape[1]))),
        "parameters": count,
        "status": NOT_CONVERGED if fit.status == OK and not maxima.converged[0] else fit.status,
        "near_2": share_near_2(problem.structure, theta) > MOST_NEAR_2,
    }


class Comparison(pd.DataFrame, Result):
    """A DataFrame that can also be saved and reported. Tables made from it are plain DataFrames."""

    _metadata: ClassVar[list[str]] = ["_problem", "_about"]

    @classmethod
    def _of(cls, table: pd.DataFrame, problem: Problem, about: dict[str, Any]) -> Self:
        comparison = cls(table)
        comparison._problem, comparison._about = problem, about
        return comparison

    def __copy__(self) -> Self:
        return self._of(self.copy(deep=False), self._problem, self._about)

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self._of(self.copy(), self._problem, deepcopy(self._about, memo))

    @property
    def warnings(self) -> list[str]:
        return list(self._about["warnings"])

    def plot(self) -> Any:
        """A matplotlib figure of how far each model is behind the best."""
        from gpu_garch.reporting import plots

        scores = self[self._about["rank_by"]].dropna()
        return plots.criteria((scores - scores.min()).head(60), self._about["rank_by"].upper())

    def _document(self, whole: bool) -> Document:
        problem, criterion, good = self._problem, self._about["rank_by"], int((self["status"] == OK).sum())
        ranked = self[criterion].notna().any()
        best = f"Best by {criterion.upper()}: {self[criterion].idxmin()}. " if ranked else ""
        verdict = f"{best}{good} of {len(self)} models are ok, on the {problem.origin['backend']} backend."
        names = {"loglik": "maximum\nlog L", "mean_loglik": "mean\nlog L", **{name: name.upper() for name in CRITERIA}}
        table = self[list(names)].map("{:.1f}".format, na_action="ignore").rename(columns=names)
        note = "Lower AIC, BIC, DIC and WAIC are better."
        if self["lr_p"].notna().any():
            table["LR\np"] = self["lr_p"].map("{:.3f}".format, na_action="ignore")
            note += " LR p tests a transform against the same model without it."
        table["status"] = self["status"]
        return Document(
            f"{len(self)} models compared on {problem.sample.name}, {span_text(problem.sample.index)}",
            verdict,
            good == len(self),
            [Section("", table.reset_index(), note)],
            self.warnings,
            [Plot("Distance from the best model", self.plot)] if ranked else [],
            settings=problem.settings(sampling_from(self._about["sampling"]), models=" ".join(self._about["models"])),
        )

    def _write(self, stream: BinaryIO) -> None:
        with self._problem.writing(stream, "comparison", comparison=self._about) as file:
            hdf5.write_table(file, "models", self[COLUMNS].reset_index())

    @classmethod
    def _read(cls, file: h5py.File) -> Self:
        return cls._of(
            hdf5.read_table(file, "models").set_index("model"), Problem.read(file), hdf5.read_about(file)["comparison"]
        )
