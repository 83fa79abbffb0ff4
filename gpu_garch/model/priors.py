"""Turns the default priors, the presets and a user's own into the table that the kernels read.

The preset `markets` is an empirical Bayes prior, learnt from the estimates of many markets. Each of its densities is
Student's t, or for the degrees of freedom log-logistic, so that unusual data can overrule it.
"""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from garch_kernels import priors as families
from garch_kernels.equations.user_defined import Definition
from garch_kernels.model.spec import ModelSpec
from garch_kernels.parameters import VAGUE, Parameter
from garch_kernels.priors import LOG_LOGISTIC, Density
from gpu_garch.errors import InputError, finite_number, listed, one_of, quoted, suggestion
from gpu_garch.model.names import parse_canonical
from gpu_garch.model.parameters import Scales, natural_units
from gpu_garch.model.support import Support, narrowed, support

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
    without_mean = spec._replace(const=False, ar=0, ma=0, inmean=False, reg=0)
    return without_mean._replace(errors="", returns_only=False, x_is_dummy=False, events=())


def densities(rows: Rows, spec: ModelSpec) -> dict[str, Density]:
    """The densities learnt with this variance equation, for parameters that mean the same in both models."""
    for model, learnt in rows.items():
        if _variance_part(taught := parse_canonical(model, {})) == _variance_part(spec):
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


class Prior(NamedTuple):
    """One parameter's prior, in plain numbers that can be saved."""

    text: str
    row: tuple[float, ...]
    """The kernels' family, location, scale and two shapes."""
    low: float
    high: float
    quartiles: tuple[float, ...]


FAMILIES: dict[str, Callable[..., tuple[float, ...]]] = {
    # From SciPy's shape arguments to the kernels' family and shapes.
    "norm": lambda: (families.NORMAL, 0, 0),
    "halfnorm": lambda: (families.NORMAL, 0, 0),
    "truncnorm": lambda a, b: (families.NORMAL, 0, 0),
    "uniform": lambda: (families.FLAT, 0, 0),
    "beta": lambda a, b: (families.BETA, a, b),
    "gamma": lambda a: (families.GAMMA, a, 0),
    "expon": lambda: (families.GAMMA, 1, 0),
    "truncexpon": lambda b: (families.GAMMA, 1, 0),
    "invgamma": lambda a: (families.INVERSE_GAMMA, a, 0),
    "lognorm": lambda s: (families.LOG_NORMAL, s, 0),
    "fisk": lambda c: (families.LOG_LOGISTIC, c, 0),
    "t": lambda df: (families.STUDENT, df, 0),
    "cauchy": lambda: (families.STUDENT, 1, 0),
    "halfcauchy": lambda: (families.STUDENT, 1, 0),
    "laplace": lambda: (families.LAPLACE, 0, 0),
}

PRESETS = ("default", "weak", MARKETS, "study-2023")


@dataclass(frozen=True)
class PriorSpec:
    """The priors, fixed values, stationarity and equations of their own that a user asked for.

    A model takes the entries for its own parameters.
    """

    preset: str = "default"
    priors: Mapping[str, Prior] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    stationary: bool = True
    learnt: Rows = field(default_factory=dict)
    """The numbers of the preset `markets`. A result keeps them, so that it does not depend on a later release's."""
    equations: Mapping[str, Definition] = field(default_factory=dict)
    """The user's own equations among the models. A result keeps them, so that it outlasts their being defined again."""

    def under(self, preset: str | LearntPrior) -> Self:
        """The same, with another preset."""
        if preset == MARKETS or isinstance(preset, LearntPrior):
            return replace(self, preset=MARKETS, learnt=(preset if isinstance(preset, LearntPrior) else markets()).rows)
        return replace(self, preset=one_of("priors", preset, PRESETS), learnt={})

    def name(self, spec: ModelSpec) -> str:
        """A model's prior in words: the preset's name, after any priors of the user's own."""
        overrides = [f"{name} ~ {prior.text}" for name, prior in self.priors.items() if name in spec.parameters]
        return f"{', '.join(overrides)}, and otherwise {self.preset}" if overrides else self.preset

    def support(self, spec: ModelSpec) -> Support:
        """A model's support, narrowed by the fixed values and by the range of each prior."""
        ranges = {name: (prior.low, prior.high) for name, prior in self.priors.items()}
        ranges |= {name: (value, value) for name, value in self.fixed.items()}
        known = {name: span for name, span in ranges.items() if name in spec.parameters}
        return narrowed(support(spec, self.stationary), spec, known)

    def _preset_density(self, parameter: Parameter) -> Density | None:
        """A parameter's prior under the preset, in its own unit. None stands for the preset's wide normal."""
        return (self.preset in ("weak", MARKETS) and parameter.weak) or parameter.prior

    def table(self, spec: ModelSpec, scales: Scales) -> np.ndarray:
        """[window, parameter, field]: each prior's `Density`, scaled to each window's units."""
        units, is_study = natural_units(spec, scales), self.preset == "study-2023"
        table = np.zeros((*units.shape, len(Density._fields)))
        table[..., 0] = families.NORMAL
        table[..., 2] = math.sqrt(10) if is_study else VAGUE * np.maximum(units, float(spec.transformed))
        learnt = densities(self.learnt, spec)
        for place, (name, parameter) in enumerate(spec.table.items()):
            if name in self.priors:
                table[:, place] = self.priors[name].row
            elif density := learnt.get(name) or self._preset_density(parameter):
                table[:, place] = density
                table[:, place, 1:3] *= units[:, place, None]
        return table

    def vague(self, spec: ModelSpec) -> list[str]:
        """The free parameters whose priors are arbitrarily wide: those that are not the user's, learnt or weak."""
        known = {*self.priors, *self.fixed, *densities(self.learnt, spec)}

        def is_vague(parameter: Parameter) -> bool:
            density = self._preset_density(parameter)
            return not density or density.scale >= VAGUE

        return [name for name, parameter in spec.table.items() if name not in known and is_vague(parameter)]

    def log_scale(self, spec: ModelSpec, scales: Scales) -> np.ndarray:
        """[window]: if h's power is a parameter, omega's prior is in some scale to that power.

        This is the scale's logarithm.
        """
        log_size = np.log(scales.returns)
        if self.preset == "study-2023" or "omega" in self.priors:
            return np.zeros_like(log_size)
        return np.maximum(log_size, 0) if spec.transformed and self.preset == "default" else log_size


def split_priors(priors: Any) -> tuple[str | LearntPrior | None, Any]:
    """Split the `priors=` argument into its preset and its priors by parameter. Either may be None."""
    if isinstance(priors, str | LearntPrior):
        return priors, None
    if not isinstance(priors, list | tuple):
        return None, priors
    preset = priors[0] if priors and isinstance(priors[0], str | LearntPrior) else None
    overrides, merged = priors[preset is not None :], dict[str, Any]()
    if not priors or not all(hasattr(override, "keys") for override in overrides):
        raise InputError(
            'As a list, priors is one preset and then priors by parameter, as in ["weak", {"beta":'
            " scipy.stats.beta(20, 2)}]."
        )
    for override in map(dict, overrides):
        if twice := merged.keys() & override.keys():
            raise InputError(f"priors gives {listed(twice)} twice. Keep one.")
        merged |= override
    return preset, merged


def read_prior_spec(priors: Any, fixed: Any, stationary: bool, specs: list[ModelSpec]) -> PriorSpec:
    """Check the `priors=` and `fixed=` arguments against the models that they are for."""
    preset, overrides = split_priors(priors)
    by_name = _by_parameter("priors", overrides, specs)
    values = _by_parameter("fixed", fixed, specs)
    if both := by_name.keys() & values.keys():
        raise InputError(f"{listed(both)} has both a prior and a fixed value. Give one of them.")
    prior_spec = PriorSpec(
        "default",
        {name: _read_prior(name, prior) for name, prior in by_name.items()},
        {name: finite_number(f"The fixed value of {name}", value) for name, value in values.items()},
        bool(stationary),
        equations={spec.equation: spec.definition for spec in specs if spec.definition},
    )
    return prior_spec if preset is None else prior_spec.under(preset)


def _by_parameter(option: str, given: Any, specs: list[ModelSpec]) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "keys"):
        raise InputError(f"{option} must map parameter names to values, and it is {quoted(repr(given))}.")
    given = dict(given)
    known = list(dict.fromkeys(name for spec in specs for name in spec.parameters))
    for name in given:
        if name not in known:
            raise InputError(
                f"{option} names {quoted(name)}, which is not a parameter here.{suggestion(name, known)} "
                f"The parameters are {listed(known) or 'none'}."
            )
    return given


def _read_prior(name: str, prior: Any) -> Prior:
    family = getattr(getattr(prior, "dist", None), "name", None)
    if family not in FAMILIES:
        raise InputError(
            f"The prior of {name} is {quoted(family or prior)}, which the kernels cannot evaluate. Give a frozen SciPy "
            f"distribution, such as scipy.stats.beta(20, 2), from these families: {', '.join(FAMILIES)}."
        )
    shape_names = (prior.dist.shapes or "").replace(",", " ").split()
    given = {"loc": 0.0, "scale": 1.0} | dict(zip([*shape_names, "loc", "scale"], prior.args)) | prior.kwds
    quartiles = prior.ppf([0.25, 0.5, 0.75]) if all(np.ndim(value) == 0 for value in given.values()) else [np.nan]
    if not np.isfinite(quartiles).all():
        raise InputError(f"The prior of {name} is {family} with {given}, which is not one valid distribution.")
    code, a, b = FAMILIES[family](*(given[shape] for shape in shape_names))
    text = f"{family}({', '.join(f'{key}={float(given[key])!r}' for key in [*shape_names, 'loc', 'scale'])})"
    low, high = prior.support()
    row = tuple(map(float, (code, given["loc"], given["scale"], a, b)))
    return Prior(text, row, float(low), float(high), tuple(map(float, quartiles)))
