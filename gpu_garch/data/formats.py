"""From a file of any format to the grid of the table that is wanted."""

from gpu_garch.data import delimited, typed
from gpu_garch.data.grids import Grid
from gpu_garch.data.sources import Content
from gpu_garch.model.errors import InputError


def to_grid(content: Content, encoding: str | None, separator: str | None, sheet: str | None) -> Grid:
    for option, value, suits in (
        ("encoding", encoding, "text"),
        ("separator", separator, "text"),
        ("sheet", sheet, "xlsx"),
    ):
        if value is not None and content.format != suits:
            raise InputError(f"{option} (--{option}) is for {suits} files, and {content.name} is {content.format}.")
    if content.format == "text":
        return delimited.split(content.name, *delimited.decode(content, encoding), separator)
    try:
        return typed.workbook(content, sheet) if content.format == "xlsx" else typed.parquet(content)
    except InputError:
        raise
    except Exception as error:  # the two libraries raise many kinds for a damaged file
        raise InputError(
            f"{content.name} cannot be read as {content.format}: {error}. Save or download it again."
        ) from None
