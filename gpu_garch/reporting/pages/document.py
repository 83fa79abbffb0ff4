"""The document that describes a result, as terminal text, a notebook's fragment or a self-contained page."""

import base64
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

import pandas as pd

from gpu_garch.reporting.doubts import Doubts, as_table, lead
from gpu_garch.reporting.text import Cell, as_text, cell_text, is_numeric, printable
from gpu_garch.statuses import OK
from gpu_garch.version import __version__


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
    """The tables and plots that only the page shows, after the sections."""
    settings: dict[str, Any] = field(default_factory=dict)
    findings: Sequence[str] = ()
    """What a reader should conclude, in plain sentences. They come before the status."""
    data: str = ""
    """Names the data's files and dates."""
    command: str = ""
    """The command or call that repeats the result."""
    table: pd.DataFrame | None = None
    """The table for other programs, if the result is itself a table with fewer columns."""
    doubts: Doubts = field(default_factory=dict)
    sheets: Callable[[], dict[str, pd.DataFrame]] | None = None
    """Gives the tables of its workbook by name, if that has more than the one."""
    paper: Callable[[], Sequence[Section]] | None = None
    """Gives its tables as a paper would print them, if those are not its `sections`."""

    @property
    def opening(self) -> list[str]:
        """The findings, after any material doubts about them."""
        return [*lead(self.doubts), *self.findings]

    @property
    def tone(self) -> str:
        """The colour of the page's banner, which is never green over a doubt."""
        if not self.good or any(self.doubts.values()):
            return ""
        return "doubted" if self.doubts else "passed"

    @property
    def doubts_section(self) -> Section:
        table = as_table(self.doubts).sort_values("material", ascending=False, kind="stable").drop(columns="message")
        table["material"] = table["material"].map({True: Cell("yes", "bad"), False: "no"})
        note = "A material doubt could move a forecast by about 10% or more. The warnings below say what was found."
        return Section("Doubts", table.rename(columns={"first": "from", "last": "to"}), note)

    def text(self, warnings: bool = True) -> str:
        opening = [self.title, *(["", *self.opening, ""] if self.opening else []), self.status]
        parts = ["\n".join(map(_wrapped, opening))]
        for title, table, note in self.sections:
            parts += ["\n".join(filter(None, [_wrapped(title), as_text(table)])), _wrapped(note)]
        parts += [_wrapped(f"Warning: {warning}") for warning in self.warnings if warnings]
        return "\n\n".join(filter(None, parts))


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 100, break_long_words=False, break_on_hyphens=False)


class Picture(NamedTuple):
    """A plot as PNG images. A PNG has the same size however long the series is, and can hold no script."""

    title: str
    note: str
    wide: str
    narrow: str
    """The plot laid out again for a phone, where the wide one's text would be too small."""


def _tone(value: Any, column: str) -> str:
    if isinstance(value, Cell):
        return value.tone
    if column != "status":
        return ""
    return "good" if value == OK else "bad"


@cache
def _templates() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gpu_garch.reporting.pages"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(cell=cell_text, printable=printable, numeric=is_numeric, tone=_tone)
    return environment


def _picture(plot: Plot) -> Picture:
    figure = plot.draw()
    images = (figure.png(), figure.narrowed().png())
    wide, narrow = ("data:image/png;base64," + base64.b64encode(image).decode() for image in images)
    return Picture(plot.title, plot.note, wide, narrow)


def as_page(document: Document) -> str:
    parts = [_picture(part) if isinstance(part, Plot) else part for part in document.page]
    made = f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}, by gpu-garch {__version__}"
    return _templates().get_template("page.html").render(document=document, parts=parts, made=made)


def as_fragment(document: Document) -> str:
    return _templates().get_template("fragment.html").render(document=document)
