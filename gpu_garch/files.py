"""Writes files so that a crash, a full disk or a second process never leaves half of one."""

import errno
import io
import os
import secrets
import warnings
from collections.abc import Iterable, Iterator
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


def is_sqlite(path: Path) -> bool:
    """Whether a file is an SQLite database, as a ledger is. A pipe is not, and loses nothing to this."""
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as stream:
            return stream.read(16) == b"SQLite format 3\0"
    except OSError:
        return False


NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
IN_USE = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


def cannot_write(path: Path, error: OSError) -> InputError:
    cure = "Choose another path."
    if error.errno in NO_SPACE:
        cure = "Free some space, or choose another path."
    elif error.errno in IN_USE and os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises in a closed folder)
        cure = "If another program, such as Excel, has it open, close it there. Or check its permissions."
    elif error.errno in IN_USE:
        cure = "Check the folder's permissions, or choose another path."
    elif error.errno == errno.ENOENT:
        cure = "Create its folder, or choose another path."
    return InputError(f"{path} cannot be written: {error.strerror or error}. {cure}")


def check_not_input(path: Path, inputs: Iterable[Any]) -> None:
    """Refuse to write over a file that the job reads, under any of its names. Inputs that name no file are ignored."""
    for source in (source for source in inputs if isinstance(source, str | os.PathLike)):
        try:
            is_same = os.path.samestat(path.stat(), os.fstat(0) if str(source) == "-" else as_path(source).stat())
        except (OSError, InputError):
            continue
        if is_same:
            raise InputError(f"{path} is an input of this job, and writing it would destroy it. Choose another name.")


def check_writable(path: Path, force: bool) -> None:
    """Raise an error if a path cannot be written. It is called before the work, so that none is wasted."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file.")
        if is_sqlite(path):
            raise InputError(f"{path} is a ledger or another database, which is never replaced. Choose another name.")
        if path.exists() and not force:
            raise InputError(f"{path} already exists. Choose another name, or replace it with force=True (--force).")
        try_writing(path.parent)
    except OSError as error:
        raise cannot_write(path, error) from None


def _locked(path: Path) -> Any:
    """A lock on a file, or None if another process has it or the file system has no locks."""
    from filelock import FileLock, Timeout

    try:
        return FileLock(path, blocking=False).acquire().lock
    except (Timeout, NotImplementedError):
        return None
    except OSError as error:
        if error.errno in NO_LOCKS:
            return None
        raise cannot_write(path, error) from None


def _release(lock: Any, path: Path) -> None:
    with suppress(OSError):
        path.unlink()
    if lock:
        lock.release()


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Keep other processes off a path. The system frees the lock when this process ends, however it ends."""
    check_writable(path, force=True)
    lock_file, probe_file = beside(path, ".lock"), beside(path, f".{secrets.token_hex(4)}")
    if not (lock := _locked(lock_file)):
        # Older versions of filelock report every failure as contention, which a file of our own cannot have.
        _release(probe := _locked(probe_file), probe_file)
        if probe:
            raise InputError(f"Another process is writing {path}. Wait for it, or choose another path.")
        warnings.warn(f"The file system of {path} has no locks, so let no other process write it now.", stacklevel=3)
    try:
        yield
    finally:
        _release(lock, lock_file)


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
def creating(given: Any, force: bool, inputs: Iterable[Any] = ()) -> Iterator[BinaryIO]:
    path = as_path(given)
    check_not_input(path, inputs)
    with claimed(path):
        check_writable(path, force)
        with replacing(path) as stream:
            yield stream
