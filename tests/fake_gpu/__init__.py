"""A GPU for a machine that has none.

The real CuPy, numba-cuda, cuda.core and NVIDIA's compilers run, over a fake driver. Its device's memory is the host's.
It takes real cubins, and then runs the code that they were made from: a numba kernel's LLVM IR, or the CUDA C.
Thrust is compiled into CuPy, so NumPy does its sorts.
"""

import ctypes
import math
import threading
import time
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from fake_gpu import numba_kernels, raw_kernels
from fake_gpu.library import Counts, Listener, Switches, Translator, driver
from fake_gpu.runtime import replace_runtime


class Operation(NamedTuple):
    """A kernel that ran, alone or in a graph, or a "sort" or a "copy"."""

    name: str
    threads: int
    stream: int
    seconds: float


class FakeGpu:
    def __init__(self):
        self.switches = Switches.in_dll(driver(), "fake_switches")
        self.counts = Counts.in_dll(driver(), "fake_counts")
        self.switches.translate = self._translator = Translator(self._translate)
        self.switches.note = self._listener = Listener(self._note)
        self.operations = []
        self.libraries = {}
        """numba-cuda's library for each of its kernels, by name."""
        self._newest = threading.local()
        replace_runtime()
        self._watch_compilers()

    @property
    def launched(self):
        """The name of each kernel that ran. A sort counts as one."""
        return [operation.name for operation in self.operations if operation.name != "copy"]

    def plug_in(self, multiprocessors=2, memory_bytes=8 << 30, watchdog=False, single_to_double=2):
        switches = self.switches
        switches.devices, switches.multiprocessors, switches.memory_bytes = 2, multiprocessors, memory_bytes
        switches.watchdog, switches.single_to_double = watchdog, single_to_double
        switches.reverse_threads = True  # the opposite of the CPU backend, so that any dependence between items shows

    def unplug(self):
        self.switches.devices = 0

    def reset_counts(self):
        live = self.counts.live_bytes
        self.counts.__init__(*[0] * len(Counts._fields_))
        self.counts.live_bytes = self.counts.peak_bytes = live
        self.operations.clear()

    def _watch_compilers(self):
        """The driver is told only a kernel's name, so note what each name was last made from."""
        import cupy

        import garch_kernels.jit.cuda_compiler  # noqa: F401  (which knows how to load numba-cuda)

        # isort: split
        from numba.cuda.codegen import CUDACodeLibrary

        get_cufunc, compile_module = CUDACodeLibrary.get_cufunc, cupy.cuda.compiler._compile_module_with_cache

        def loading(library):
            self.libraries[library._entry_name] = library
            return get_cufunc(library)

        def compiling(source, *arguments, **options):
            self._newest.source = source
            return compile_module(source, *arguments, **options)

        CUDACodeLibrary.get_cufunc, cupy.cuda.compiler._compile_module_with_cache = loading, compiling
        cupy.cuda.thrust.argsort = self._argsort

    def _note(self, name, *rest):
        self.operations.append(Operation(name.decode(), *rest))

    def _translate(self, name, code):
        """CuPy asks for a kernel just after it has compiled it, so this thread's newest source is its own."""
        if (name := name.decode()) in self.libraries:
            code[0] = numba_kernels.translated(self.libraries[name])
        else:
            code[0] = raw_kernels.translated(self._newest.source, name)

    def _argsort(self, dtype, order, values, keys, shape, *_, **__):
        import cupy

        started = time.thread_time()
        view = partial(_view, shape=shape)
        if not self.switches.idle:
            view(order, np.int64)[...] = view(values, dtype).argsort(kind="stable")
        seconds = time.thread_time() - started
        self.operations.append(Operation("sort", math.prod(shape), cupy.cuda.get_current_stream().ptr, seconds))
        self.counts.launches += 1
        self.counts.device_seconds += seconds


def _view(address, dtype, shape):
    return np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(ctypes.c_int64)), tuple(shape)).view(dtype)


@cache
def fake_gpu():
    """Call this before CuPy is imported. It lasts as long as the process."""
    return FakeGpu()
