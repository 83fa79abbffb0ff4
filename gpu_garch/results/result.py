"""The base classes of all results, which print them, show them in a notebook, and write them as a page or a file."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, BinaryIO

from gpu_garch.arguments.types import File
from gpu_garch.files import creating
from gpu_garch.reporting.pages.document import Document, as_fragment, as_page
from gpu_garch.reporting.tables.export import names_table


def write_page(document: Document, path: Any, force: bool) -> None:
    with creating(path, force) as stream:
        stream.write(as_page(document).encode())


class Displayable(ABC):
    @abstractmethod
    def _document(self, whole: bool) -> Document:
        """Describe the result. With `whole`, include what only the page shows."""

    def report(self, path: File, *, force: bool = False) -> None:
        """Write one self-contained HTML page. An existing file is replaced only with `force`."""
        write_page(self._document(whole=True), path, force)

    def __repr__(self) -> str:
        return self._document(whole=False).text()

    def _repr_html_(self) -> str:
        return as_fragment(self._document(whole=False))


class Result(Displayable):
    @abstractmethod
    def _write(self, stream: BinaryIO) -> None: ...

    def save(self, path: File, *, force: bool = False) -> None:
        """Write an HDF5 file that `load` reads. An existing file is replaced only with `force`."""
        with creating(path, force) as stream:
            self._write(stream)
        warn_if_misnamed(path)


def warn_if_misnamed(path: Any) -> None:
    if names_table(path):
        warnings.warn(
            f"{path} is an HDF5 file, whatever its name says. For a table, use pandas, as in summary().to_csv(path).",
            stacklevel=3,
        )
