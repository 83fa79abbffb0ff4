"""Which models `scan.cu` serves, and its source for each."""

from importlib.resources import files

from garch_kernels.formulas.equations.equation import VARIANCE_RANGE
from garch_kernels.formulas.recursion import SUMMARIES
from garch_kernels.steps.jobs import JOB_FIELDS, Job, report_fields
from garch_kernels.structure import Structure

ENTRY = "scan_likelihood"


def serves(structure: Structure) -> bool:
    return (
        structure.record.scanned
        and structure.errors in ("normal", "t")
        and not (structure.const or structure.returns or structure.lag)
    )


def source(structure: Structure) -> str:
    places = {"GAMMA": "gamma", "BETA": "beta", "NU": "nu", "EXOG": "exog", "POWER": "lambda_variance"}
    definitions = {
        "SIZE": len(structure.kinds),
        "EXOG_COUNT": structure.exog,
        "TRANSFORM": structure.variance.upper() or "IDENTITY",
        **{name: structure.place(kind) for name, kind in places.items()},
        **{f"JOB_{name.upper()}": place for place, name in enumerate(Job._fields)},
        "JOB_FIELDS": JOB_FIELDS,
        "SUMMARIES": SUMMARIES,
        "REPORT_FIELDS": report_fields(structure),
        "VARIANCE_RANGE": VARIANCE_RANGE,
    }
    header = "".join(f"#define {name} {value}\n" for name, value in definitions.items())
    return header + files("garch_kernels.cuda").joinpath("scan.cu").read_text(encoding="ascii")
