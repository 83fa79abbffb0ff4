"""A table as a file for other programs: CSV, Parquet or a workbook."""

import math
from typing import Any, BinaryIO

import pandas as pd

from gpu_garch.reporting.text import as_csv, printable

SHEET_ROWS = 1_048_575
"""Below the header. A longer table goes on in further sheets."""


def _write_csv(table: pd.DataFrame, stream: BinaryIO) -> None:
    stream.write(f"{as_csv(table)}\n".encode())


def _write_parquet(table: pd.DataFrame, stream: BinaryIO) -> None:
    table.to_parquet(stream, index=False)


def _write_workbook(table: pd.DataFrame, stream: BinaryIO) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def cell(sheet: Any, value: Any) -> Any:
        if pd.isna(value):
            return None
        if isinstance(value, pd.Timestamp) and value.tz is None and value.year >= 1900:
            return value.date() if value == value.normalize() else value
        if isinstance(value, int | float) and math.isfinite(value):
            return value
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"  # never a formula or an error code
        return text

    book = Workbook(write_only=True)
    for first in range(0, max(len(table), 1), SHEET_ROWS):
        sheet = book.create_sheet()
        sheet.freeze_panes = "A2"
        rows = table[first : first + SHEET_ROWS].to_dict("split")["data"]
        for row in (table.columns, *rows):
            sheet.append([cell(sheet, value) for value in row])
    book.save(stream)


WRITERS = {".csv": _write_csv, ".parquet": _write_parquet, ".xlsx": _write_workbook}
