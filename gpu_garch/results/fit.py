"""The result of `fit`: the posterior draws of one model, with their summary and diagnostics."""

from functools import cached_property, partial
from typing import Any, BinaryIO, Self

import h5py
import numpy as np
import pandas as pd

from gpu_garch.arguments.checks import check_something_is_free
from gpu_garch.execution.problem import Problem
from gpu_garch.forecasting.model_warnings import prior_warnings, sampler_warnings
from gpu_garch.inference.diagnostics import convergence, criteria
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.model.limits import check_memory
from gpu_garch.model.support import no_effect_values
from gpu_garch.reporting.labels import word
from gpu_garch.reporting.pages.document import Document, Plot, Section
from gpu_garch.reporting.tables.comparisons import ESTIMATE_LEGEND
from gpu_garch.reporting.text import interval_text, with_error
from gpu_garch.results.estimate import Estimate, read_probability
from gpu_garch.storage import hdf5
from gpu_garch.storage.settings import as_json, sampling_from

EXCLUSION_LEVELS = (90, 95, 99)


class Fit(Estimate):
    """A posterior. `status` is "ok", "not converged", what is wrong with the data, or why there is no fit."""

    _sampling: Sampling

    def __init__(
        self, problem: Problem, sampling: Sampling, theta: np.ndarray, loglik: np.ndarray, status: str
    ) -> None:
        self._sampling, self._loglik = sampling, loglik
        super().__init__(problem, theta, status)
        self.sampler, self.prior = sampling.sampler, problem.prior_spec.name(problem.spec)
        self.draws: dict[str, np.ndarray] = dict(zip(problem.spec.parameters, theta))
        """Each parameter's draws, as an array [chain, draw]. A fixed parameter's are all its value."""

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        """The convergence diagnostics, with a row for each free parameter."""
        spec, backend = self._problem.spec, self._problem.backend
        draws, free = convergence.as_draws(backend, self._theta), self._problem.free
        if not len(free):
            return pd.DataFrame(columns=list(convergence.NAMES), dtype=float)
        columns = convergence.table(backend, draws, free, self._sampling.start_groups)
        return pd.DataFrame(columns, np.array(spec.parameters)[free])

    def summary(self, *, probability: float = 0.95) -> pd.DataFrame:
        """A row for each parameter: mean, sd, HPD interval, ESS, IACT, R-hat and the mean's Monte Carlo error.

        A model with a power, gamma or skew also gets `no_effect`, and whether each of three HPD intervals excludes it.
        """
        problem, theta = self._problem, self._theta
        flat, free = theta.reshape(len(theta), -1), problem.free
        hpd = partial(convergence.hpd, problem.backend, problem.backend.upload(flat))
        low, high = hpd(read_probability(probability))
        names = pd.Index(problem.spec.parameters, name="parameter")
        moved = flat - flat[:, :1]  # exactly 0 for a fixed parameter
        mean, sd = flat[:, 0] + moved.mean(axis=1), moved.std(axis=1, ddof=int(flat.shape[1] > 1))
        table = pd.DataFrame({"mean": mean, "sd": sd, "hpd_low": low, "hpd_high": high}, names)
        nested = ["nested_rhat"] if self._sampling.nested else []
        table = table.join(self._diagnostics[["ess", "iact", "rhat", "mcse", *nested]])
        neutral = pd.Series(no_effect_values(problem.spec), dtype=float).reindex(names[free]).reindex(names)
        if neutral.notna().any():
            table["no_effect"] = neutral
            for percent in EXCLUSION_LEVELS:
                low, high = hpd(percent / 100)
                is_outside = (neutral < low) | (neutral > high)
                table[f"excludes_{percent}"] = is_outside.astype("boolean").where(neutral.notna())
        return table

    def pointwise_loglik(self) -> np.ndarray:
        """[chain, draw, day]: each return's log density given the days before it, as ArviZ's `loo` takes it."""
        (size, chains, count), days = self._theta.shape, len(self._problem.series)
        check_memory(16.0 * chains * count * days, "The pointwise log L", "Fit with fewer draws.")
        terms = criteria.pointwise(self._problem.of_returns().engine(), self._theta.reshape(size, -1))
        return np.concatenate([term.T for term in terms]).reshape(chains, count, days)

    @property
    def _data_warnings(self) -> list[str]:
        problem = self._problem
        if problem.fitted_to or not self._all_theta.size:
            return problem.warnings
        medians = np.median(self._all_theta, axis=(1, 2))
        return problem.warnings + prior_warnings(problem.spec, problem.prior_spec, problem.series, medians)

    @property
    def warnings(self) -> list[str]:
        notes = self._data_warnings + sampler_warnings(self._sampling, self._problem.series)
        longest = self._diagnostics["iact"].max() if self._all_theta.size else 0
        if self._all_theta.shape[-1] < 50 * longest:
            notes.append(
                f"The chains have {self._all_theta.shape[-1]:,} draws, which is less than 50 times the autocorrelation"
                f" time (IACT) of {longest:.0f}. The true IACT is probably longer."
            )
        return notes

    def plot_traces(self) -> Any:
        """A matplotlib figure of each parameter's first chains and its posterior density."""
        from gpu_garch.reporting.plots import fit_plots

        check_something_is_free(self._problem.spec, self._problem.prior_spec)
        free = self._problem.free
        return fit_plots.traces({self._problem.spec.parameters[place]: self._theta[place] for place in free})

    def _document(self, whole: bool) -> Document:
        problem, (_, chains, count) = self._problem, self._all_theta.shape
        title = f"{self.model} fitted to {problem.subject}"
        how = f"{chains} chains of {count:,} draws by {self.sampler}"
        if not len(problem.free):
            how = "Every parameter is fixed"
        status = f"Status: {self.status}. {how}, on the {self.backend} backend."
        sections = [_posterior_section(self.summary())] if count else []
        return self._document_of(title, status, sections, whole)

    def _paper(self) -> list[Section]:
        rows = self.summary()
        columns = {
            "mean (sd)": map(with_error, rows["mean"], rows["sd"]),
            "95% HPD interval": [interval_text(*row) for row in rows[["hpd_low", "hpd_high", "sd"]].to_numpy()],
            "ESS": rows["ess"].map("{:,.0f}".format, na_action="ignore").fillna(""),
        }
        table = pd.DataFrame({name: list(column) for name, column in columns.items()}, rows.index).reset_index()
        return [Section("", table, f"{ESTIMATE_LEGEND} The prior is {self.prior}.")]

    def _plots(self) -> list[Plot]:
        traces = [Plot("Traces and densities", self.plot_traces)] if len(self._problem.free) else []
        return super()._plots() + traces

    def _settings(self, **more: Any) -> dict[str, Any]:
        return self._problem.settings(self._sampling, model=self.model, **more)

    def _over(self, problem: Problem, theta: np.ndarray, loglik: np.ndarray, status: str) -> Self:
        return type(self)(problem, self._sampling, theta, loglik, status)

    def _write(self, stream: BinaryIO) -> None:
        with self._problem.writing(stream, "fit", sampling=as_json(self._sampling), status=self.status) as file:
            hdf5.write_draws(file, "posterior", self.draws)
            hdf5.write_draws(file, "sample_stats", {"loglik": self._loglik})

    @classmethod
    def _read(cls, file: h5py.File) -> Self:
        problem, about = Problem.read(file), hdf5.read_about(file)
        theta = np.array([hdf5.read_array(file["posterior"][name]) for name in problem.spec.parameters])
        loglik = hdf5.read_array(file["sample_stats/loglik"])
        return cls(problem, sampling_from(about["sampling"]), theta, loglik, about["status"])


def _posterior_section(summary: pd.DataFrame) -> Section:
    names = {"hpd_low": "95% HPD\nlow", "hpd_high": "95% HPD\nhigh"}
    names |= {name: word(name).replace(" ", "\n") for name in ("ess", "iact", "rhat", "mcse", "nested_rhat")}
    table = summary.filter(["mean", "sd", *names]).round({"ess": 0}).rename(columns=names).reset_index()
    table = table.dropna(axis=1, how="all")
    findings = []
    for name, row in summary[summary.get("no_effect", summary["mean"] * np.nan).notna()].iterrows():
        widest = [percent for percent in EXCLUSION_LEVELS if row[f"excludes_{percent}"]]
        finding = (
            f"The {widest[-1]}% HPD interval of {name} excludes"
            if widest
            else f"Even the 90% HPD interval of {name} includes"
        )
        findings.append(f"{finding} {row['no_effect']:g}, the value at which it has no effect.")
    return Section("", table, " ".join(findings))
