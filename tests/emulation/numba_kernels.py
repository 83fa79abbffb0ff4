"""Stands in for the driver under numba-cuda, and runs a kernel's own LLVM IR on the CPU, with libm for libdevice."""

import ctypes
import re
from contextlib import ExitStack, contextmanager
from functools import cache
from types import SimpleNamespace
from unittest import mock

import llvmlite.binding as llvm
from numba import cuda
from numba.cuda import api, codegen, dispatcher
from numba.cuda.cudadrv import devices, driver

REGISTERS = ("tid", "ctaid", "ntid")
DEVICE = SimpleNamespace(id=0, compute_capability=(7, 5))


def for_the_cpu(ir):
    ir = re.sub(r"(?m)^target (triple|datalayout).*$", "", ir)
    ir = re.sub(r" addrspace\(\d\)", "", ir).replace("addrspacecast", "bitcast")
    ir = re.sub(r"llvm\.nvvm\.read\.ptx\.sreg\.(\w+)\.x", r"read_\1", ir).replace("__nv_", "")
    assert "llvm.nvvm" not in ir, "the kernel uses an instruction that is not emulated"
    return ir


def harness(name, types):
    """`run(arguments, blocks, threads)` calls the kernel once for each thread. Each argument has eight bytes."""
    readers = "".join(
        f"@{own} = global i32 0\ndefine i32 @read_{own}() {{\n %v = load i32, ptr @{own}\n ret i32 %v\n}}\n"
        for own in REGISTERS
    )
    loads = "".join(
        f" %p{k} = getelementptr i64, ptr %all, i64 {k}\n %a{k} = load {own}, ptr %p{k}\n"
        for k, own in enumerate(types)
    )
    return f"""{readers}
declare void @"{name}"({", ".join(types)})
define void @run(ptr %all, i32 %blocks, i32 %threads) {{
entry:
{loads} store i32 %threads, ptr @ntid
 %total = mul i32 %blocks, %threads
 br label %loop
loop:
 %left = phi i32 [%total, %entry], [%index, %loop]
 %index = sub i32 %left, 1
 %block = udiv i32 %index, %threads
 %thread = urem i32 %index, %threads
 store i32 %block, ptr @ctaid
 store i32 %thread, ptr @tid
 call void @"{name}"({", ".join(f"{own} %a{k}" for k, own in enumerate(types))})
 %more = icmp ugt i32 %index, 0
 br i1 %more, label %loop, label %done
done:
 ret void
}}"""


@cache
def executable(library):
    """Threads run last to first, the opposite of the CPU backend, so that any dependence between them shows."""
    module = llvm.parse_assembly("")
    for ir in library.llvm_strs:
        module.link_in(llvm.parse_assembly(for_the_cpu(ir)))
    types = [str(argument.type) for argument in module.get_function(library._entry_name).arguments]
    module.link_in(llvm.parse_assembly(harness(library._entry_name, types)))
    module.triple = llvm.get_process_triple()
    module.verify()
    engine = llvm.create_mcjit_compiler(module, llvm.Target.from_default_triple().create_target_machine(opt=1))
    engine.finalize_object()
    run = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_int, ctypes.c_int)(engine.get_function_address("run"))
    return SimpleNamespace(engine=engine, run=run, types=types)


def as_bytes(argument, llvm_type):
    """As cuda.core passes it: a bool in one byte, an int as a pointer, and ctypes as they are."""
    if isinstance(argument, bool):
        assert llvm_type in ("i1", "i8")
    elif isinstance(argument, ctypes.c_double):
        assert llvm_type == "double"
    else:
        assert isinstance(argument, int | ctypes.c_int64) and llvm_type in ("i64", "ptr")
    return bytes(ctypes.c_int64(argument) if isinstance(argument, int) else argument)


@contextmanager
def emulated_driver(cupy):
    def launch(stream, config, library, *arguments):
        kernel = executable(library)
        assert config.grid[0] > 0 and config.block[0] <= 256 and config.grid[1:] == config.block[1:] == (1, 1)
        assert 8 * len(arguments) <= 4096, "CUDA takes 4 KB of parameters"
        cupy.launches.append(library)
        packed = b"".join(as_bytes(*pair) for pair in zip(arguments, kernel.types, strict=True))
        kernel.run(packed, config.grid[0], config.block[0])

    context = SimpleNamespace(device=DEVICE)
    patches = [
        (dispatcher, "get_current_device", lambda: DEVICE),
        (dispatcher, "launch", launch),
        (dispatcher, "LaunchConfig", SimpleNamespace),
        (dispatcher.CUDADispatcher, "enable_caching", lambda _: None),
        (
            codegen.CUDACodeLibrary,
            "get_cufunc",
            lambda library: SimpleNamespace(kernel=library, module=SimpleNamespace(initialized=True)),
        ),
        (driver, "_to_core_stream", lambda stream: stream),
        (devices, "get_context", lambda *_: context),
        (devices._runtime, "ensure_context", ExitStack),
        (api, "current_context", lambda: context),
        (cuda, "select_device", lambda _: DEVICE),
    ]
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        yield
