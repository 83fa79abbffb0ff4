"""The result of `maximize`: a maximum-likelihood estimate, with its standard errors."""

from typing import Any, BinaryIO, Self

import h5py
import numpy as np
import pandas as pd

from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.errors import listed
from gpu_garch.execution.problem import Problem
from gpu_garch.inference.diagnostics import criteria
from gpu_garch.reporting.pages.document import Document, Section
from gpu_garch.reporting.text import with_error
from gpu_garch.results.estimate import Estimate
from gpu_garch.storage import hdf5

ERROR_KINDS = ["hessian", "opg", "robust"]


class Maximum(Estimate):
    """A maximum-likelihood estimate. `on_bound` lists the parameters and limits that it presses against."""

    def __init__(self, problem: Problem, table: pd.DataFrame, outcome: dict[str, Any]) -> None:
        theta = table["estimate"].to_numpy()[:, None, None]
        super().__init__(problem, theta[:, :, : int(np.isfinite(theta).all())], outcome["status"])
        self._table, self._outcome = table, outcome
        self._estimated = len(problem.free)
        self.params: pd.Series = table["estimate"].copy()
        self.standard_errors: pd.DataFrame = table[ERROR_KINDS].copy()
        self.loglik: float = outcome["loglik"]
        self.converged: bool = outcome["converged"]
        self.on_bound: list[str] = outcome["on_bound"]
        self.aic = criteria.aic(self.loglik, self._estimated)
        self.bic = criteria.bic(self.loglik, self._estimated, len(problem.series))

    @property
    def returns_loglik(self) -> float:
        """log L of the returns alone. It is `loglik`, unless the equation also models x."""
        return float(self._problem.of_returns().reports(self._theta[:, 0])[LOGLIK, 0])

    def summary(self) -> pd.DataFrame:
        """A row for each parameter: the estimate, and its Hessian, outer-product and robust standard errors."""
        return self._table.copy()

    @property
    def warnings(self) -> list[str]:
        notes = self._problem.warnings
        if self.on_bound:
            notes.append(
                f"The maximum is on a bound: {listed(self.on_bound)}. The standard errors treat that bound as fixed,"
                " and the usual tests do not apply to a parameter on it."
            )
        if not self.converged:
            notes.append("The search did not converge. Try more starts, or the other search method.")
        return notes

    def _document(self, whole: bool) -> Document:
        problem = self._problem
        title = f"{self.model} by maximum likelihood on {problem.subject}"
        is_joint = problem.spec.variance_equation.measurement and self._all_theta.size
        part = f" (of which returns {self.returns_loglik:.3f})" if is_joint else ""
        verdict = (
            f"Status: {self.status}. log L {self.loglik:.3f}{part}, AIC {self.aic:.2f}, BIC {self.bic:.2f},"
            f" on the {self.backend} backend."
        )
        names = {"hessian": "s.e.\nHessian", "opg": "s.e. outer\nproduct", "robust": "s.e.\nrobust"}
        table = self._table.map(lambda value: f"{value:.6g}", na_action="ignore").rename(columns=names).reset_index()
        table = table.dropna(axis=1, how="all")
        return self._document_of(title, verdict, [Section("", table)], whole)

    def _paper(self) -> list[Section]:
        cells = dict(zip(self.params.index, map(with_error, self.params, self.standard_errors["robust"])))
        criteria = {"log L": self.loglik, "AIC": self.aic, "BIC": self.bic}
        rows = [*cells.items(), ("", ""), *((name, f"{value:.2f}") for name, value in criteria.items())]
        note = "Robust standard errors are in brackets. A parameter that is fixed or on a bound has none."
        return [Section("", pd.DataFrame(rows, columns=["parameter", "estimate (s.e.)"]), note)]

    def _settings(self, **more: Any) -> dict[str, Any]:
        search = {"optimizer": self._outcome["method"], "starts": self._outcome["starts"]}
        return self._problem.settings(None, model=self.model, **search, **more)

    def _over(self, problem: Problem, theta: np.ndarray, loglik: np.ndarray, status: str) -> Self:
        return type(self)(problem, self._table, self._outcome | {"loglik": float(loglik[0, 0]), "status": status})

    def _write(self, stream: BinaryIO) -> None:
        with self._problem.writing(stream, "maximum", outcome=self._outcome) as file:
            hdf5.write_table(file, "estimates", self._table.reset_index())

    @classmethod
    def _read(cls, file: h5py.File) -> Self:
        table = hdf5.read_table(file, "estimates").set_index("parameter")
        return cls(Problem.read(file), table, hdf5.read_about(file)["outcome"])
