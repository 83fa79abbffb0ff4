"""Builds the fake libcuda, and loads it under the real one's name."""

import ctypes
import hashlib
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import nvidia

HERE = Path(__file__).parent
BUILT = HERE / "__pycache__"


class Code(ctypes.Structure):
    _fields_ = (
        ("entry", ctypes.c_void_p),
        *((name, ctypes.c_long) for name in ("has_meetings", "parameters", "parameter_bytes", "shared_bytes")),
    )


Translator = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.POINTER(Code))
Listener = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_long, ctypes.c_long, ctypes.c_double)


class Switches(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_long) for name in ("devices", "multiprocessors", "reverse_threads")),
        *((name, ctypes.c_long) for name in ("watchdog", "single_to_double", "idle", "memory_bytes")),
        ("translate", Translator),
        ("note", Listener),
    )


class Counts(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_long) for name in ("launches", "replays", "uploads", "downloads", "bytes_up", "bytes_down")),
        *((name, ctypes.c_long) for name in ("refused_allocations", "stray_writes", "deepest_context")),
        *((name, ctypes.c_long) for name in ("live_bytes", "peak_bytes")),
        ("device_seconds", ctypes.c_double),
    )


def built(source, *options):
    """The path of a shared library made from C++, which may include the files of this folder."""
    headers = b"".join(path.read_bytes() for path in sorted([*HERE.glob("*.cpp"), *HERE.glob("*.h")]))
    path = BUILT / f"{hashlib.sha256(headers + source.encode()).hexdigest()[:16]}.so"
    if not path.exists():
        BUILT.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=BUILT) as folder:
            command = ["g++", "-O2", "-shared", "-fPIC", f"-I{HERE}", "-x", "c++", "-", "-x", "none", *options]
            subprocess.run([*command, "-o", f"{folder}/new.so"], input=source, text=True, check=True)
            Path(folder, "new.so").replace(path)
    return path


@cache
def driver():
    """Once this is loaded, whatever asks the system for libcuda gets it. At first it has no device."""
    headers = [f"-I{path}" for folder in nvidia.__path__ for path in Path(folder).glob("cuda_*/include")]
    # The fortified longjmp refuses to move between stacks.
    options = ("-U_FORTIFY_SOURCE", "-Wl,-soname,libcuda.so.1", "-ldl", *headers)
    return ctypes.CDLL(str(built('#include "device.cpp"\n#include "driver.cpp"', *options)), ctypes.RTLD_GLOBAL)
