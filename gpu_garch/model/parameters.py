"""Parameter vectors from a user's mapping, and the quantities that follow from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.sampling.summaries import LOW_NU
from gpu_garch.errors import InputError, listed, suggestion
from gpu_garch.model.names import canonical

MOST_NEAR_2 = 0.01
NEAR_2 = f"has over 1% of its draws of nu below {LOW_NU}, where the posterior mean is set by omega's prior"


def read_parameters(spec: ModelSpec, given: Any) -> np.ndarray:
    """theta[parameter, ...], from a mapping of names to numbers, or to arrays that broadcast."""
    names, model = spec.parameters, canonical(spec)
    if not isinstance(given, Mapping) and not hasattr(given, "keys"):
        raise InputError(f"params must map names to values. Those of {model} are {listed(names)}.")
    given = dict(given)
    if extra := [name for name in given if name not in names]:
        raise InputError(
            f"{model} has no parameter {listed(extra)}.{suggestion(extra[0], names)} It has {listed(names)}."
        )
    if missing := [name for name in names if name not in given]:
        raise InputError(f"{model} also needs a value for {listed(missing)}.")
    try:
        return np.array(np.broadcast_arrays(*(np.asarray(given[name], float) for name in names)))
    except (TypeError, ValueError) as error:
        raise InputError(f"params must hold numbers, or arrays of one shape: {error}") from None


def share_near_2(spec: ModelSpec, theta: np.ndarray) -> float:
    """The share of theta[parameter, ...] that `NEAR_2` speaks of."""
    return float((theta[spec.kinds.index("nu")] < LOW_NU).mean()) if "nu" in spec.kinds else 0.0
