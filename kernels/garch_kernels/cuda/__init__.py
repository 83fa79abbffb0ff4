"""The CUDA backend. Importing this package imports neither CuPy nor numba-cuda."""

import ctypes
import sys
from functools import cache
from pathlib import Path

from garch_kernels.backend import Backend

NO_DEVICE, STUB_LIBRARY = 100, 34
INSTALL = 'from the project\'s folder, run: pip install ".[cuda12]" (or ".[cuda13]" with a CUDA 13 driver).'


class Unavailable(Exception):
    """Says what is missing, and what to do."""


@cache
def driver_status() -> int | None:
    """What cuInit returns, which is 0 if it found a device. None if there is no NVIDIA driver."""
    try:
        return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1").cuInit(0)
    except OSError:
        return None


def has_gpu() -> bool:
    """Whether there is one at all, usable or not."""
    status = driver_status()
    return Path("/dev/nvidia0").exists() if status in (None, STUB_LIBRARY) else status != NO_DEVICE


def open_device(number: int, kernel: str | None) -> Backend:
    """A backend on a device that has just computed a likelihood rightly. `kernel` forces "thread" or "warp"."""
    status = driver_status()
    if status != 0:
        problem = {
            None: "no NVIDIA driver is installed",
            STUB_LIBRARY: "no NVIDIA driver is installed",
            NO_DEVICE: "the NVIDIA driver sees no GPU",
        }
        found = problem.get(status, f"the NVIDIA driver failed to start (error {status}; see nvidia-smi)")
        raise Unavailable(f"{found}. It needs an NVIDIA GPU, its driver, and the CUDA extra: {INSTALL}")
    try:
        from garch_kernels.cuda.backend import CudaBackend, check_device

        backend = CudaBackend(number, kernel)
        check_device(number)
    except Unavailable:
        raise
    except ImportError as error:
        raise Unavailable(
            f"CuPy or numba-cuda is missing or does not load ({error}). To install them, {INSTALL}"
        ) from None
    except Exception as error:  # the driver, NVRTC, CuPy and numba-cuda each have their own kinds
        raise Unavailable(
            f"device {number} failed ({type(error).__name__}: {error}). Check that the extra suits the driver:"
            f" {INSTALL}"
        ) from None
    return backend
