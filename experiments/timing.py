"""Times calls and whole processes, for the benchmark."""

import os
import platform
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

Job = Callable[[], Any]


def seconds(job: Job) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def seconds_by_kernel(job: Job) -> dict[str, float]:
    """The time that a job on one CPU thread spends in each kernel. The steps of its cycles are launched one by one."""
    from garch_kernels.cpu import backend as cpu

    spent, compiled = defaultdict[str, float](float), cpu.compiled

    def timed(kernel: Callable[..., None], arguments: tuple[Any, ...]) -> Callable[..., None]:
        loop = compiled(kernel, arguments)

        def call(*given: Any) -> None:
            spent[kernel.__code__.co_name] += seconds(partial(loop, *given))

        return call

    def cycle(backend: cpu.CpuBackend, launches: list[Any], parts: int) -> Callable[[int], None]:
        return lambda turns: backend.run(*launches * turns)

    with mock.patch.object(cpu, "compiled", timed), mock.patch.object(cpu.CpuBackend, "cycle", cycle):
        job()
    return spent


def process(*arguments: str, **environment: str) -> Job:
    return partial(
        subprocess.run, [sys.executable, *arguments], capture_output=True, check=True, env=os.environ | environment
    )


def peak_gigabytes(code: str) -> str:
    """What `code` prints in a fresh process, and its peak memory, on Linux. `getrusage` would count the parent's."""
    peak = """
kilobytes = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(f"peak {int(kilobytes) / 1e6:.2f} GB")
"""
    if sys.platform != "linux":
        peak = "print('peak not measured')"
    return "; ".join(process("-c", f"import gpu_garch as gg\n{code}\n{peak}")().stdout.decode().splitlines())


def processor() -> str:
    if sys.platform != "linux":
        return platform.processor()
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.split(": ")[1] for line in lines if "model name" in line), "")
