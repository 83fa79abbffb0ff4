"""Finds out whether a folder can be written, for results and for compiled kernels."""

import os
import secrets
from contextlib import suppress
from pathlib import Path


def try_writing(folder: Path) -> None:
    """Raises an OSError if no file can be made there. `tempfile` would retry for hours under a Windows ACL."""
    probe = folder / f".gpu-garch-{secrets.token_hex(8)}"
    os.close(os.open(probe, os.O_CREAT | os.O_EXCL | os.O_WRONLY))
    probe.unlink()


def can_write(folder: Path) -> bool:
    """Create the folder if need be, and say whether a file can be made in it."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        try_writing(folder)
        return True
    return False
