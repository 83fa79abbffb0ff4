"""Which models `scan.cu` serves, and its source for each."""

from importlib.resources import files

from garch_kernels.formulas.recursion import SUMMARIES, VARIANCE_RANGE
from garch_kernels.steps.jobs import JOB_FIELDS, REPORT_FIELDS, Job
from garch_kernels.structure import Structure

ENTRY = "scan_likelihood"


def serves(structure: Structure) -> bool:
    orders = structure.shock_lags, structure.variance_lags
    return (
        structure.linear
        and orders == (1, 1)
        and structure.errors in ("normal", "t")
        and not (structure.const or structure.returns)
    )


def source(structure: Structure) -> str:
    places = {"GAMMA": "gamma", "BETA": "beta", "NU": "nu", "EXOG": "exog", "POWER": "lambda_variance"}
    definitions = {
        "SIZE": len(structure.kinds),
        "EXOG_COUNT": structure.exog,
        "TRANSFORM": structure.variance.upper() or "IDENTITY",
        **{name: structure.span(kind)[0] for name, kind in places.items()},
        **{f"JOB_{name.upper()}": place for place, name in enumerate(Job._fields)},
        "JOB_FIELDS": JOB_FIELDS,
        "SUMMARIES": SUMMARIES,
        "REPORT_FIELDS": REPORT_FIELDS,
        "VARIANCE_RANGE": VARIANCE_RANGE,
    }
    header = "".join(f"#define {name} {value}\n" for name, value in definitions.items())
    return header + files("garch_kernels.cuda").joinpath("scan.cu").read_text(encoding="ascii")
