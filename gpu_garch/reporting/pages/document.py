"""What a result has to say, before it becomes terminal text, a notebook's table or a page."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from gpu_garch.reporting.text import as_text, printable


class Section(NamedTuple):
    title: str
    table: pd.DataFrame
    note: str = ""


class Plot(NamedTuple):
    title: str
    draw: Callable[[], Any]
    note: str = ""


@dataclass(frozen=True)
class Document:
    title: str
    status: str
    good: bool
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    page: Sequence[Section | Plot] = ()
    """What only the page shows, after the sections."""
    settings: dict[str, Any] = field(default_factory=dict)
    findings: Sequence[str] = ()
    """What a reader should conclude, in plain sentences. They come before the status."""
    data: str = ""
    """Its files and dates."""
    command: str = ""
    """That repeats it."""
    table: pd.DataFrame | None = None
    """For a program, where the result itself is a table with fewer columns."""

    def text(self, warnings: bool = True) -> str:
        opening = [self.title, *(["", *self.findings, ""] if self.findings else []), self.status]
        parts = ["\n".join(map(_wrapped, opening))]
        for title, table, note in self.sections:
            parts += ["\n".join(filter(None, [_wrapped(title), as_text(table)])), _wrapped(note)]
        parts += [_wrapped(f"Warning: {warning}") for warning in self.warnings if warnings]
        return "\n\n".join(filter(None, parts))


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 100, break_long_words=False, break_on_hyphens=False)
