"""Real cubins, from NVIDIA's compilers, which need no GPU."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import nvidia
from cuda.bindings import nvrtc

ARCHITECTURES = (75, 80, 90)


class Usage(NamedTuple):
    registers: int
    stack_bytes: int
    spilled_bytes: int


def assemble(ptx, architecture):
    ptxas = next(path for folder in nvidia.__path__ for path in Path(folder).glob("*/bin/ptxas"))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [ptxas, "-v", f"-arch=sm_{architecture}", "kernel.ptx", "-o", "kernel.cubin"]
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
        assert Path(folder, "kernel.cubin").read_bytes().startswith(b"\x7fELF")
    patterns = (r"Used (\d+) registers", r"(\d+) bytes stack frame", r"(\d+) bytes spill")
    return Usage(*(max(map(int, re.findall(pattern, log))) for pattern in patterns))


def numba_usage(library, architecture):
    return assemble(library.get_asm_str(cc=divmod(architecture, 10)), architecture)


def nvrtc_ptx(source, architecture):
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"scan.cu", 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, 1, [f"--gpu-architecture=compute_{architecture}".encode()])
    nvrtc.nvrtcGetProgramLog(program, log := b" " * nvrtc.nvrtcGetProgramLogSize(program)[1])
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    nvrtc.nvrtcGetPTX(program, ptx := b" " * nvrtc.nvrtcGetPTXSize(program)[1])
    return ptx.rstrip(b"\0").decode()
