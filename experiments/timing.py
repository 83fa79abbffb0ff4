"""Times calls and whole processes, for the benchmark."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

Job = Callable[[], Any]


def seconds(job: Job) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def timed(function: Callable[..., Any], spent: list[float]) -> Callable[..., Any]:
    """`function`, which now adds the time of each call to `spent`."""

    def call(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments)
        spent.append(time.perf_counter() - start)
        return result

    return call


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
