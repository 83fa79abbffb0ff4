"""Splits a text file into cells, after working out its encoding and its separator."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from gpu_garch.data.column_kinds import KNOWN, plain
from gpu_garch.errors import InputError, quoted
from gpu_garch.model import limits
from gpu_garch.readers.formats.clean_csv import LONGEST_HEADER, clean_grid
from gpu_garch.readers.formats.grid import FIRST_ROWS, Grid, check_rows, is_value
from gpu_garch.readers.formats.sources import Content

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "gb18030", "cp932", "cp949", "cp950", "mac_roman", "cp850")
NO_SEPARATOR = "\x1f"
SEPARATORS = ("\t", ";", "|", ",", NO_SEPARATOR, " ")
"""The separators that are tried. The earlier one wins if two read a file equally well."""


def decode(content: Content, encoding: str | None) -> tuple[str, str]:
    """Returns the file's text, and a note if its encoding had to be guessed."""
    data = content.data
    marked = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    if marked is None and data[:400].count(0) > len(data[:400]) / 4:
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or marked or "utf-8"), ""
    except (UnicodeError, LookupError, ValueError) as error:
        if encoding or marked:
            raise InputError(
                f"{content.name} cannot be read as {encoding or marked}: {error}. Set encoding (--encoding)."
            ) from None
    page = _code_page(data)
    return data.decode(page, errors="replace"), f"text taken as {page}"


def _code_page(data: bytes) -> str:
    """Guess a legacy encoding.

    Digits are the same in all of them, so a wrong guess can garble a name but never a number.
    """
    lines = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 30))
    for page in CODE_PAGES:
        words = re.findall(r"[^\W\d_]+", lines.decode(page, errors="replace"))
        if any(not word.isascii() and plain(word) in KNOWN for word in words):
            return page
    western = lines.decode("cp1252", errors="replace")
    if not re.search("[^\x00-\x7f]{3}|\ufffd", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(lines, cp_isolation=list(CODE_PAGES)).best()
    return best.encoding if best else "cp1252"


def _lines(text: str) -> Iterator[str]:
    """Each line with its ending. They are found as they are asked for, since often only the first are wanted."""
    return (match[0] for match in re.finditer(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n", text))


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines = _lines(text)
    if separator == " ":
        lines = (re.sub(r"[ \t]+", " ", line.strip()) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield reader.line_num, cells


SAMPLE_CELLS = 3000
"""A wide table's separator is judged by fewer rows, which have about this many cells."""


def _fitness(text: str, separator: str) -> tuple[float, bool]:
    """Score a separator by the share of characters that land in numbers and dates, and by the header's width."""
    try:
        numbered = _rows(text, separator)
        rows = [row for _, row in islice(numbered, 10)]
        widest = max(map(len, rows), default=1)
        rows += [row for _, row in islice(numbered, min(290, max(10, SAMPLE_CELLS // widest)))]
    except csv.Error:
        return 0.0, False
    sizes = [
        (len(cell), is_value(cell))
        for row in rows[len(rows) // 2 :][: min(40, 1 + SAMPLE_CELLS // 4 // widest)]
        for cell in row
    ]
    share = sum(size for size, is_counted in sizes if is_counted) / max(sum(size for size, _ in sizes), 1)
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    return round(share, 2), any(len(row) == width and not any(map(is_value, row)) for row in rows)


def _fittest(text: str) -> str:
    """The first of the separators with the best score. None is tried after one that has a perfect score."""
    scores = {}
    for mark in (mark for mark in SEPARATORS if mark in text or mark == NO_SEPARATOR):
        scores[mark] = _fitness(text, mark)
        if scores[mark] == (1.0, True):
            break
    return max(scores, key=scores.__getitem__)


def _if_clean(text: str, blank: Grid) -> Grid | None:
    def lines_after(line: int) -> str:
        blank_end = len(text[-100:]) - len(text[-100:].rstrip("\r\n"))
        return text[sum(map(len, islice(_lines(text), line))) : len(text) - blank_end]

    top = list(islice(_rows(text, blank.separator), LONGEST_HEADER + FIRST_ROWS))
    return clean_grid(blank._replace(rows=[row for _, row in top], lines=[line for line, _ in top]), lines_after)


def split(name: str, text: str, note: str, separator: str | None) -> Grid:
    if "\x00" in text:
        raise InputError(f"{name} is not text, a workbook, Parquet or Stata. Save the data as one of those.")
    if text[:1000].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise InputError(
            f"{name} is a web page or XML. If it is a download, it may have failed; if not, save it as CSV."
        )
    if len(text) > limits.MAX_DAYS:  # a shorter text cannot have too many rows
        check_rows(name, max(text.count("\n"), text.count("\r")))
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = {"tab": "\t", "\\t": "\t", "space": " ", "none": NO_SEPARATOR}.get(separator or "", separator)
    if separator is None:
        separator = _fittest(text[:200_000])
    if not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n':
        raise InputError(f'separator is {quoted(separator)}, and must be one character, "tab", "space" or "none".')
    blank = Grid([], [], separator, note, not text.endswith(("\n", "\r")))
    try:
        if grid := _if_clean(text, blank):
            return grid
        numbered = list(_rows(text, separator))
    except csv.Error as error:
        raise InputError(
            f"{name} cannot be split into cells: {error}. Look for a quote that is never closed."
        ) from None
    # A legal notice may fill the last rows, in one quoted cell of many lines.
    is_notice = text.count('"') % 2 == 0
    for line, row in reversed(numbered):
        is_notice &= sum(map(bool, row)) == 1 and not is_value(re.split(r"[,;|\s]", row[0])[0])
        if not is_notice and any(cell.count("\n") + cell.count("\r") > 4 for cell in row if len(cell) > 40):
            raise InputError(
                f"{name}, line {line}: a cell runs over many lines. Look above it for a quote that is never closed."
            )
    lines, rows = [line for line, _ in numbered], [row for _, row in numbered]
    rows = _spaces_as_tabs(rows) if separator == "\t" else rows
    return blank._replace(rows=rows, lines=lines)


def _spaces_as_tabs(rows: list[list[str]]) -> list[list[str]]:
    """An editor can turn a tab into spaces. They are taken for one where that gives a short row the usual width."""
    usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0

    def mended(row: list[str]) -> list[str]:
        pieces = [piece for cell in row for piece in ([cell] if not cell or is_value(cell) else cell.split())]
        return pieces if len(pieces) == usual and any(map(is_value, pieces)) else row

    return [row if len(row) >= usual else mended(row) for row in rows]
