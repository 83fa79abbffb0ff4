"""A document as one self-contained HTML page, or as a fragment for a notebook."""

import base64
import io
import warnings
from functools import cache
from typing import Any

from gpu_garch.reporting.document import Document, Plot
from gpu_garch.reporting.text import cell_text, is_numeric, printable


@cache
def _templates() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gpu_garch.reporting"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(cell=cell_text, printable=printable, numeric=is_numeric)
    return environment


def _image(plot: Plot) -> str:
    """A PNG has the same size however long the series is, and can hold no script."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption has the name in the reader's own fonts
        plot.draw().savefig(stream := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def as_page(document: Document) -> str:
    images = [(plot.title, _image(plot)) for plot in document.plots]
    return _templates().get_template("page.html").render(document=document, images=images)


def as_fragment(document: Document) -> str:
    return _templates().get_template("fragment.html").render(document=document)
