"""A document as one self-contained HTML page, or as a fragment for a notebook."""

import base64
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

from gpu_garch.reporting.pages.document import Document, Plot
from gpu_garch.reporting.text import Cell, cell_text, is_numeric, printable
from gpu_garch.statuses import OK
from gpu_garch.version import __version__


class Picture(NamedTuple):
    """A PNG has the same size however long the series is, and can hold no script."""

    title: str
    note: str
    wide: str
    narrow: str
    """Laid out again for a phone, where the wide one's text would be too small."""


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
