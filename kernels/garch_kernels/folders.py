"""Folders that can be written, for results and for compiled kernels."""

import os
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any


def try_writing(folder: Path) -> None:
    """Raises an OSError if no file can be made there. `tempfile` would retry for hours under a Windows ACL."""
    probe = folder / f".gpu-garch-{secrets.token_hex(8)}"
    os.close(os.open(probe, os.O_CREAT | os.O_EXCL | os.O_WRONLY))
    probe.unlink()


def has_room(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        try_writing(folder)
        return True
    return False


def enable_caching(dispatcher: Any, config: Any) -> None:
    """In the first of numba's usual folders that can be written, if any. numba's own search uses `tempfile`."""
    from numba.misc.appdirs import AppDirs

    chosen = config.CACHE_DIR
    beside_source = Path(dispatcher.py_func.__code__.co_filename).parent / "__pycache__"
    if chosen and has_room(Path(chosen)):
        folder = chosen
    elif has_room(beside_source):
        folder = ""
    elif not has_room(Path(folder := AppDirs(appname="numba", appauthor=False).user_cache_dir)):
        return
    config.CACHE_DIR = folder
    try:
        with suppress(RuntimeError):  # raised when it has no use for that folder after all
            dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = chosen
