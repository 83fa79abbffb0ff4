"""Stands in for cupy.RawKernel. Unlike the real one, it checks the arguments against the kernel's parameter list."""

import ctypes
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np


class Diverged(Exception):
    """Some threads of a warp reached a shuffle and others did not."""


def parameter_types(source, name):
    parameters = re.search(rf"__global__ void {name}\((.*?)\)", source, re.DOTALL)[1]
    return [" ".join(parameter.split()[:-1]) for parameter in parameters.split(",")]


@cache
def build(compiler, source, name):
    call = ", ".join(f"({own})arguments[{k}]" for k, own in enumerate(parameter_types(source, name)))
    program = f"""#include "{Path(__file__).with_name("warps.h")}"
{source}
static long long* arguments;
extern "C" bool run(int blocks, int threads, bool reverse, long long* given) {{
    arguments = given;
    return warps::launch(blocks, threads, reverse, [] {{ {name}({call}); }});
}}"""
    with tempfile.TemporaryDirectory() as folder:
        command = [compiler, "-O1", "-shared", "-fPIC", "-x", "c++", "-", "-o", f"{folder}/kernel.so"]
        subprocess.run(command, input=program, text=True, check=True)
        run = ctypes.CDLL(f"{folder}/kernel.so").run
    run.restype = ctypes.c_bool
    return run


class RawKernel:
    def __init__(self, source, name, cupy):
        self.run, self.types, self.cupy = build(cupy.compiler, source, name), parameter_types(source, name), cupy

    def __call__(self, grid, block, arguments):
        values = []
        for argument, own in zip(arguments, self.types, strict=True):
            if own == "long long":
                assert isinstance(argument, np.int64)
                values.append(int(argument))
            else:
                assert (
                    argument.host.dtype == {"double*": np.float64, "long long*": np.int64}[own.removeprefix("const ")]
                )
                values.append(argument.host.ctypes.data)
        assert grid[0] > 0 and block[0] % 32 == 0
        self.cupy.launches.append(self)
        if not self.run(*grid, *block, self.cupy.reverse_threads, (ctypes.c_longlong * len(values))(*values)):
            raise Diverged
