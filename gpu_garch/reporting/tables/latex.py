"""Writes tables as LaTeX that needs only the package booktabs. Every character of a user's text stays text.

A table that is too wide or too long for a page is cut into several, each with the columns that name its rows.
"""

import re
import unicodedata
from collections.abc import Sequence
from itertools import product, takewhile

import pandas as pd

from gpu_garch.reporting.doubts import lead
from gpu_garch.reporting.pages.document import Document, Section
from gpu_garch.reporting.text import cell_text, is_figure, printable

GREEK = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθικμνξπρστυφχψω"} | {"λ": "lambda"}
SYMBOLS = {
    **{letter: f"\\{letter}" for letter in "#$%&_{}"},
    **{letter: f"${letter}$" for letter in "<>|"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # after a line break they would be its options
    **{letter: f"$\\{name}$" for letter, name in GREEK.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    "²": r"\textsuperscript{2}",
}
PLAIN_BEYOND_ASCII = "ßæÆøØœŒłŁ£€¥°·–—‘’“”"
ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"
NUMBER = re.compile(r"(?<![\w.:-])(-?)(\d[\d,]*\.?\d*)(?:e([-+]\d+))?(?![\w-])")
ROW_NAMES = ("series", "model", "parameter", "level", "VaR", "horizon", "origin", "target", "after", "sweep")
LINE_POINTS, LETTER_POINTS, GAP_POINTS = 400.0, 4.0, 6.0
"""The widest table, which a page with usual margins holds, a typical letter's width, and the gap between columns."""
LONGEST_CELL, MAX_ROWS, MAX_WAITING = 32, 45, 12
"""Longer text is wrapped, and a longer table is cut. LaTeX can hold only a few dozen tables that wait for a page."""


def _letter(letter: str) -> str:
    parts = unicodedata.normalize("NFD", letter)
    is_accented = letter < "\u0180" and len(parts) == 2 and parts[0].isascii() and parts[1] in ACCENTS
    if letter in SYMBOLS or letter.isascii() or letter in PLAIN_BEYOND_ASCII or is_accented:
        return SYMBOLS.get(letter, letter)
    # pdfLaTeX would stop at any other, so it shows the code point. XeLaTeX and LuaLaTeX show the letter.
    return rf"\ifdefined\Umathchar{{}}{letter}\else{{[U+{ord(letter):04X}]}}\fi{{}}"


def escaped(text: object) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_letter, printable(text))))


def _figure(text: str) -> str:
    """A cell of numbers, with true minus signs and powers of ten."""

    def written(match: re.Match[str]) -> str:
        power = rf"$\times10^{{{int(match[3])}}}$" if match[3] else ""
        return ("$-$" if match[1] else "") + match[2] + power

    return NUMBER.sub(written, escaped(text.strip()))


def _parameter(name: str) -> str:
    stem, _, suffix = name.partition("_")
    if stem not in GREEK.values():
        return escaped(name)
    return f"$\\{stem}$" + (rf"\textsubscript{{{escaped(suffix)}}}" if suffix else "")


class Column:
    def __init__(self, name: str, values: pd.Series) -> None:
        texts = [cell_text(value) for value in values]
        self.heading, longest = name.split("\n"), max(map(len, texts), default=0)
        has_figures = name not in ROW_NAMES[:3] and any(text and is_figure(text) for text in texts)
        self.cells = list(map(_parameter if name == "parameter" else _figure if has_figures else escaped, texts))
        self.points = GAP_POINTS + LETTER_POINTS * max(min(longest, LONGEST_CELL), *map(len, self.heading))
        self.form = f"p{{{self.points:.0f}pt}}" if longest > LONGEST_CELL else "r" if has_figures else "l"


def _side_by_side(table: pd.DataFrame) -> list[list[Column]]:
    """The fewest even groups of columns that each fit on a line."""
    columns = [Column(str(name), values) for name, values in table.items()]
    naming = takewhile(ROW_NAMES.__contains__, table.columns[:-1])
    keys = columns[: min(max(len(list(naming)), 1), 4)]
    others, room = columns[len(keys) :], LINE_POINTS - sum(column.points for column in keys)
    for count in range(1, len(others) + 2):
        groups = [others[k * len(others) // count : (k + 1) * len(others) // count] for k in range(count)]
        if all(len(group) < 2 or sum(column.points for column in group) <= room for group in groups):
            break
    return [keys + group for group in groups]


def _line(cells: Sequence[str]) -> str:
    """A row with nothing in it stands for a rule."""
    return " & ".join(cells) + r" \\" if any(cells) else r"\midrule"


def _table(columns: Sequence[Column], rows: slice, caption: str, note: str) -> str:
    depth = max(len(column.heading) for column in columns)
    headings = zip(*([""] * (depth - len(column.heading)) + list(map(escaped, column.heading)) for column in columns))
    body = list(zip(*(column.cells[rows] for column in columns)))
    if columns[0].heading == ["parameter"]:  # leave out a parameter that none of this part's models has
        body = [cells for cells in body if any(cells[1:]) or not cells[0]]
    lines = [
        r"\begin{table}[htbp]",
        r"\centering",
        *([rf"\caption{{{escaped(caption)}}}", r"\smallskip"] if caption else []),
        rf"\footnotesize\setlength{{\tabcolsep}}{{{GAP_POINTS / 2:g}pt}}",
        r"\makebox[\linewidth]{%",
        rf"\begin{{tabular}}{{{''.join(column.form for column in columns)}}}",
        r"\toprule",
        *(_line(cells) for cells in headings if any(cells)),
        r"\midrule",
        *map(_line, body),
        r"\bottomrule",
        r"\end{tabular}}",
        *([rf"\par\smallskip\parbox{{\linewidth}}{{{escaped(note)}}}"] if note else []),
        r"\end{table}",
    ]
    return "\n".join(lines)


def as_latex(sections: Sequence[Section]) -> str:
    """Each section's title is its caption."""
    tables: list[str] = []
    for title, table, note in sections:
        parts = list(product(_side_by_side(table), range(0, max(len(table), 1), MAX_ROWS)))
        for number, (columns, first) in enumerate(parts, 1):
            caption = f"{title} (part {number} of {len(parts)})".strip() if len(parts) > 1 else title
            text = _table(columns, slice(first, first + MAX_ROWS), caption, note if number == len(parts) else "")
            tables.append(text + ("\n\\clearpage" if len(tables) % MAX_WAITING == MAX_WAITING - 1 else ""))
    return "\n\n".join([r"% These tables need \usepackage{booktabs}.", *tables])


def document_latex(document: Document, table: pd.DataFrame | None = None) -> str:
    """A result's tables, or one plain `table` in their place. Under the first stands its status, if that matters."""
    sections = [Section("", table)] if table is not None else document.paper() if document.paper else document.sections
    titled = [part._replace(title=". ".join(filter(None, [document.title, part.title]))) for part in sections]
    cautions = [*lead(document.doubts), *([] if document.good and document.paper else [document.status])]
    first = [part._replace(note=" ".join(filter(None, [*cautions, part.note]))) for part in titled[:1]]
    comments = [document.status, *(f"Warning: {text}" for text in document.warnings)]
    return "\n".join([*(f"% {escaped(text)}" for text in comments), as_latex([*first, *titled[1:]])])
