"""A GPU for a machine that has none.

The package's launcher and numba-cuda's dispatcher run unchanged, down to the driver. There, a numba kernel's LLVM IR
is executed on the CPU, and the CUDA C is compiled as C++ with a fibre for each thread.
"""

from contextlib import contextmanager
from unittest import mock

import garch_kernels.cuda
from emulation.arrays import FakeCupy
from emulation.numba_kernels import emulated_driver
from garch_kernels.cuda import backend


@contextmanager
def emulated_gpu(compiler):
    cupy = FakeCupy(compiler)
    backend._scan_kernel.cache_clear()
    with (
        emulated_driver(cupy),
        mock.patch.object(backend, "cupy", cupy),
        mock.patch.object(garch_kernels.cuda, "driver_status", lambda: 0),
    ):
        yield cupy
    backend._scan_kernel.cache_clear()
