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

#define __syncthreads fake_barrier

static int __double2hiint(double value) { return __builtin_bit_cast(long, value) >> 32; }
static double __hiloint2double(int high, unsigned low) { return __builtin_bit_cast(double, long(high) << 32 | low); }

static double shuffle(int meeting, double value, int source) {
    return __builtin_bit_cast(double, fake_meet(meeting, __builtin_bit_cast(long, value), source));
}
#define RANK (fake_place.thread % 32)
#define MEETING(mask) ((mask) == 0xffffffffu ? __LINE__ : 1000 + RANK)
#define __shfl_sync(mask, value, member, width) shuffle(MEETING(mask), value, RANK / (width) * (width) + (member))
#define __shfl_xor_sync(mask, value, bits) shuffle(MEETING(mask), value, RANK ^ (bits))
#define __shfl_up_sync(mask, value, distance, width) \\
    shuffle(MEETING(mask), value, RANK % (width) >= (distance) ? RANK - (distance) : RANK)
"""

COPY = """struct Vector { double* data; long size; };
extern "C" __global__ void cupy_copy__float64_float64(Vector from, Vector to) {
    if (!blockIdx.x && !threadIdx.x) memcpy(to.data, from.data, 8 * from.size);
}"""
"""The one kernel of CuPy's own that the package causes: a sort copies its input. CuPy's source needs its headers."""
SHARED = r"__shared__ double (\w+)\[(.*?)\];"


def parameter_types(source, name):
    parameters = re.search(rf"__global__ void {name}\((.*?)\)", source, re.DOTALL)[1]
    return [" ".join(parameter.split()[:-1]) for parameter in parameters.split(",")]


@cache
def translated(source, name):
    if name.startswith("cupy_"):
        assert name in COPY and len(re.findall(r"CArray<double, 1, (?:1|true),", source)) == 2, source
        source = COPY
    types = parameter_types(source, name)
    values = ", ".join(f"*({kind}*)all[{k}]" for k, kind in enumerate(types))
    words = match[2] if (match := re.search(SHARED, source)) else "0"
    source = re.sub(SHARED, r"double* const \1 = fake_shared;", source)
    program = f"""{PRELUDE}{source}
extern "C" void entry(void** all) {{ {name}({values}); }}
extern "C" long shared_bytes() {{ return 8 * ({words}); }}"""
    library = ctypes.CDLL(str(built(program)))
    entry, size = ctypes.cast(library.entry, ctypes.c_void_p), 16 if "Vector" in types else 8
    return Code(entry, "__shfl" in source, len(types), size, library.shared_bytes())
