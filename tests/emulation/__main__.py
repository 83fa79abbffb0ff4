"""Prints the counts in docs/gpu.md. From the tests folder: python -m emulation"""

import re

import gpu_garch as gg
from cases import EVERY_PART, garch_returns, inputs, parameters
from emulation import assembler, emulated_gpu
from garch_kernels.cuda import scan
from gpu_garch.model.names import parse

returns = garch_returns(500)


def counted(cupy, job):
    cupy.counts.clear()
    cupy.launches.clear()
    job()
    return {"launches": len(cupy.launches), **cupy.counts}


def registers(usage_on):
    usages = [usage_on(architecture) for architecture in assembler.ARCHITECTURES]
    return f"registers {[own.registers for own in usages]}, spilled bytes {max(own.spilled_bytes for own in usages)}"


with emulated_gpu("g++") as device:
    for model in EVERY_PART:
        gg.log_likelihood(returns, model, parameters(model), backend="cuda+thread", **inputs(model, 500))
        print(model, "thread:", registers(lambda own: assembler.numba_usage(device.launches[-1], own)))
        if scan.serves(parse(model)):
            source = scan.source(parse(model))
            print(
                model,
                "warp:",
                registers(lambda own, source=source: assembler.assemble(assembler.nvrtc_ptx(source, own), own)),
            )
    kernels = set()
    for options in (
        {"sampler": "arwm", "warmup": 0, "draws": 10},
        {"sampler": "arwm", "warmup": 10, "draws": 10},
        {"sampler": "arwm", "warmup": 0, "draws": 20},
        {"draws": 750},
        {"draws": 1500},
    ):
        print(
            options,
            counted(device, lambda options=options: gg.fit(returns, "garch+t", backend="cuda+thread", **options)),
        )
        kernels |= set(device.launches)
    for library in kernels:
        print(
            re.match(r"[a-z_]+", library.name)[0],
            registers(lambda own, library=library: assembler.numba_usage(library, own)),
        )
