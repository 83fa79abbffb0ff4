"""Keeps compiled kernels on disk, in a folder that can be written, and removes those that are damaged or unused."""

import atexit
import hashlib
import io
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any, BinaryIO

from garch_kernels.folders import can_write

MONTH = 31 * 86_400
CHECKSUM_BYTES = 16

OUR_FILE = re.compile(r"(c\w+_compiler\.\w+_[0-9a-f]{12}-\d+\.py\w+)(?:\.\d+\.nbc|\.nbi)")
"""A kernel has an index and its machine code, whose names begin alike."""


def enable_caching(dispatcher: Any, config: Any) -> None:
    """Cache a dispatcher's code in the first of numba's usual folders that can be written, if any can.

    numba's own search is not used, since it relies on `tempfile`, which can hang.
    """
    from numba.misc.appdirs import AppDirs

    chosen = config.CACHE_DIR
    beside_source = Path(dispatcher.py_func.__code__.co_filename).parent / "__pycache__"
    if chosen and can_write(Path(chosen)):
        folder = chosen
    elif can_write(beside_source):
        folder = ""
    elif not can_write(Path(folder := AppDirs(appname="numba", appauthor=False).user_cache_dir)):
        return
    config.CACHE_DIR = folder
    try:
        with suppress(RuntimeError):  # raised when it has no use for that folder after all
            dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = chosen
    if index := index_file(dispatcher):
        files = dispatcher._cache._cache_file
        files._open_for_write = partial(_with_checksum, files._open_for_write)
        try:
            _discard_if_damaged(index)
        except OSError:  # another user's, which can be neither checked nor removed
            dispatcher._cache.disable()
        with suppress(OSError):
            os.utime(index)
        _prune_at_exit(index.parent, is_shared=bool(folder))


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:CHECKSUM_BYTES]


@contextmanager
def _with_checksum(open_for_write: Callable[[str], Any], path: str) -> Iterator[BinaryIO]:
    """Write one of numba's files with a checksum at its end, which unpickling never reaches."""
    yield (buffer := io.BytesIO())
    with open_for_write(path) as stream:
        stream.write(buffer.getvalue() + _checksum(buffer.getvalue()))


def _discard_if_damaged(index: Path) -> None:
    """Remove a kernel's index unless it and its code match their checksums, so that the kernel is compiled again.

    numba checks nothing, and would run whatever a crash or a full disk had left there.
    """
    codes = takewhile(Path.exists, (index.with_suffix(f".{number}.nbc") for number in count(1)))
    for path in (index, *codes):
        with suppress(FileNotFoundError):
            content = path.read_bytes()
            if content[-CHECKSUM_BYTES:] != _checksum(content[:-CHECKSUM_BYTES]):
                path.unlink()
                index.unlink()


def index_file(dispatcher: Any) -> Path | None:
    """The index of a dispatcher's cached code, which need not exist yet. It is None if caching is off."""
    files = getattr(dispatcher._cache, "_cache_file", None)
    return Path(files._index_path) if files else None


def is_cached(dispatcher: Any) -> bool:
    return bool((index := index_file(dispatcher)) and index.exists())


@cache
def _prune_at_exit(folder: Path, is_shared: bool) -> None:
    """Prune at exit, when this process has marked the kernels that it uses.

    A shared cache has a folder for each installation.
    """
    package = folder.name.partition("_")[0]
    folders = folder.parent.glob(f"{package}_*") if is_shared else [folder]
    for installation in folders:
        atexit.register(prune, installation)


def prune(folder: Path) -> None:
    """Remove our kernels that nothing has read or marked for a month."""
    with suppress(OSError):
        kernels: dict[str, list[Path]] = {}
        for path in folder.iterdir():
            if match := OUR_FILE.fullmatch(path.name):
                kernels.setdefault(match[1], []).append(path)
        for paths in kernels.values():
            if all(max(stat.st_atime, stat.st_mtime) < time.time() - MONTH for stat in map(Path.stat, paths)):
                for path in paths:
                    path.unlink()
