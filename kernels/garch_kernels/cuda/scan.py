"""Which models `scan.cu` serves, its source for each, and how many threads it gives a lane."""

from importlib.resources import files

from garch_kernels.equations.equation import VARIANCE_RANGE
from garch_kernels.model.recursion import SUMMARIES
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.jobs import JOB_FIELDS, Job, report_fields

ENTRY = "scan_likelihood"
BLOCK = 128
FILLING_THREADS = 256
"""For each multiprocessor. On an H100 more gained nothing: 4096 lanes were quickest with 8 threads each."""
SMALLEST_CREW, LARGEST_CREW = 4, 32
"""With fewer than the first, the extra pass over the days costs more than the threads gain."""


def crew_size(jobs: int, lanes: int, multiprocessors: int, forced: bool) -> int:
    """The threads for each lane, or 0 where a thread a lane fills the device and this kernel is not `forced`."""
    spare = FILLING_THREADS * multiprocessors // (jobs * lanes)
    if spare < SMALLEST_CREW and not forced:
        return 0
    wanted = max(spare, BLOCK // lanes, SMALLEST_CREW)  # a block serves one job, so few lanes leave it threads to spare
    return min(1 << (wanted.bit_length() - 1), LARGEST_CREW)


def serves(spec: ModelSpec) -> bool:
    return (
        spec.variance_equation.linear
        and spec.errors in ("normal", "t")
        and not (spec.const or spec.returns or spec.lag)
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
