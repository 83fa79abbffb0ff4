"""Chooses where a job runs."""

import logging
import os
import re
from functools import cache
from typing import Any, NamedTuple

from garch_kernels.backend import Backend
from garch_kernels.cpu.backend import CpuBackend, cores
from garch_kernels.cuda import Unavailable, has_gpu, open_device
from gpu_garch.errors import InputError, quoted
from gpu_garch.inference.work import Work

logger = logging.getLogger("gpu_garch")

REPAYING_SECONDS = 10.0
"""Several times what a GPU takes to start, once its kernels are compiled."""
FEWEST_LANES = 1024
"""One of a GPU's threads is far slower than a core, so it gains only where many lanes run at once."""
NO_WORK = Work()


class Choice(NamedTuple):
    kind: str
    number: int | None
    """Of threads on the CPU, or of the device."""
    kernel: str | None


def read_backend(name: Any) -> Choice:
    """From "auto", "cpu", "cpu:THREADS" or "cuda[:DEVICE][+thread|+warp]"."""
    pattern = r"auto|cpu(?::([1-9][0-9]{0,2}))?|cuda(?::([0-9]{1,3}))?(?:\+(thread|warp))?"
    if not isinstance(name, str) or not (match := re.fullmatch(pattern, name)):
        raise InputError(
            f'backend is {quoted(name)}, and must be "auto", "cpu" or "cuda". Add a count of threads as in "cpu:4", a'
            ' device as in "cuda:1", or a kernel as in "cuda+thread" or "cuda+warp".'
        )
    number = match[1] or match[2]
    return Choice(re.split("[:+]", name)[0], int(number) if number else None, match[3])


def preferred(work: Work, threads: int, earlier: str | None) -> str:
    """What "auto" stands for if a GPU works. A run that goes on from an `earlier` one keeps that one's backend."""
    if earlier is not None:
        return earlier.split(" and ")[-1]  # a cluster's run may name several, and the GPU's comes last
    return "cuda" if work.seconds / threads >= REPAYING_SECONDS and work.lanes >= FEWEST_LANES else "cpu"


def select_backend(name: Any, work: Work = NO_WORK, earlier: str | None = None, threads: int | None = None) -> Backend:
    """`work` and `earlier` are for "auto", and `threads` is for a CPU that names none."""
    choice = read_backend(name)
    if choice.kind == "auto":
        choice = read_backend(preferred(work, threads or cores(), earlier))
        choice = choice if choice.kind == "cuda" and gpu_works(os.getpid()) else read_backend("cpu")
    if choice.kind == "cpu":
        return CpuBackend(choice.number or threads)
    try:
        return open_device(choice.number or 0, choice.kernel)
    except Unavailable as error:
        raise InputError(f"The backend {quoted(name)} cannot run: {error}") from None


@cache
def gpu_works(process: int) -> bool:
    """Tried once in a process, so the reason is given once. A forked child must not inherit the answer."""
    if not has_gpu():
        return False
    try:
        open_device(0, None)
    except Unavailable as error:
        logger.warning("There is a GPU, but the CPU will be used: %s", error)
        return False
    return True
