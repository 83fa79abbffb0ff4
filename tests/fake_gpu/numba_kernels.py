"""Turns a numba-cuda kernel's own LLVM IR into code for the fake device, with libm in place of libdevice."""

import re
from functools import cache

import llvmlite.binding as llvm

from fake_gpu.library import Code

MOST_PARAMETER_BYTES = 4096
SHUFFLE, BARRIER = 1, 2
INSTRUCTIONS = {
    "llvm.nvvm.read.ptx.sreg.tid.x": "read_thread",
    "llvm.nvvm.read.ptx.sreg.ctaid.x": "read_block",
    "llvm.nvvm.read.ptx.sreg.ntid.x": "read_block_size",
    "llvm.nvvm.shfl.sync.i32": "shuffle",
    "llvm.nvvm.bar.warp.sync": "barrier",
}
READERS = "".join(
    f"""define i32 @read_{name}() {{
  %value = load i32, ptr getelementptr ([3 x i32], ptr @fake_place, i32 0, i32 {place})
  ret i32 %value
}}
"""
    for place, name in enumerate(("thread", "block", "block_size"))
)
SUPPORT = f"""@fake_place = external global [3 x i32]
declare i64 @fake_meet(i32, i64, i32)
{READERS}
define {{i32, i1}} @shuffle(i32 %mask, i32 %mode, i32 %value, i32 %source, i32 %clamp) {{
  %offered = zext i32 %value to i64
  %delivered = call i64 @fake_meet(i32 {SHUFFLE}, i64 %offered, i32 %source)
  %narrow = trunc i64 %delivered to i32
  %result = insertvalue {{i32, i1}} {{i32 0, i1 true}}, i32 %narrow, 0
  ret {{i32, i1}} %result
}}
define void @barrier(i32 %mask) {{
  call i64 @fake_meet(i32 {BARRIER}, i64 0, i32 0)
  ret void
}}
"""


def for_the_cpu(ir):
    ir = re.sub(r"(?m)^(target triple|target datalayout|!nvvm.annotations).*$", "", ir)
    ir = re.sub(r" addrspace\(\d\)", "", ir).replace("addrspacecast", "bitcast").replace("__nv_", "")
    for instruction, function in INSTRUCTIONS.items():
        ir = ir.replace(instruction, function)
    unknown = re.search(r"llvm\.nvvm[\w.]*", ir)
    assert not unknown, f"{unknown[0]} is not emulated"
    return ir


def entry(name, types):
    """`entry(parameters)` calls the kernel, given the address of each parameter as the driver is."""
    loads = "".join(
        f"  %slot{k} = getelementptr ptr, ptr %all, i64 {k}\n"
        f"  %address{k} = load ptr, ptr %slot{k}\n"
        f"  %value{k} = load {own}, ptr %address{k}\n"
        for k, own in enumerate(types)
    )
    values = ", ".join(f"{own} %value{k}" for k, own in enumerate(types))
    return f"""declare void @"{name}"({", ".join(types)})
define void @entry(ptr %all) {{
{loads}  call void @"{name}"({values})
  ret void
}}"""


@cache
def translated(library):
    module = llvm.parse_assembly(SUPPORT)
    for ir in library.llvm_strs:
        module.link_in(llvm.parse_assembly(for_the_cpu(ir)))
    types = [str(argument.type) for argument in module.get_function(library._entry_name).arguments]
    assert 8 * len(types) <= MOST_PARAMETER_BYTES
    module.link_in(llvm.parse_assembly(entry(library._entry_name, types)))
    machine = llvm.Target.from_default_triple().create_target_machine(opt=1)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    for function in module.functions:
        if function.name != "entry" and not function.is_declaration:
            function.linkage = "internal"
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    builder.getModulePassManager().run(module, builder)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    code = Code(engine.get_function_address("entry"), any("llvm.nvvm.bar" in ir for ir in library.llvm_strs))
    code.engine = engine  # which owns the machine code
    return code
