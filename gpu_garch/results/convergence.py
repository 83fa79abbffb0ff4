"""The result of `converge`: R-hat and the other diagnostics of many chains, as their length doubles."""

from typing import Any, BinaryIO, Self

import h5py
import numpy as np
import pandas as pd

from gpu_garch.execution.problem import Problem
from gpu_garch.forecasting.model_warnings import sampler_warnings
from gpu_garch.inference.diagnostics.convergence import RHAT_LIMIT
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.inference.samplers.burn_in import Study, enough_burn_in
from gpu_garch.reporting.labels import in_words, word
from gpu_garch.reporting.pages.document import Document, Plot, Section
from gpu_garch.results.result import ProblemResult
from gpu_garch.statuses import OK, status_of
from gpu_garch.storage import hdf5
from gpu_garch.storage.settings import as_json, sampling_from


class Convergence(ProblemResult):
    """A convergence study. `burn_in` is the number of sweeps that it shows to be enough, or None."""

    def __init__(self, problem: Problem, sampling: Sampling, study: Study, status: str = "") -> None:
        self._problem, self._sampling, self._table = problem, sampling, study.table
        self._statistic = "nested_rhat" if sampling.nested else "rhat"
        self.model, self.seed, self.backend = problem.model, problem.seed, problem.origin["backend"]
        self.burn_in = enough_burn_in(study.table, self._statistic)
        self.status = status or problem.given_data(status_of(self.burn_in is not None), None)
        self.draws: dict[str, np.ndarray] = dict(zip(study.table["parameter"].unique(), study.draws))
        """Each free parameter's draws in the second half, [chain, draw], thinned to about a million."""

    def summary(self) -> pd.DataFrame:
        """A row for each parameter in each stretch of sweeps, which runs from `after` (exclusive) to `sweep`."""
        return self._table.copy()

    @property
    def warnings(self) -> list[str]:
        notes = self._problem.warnings + sampler_warnings(self._sampling, self._problem.series)
        longest = self._table.tail(len(self.draws))["iact"].max()
        if self._sampling.draws < 50 * longest:
            notes.append(
                f"The last stretch has {self._sampling.draws:,} sweeps, which is less than 50 times the"
                f" autocorrelation time (IACT) of {longest:.0f}. The true IACT is probably longer."
            )
        return notes

    def plot(self) -> Any:
        """A matplotlib figure of R-hat against sweeps."""
        from gpu_garch.reporting.plots import fit_plots

        return fit_plots.convergence(self._table, self._statistic, RHAT_LIMIT)

    def _finding(self) -> str:
        statistic = word(self._statistic)
        if self.burn_in is not None:
            return (
                f"A burn-in of {self.burn_in:,} sweeps is enough: after it, every parameter's {statistic} is at most"
                f" {RHAT_LIMIT}."
            )
        return (
            f"The chains have not mixed, since some parameter's {statistic} is still above {RHAT_LIMIT} in the last"
            " stretch. Run more sweeps."
        )

    def _document(self, whole: bool) -> Document:
        problem, sampling, stretches = self._problem, self._sampling, self._table.groupby(["after", "sweep"])
        columns = {"rhat": "largest\nR-hat", "nested_rhat": "largest\nnested R-hat", "iact": "largest\nIACT"}
        table = stretches[list(columns)].max().rename(columns=columns).assign(acceptance=stretches["acceptance"].mean())
        steps = self._table.pivot(index=["after", "sweep"], columns="parameter", values="step_size")[list(self.draws)]
        last = self._table.tail(len(self.draws)).drop(columns=["after", "sweep"]).round({"ess": 0})
        return Document(
            title=f"{sampling.chains:,} chains of {self.model} on {problem.data}",
            status=f"Status: {self.status}, on the {self.backend} backend. {self._finding()}",
            good=self.status == OK,
            sections=[
                Section("Each stretch of sweeps", table.reset_index()),
                Section("The last stretch", in_words(last)),
            ],
            warnings=self.warnings,
            page=[Plot("R-hat against sweeps", self.plot), Section("Median step size", steps.reset_index())],
            settings=problem.settings(sampling, model=self.model),
            doubts=self._doubts,
            **problem.provenance,
        )

    def _write(self, stream: BinaryIO) -> None:
        with self._problem.writing(stream, "convergence", sampling=as_json(self._sampling), status=self.status) as file:
            hdf5.write_table(file, "stretches", self._table)
            hdf5.write_draws(file, "posterior", self.draws)

    @classmethod
    def _read(cls, file: h5py.File) -> Self:
        table = hdf5.read_table(file, "stretches")
        draws = np.array([hdf5.read_array(file["posterior"][name]) for name in table["parameter"].unique()])
        about = hdf5.read_about(file)
        return cls(Problem.read(file), sampling_from(about["sampling"]), Study(table, draws), about.get("status", ""))
