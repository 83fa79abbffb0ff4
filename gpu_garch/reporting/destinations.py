"""Where a command's results go: standard output, or a file that is checked before the work."""

import sys
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from gpu_garch.data.provenance import origin_of
from gpu_garch.files import as_path, check_writable, creating
from gpu_garch.reporting import text
from gpu_garch.reporting.labels import in_words
from gpu_garch.reporting.pages.document import Document
from gpu_garch.reporting.tables.export import WRITERS


class Documented(Protocol):
    def _document(self, whole: bool) -> Document: ...


def document_of(result: Documented) -> Document:
    return result._document(whole=False)


def print_table(table: pd.DataFrame, format_: str) -> None:
    if format_ != "table":  # for a program, whatever the console's code page
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    print({"table": _for_a_reader, "csv": text.as_csv, "json": text.as_json}[format_](table), flush=True)


def _for_a_reader(table: pd.DataFrame) -> str:
    return text.as_text(in_words(table))


def turned(table: pd.DataFrame, returns: Any) -> str:
    """A table about the series in `returns`, with a column for each."""
    labels = {name: label for name, label in origin_of(returns).get("labels", {}).items() if label}
    return text.as_text(in_words(table).rename(labels).T.rename_axis("").reset_index())


def check_destination(path: str, force: bool) -> None:
    check_writable(as_path(path), force)


def names_table(path: Any) -> bool:
    return Path(path).suffix.lower() in WRITERS


def write_table(table: pd.DataFrame, path: str, force: bool) -> None:
    with creating(path, force) as stream:
        WRITERS[Path(path).suffix.lower()](table, stream)
