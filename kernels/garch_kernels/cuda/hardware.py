"""Reads a device's properties from the driver, and estimates its speed. This needs neither CuPy nor a context."""

import ctypes
import sys
from functools import partial
from typing import NamedTuple

CLOCK_KILOHERTZ, MULTIPROCESSORS, KERNEL_TIMEOUT, MAJOR, MINOR, SINGLE_TO_DOUBLE = 13, 16, 17, 75, 76, 87
"""The driver's numbers for these attributes."""
H100_RATE = 132 * 64 * 1.98e9
"""An H100's multiply-adds a second in double precision."""
H100_SPEED = 200.0
"""The CPU cores that an H100's kernels were worth in a trial of a large backtest: 6 µs a window, against 1.3 ms."""


def driver_library() -> ctypes.CDLL:
    return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")


class Hardware(NamedTuple):
    multiprocessors: int
    capability: tuple[int, int]
    double_rate: float
    """Multiply-adds a second in double precision. Consumer cards have 1/32 or 1/64 of their rate in single."""
    has_watchdog: bool
    """Whether the system ends a launch that takes a few seconds, as it does on a device that drives a display."""

    @property
    def speed(self) -> float:
        """Roughly how many CPU cores its kernels are worth when they fill it."""
        return H100_SPEED * self.double_rate / H100_RATE


def _answer(library: ctypes.CDLL, call: str, *arguments: int) -> int:
    value = ctypes.c_int()
    if status := getattr(library, call)(ctypes.byref(value), *arguments):
        raise OSError(f"the driver's {call} gave error {status}")
    return value.value


def hardware(number: int) -> Hardware:
    """The properties of a device. The driver must have started, and an OSError is raised if it does not answer."""
    answer = partial(_answer, driver_library())
    device = answer("cuDeviceGet", number)
    kilohertz, multiprocessors, timeout, major, minor, ratio = (
        answer("cuDeviceGetAttribute", attribute, device)
        for attribute in (CLOCK_KILOHERTZ, MULTIPROCESSORS, KERNEL_TIMEOUT, MAJOR, MINOR, SINGLE_TO_DOUBLE)
    )
    single_units = 64 if major == 7 or (major, minor) in ((6, 0), (8, 0)) else 128
    rate = multiprocessors * single_units / max(ratio, 1) * 1e3 * kilohertz
    return Hardware(multiprocessors, (major, minor), rate, bool(timeout))


def device_speed(number: int) -> float:
    """A device's `Hardware.speed`.

    If the driver does not answer, it gives an H100's, so that opening the device reports why.
    """
    try:
        return hardware(number).speed
    except OSError:
        return H100_SPEED


def device_uuids() -> list[str]:
    """The UUID of each device that this process sees, in order of number. The driver must have started.

    A number means nothing outside its process, since a scheduler shows each job only its own devices, from 0.
    """
    library, uuids = driver_library(), []
    # The second version of the call tells apart the instances of a partitioned GPU.
    read_uuid = getattr(library, "cuDeviceGetUuid_v2", library.cuDeviceGetUuid)
    for number in range(_answer(library, "cuDeviceGetCount")):
        uuid = ctypes.create_string_buffer(16)
        if status := read_uuid(uuid, _answer(library, "cuDeviceGet", number)):
            raise OSError(f"the driver's cuDeviceGetUuid gave error {status}")
        uuids.append(uuid.raw.hex())
    return uuids
