"""Formats text for terminals and spreadsheets, so that names cannot act as markup, escape codes or formulas."""

import io
import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpu_garch.data.series import day_text

_FIGURE = re.compile(r"([-+]|<\.)?\d[^a-z]*(e.*| to .*)?|n/a|")
"""Matches a number, a range of two, or nothing."""


@dataclass(frozen=True)
class Cell:
    """Text that a page colours."""

    text: str
    tone: str
    """It is "good", "doubtful" or "bad"."""

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Code:
    """Text whose lines and indents a page keeps."""

    text: str

    @property
    def lines(self) -> list[str]:
        return self.text.expandtabs(4).splitlines()

    def __str__(self) -> str:
        return self.text


def printable(text: Any) -> str:
    """The text, with every control character written out as its escape."""
    if (text := str(text)).isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _number_text(value: float) -> str:
    if 10_000 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    if value.is_integer():
        return f"{value:.0f}"
    return f"{value:.2f}" if 100 <= abs(value) < 1e15 else f"{value:#.4g}"


def cell_text(value: Any) -> str:
    if pd.isna(value):
        return "n/a"
    if isinstance(value, float):
        return _number_text(value)
    return day_text(value) if isinstance(value, pd.Timestamp) else printable(value)


def money_text(amount: float, position: float) -> str:
    """Format an amount of money, with cents only if the position is small."""
    return f"{amount:z,.0f}" if position >= 10_000 else f"{amount:z,.2f}"


def shared_format(amounts: Any) -> Callable[[float], str]:
    """One format for amounts that stand together, such as a column of money. The largest shows four digits or more."""
    sizes = np.abs(np.asarray(amounts, float))
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    decimals = 0 if largest >= 1000 else max(2, 3 - math.floor(math.log10(largest)))
    form = f"z,.{decimals}f" if 1e-6 <= largest < 1e15 else ".3e"
    return lambda amount: "n/a" if pd.isna(amount) else format(amount, form)


def in_one_format(table: pd.DataFrame, *names: str) -> pd.DataFrame:
    """The table with these columns as text, in a format that they share. A name that it lacks is passed over."""
    columns = table.filter(names)
    return table.assign(**columns.map(shared_format(columns)))


def in_full(values: pd.Series) -> pd.Series:
    """A column of the user's own numbers, such as prices, with the fewest decimals that show seven digits of each."""
    known = values.dropna().astype(float)
    decimals = next((count for count in range(10) if np.allclose(known.round(count), known, 2e-7, 0)), 10)
    return values.map(f"{{:z,.{decimals}f}}".format, na_action="ignore")


def _to_digits_of(error: float, value: float) -> str:
    """A number, as far as the second digit of its error."""
    if (decimals := max(0, 1 - math.floor(math.log10(error)))) <= 6:
        return f"{value:.{decimals}f}"
    return f"{value:.{max(0, decimals + math.floor(math.log10(abs(value) or error)))}e}"


def with_error(value: float, error: float) -> str:
    """An estimate, with its standard deviation or error in brackets if it has one."""
    if not 0 < error < math.inf:
        return "n/a" if math.isnan(value) else f"{value:.4g}"
    return f"{_to_digits_of(error, value)} ({_to_digits_of(error, error)})"


def interval_text(low: float, high: float, error: float) -> str:
    return f"{_to_digits_of(error, low)} to {_to_digits_of(error, high)}" if 0 < error < math.inf else ""


def without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the columns that have nothing to say."""
    return table.loc[:, ~(table.isna() | table.eq("n/a") | table.eq("")).all()]


def is_figure(text: str) -> bool:
    return bool(_FIGURE.fullmatch(text))


def is_numeric(column: pd.Series) -> bool:
    """Whether a column holds figures, and so is aligned on the right."""
    return column.dtype.kind in "iuf" or all(is_figure(cell_text(value)) for value in column)


def as_text(table: pd.DataFrame) -> str:
    """Format a table in aligned columns, never wrapped or cut. A newline in a heading starts its second row."""
    from rich.cells import cell_len

    depth = max(str(name).count("\n") for name in table.columns) + 1
    columns = []
    for name, values in table.items():
        heading = [*[""] * depth, *map(printable, str(name).split("\n"))][-depth:]
        cells = list(map(cell_text, values))
        width, right = max(map(cell_len, heading + cells)), is_numeric(values)
        gaps = [(cell, " " * (width - cell_len(cell))) for cell in [*heading, "-" * width, *cells]]
        columns.append([gap + cell if right else cell + gap for cell, gap in gaps])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns))


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(value)


def as_csv(table: pd.DataFrame) -> str:
    """Format a table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    table = table.apply(lambda column: column.map(_inert) if column.dtype.kind == "O" else column)
    table.rename(columns=_inert).to_csv(stream := io.StringIO(), index=False, lineterminator="\n")
    return stream.getvalue().removesuffix("\n")


def _json_value(value: Any) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return day_text(value) if isinstance(value, pd.Timestamp) else value


def as_json(table: pd.DataFrame) -> str:
    rows = [{name: _json_value(value) for name, value in row.items()} for row in table.to_dict("records")]
    return json.dumps(rows, indent=1)
