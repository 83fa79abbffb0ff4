"""The CUDA backend. Importing this package imports neither CuPy nor numba-cuda."""

import atexit
import os
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from garch_kernels.backend import Backend
from garch_kernels.cuda.hardware import driver_library
from garch_kernels.folders import has_room

NO_DEVICE, STUB_LIBRARY = 100, 34
INSTALL = 'from the project\'s folder, run: pip install ".[cuda12]" (or ".[cuda13]" with a CUDA 13 driver).'


class Unavailable(Exception):
    """Says what is missing, and what to do."""


class Driver(NamedTuple):
    status: int | None
    """What cuInit returned, which is 0 if it found a device. None if there is no NVIDIA driver."""
    process: int
    """The one that called it."""


@cache
def driver() -> Driver:
    try:
        return Driver(driver_library().cuInit(0), os.getpid())
    except OSError:
        return Driver(None, os.getpid())


def has_gpu() -> bool:
    """Whether there is one at all, usable or not."""
    status = driver().status
    return Path("/dev/nvidia0").exists() if status in (None, STUB_LIBRARY) else status != NO_DEVICE


def _check_driver() -> None:
    status, process = driver()
    if status != 0:
        problem = {
            None: "no NVIDIA driver is installed",
            STUB_LIBRARY: "no NVIDIA driver is installed",
            NO_DEVICE: "the NVIDIA driver sees no GPU",
        }
        found = problem.get(status, f"the NVIDIA driver failed to start (error {status}; see nvidia-smi)")
        raise Unavailable(f"{found}. It needs an NVIDIA GPU, its driver, and the CUDA extra: {INSTALL}")
    if process != os.getpid():
        raise Unavailable(
            "this process was forked from one that had started CUDA, which does not survive a fork. To use the GPU"
            ' here, start processes by the method "spawn".'
        )


def _find_room_for_cupy() -> None:
    """CuPy cannot be imported without a folder for its compiled kernels, and a container may have no writable home."""
    if "CUPY_CACHE_DIR" in os.environ or "cupy" in sys.modules:
        return
    usual = Path(os.path.expanduser("~/.cupy/kernel_cache"))  # noqa: PTH111  (a user may have no home at all)
    if not (usual.is_absolute() and has_room(usual)):
        os.environ["CUPY_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="gpu-garch-cupy-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


def open_device(number: int, kernel: str | None) -> Backend:
    """A backend on a device that has run a kernel rightly. `kernel` forces "thread" or "warp"."""
    _check_driver()
    try:
        _find_room_for_cupy()
        from garch_kernels.cuda.backend import checked_backend

        backend = checked_backend(number, kernel)
    except Unavailable:
        raise
    except ImportError as error:
        raise Unavailable(
            f"CuPy or numba-cuda is missing or does not load ({error}). To install them, {INSTALL}"
        ) from None
    except Exception as error:  # the driver, NVRTC, CuPy and numba-cuda each have their own kinds
        if isinstance(error, OSError) and error.filename:
            raise Unavailable(
                f"CuPy needs a folder that it can write to, and {error.filename} is not one ({error.strerror}). Set"
                " CUPY_CACHE_DIR to another."
            ) from None
        raise Unavailable(
            f"device {number} failed ({type(error).__name__}: {error}). Check that the extra suits the driver:"
            f" {INSTALL}"
        ) from None
    return backend
