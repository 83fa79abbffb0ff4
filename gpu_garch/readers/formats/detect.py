"""Chooses the reader for a file's format, and returns the grid of the table that is wanted."""

from gpu_garch.errors import InputError
from gpu_garch.readers.formats import csv, excel_parquet, grid, json
from gpu_garch.readers.formats.grid import Grid
from gpu_garch.readers.formats.sources import Content

WORKBOOKS = {"xlsx": excel_parquet.xlsx, "xls": excel_parquet.xls}
SINGLE_TABLES = {"parquet": excel_parquet.parquet, "Stata": excel_parquet.stata}


def to_grid(
    content: Content, encoding: str | None, separator: str | None, sheet: str | None, whole: bool = False
) -> Grid:
    """With `whole`, a text file of several tables is one grid."""
    name = content.name
    if content.format != "text":
        _refuse_unused(name, content.format, encoding=encoding, separator=separator)
        return _typed(content, sheet)
    text, note = csv.decode(content, encoding)
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if json.is_json(text):
        _refuse_unused(name, "JSON", separator=separator)
        return grid.choose(name, json.tables(name, text), sheet)
    cells = csv.split(name, text, note, separator)
    return grid.choose(name, [("", cells)] if whole else grid.titled_tables(cells), sheet)


def _refuse_unused(name: str, format_: str, **options: str | None) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{option} (--{option}) is for text files, and {name} is {format_}.")


def _typed(content: Content, sheet: str | None) -> Grid:
    try:
        if content.format in WORKBOOKS:
            return WORKBOOKS[content.format](content, sheet)
        return grid.choose(content.name, [("", SINGLE_TABLES[content.format](content))], sheet)
    except InputError:
        raise
    except ImportError as error:
        cause = f"its reader is missing or does not load ({error})"
        raise InputError(f"{content.name} is {content.format}, and {cause}. Install that, or save it as CSV.") from None
    except Exception as error:  # the libraries raise many kinds for a damaged file
        cause = str(error) or type(error).__name__
        raise InputError(
            f"{content.name} cannot be read as {content.format}: {cause}. Save or download it again."
        ) from None
