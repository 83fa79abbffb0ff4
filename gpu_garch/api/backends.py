"""Chooses where a job runs."""

import logging
import re
from functools import cache
from typing import Any

from garch_kernels.backend import Backend
from garch_kernels.cpu.backend import CpuBackend
from garch_kernels.cuda import Unavailable, has_gpu, open_device
from gpu_garch.model.errors import InputError, quoted

logger = logging.getLogger("gpu_garch")


def select_backend(name: Any, threads: int | None = None) -> Backend:
    """From "auto", "cpu", "cpu:THREADS" or "cuda[:DEVICE][+thread|+warp]". `threads` is for a CPU that names none."""
    match = (
        re.fullmatch(r"auto|cpu(?::([1-9][0-9]{0,2}))?|cuda(?::([0-9]{1,3}))?(?:\+(thread|warp))?", name)
        if isinstance(name, str)
        else None
    )
    if match is None:
        raise InputError(
            f'backend is {quoted(name)}, and must be "auto", "cpu" or "cuda". Add a count of threads as in "cpu:4", a'
            ' device as in "cuda:1", or a kernel as in "cuda+thread" or "cuda+warp".'
        )
    if name.startswith("cpu") or (name == "auto" and not gpu_works()):
        return CpuBackend(int(match[1]) if match[1] else threads)
    try:
        return open_device(int(match[2] or 0), match[3])
    except Unavailable as error:
        raise InputError(f"The backend {quoted(name)} cannot run: {error}") from None


@cache
def gpu_works() -> bool:
    """Tried once in a process, so the reason is given once."""
    if not has_gpu():
        return False
    try:
        open_device(0, None)
    except Unavailable as error:
        logger.warning("There is a GPU, but the CPU will be used: %s", error)
        return False
    return True
