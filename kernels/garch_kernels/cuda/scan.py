"""The host's side of `scan.cu`, which shares one lane's days among several threads by a parallel prefix scan.

This says which models it serves, builds its source for each, and chooses the size of a lane's subwarp.
"""

from importlib.resources import files

from garch_kernels.equations.equation import VARIANCE_RANGE
from garch_kernels.model.recursion import SUMMARIES
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.jobs import JOB_FIELDS, Job, report_fields

ENTRY = "scan_likelihood"
BLOCK = 128
FILLING_THREADS = 512
"""The threads that fill one multiprocessor. On an H100, ARWM was 10% slower with 256, and no quicker with 1024."""
SMALLEST_SUBWARP, LARGEST_SUBWARP = 4, 32
"""The range of threads for one lane. With fewer, the scan's extra pass over the days costs more than it gains."""


def subwarp_size(jobs: int, lanes: int, multiprocessors: int, forced: bool) -> int:
    """The threads for each lane. It is 0 if one thread a lane fills the device, unless this kernel is `forced`."""
    spare = FILLING_THREADS * multiprocessors // (jobs * lanes)
    if spare < SMALLEST_SUBWARP and not forced:
        return 0
    wanted = max(spare, BLOCK // lanes, SMALLEST_SUBWARP)  # a block serves one job, so few lanes leave threads spare
    return min(1 << (wanted.bit_length() - 1), LARGEST_SUBWARP)


def serves(spec: ModelSpec) -> bool:
    return (
        spec.variance_equation.linear
        and spec.errors in ("normal", "t")
        and not (spec.const or spec.returns or spec.lag or spec.events)
    )


def source(spec: ModelSpec) -> str:
    places = {"GAMMA": "gamma", "BETA": "beta", "NU": "nu", "EXOG": "exog", "POWER": "lambda_variance"}
    definitions = {
        "BLOCK": BLOCK,
        "SIZE": len(spec.kinds),
        "EXOG_COUNT": spec.exog,
        "TRANSFORM": spec.variance.upper() or {1: "ROOT", 2: "IDENTITY"}[int(spec.variance_equation.scale.power)],
        **{name: spec.place(kind) for name, kind in places.items()},
        **{f"JOB_{name.upper()}": place for place, name in enumerate(Job._fields)},
        "JOB_FIELDS": JOB_FIELDS,
        "SUMMARIES": SUMMARIES,
        "REPORT_FIELDS": report_fields(spec),
        "VARIANCE_RANGE": VARIANCE_RANGE,
    }
    header = "".join(f"#define {name} {value}\n" for name, value in definitions.items())
    return header + files("garch_kernels.cuda").joinpath("scan.cu").read_text(encoding="ascii")
