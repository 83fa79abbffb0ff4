"""Turns the CUDA C that CuPy compiles into code for the fake device, by compiling it as C++."""

import ctypes
import re
from functools import cache

from fake_gpu.library import Code, built

PRELUDE = """#include <math.h>
#include <string.h>
#include "device.h"
#define __global__
#define __device__
#define __forceinline__ inline
struct Axis { int x; };
#define threadIdx Axis{fake_place.thread}
#define blockIdx Axis{fake_place.block}
#define blockDim Axis{fake_place.block_size}

static double shuffle_up(int meeting, double value, int distance) {
    const int rank = fake_place.thread % 32;
    long bits;
    memcpy(&bits, &value, 8);
    bits = fake_meet(meeting, bits, rank >= distance ? rank - distance : rank);
    memcpy(&value, &bits, 8);
    return value;
}
#define MEETING(mask) ((mask) == 0xffffffffu ? __LINE__ : -1 - threadIdx.x)
#define __shfl_up_sync(mask, value, distance) shuffle_up(MEETING(mask), value, distance)
"""

COPY = """struct Vector { double* data; long size; };
extern "C" __global__ void cupy_copy__float64_float64(Vector from, Vector to) {
    if (!blockIdx.x && !threadIdx.x) memcpy(to.data, from.data, 8 * from.size);
}"""
"""The one kernel of CuPy's own that the package causes: a sort copies its input. CuPy's source needs its headers."""


def parameter_types(source, name):
    parameters = re.search(rf"__global__ void {name}\((.*?)\)", source, re.DOTALL)[1]
    return [" ".join(parameter.split()[:-1]) for parameter in parameters.split(",")]


@cache
def translated(source, name):
    if name.startswith("cupy_"):
        assert name in COPY and len(re.findall(r"CArray<double, 1, (?:1|true),", source)) == 2, source
        source = COPY
    values = ", ".join(f"*({own}*)all[{k}]" for k, own in enumerate(parameter_types(source, name)))
    program = f'{PRELUDE}{source}\nextern "C" void entry(void** all) {{ {name}({values}); }}'
    entry = ctypes.CDLL(str(built(program))).entry
    return Code(ctypes.cast(entry, ctypes.c_void_p), "__shfl" in source)
