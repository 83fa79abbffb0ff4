"""The equations that the user has defined in this process, and the matching of a saved equation with one of them."""

from garch_kernels.equations.user_defined import Definition
from garch_kernels.model.spec import ModelSpec
from gpu_garch.errors import InputError

DEFINED: dict[str, Definition] = {}
"""The latest definition of each name. A job keeps those that it began with, in its `PriorSpec`."""


def why_not_runnable(spec: ModelSpec) -> str:
    """Says why a model's equation cannot be run, and what to do. It is empty if it can.

    One that was read from a file is never executed. It runs only if the user has defined the same equation again.
    """
    saved = spec.definition
    if saved is None or saved.program:
        return ""
    now, problem = DEFINED.get(saved.name), "has not been defined here"
    if now:
        if now.fingerprint == saved.fingerprint:
            return ""
        same_numbers = (now.parameters, now.limits) == (saved.parameters, saved.limits)
        problem = "is now defined with " + ("another formula" if same_numbers else "other parameters or limits")
    return (
        f"This result was made with your own equation {saved.name}, which {problem}. Define it as it was, with"
        " @gg.equation or --equations FILE.py. The result's report shows its source."
    )


def runnable(spec: ModelSpec) -> ModelSpec:
    """The same model. If its equation was read from a file, the user's present definition takes its place."""
    if spec.definition is None or spec.definition.program:
        return spec
    if reason := why_not_runnable(spec):
        raise InputError(reason)
    return spec._replace(definition=DEFINED[spec.equation])
