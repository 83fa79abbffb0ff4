"""Turns a numba-cuda kernel's own LLVM IR into code for the fake device, with libm in place of libdevice.

Pointers here are written with their types. The oldest LLVM that we support needs that, and the newest accepts it.
"""

import re
from functools import cache

import llvmlite.binding as llvm

from fake_gpu.library import Code

MAX_PARAMETER_BYTES = 4096
INSTRUCTIONS = {
    "llvm.nvvm.read.ptx.sreg.tid.x": "read_thread",
    "llvm.nvvm.read.ptx.sreg.ctaid.x": "read_block",
    "llvm.nvvm.read.ptx.sreg.ntid.x": "read_block_size",
    "llvm.nvvm.shfl.sync.i32": "shuffle",
    "llvm.nvvm.barrier0": "fake_barrier",
}
READERS = "".join(
    f"""define i32 @read_{name}() {{
  %value = load i32, i32* getelementptr ([3 x i32], [3 x i32]* @fake_place, i32 0, i32 {place})
  ret i32 %value
}}
"""
    for place, name in enumerate(("thread", "block", "block_size"))
)
# A shuffle's modes are 0 for a given thread, 1 for one lower by so much, and 3 for one that differs in those bits.
SUPPORT = f"""@fake_place = external global [3 x i32]
declare i64 @fake_meet(i32, i64, i32)
{READERS}
define {{i32, i1}} @shuffle(i32 %mask, i32 %mode, i32 %value, i32 %operand, i32 %clamp) {{
  %thread = call i32 @read_thread()
  %rank = and i32 %thread, 31
  %lower = sub i32 %rank, %operand
  %has_lower = icmp sge i32 %lower, 0
  %up = select i1 %has_lower, i32 %lower, i32 %rank
  %across = xor i32 %rank, %operand
  %is_up = icmp eq i32 %mode, 1
  %is_across = icmp eq i32 %mode, 3
  %other = select i1 %is_across, i32 %across, i32 %operand
  %source = select i1 %is_up, i32 %up, i32 %other
  %meeting = add i32 %mode, 1
  %offered = zext i32 %value to i64
  %delivered = call i64 @fake_meet(i32 %meeting, i64 %offered, i32 %source)
  %narrow = trunc i64 %delivered to i32
  %result = insertvalue {{i32, i1}} {{i32 0, i1 true}}, i32 %narrow, 0
  ret {{i32, i1}} %result
}}
"""
SHARED_SIZE = r'call i32 asm sideeffect "mov.u32 \$0, %dynamic_smem_size;", "=r"\s*\(\)'
"""Kernels never read the length of their shared memory."""


def for_the_cpu(ir):
    ir = re.sub(r"(?m)^(target triple|target datalayout|!nvvm.annotations).*$", "", ir)
    ir = re.sub(r" addrspace\(\d\)", "", ir).replace("addrspacecast", "bitcast").replace("__nv_", "")
    ir = re.sub(SHARED_SIZE, "add i32 0, 0", ir)
    ir = re.sub(r"_cudapy_smem_\d+", "fake_shared", ir)  # every dynamic array begins at the same place
    ir = re.sub(
        r"call i32 @\"?llvm\.nvvm\.read\.ptx\.sreg\.\w+\.[yz]\"?\(\)", "add i32 0, 0", ir
    )  # read, and never used
    ir = re.sub(r"(?m)^declare .*sreg\.\w+\.[yz]\b.*$", "", ir)
    for name in ("min", "max"):
        if (assembly := f'asm  "{name}.s32 $0, $1, $2;", "=r,r,r"') in ir:
            ir = ir.replace(assembly, f"@llvm.s{name}.i32") + f"\ndeclare i32 @llvm.s{name}.i32(i32, i32)"
    for instruction, function in INSTRUCTIONS.items():
        ir = ir.replace(instruction, function)
    unknown = re.search(r"llvm\.nvvm[\w.]*", ir)
    assert not unknown, f"{unknown[0]} is not emulated"
    return ir


def entry(name, types):
    """`entry(parameters)` calls the kernel, given the address of each parameter as the driver is."""
    loads = "".join(
        f"  %slot{k} = getelementptr i64, i64* %all, i64 {k}\n"
        f"  %number{k} = load i64, i64* %slot{k}\n"
        f"  %address{k} = inttoptr i64 %number{k} to {kind}*\n"
        f"  %value{k} = load {kind}, {kind}* %address{k}\n"
        for k, kind in enumerate(types)
    )
    values = ", ".join(f"{kind} %value{k}" for k, kind in enumerate(types))
    return f"""declare void @"{name}"({", ".join(types)})
define void @entry(i64* %all) {{
{loads}  call void @"{name}"({values})
  ret void
}}"""


@cache
def translated(library):
    module = llvm.parse_assembly(SUPPORT)
    for ir in library.llvm_strs:
        module.link_in(llvm.parse_assembly(for_the_cpu(ir)))
    types = [
        str(argument.type).replace("ptr", "i8*") for argument in module.get_function(library._entry_name).arguments
    ]
    assert 8 * len(types) <= MAX_PARAMETER_BYTES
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
    has_meetings = any(re.search(r"llvm\.nvvm\.(barrier|shfl)", ir) for ir in library.llvm_strs)
    code = Code(engine.get_function_address("entry"), has_meetings, len(types), 8, 0)
    code.engine = engine  # which owns the machine code
    return code
