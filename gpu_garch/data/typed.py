"""Reads the formats whose cells have types, each through its own library."""

import io
import re
import warnings

from gpu_garch.data.grids import CELL_BYTES, Grid, check_rows, from_typed
from gpu_garch.data.numbers import looks_like_number
from gpu_garch.data.sources import Content, check_size
from gpu_garch.model.errors import InputError, listed, one_of, quoted


def workbook(content: Content, sheet: str | None) -> Grid:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content.data), read_only=True, data_only=True, keep_links=False)
        grids = {}
        for page in book.worksheets if sheet is None else [book[one_of("sheet", sheet, book.sheetnames)]]:
            page.reset_dimensions()  # some writers record the wrong size
            grids[page.title] = from_typed(
                page.iter_rows(values_only=True), content.name, f"sheet {quoted(page.title)}"
            )
    filled = [
        title for title, grid in grids.items() if sum(any(map(looks_like_number, row)) for row in grid.rows[:100]) > 10
    ]
    if len(filled) > 1:
        raise InputError(f"{content.name} has data on the sheets {listed(filled)}. Choose one with sheet (--sheet).")
    return grids[filled[0]] if filled else max(grids.values(), key=lambda grid: len(grid.rows))


def parquet(content: Content) -> Grid:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content.data))
    unpacked = sum(file.metadata.row_group(k).total_byte_size for k in range(file.metadata.num_row_groups))
    check_size(content.name, max(unpacked, CELL_BYTES * file.metadata.num_rows * file.metadata.num_columns))
    check_rows(content.name, file.metadata.num_rows)
    table = file.read()
    names = [re.sub(r"^__index_level_\d+__$", "index", name) for name in table.column_names]
    return from_typed([names, *zip(*(column.to_pylist() for column in table.columns))], content.name)
