"""Finds and opens an NVIDIA GPU. Importing this package imports neither CuPy nor numba-cuda."""

import atexit
import os
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from garch_kernels.backend import Backend
from garch_kernels.cuda.hardware import device_uuids, driver_library
from garch_kernels.folders import can_write
from garch_kernels.jit.cpu_compiler import check_compiler

NO_DEVICE, STUB_LIBRARY = 100, 34
INSTALL = "install gpu-garch again with the extra [cuda12], or with [cuda13] if your CuPy is for CUDA 13."


class Unavailable(Exception):
    """The GPU cannot be used. The message says what is missing, and what to do."""


class Driver(NamedTuple):
    status: int | None
    """The result of cuInit, which is 0 if it found a device. It is None if there is no NVIDIA driver."""
    process: int
    """The id of the process that called cuInit."""


@cache
def driver() -> Driver:
    try:
        return Driver(driver_library().cuInit(0), os.getpid())
    except OSError:
        return Driver(None, os.getpid())


def has_gpu() -> bool:
    """Whether the machine has an NVIDIA GPU at all, usable or not."""
    status = driver().status
    return Path("/dev/nvidia0").exists() if status in (None, STUB_LIBRARY) else status != NO_DEVICE


def visible_gpus() -> list[str]:
    """The UUIDs of the devices that this process can open, in order of number. It opens none of them."""
    try:
        return device_uuids() if driver() == (0, os.getpid()) else []
    except OSError:
        return []


def _check_driver() -> None:
    status, process = driver()
    if status != 0:
        problem = {
            None: "no NVIDIA driver is installed",
            STUB_LIBRARY: "no NVIDIA driver is installed",
            NO_DEVICE: "the NVIDIA driver sees no GPU",
        }
        reason = problem.get(status, f"the NVIDIA driver failed to start (error {status}; see nvidia-smi)")
        raise Unavailable(f"{reason}. It needs an NVIDIA GPU, its driver, and the CUDA libraries. For those, {INSTALL}")
    if process != os.getpid():
        raise Unavailable(
            "this process was forked from one that had started CUDA, which does not survive a fork. To use the GPU"
            ' here, start processes by the method "spawn".'
        )


def _choose_cupy_cache() -> None:
    """CuPy needs a folder for its compiled kernels, and a container may have no writable home."""
    if chosen := os.environ.get("CUPY_CACHE_DIR"):
        Path(chosen).mkdir(parents=True, exist_ok=True)  # an older CuPy would fail only in the middle of a job
    if chosen or "cupy" in sys.modules:
        return
    usual = Path(os.path.expanduser("~/.cupy/kernel_cache"))  # noqa: PTH111  (a user may have no home at all)
    if not (usual.is_absolute() and can_write(usual)):
        os.environ["CUPY_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="gpu-garch-cupy-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


def open_device(number: int, kernel: str | None) -> Backend:
    """Open a device, and check that it runs a small kernel correctly.

    `kernel` forces the "thread" or "warp" likelihood.
    """
    _check_driver()
    check_compiler()
    try:
        _choose_cupy_cache()
        from garch_kernels.cuda.backend import checked_backend

        backend = checked_backend(number, kernel)
    except Unavailable:
        raise
    except ImportError as error:
        raise Unavailable(f"CuPy or numba-cuda is missing or does not load ({error}). To get them, {INSTALL}") from None
    except Exception as error:  # the driver, NVRTC, CuPy and numba-cuda each have their own kinds
        if isinstance(error, OSError) and error.filename:
            raise Unavailable(
                f"CuPy needs a folder that it can write to, and {error.filename} is not one ({error.strerror}). Set"
                " CUPY_CACHE_DIR to another."
            ) from None
        raise Unavailable(
            f"device {number} failed ({type(error).__name__}: {error}). If the CUDA libraries do not suit the driver,"
            f" {INSTALL}"
        ) from None
    return backend
