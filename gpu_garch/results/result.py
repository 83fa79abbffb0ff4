"""The base classes of all results, which print them, show them in a notebook, and write them as a page or a file."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

import pandas as pd

from gpu_garch.arguments.types import File
from gpu_garch.data.series import ReturnSeries, files_of
from gpu_garch.files import as_path, creating
from gpu_garch.reporting.doubts import Doubts, as_table
from gpu_garch.reporting.pages.document import Document, as_fragment, as_page
from gpu_garch.reporting.tables.export import names_latex, names_table
from gpu_garch.reporting.tables.latex import document_latex

if TYPE_CHECKING:  # it brings numba, which `validate` does not need
    from gpu_garch.execution.problem import Problem


class Displayable(ABC):
    @abstractmethod
    def _document(self, whole: bool) -> Document:
        """Describe the result. With `whole`, include what only the page shows."""

    @property
    @abstractmethod
    def _doubts(self) -> Doubts: ...

    @property
    @abstractmethod
    def _series_list(self) -> Sequence[ReturnSeries]:
        """The series that it was made from."""

    @property
    def _inputs(self) -> list[str]:
        """The files that must not be written over."""
        return files_of(self._series_list)

    @property
    def doubts(self) -> pd.DataFrame:
        """A row for each doubt about the data: its kind, series, first and last day, `material`, and a message.

        It is material if it could move some forecast by about 10%. That forecast's status is then not "ok".
        """
        return as_table(self._doubts)

    def _report(self, path: Any, force: bool, **options: Any) -> None:
        is_latex = names_latex(as_path(path))
        document = self._document(whole=not is_latex, **options)
        with creating(path, force, self._inputs) as stream:
            stream.write((f"{document_latex(document)}\n" if is_latex else as_page(document)).encode())

    def report(self, path: File, *, force: bool = False) -> None:
        """Write one self-contained HTML page, or LaTeX tables if the name ends in .tex.

        An existing file is replaced only with `force`.
        """
        self._report(path, force)

    def __repr__(self) -> str:
        return self._document(whole=False).text()

    def _repr_html_(self) -> str:
        return as_fragment(self._document(whole=False))


class Result(Displayable):
    @abstractmethod
    def _write(self, stream: BinaryIO) -> None: ...

    def save(self, path: File, *, force: bool = False) -> None:
        """Write an HDF5 file that `load` reads. An existing file is replaced only with `force`."""
        with creating(path, force, self._inputs) as stream:
            self._write(stream)
        warn_if_misnamed(path)


class ProblemResult(Result):
    """A result about the one series of a `Problem`."""

    _problem: "Problem"
    status: str

    @property
    def _doubts(self) -> Doubts:
        return self._problem.doubts([self.status])

    @property
    def _series_list(self) -> Sequence[ReturnSeries]:
        return [self._problem.series]


def warn_if_misnamed(path: Any) -> None:
    if names_table(path):
        cure = "report(path)" if names_latex(path) else "pandas, as in summary().to_csv(path)"
        warnings.warn(f"{path} is an HDF5 file, whatever its name says. For a table, use {cure}.", stacklevel=3)
