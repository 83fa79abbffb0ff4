"""Sends CuPy's calls of the CUDA runtime to the fake, since the real runtime does not work over a fake driver."""

import ctypes
import mmap
import re
import subprocess
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fake_gpu.library import driver


@cache
def replace_runtime():
    """Call this before CuPy is imported."""
    _replace_shared_runtime()
    _replace_own_runtime()


def _fake(name):
    """The address of the fake's function for a call, if it has one."""
    function = getattr(driver(), "fake_" + re.sub(r"_v\d$", "", name), None)
    return function and ctypes.cast(function, ctypes.c_void_p).value


def _replace_shared_runtime():
    """A newer CuPy reaches the runtime through a table in cuda.bindings, which it copies when it is imported."""
    from cuda.bindings import cyruntime

    set_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)
    for name, capsule in cyruntime.__pyx_capi__.items():
        if address := _fake(name):
            set_pointer(("PyCapsule_SetPointer", ctypes.pythonapi))(capsule, address)


def _replace_own_runtime():
    """An older one has the runtime linked into it. In this process, each function there begins with a jump to ours."""
    (path,) = Path(find_spec("cupy_backends").origin).parent.glob("cuda/api/runtime.*.so")
    symbols = subprocess.run(["nm", path], capture_output=True, text=True).stdout
    for offset, name in re.findall(r"(?m)^(\w+) t (cuda[A-Z]\w+)$", symbols):
        if address := _fake(name):
            start = _loaded_at(path) + int(offset, 16)
            jump = b"\x48\xb8" + address.to_bytes(8, "little") + b"\xff\xe0"  # x86-64: mov rax, address; jmp rax
            page, rights = start - start % mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
            assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(page), start + len(jump) - page, rights) == 0
            ctypes.memmove(start, jump, len(jump))


@cache
def _loaded_at(path):
    """A library's handle points to its entry in the loader's list, which begins with its address."""
    return ctypes.c_size_t.from_address(ctypes.CDLL(str(path))._handle).value
