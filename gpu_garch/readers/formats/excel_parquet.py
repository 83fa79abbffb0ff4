"""Reads the formats whose cells have types (Excel, Parquet and Stata), each through its own library."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from gpu_garch.errors import InputError, listed, one_of, quoted
from gpu_garch.model import limits
from gpu_garch.readers.formats.cells import TypedCells, cell_text, typed_texts
from gpu_garch.readers.formats.grid import CELL_BYTES, FIRST_ROWS, Body, Grid, check_rows, from_typed
from gpu_garch.readers.formats.sources import Content, check_size
from gpu_garch.readers.parsing.numbers import looks_like_number

Rows = Iterable[Iterable[Any]]
MIN_ON_A_SHEET = 11
"""A sheet with fewer rows of numbers is taken for a cover or for notes."""


def _choose_sheet(name: str, titles: list[str], rows_of: Callable[[str], Rows], sheet: str | None) -> Grid:
    """The sheet that was named, or else the only one with data."""
    best: Grid | None = None
    filled: list[str] = []
    if sheet is not None:
        titles = [one_of("sheet", sheet, titles)]
    for title in titles:
        grid = from_typed(rows_of(title), name, f"sheet {quoted(title)}")
        if sum(any(map(looks_like_number, row)) for row in grid.rows[:100]) >= MIN_ON_A_SHEET:
            best, filled = grid, [*filled, title]
        elif not filled and (best is None or len(grid.rows) > len(best.rows)):
            best = grid
    if len(filled) > 1:
        raise InputError(f"{name} has data on the sheets {listed(filled)}. Choose one with sheet (--sheet).")
    return best or Grid([], [])


def xlsx(content: Content, sheet: str | None) -> Grid:
    import openpyxl

    def rows_of(title: str) -> Rows:
        book[title].reset_dimensions()  # some writers record the wrong size
        return book[title].iter_rows(values_only=True)

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content.data), read_only=True, data_only=True, keep_links=False)
        return _choose_sheet(content.name, [page.title for page in book.worksheets], rows_of, sheet)


def xls(content: Content, sheet: str | None) -> Grid:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows_of(title: str) -> Rows:
        yield from (map(value, row) for row in book.sheet_by_name(title).get_rows())
        book.unload_sheet(title)

    if "EncryptedPackage".encode("utf-16-le") in content.data:
        raise InputError(f"{content.name} is an encrypted workbook. Save it without a password.")
    book = xlrd.open_workbook(file_contents=content.data, logfile=io.StringIO(), on_demand=True, ragged_rows=True)
    return _choose_sheet(content.name, book.sheet_names(), rows_of, sheet)


def parquet(content: Content) -> Grid:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(content.data))
    unpacked = sum(file.metadata.row_group(k).total_byte_size for k in range(file.metadata.num_row_groups))
    check_size(content.name, max(unpacked, CELL_BYTES * file.metadata.num_rows * file.metadata.num_columns))
    check_rows(content.name, file.metadata.num_rows)
    table = file.read()
    names = [re.sub(r"^__index_level_\d+__$", "index", name) for name in table.column_names]
    rows = [
        list(map(cell_text, names)),
        *map(list, zip(*(typed_texts(column[:FIRST_ROWS]) for column in table.columns))),
    ]
    top = Grid(rows, list(range(1, len(rows) + 1)), has_header=True)
    may_be_clean = len(table) >= FIRST_ROWS and table.nbytes <= limits.MAX_FILE_BYTES
    if may_be_clean and (grid := top.with_body(Body(1, list(map(TypedCells, table.columns)), len(table)))):
        return grid
    return from_typed([names, *zip(*map(typed_texts, table.columns))], content.name)._replace(has_header=True)


def stata(content: Content) -> Grid:
    def rows(chunks: Iterable[pd.DataFrame]) -> Iterator[Iterable[Any]]:
        for number, chunk in enumerate(chunks):
            if number == 0:
                yield chunk.columns
            yield from chunk.itertuples(index=False)

    # Its warnings are about the order of categories and the encoding of labels.
    with warnings.catch_warnings(action="ignore"), pd.read_stata(io.BytesIO(content.data), chunksize=20_000) as chunks:
        return from_typed(rows(chunks), content.name)._replace(has_header=True)
