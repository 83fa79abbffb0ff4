"""The part of CuPy that the launcher uses, and no more: anything else, or a host array in a device's place, fails."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
from cupy.cuda.memory import OutOfMemoryError

from emulation.raw_kernels import RawKernel

GUARD, CANARY = 64, 12345


class DeviceArray:
    def __init__(self, values):
        assert values.size and values.dtype in (np.float64, np.int64)
        self._block = np.full(values.size + 2 * GUARD, CANARY, values.dtype)
        self.host = self._block[GUARD:-GUARD].reshape(values.shape)
        self.host[...] = values
        self.shape, self.size = values.shape, values.size

    @property
    def __cuda_array_interface__(self):
        return {
            "shape": self.shape,
            "typestr": self.host.dtype.str,
            "data": (self.host.ctypes.data, False),
            "strides": None,
            "stream": 1,
            "version": 3,
        }

    def check_guards(self):
        assert (self._block[:GUARD] == CANARY).all() and (self._block[-GUARD:] == CANARY).all(), (
            "a kernel wrote out of bounds"
        )

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion to a NumPy array")

    def __len__(self):
        return self.shape[0]

    def take(self, index, axis):
        return DeviceArray(self.host.take(index.host, axis))

    def __getitem__(self, slices):
        assert all(isinstance(part, slice | int) for part in slices)
        return DeviceArray(self.host[slices])

    def __setitem__(self, index, values):
        self.host[index.host] = values.host


class FakeCupy:
    def __init__(self, compiler):
        self.compiler, self.counts, self.launches = compiler, Counter(), []
        self.free_bytes, self.largest_allocation, self.reverse_threads = 8 << 30, np.inf, False
        properties = {"name": b"Emulated", "major": 7, "minor": 5, "multiProcessorCount": 2}
        runtime = SimpleNamespace(
            getDeviceCount=lambda: 1,
            getDeviceProperties=lambda _: properties,
            memGetInfo=lambda: (self.free_bytes, 8 << 30),
        )
        self.cuda = SimpleNamespace(
            runtime=runtime,
            Device=lambda _: SimpleNamespace(use=lambda: None),
            get_current_stream=lambda: SimpleNamespace(ptr=0),
        )

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None)

    def RawKernel(self, source, name):
        return RawKernel(source, name, self)

    def full(self, shape, value):
        if 8 * np.prod(shape) > self.largest_allocation:
            self.counts["out of memory"] += 1
            raise OutOfMemoryError(int(8 * np.prod(shape)), 0)
        return DeviceArray(np.full(shape, value))

    def empty(self, shape):
        return self.full(shape, np.nan)

    def zeros(self, shape):
        return self.full(shape, 0.0)

    def argsort(self, array, axis):
        return DeviceArray(np.argsort(array.host, axis))

    def partition(self, array, kth, axis):
        return DeviceArray(np.partition(array.host, kth, axis))

    def asarray(self, array):
        self.counts.update({"uploads": 1, "bytes up": array.nbytes})
        return DeviceArray(array)

    def asnumpy(self, array):
        array.check_guards()
        self.counts.update({"downloads": 1, "bytes down": array.host.nbytes})
        return array.host.copy()
