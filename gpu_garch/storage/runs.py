"""Where a finished backtest's records are: in its file, or still in memory."""

import shutil
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import BinaryIO, Protocol

import h5py
import numpy as np

from gpu_garch.errors import InputError
from gpu_garch.storage import hdf5
from gpu_garch.storage.backtests import Block, Plan, read_field, read_plan, write_run

Fields = Callable[[int, int, str], np.ndarray]
"""From the numbers of a series and a model, and a field's name, to that field in every window."""


class Holder(Protocol):
    plan: Plan

    def fields(self) -> AbstractContextManager[Fields]: ...

    def write(self, stream: BinaryIO) -> None:
        """The run file."""


class SavedRun:
    def __init__(self, path: Path, file: h5py.File) -> None:
        """`file` is that path, open."""
        self.path, self.header, self.plan = path.absolute(), file.attrs["about"], read_plan(file)

    @contextmanager
    def fields(self) -> Iterator[Fields]:
        with hdf5.reading(self.path) as file:
            if file.attrs["about"] != self.header:
                raise InputError(f"{self.path} has been replaced since this run was read. Load it again.")
            yield partial(read_field, file)

    def write(self, stream: BinaryIO) -> None:
        with self.fields():
            saved = self.path.open("rb")
        with saved:
            shutil.copyfileobj(saved, stream)


class UnsavedRun:
    def __init__(self, plan: Plan, blocks: Iterable[Block]) -> None:
        self.plan = plan
        self.blocks: dict[tuple[int, int], list[Block]] = defaultdict(list)
        for block in blocks:
            self.blocks[block[:2]].append(block)

    def _field(self, series_id: int, model: int, name: str) -> np.ndarray:
        return np.concatenate([records[name] for *_, records in self.blocks[series_id, model]])

    def fields(self) -> AbstractContextManager[Fields]:
        return nullcontext(self._field)

    def write(self, stream: BinaryIO) -> None:
        write_run(stream, self.plan, (block for own in self.blocks.values() for block in own))
