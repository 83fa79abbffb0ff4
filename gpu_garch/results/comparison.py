"""The result of `compare`: many models on one series, ranked by information criteria."""

from copy import deepcopy
from typing import Any, BinaryIO, ClassVar, Self

import h5py
import pandas as pd

from gpu_garch.execution.problem import Problem
from gpu_garch.reporting.doubts import Doubts
from gpu_garch.reporting.pages.document import Document, Plot, Section
from gpu_garch.results.result import ProblemResult
from gpu_garch.statuses import OK
from gpu_garch.storage import hdf5
from gpu_garch.storage.settings import sampling_from

CRITERIA = ("aic", "bic", "dic", "waic")
MAX_BARS = 60
COLUMNS = ["loglik", "mean_loglik", *CRITERIA, "parameters", "lr", "lr_p", "status"]


class Comparison(pd.DataFrame, ProblemResult):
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

    @property
    def _doubts(self) -> Doubts:
        return self._problem.doubts(self["status"], reads_x=bool(self._problem.series.x_names))

    def plot(self) -> Any:
        """A matplotlib figure of how far each model is behind the best."""
        from gpu_garch.reporting.plots import fit_plots

        scores = self[self._about["rank_by"]].dropna()
        return fit_plots.criteria((scores - scores.min()).head(MAX_BARS), self._about["rank_by"].upper())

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
        shown = f"The best {MAX_BARS} are shown." if len(self) > MAX_BARS else ""
        return Document(
            title=f"{len(self)} models compared on {problem.data}",
            status=f"{verdict} {self._about.get('auto', '')}".strip(),
            good=good == len(self),
            sections=[Section("", table.reset_index(), note)],
            warnings=self.warnings,
            page=[Plot("Distance from the best model", self.plot, shown)] if ranked else [],
            settings=problem.settings(sampling_from(self._about["sampling"]), models=" ".join(self._about["models"])),
            doubts=self._doubts,
            **problem.provenance,
        )

    def _write(self, stream: BinaryIO) -> None:
        with self._problem.writing(stream, "comparison", comparison=self._about) as file:
            hdf5.write_table(file, "models", self[COLUMNS].reset_index())

    @classmethod
    def _read(cls, file: h5py.File) -> Self:
        table = hdf5.read_table(file, "models").set_index("model")
        return cls._of(table, Problem.read(file), hdf5.read_about(file)["comparison"])
