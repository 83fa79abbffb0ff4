"""Writes files so that a crash, a full disk or a second process never leaves half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from garch_kernels.folders import try_writing
from gpu_garch.errors import InputError


def as_path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike) or not Path(given).name or "\0" in str(given):
        raise InputError(f"{given!r} is not the name of a file.")
    return Path(os.path.expanduser(given))  # noqa: PTH111  (Path.expanduser raises for an unknown user)


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def parts_folder(path: Path) -> Path:
    """The folder in which an unfinished backtest keeps its checkpoints."""
    return beside(path, ".parts")


def cannot_write(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} cannot be written: {getattr(error, 'strerror', None) or error}. Free some space, or choose another"
        " path."
    )


def check_writable(path: Path, force: bool) -> None:
    """Raise an error if a path cannot be written. It is called before the work, so that none is wasted."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file.")
        if path.exists() and not force:
            raise InputError(f"{path} already exists. Choose another name, or replace it with force=True (--force).")
        try_writing(path.parent)
    except OSError as error:
        raise cannot_write(path, error) from None


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Keep other processes off a path. The system frees the lock when this process ends, however it ends."""
    from filelock import FileLock, Timeout

    check_writable(path, force=True)
    lock = FileLock(beside(path, ".lock"), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another process is writing {path}. Wait for it, or choose another path.") from None
    except OSError as error:
        raise cannot_write(path, error) from None
    try:
        yield
    finally:
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose content becomes `path` all at once, and only if the block succeeds."""
    partial = beside(path, ".partial")
    try:
        with partial.open("w+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def creating(given: Any, force: bool) -> Iterator[BinaryIO]:
    path = as_path(given)
    with claimed(path):
        check_writable(path, force)
        with replacing(path) as stream:
            yield stream
