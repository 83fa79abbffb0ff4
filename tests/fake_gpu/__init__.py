"""A GPU for a machine that has none.

The real CuPy, numba-cuda, cuda.core and NVIDIA's compilers run, over a fake driver. Its device's memory is the host's.
It takes real cubins, and then runs the code that they were made from: a numba kernel's LLVM IR, or the CUDA C.
Thrust is compiled into CuPy, so NumPy does its sorts.
"""

import ctypes
import re
import time
from functools import cache, partial

import numpy as np

from fake_gpu import numba_kernels, raw_kernels
from fake_gpu.library import Counts, Switches, Translator, driver


class FakeGpu:
    def __init__(self):
        self.switches = Switches.in_dll(driver(), "fake_switches")
        self.counts = Counts.in_dll(driver(), "fake_counts")
        self.switches.translate = self._translator = Translator(self._translate)
        self.launched = []
        """The name of the kernel in each launch. A sort counts as one."""
        self.libraries = {}
        """numba-cuda's library for each of its kernels, by name."""
        self._newest = {}
        replace_runtime()
        self._watch_compilers()

    def plug_in(self, multiprocessors=2, memory_bytes=8 << 30):
        own = self.switches
        own.devices, own.multiprocessors, own.memory_bytes = 2, multiprocessors, memory_bytes
        own.reverse_threads = True  # the opposite of the CPU backend, so that any dependence between items shows

    def unplug(self):
        self.switches.devices = 0

    def reset_counts(self):
        live = self.counts.live_bytes
        self.counts.__init__(*[0] * len(Counts._fields_))
        self.counts.live_bytes = self.counts.peak_bytes = live
        self.launched.clear()

    def _watch_compilers(self):
        """The driver is told only a kernel's name, so note what each name was last made from."""
        import cupy
        import numba_cuda  # noqa: F401
        from numba.cuda.codegen import CUDACodeLibrary

        get_cufunc, compile_module = CUDACodeLibrary.get_cufunc, cupy.cuda.compiler._compile_module_with_cache

        def loading(library):
            self.libraries[library._entry_name] = library
            return get_cufunc(library)

        def compiling(source, *arguments, **options):
            self._newest |= dict.fromkeys(re.findall(r"__global__ void (\w+)", source), source)
            return compile_module(source, *arguments, **options)

        CUDACodeLibrary.get_cufunc, cupy.cuda.compiler._compile_module_with_cache = loading, compiling
        cupy.cuda.thrust.argsort = self._argsort

    def _translate(self, name, code):
        """CuPy compiles a kernel just before its first launch, so the newest source of that name is its own."""
        self.launched.append(name := name.decode())
        if not code[0].entry:
            is_numba = name in self.libraries
            code[0] = (
                numba_kernels.translated(self.libraries[name])
                if is_numba
                else raw_kernels.translated(self._newest[name], name)
            )

    def _argsort(self, dtype, order, values, keys, shape, *_, **__):
        started = time.thread_time()
        view = partial(_view, shape=shape)
        view(order, np.int64)[...] = view(values, dtype).argsort(kind="stable")
        self.launched.append("sort")
        self.counts.launches += 1
        self.counts.device_seconds += time.thread_time() - started


def _view(address, dtype, shape):
    return np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(ctypes.c_int64)), tuple(shape)).view(dtype)


@cache
def replace_runtime():
    """CuPy reaches the CUDA runtime through a table in cuda.bindings, which it copies when it is imported."""
    from cuda.bindings import cyruntime

    set_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)
    for name, capsule in cyruntime.__pyx_capi__.items():
        if fake := getattr(driver(), "fake_" + re.sub(r"_v\d$", "", name), None):
            set_pointer(("PyCapsule_SetPointer", ctypes.pythonapi))(capsule, ctypes.cast(fake, ctypes.c_void_p))


@cache
def fake_gpu():
    """Call this before CuPy is imported. It lasts as long as the process."""
    return FakeGpu()
