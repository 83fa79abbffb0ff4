"""Holds a backtest's finished windows: in memory, or in a folder from which the run can resume.

HDF5 written in place does not survive a kill, so each task's records go to a file of their own, renamed into place
once whole. The run file is assembled from them at the end.
"""

import json
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpu_garch.errors import InputError
from gpu_garch.files import cannot_write, parts_folder, replacing
from gpu_garch.storage.settings import differences

BACKEND = "the backend"
"""The key of the backend in a run's identity."""
MANIFEST = "identity.json"


class Span(NamedTuple):
    """Some consecutive windows of one series and one model, by their numbers. They are whole groups."""

    series_id: int
    model: int
    first: int
    stop: int

    @property
    def windows(self) -> int:
        return self.stop - self.first


Records = dict[Span, np.ndarray]


def unfinished_backend(out: Path) -> str | None:
    """The backend of the stopped run that was writing this file, if it saved any work."""
    folder = parts_folder(out)
    try:
        return str(json.loads((folder / MANIFEST).read_text())[BACKEND]) if any(folder.glob("*.npz")) else None
    except (OSError, ValueError, KeyError, TypeError):  # `Checkpoints` says what is wrong
        return None


class InMemory(Records):
    def __init__(self) -> None:
        self.backends: set[str] = set()

    def add(self, records: Records, backend: str) -> None:
        self.update(records)
        self.backends.add(backend)


class Checkpoints:
    def __init__(self, out: Path, identity: dict[str, Any], force: bool) -> None:
        """Take up an earlier run's checkpoints if its identity is the same. With `force`, any others are discarded."""
        self.folder = parts_folder(out)
        self.places: dict[Span, Path] = {}
        self.backends: set[str] = set()
        """The backends that made the checkpoints."""
        manifest = self.folder / MANIFEST
        try:
            files = sorted(self.folder.glob("*.npz"))
            changes = differences(json.loads(manifest.read_text()), identity) if files else []
        except (OSError, ValueError):
            changes = ["its record of the settings cannot be read"]
        if changes and not force:
            raise InputError(
                f"{self.folder} holds an unfinished run that differs from this one: {'; '.join(changes[:6])}. Repeat"
                " the earlier command to finish it, or start afresh with force=True (--force)."
            )
        if changes or not files:
            self.discard()
            try:
                self.folder.mkdir(exist_ok=True)
            except OSError as error:
                raise cannot_write(self.folder, error) from None
            with replacing(manifest) as stream:
                stream.write(json.dumps(identity).encode())
        else:
            for file in files:
                self._index(file)

    def _index(self, file: Path) -> None:
        try:
            with zipfile.ZipFile(file) as archive:
                names = [] if archive.testzip() else archive.namelist()
            spans = [Span._make(map(int, name.removesuffix(".npy").split("-"))) for name in names]
        except (zipfile.BadZipFile, TypeError, ValueError):  # damaged, so its windows are computed again
            spans = []
        for span in spans:
            self.places[span] = file
            self.backends.add(file.stem.partition("-on-")[2])

    def __iter__(self) -> Iterator[Span]:
        return iter(self.places)

    def __getitem__(self, span: Span) -> np.ndarray:
        with np.load(self.places[span], allow_pickle=False) as archive:
            return archive[_name(span)]

    def add(self, records: Records, backend: str) -> None:
        file = self.folder / f"{_name(next(iter(records)))}-on-{backend}.npz"
        with replacing(file) as stream:
            arrays: dict[str, Any] = {_name(span): value for span, value in records.items()}
            np.savez(stream, **arrays)
        self.places |= dict.fromkeys(records, file)
        self.backends.add(backend)

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def _name(span: Span) -> str:
    return "-".join(map(str, span))
