"""Chooses the backend for a job. `auto` compares rough estimates of its time on the CPU and on a GPU."""

import logging
import os
import re
from functools import cache
from typing import Any, NamedTuple

from garch_kernels.backend import Backend
from garch_kernels.cpu.backend import CpuBackend
from garch_kernels.cuda import Unavailable, has_gpu, open_device, visible_gpus
from garch_kernels.cuda.hardware import H100_SPEED, device_speed
from garch_kernels.jit.cpu_compiler import cores
from gpu_garch.errors import InputError, quoted
from gpu_garch.inference.cost import Work

logger = logging.getLogger("gpu_garch")

START_SECONDS = 5.0
"""The time that a GPU must save to be worth starting, once its kernels are compiled."""
THREAD_GAIN = 0.85
"""n threads count as n to this power times one. That is 10.6 on 16 cores, where large jobs gain 8 to 15 times."""
LANES_A_CORE = 80
"""A GPU counts as at most one core for this many lanes. An H100 takes as long for one lane as for 16,000."""
HOST_SHARE = 0.005
"""The share of a job's time on one core that stays with the host when a GPU runs it."""
NO_WORK = Work()


class Choice(NamedTuple):
    kind: str
    number: int | None
    """The number of threads on the CPU, or the number of the device."""
    kernel: str | None

    def on_device(self, number: int) -> str:
        """The name of this GPU backend, on the device with this number."""
        return f"cuda:{number}" + (f"+{self.kernel}" if self.kernel else "")


def read_backend(name: Any) -> Choice:
    """Parse "auto", "cpu", "cpu:THREADS" or "cuda[:DEVICE][+thread|+warp]"."""
    pattern = r"auto|cpu(?::([1-9][0-9]{0,2}))?|cuda(?::([0-9]{1,3}))?(?:\+(thread|warp))?"
    if not isinstance(name, str) or not (match := re.fullmatch(pattern, name)):
        raise InputError(
            f'backend is {quoted(name)}, and must be "auto", "cpu" or "cuda". Add a count of threads as in "cpu:4", a'
            ' device as in "cuda:1", or a kernel as in "cuda+thread" or "cuda+warp".'
        )
    number = match[1] or match[2]
    return Choice(re.split("[:+]", name)[0], int(number) if number else None, match[3])


def preferred(work: Work, threads: int, earlier: str | None, gpu_speed: float = H100_SPEED) -> str:
    """The backend that "auto" should take, given a working GPU that is worth `gpu_speed` cores when it is full.

    A run that continues an `earlier` one keeps that one's backend.
    """
    if earlier is not None:
        return earlier.split(" and ")[-1]  # a cluster's run may name several, and the GPU's comes last
    speed = min(gpu_speed, max(work.lanes, 1) / LANES_A_CORE)
    on_gpu = START_SECONDS + work.seconds * (1 / speed + HOST_SHARE)
    return "cuda" if on_gpu < work.seconds / threads**THREAD_GAIN else "cpu"


def _automatic(work: Work, threads: int, earlier: str | None) -> Choice:
    """Resolve "auto".

    It queries the driver only if the fastest GPU would repay, and opens the device only if this one would.
    """
    if preferred(work, threads, earlier) != "cpu" and has_gpu():
        choice = read_backend(preferred(work, threads, earlier, device_speed(0)))
        if choice.kind == "cuda" and gpu_works(os.getpid(), choice.number or 0):
            return choice
    return read_backend("cpu")


def select_backend(name: Any, work: Work = NO_WORK, earlier: str | None = None, threads: int | None = None) -> Backend:
    """Open the backend with this name. `work` and `earlier` guide "auto", and `threads` is the CPU's default."""
    choice = read_backend(name)
    if choice.kind == "auto":
        choice = _automatic(work, threads or cores(), earlier)
    if choice.kind == "cpu":
        return CpuBackend(choice.number or threads)
    try:
        return open_device(choice.number or 0, choice.kernel)
    except Unavailable as error:
        raise InputError(f"The backend {quoted(name)} cannot run: {error}") from None


def gpus_here() -> list[str]:
    """The UUID of the GPU that "cuda:0" would open in this process, then that of "cuda:1", and so on."""
    return visible_gpus()


@cache
def gpu_works(process: int, number: int) -> bool:
    """Try a GPU once in each process, and log the reason if it fails. A forked child must not inherit the answer."""
    try:
        open_device(number, None)
    except Unavailable as error:
        logger.warning("There is a GPU, but the CPU will be used: %s", error)
        return False
    return True
