"""Sends a table to standard output, or to a CSV, Parquet, Excel or LaTeX file."""

import math
import re
import sys
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import pandas as pd

from gpu_garch.data.provenance import origin_of
from gpu_garch.errors import InputError
from gpu_garch.files import as_path, check_not_input, check_writable, creating, is_sqlite
from gpu_garch.reporting import text
from gpu_garch.reporting.doubts import Doubts, as_table, in_brief
from gpu_garch.reporting.labels import in_words
from gpu_garch.reporting.pages.document import Document, Section
from gpu_garch.reporting.tables.latex import as_latex, document_latex
from gpu_garch.reporting.text import as_csv, printable

SHEET_ROWS = 1_048_575
"""The most rows below a sheet's header. A longer table goes on in further sheets."""
LONGEST_TITLE, WIDEST = 28, 120
"""In letters: a sheet's name, with room for a number after it, and a column."""


class Documented(Protocol):
    def _document(self, whole: bool) -> Document: ...

    @property
    def _doubts(self) -> Doubts: ...


def _write_csv(table: pd.DataFrame, result: Documented, stream: BinaryIO) -> None:
    stream.write(f"{as_csv(table)}\n".encode())


def _write_parquet(table: pd.DataFrame, result: Documented, stream: BinaryIO) -> None:
    try:
        table.to_parquet(stream, index=False)
    except ImportError:
        raise InputError("Writing Parquet needs pyarrow. Install it, or write CSV.") from None


def _write_workbook(table: pd.DataFrame, result: Documented, stream: BinaryIO) -> None:
    """The table, or the result's own sheets, and then a sheet each for any doubts and warnings."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any, number_format: str = "") -> Any:
        if pd.isna(value):
            return None
        if isinstance(value, pd.Timestamp) and value.tz is None and value.year >= 1900:
            return value.date() if value == value.normalize() else value
        if isinstance(value, int | float) and math.isfinite(value):
            if number_format:
                value = WriteOnlyCell(sheet, value)
                value.number_format = number_format
            return value
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"  # never a formula or an error code
        return text

    book = Workbook(write_only=True)
    document = document_of(result)
    sheets = [(None, table[first : first + SHEET_ROWS]) for first in range(0, max(len(table), 1), SHEET_ROWS)]
    notes = {"Doubts": as_table(document.doubts), "Warnings": pd.DataFrame({"warning": document.warnings})}
    tables = document.sheets().items() if document.sheets else sheets
    for title, part in (*tables, *((title, part) for title, part in notes.items() if len(part))):
        sheet = book.create_sheet(title and re.sub(r"[][\\/?*:']", " ", printable(title))[:LONGEST_TITLE])
        sheet.freeze_panes = "A2"
        formats = [_number_format(column) if document.sheets else "" for _, column in part.items()]
        for place, (name, column) in enumerate(part.head(200).items()):
            width = max(len(str(name)), *(len(text.cell_text(value)) for value in column), 8)
            sheet.column_dimensions[get_column_letter(place + 1)].width = min(width, WIDEST) + 3
        headings = [cell(sheet, str(name)) for name in part.columns]
        for heading, kind in zip(headings, part.dtypes):
            heading.font, heading.alignment = Font(bold=True), Alignment("right" if kind.kind in "iufbM" else "left")
        sheet.append(headings)
        for row in part.to_dict("split")["data"]:
            sheet.append([cell(sheet, *pair) for pair in zip(row, formats)])
    book.save(stream)


def _number_format(column: pd.Series) -> str:
    """How a column of a report's numbers is shown. Its cells keep every digit."""
    if column.dtype.kind != "f" or column.name in ("level", "quantity", "price"):
        return ""
    if column.name in ("share", "move"):
        return "0.0%"
    return "#,##0_)" if column.abs().max() >= 1000 else "#,##0.00_)"


LATEX = ".tex"
WRITERS = {".csv": _write_csv, ".parquet": _write_parquet, ".xlsx": _write_workbook}


def document_of(result: Documented, **options: Any) -> Document:
    return result._document(whole=False, **options)


def _print_for_a_program(content: str) -> None:
    """Print in UTF-8, whatever the console's code page."""
    sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    print(content, flush=True)


def print_table(table: pd.DataFrame, format_: str) -> None:
    if format_ == "table":
        print(text.as_text(_for_a_reader(table)), flush=True)
    else:
        _print_for_a_program({"csv": text.as_csv, "json": text.as_json, "latex": _as_latex}[format_](table))


def _as_latex(table: pd.DataFrame) -> str:
    return as_latex([Section("", _for_a_reader(table))])


def print_latex(document: Document) -> None:
    _print_for_a_program(document_latex(document))


def _for_a_reader(table: pd.DataFrame) -> pd.DataFrame:
    if {"series", "target"} <= set(table) and table[
        "series"
    ].nunique() == 1:  # a backtest's forecasts, which may be money
        table = text.in_one_format(table, "realized", "volatility", "VaR", "ES")
    levels = {"level": table["level"].map("{:g}".format)} if table.dtypes.get("level") == "float64" else {}
    return in_words(table.assign(**levels))


def turned(table: pd.DataFrame, returns: Any) -> str:
    """Format a table about the series in `returns`, transposed so that each series has a column."""
    labels = {name: label for name, label in origin_of(returns).get("labels", {}).items() if label}
    return text.as_text(in_words(table).rename(labels).T.rename_axis("").reset_index())


def check_destination(path: str, force: bool) -> None:
    check_writable(as_path(path), force)


def names_table(path: Any) -> bool:
    return Path(path).suffix.lower() in WRITERS or names_latex(path)


def names_latex(path: Any) -> bool:
    return Path(path).suffix.lower() == LATEX


def names_ledger(path: str) -> bool:
    return is_sqlite(Path(path).expanduser())


def check_apart(path: str, inputs: list[Any], may_be_saved: bool) -> None:
    import h5py

    if not (may_be_saved and not names_table(path) and h5py.is_hdf5(path)):
        check_not_input(as_path(path), inputs)


def with_doubts(table: pd.DataFrame, result: Documented) -> pd.DataFrame:
    """Give a table that is not of forecasts their column `doubts` too, if its result has any."""
    if "doubts" in table or not (doubts := result._doubts):
        return table
    return table.assign(doubts=in_brief(doubts))


def write_latex(document: Document, table: pd.DataFrame | None, path: str, force: bool) -> None:
    """Write a result's own tables, or else one plain table."""
    with creating(path, force) as stream:
        stream.write(f"{document_latex(document, None if table is None else _for_a_reader(table))}\n".encode())


def write_table(table: pd.DataFrame, result: Documented, path: str, force: bool) -> None:
    with creating(path, force) as stream:
        WRITERS[Path(path).suffix.lower()](with_doubts(table, result), result, stream)
