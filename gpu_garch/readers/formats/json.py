"""Finds the tables in JSON, by their shape alone.

A run is a list, or a mapping keyed by date or by number, whose members are plain values or rows. A run of rows is a
table, and runs of plain values with the same keys are the columns of one.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from gpu_garch.errors import InputError, quoted
from gpu_garch.readers.formats.grid import CELL_BYTES, Grid, check_rows, from_typed, is_value
from gpu_garch.readers.formats.sources import check_size

Path = tuple[str, ...]
Columns = dict[Path, dict[Any, Any]]
"""Each column's values, by the key of their row."""
KEY = ("index",)


class Run(NamedTuple):
    path: Path
    members: list[Any] | dict[str, Any]
    headings: list[list[str]]
    """The lists of words beside it. One may name the cells of its rows."""

    @property
    def keyed(self) -> bool:
        return isinstance(self.members, dict)

    def items(self) -> Iterator[tuple[Any, Any]]:
        return iter(self.members.items()) if isinstance(self.members, dict) else enumerate(self.members)


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(?:\{\s*["}]|\[\s*(?:[\[\]{"0-9-]|null))', text))


def tables(name: str, text: str) -> list[tuple[str, Grid]]:
    """Returns each table in the text, with its path in the tree as its title."""
    try:
        runs = list(_runs(_parse(name, text), (), []))
        titled = [(".".join(group[0].path), _grid(name, group)) for group in _groups(runs)]
    except RecursionError:
        raise InputError(f"{name} is JSON that is nested too deeply to be a table.") from None
    titled = [(title, grid) for title, grid in titled if any(is_value(cell) for row in grid.rows[1:9] for cell in row)]
    if not titled:
        raise InputError(
            f"{name} is JSON with no table in it: {quoted(' '.join(text[:400].split()))}. If it is a download, it may"
            " have failed."
        )
    return titled


def _parse(name: str, text: str) -> Any:
    """One document, or a list of several that follow each other."""

    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        for key, value in pairs if len(members) < len(pairs) else []:
            if members[key] != value:
                raise InputError(f"In {name}, {quoted(key)} appears twice, with different values. Remove one.")
        return members

    decoder, documents, end = json.JSONDecoder(object_pairs_hook=mapping), [], 0
    while start := re.compile(r"\S").search(text, end):
        try:
            document, end = decoder.raw_decode(text, start.start())
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{name} is JSON that is damaged or cut short ({error}). Download it again.") from None
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _is_plain(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _runs(node: Any, path: Path, headings: list[list[str]]) -> Iterator[Run]:
    if _is_plain(node) or not node:
        return
    members = list(node.values()) if isinstance(node, dict) else node
    in_sequence = isinstance(node, list) or all(map(is_value, list(node)[:20]))
    if in_sequence and len(members) > 1 and _is_row(members[0], len(members)) and _is_row(members[-1], len(members)):
        yield Run(path, node, headings)
        return
    words = [member for member in members if isinstance(member, list) and all(isinstance(word, str) for word in member)]
    for key, member in node.items() if isinstance(node, dict) else enumerate(node, 1):
        yield from _runs(member, path if isinstance(node, list) and len(node) == 1 else (*path, str(key)), words)


def _is_row(member: Any, siblings: int) -> bool:
    """Whether a member is one row among its siblings, and not the container of something longer."""
    if _is_plain(member):
        return True
    nested = [child for child in (member.values() if isinstance(member, dict) else member) if not _is_plain(child)]
    if nested and isinstance(member, list) and len(member) >= siblings:
        return False
    return all(len(child) < siblings and _is_row(child, siblings) for child in nested)


def _groups(runs: list[Run]) -> list[list[Run]]:
    """Group the runs by table. A second table has begun where a column's name comes a second time."""
    of_rows, of_values, seen = [], defaultdict(list), Counter[Any]()
    for run in runs:
        if all(_is_plain(member) for _, member in run.items()):
            shape = None if run.keyed else len(run.members)
            seen[shape, run.path[-1:]] += 1
            of_values[shape, seen[shape, run.path[-1:]]].append(run)
        else:
            of_rows.append(run)
    joined = [[run, *([] if run.keyed else of_values.pop((len(run.members), 1), []))] for run in of_rows]
    return [*joined, *of_values.values()]


def _cells(member: Any, path: Path, names: list[str]) -> Iterator[tuple[Path, Any]]:
    if _is_plain(member):
        # A number in quotes has JSON's decimal point too.
        yield path, float(member) if isinstance(member, str) and re.fullmatch(r"-?\d+\.\d+", member) else member
        return
    keys = member if isinstance(member, dict) else names or [f"column {place + 1}" for place in range(len(member))]
    for key, value in zip(keys, member.values() if isinstance(member, dict) else member):
        yield from _cells(value, (*path, key), [])


def _grid(name: str, runs: list[Run]) -> Grid:
    columns: Columns = defaultdict(dict)
    for run in runs:
        check_rows(name, len(run.members))
        for key, member in run.items():
            width = len(member) if isinstance(member, list) else None
            names = next((words for words in run.headings if len(words) == width), [])
            cells = ([(KEY, key)] if run.keyed else []) + list(_cells(member, run.path, names))
            for path, value in cells:
                columns[path][key] = value
    keys = list(dict.fromkeys(key for column in columns.values() for key in column))
    check_size(name, CELL_BYTES * len(keys) * len(columns))
    endings = Counter(path[-1:] for path in columns)
    header = [".".join(path[-1:] if endings[path[-1:]] == 1 else path[-2:]) or "value" for path in columns]
    return from_typed([header, *([column.get(key) for column in columns.values()] for key in keys)], name)
