"""The prior `markets`, an empirical Bayes prior that was learnt from the estimates of many markets.

Each density is Student's t, or for the degrees of freedom log-logistic, so that unusual data can overrule it.
"""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from garch_kernels.model.spec import ModelSpec
from garch_kernels.priors import LOG_LOGISTIC, Density
from gpu_garch.model.names import parse

MARKETS = "markets"
MARKETS_FILE = Path(__file__).with_name("markets.json")
Rows = Mapping[str, Mapping[str, Sequence[float]]]
"""The fields of a `Density`, by model and then by parameter."""


class LearntPrior(NamedTuple):
    """Numbers to use in place of the preset's own, passed as `priors=`. The experiments try priors in this way."""

    rows: Rows


@cache
def markets() -> LearntPrior:
    return LearntPrior(json.loads(MARKETS_FILE.read_text()))


def _variance_part(spec: ModelSpec) -> ModelSpec:
    return spec._replace(errors="", const=False, ar=0, ma=0, inmean=False, reg=0, returns_only=False)


def densities(rows: Rows, spec: ModelSpec) -> dict[str, Density]:
    """The densities that were learnt with this variance equation, for the parameters that mean the
    same in both models.
    """
    for model, learnt in rows.items():
        if _variance_part(taught := parse(model)) == _variance_part(spec):
            shared = [name for name in learnt if spec.table.get(name) == taught.table[name]]
            return {name: Density(int(learnt[name][0]), *learnt[name][1:]) for name in shared}
    return {}


def centre(density: Density) -> float:
    return density.location + density.scale * (density.family == LOG_LOGISTIC)


def tail_chance(density: Density, value: float) -> float:
    """The probability of a value at least as far from the centre as this one, which is in the parameter's unit."""
    from scipy.special import expit, stdtr

    distance = (value - density.location) / density.scale
    if density.family == LOG_LOGISTIC:
        return float(2 * expit(-density.a * abs(np.log(distance))))
    return float(2 * stdtr(density.a, -abs(distance)))
