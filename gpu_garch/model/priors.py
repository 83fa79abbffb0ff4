"""Default priors, presets and users' own, as the table that the kernels read."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from garch_kernels.formulas import priors as families
from garch_kernels.structure import Structure
from gpu_garch.errors import InputError, finite_number, listed, one_of, quoted, suggestion
from gpu_garch.model.support import Support, narrowed, no_effect_values, support


class Prior(NamedTuple):
    """One parameter's prior, in plain numbers that can be saved."""

    text: str
    row: tuple[float, ...]
    """The kernels' family, location, scale and two shapes."""
    low: float
    high: float
    quartiles: tuple[float, ...]


class Scales(NamedTuple):
    """Root mean squares in each window: returns[window], x[window, column] and regressors[window, column]."""

    returns: np.ndarray
    x: np.ndarray
    regressors: np.ndarray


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
    "t": lambda df: (families.STUDENT, df, 0),
    "cauchy": lambda: (families.STUDENT, 1, 0),
    "halfcauchy": lambda: (families.STUDENT, 1, 0),
    "laplace": lambda: (families.LAPLACE, 0, 0),
}

PRESETS = ("default", "weak", "study-2023")

WEAK = {"omega": (0.0, 0.15), "alpha": (0.08, 0.08), "gamma": (0.0, 0.2), "beta": (0.87, 0.08), "skew": (0.0, 0.15)}
WEAK_EGARCH = {"alpha": (0.15, 0.1), "gamma": (0.0, 0.2), "beta": (0.96, 0.04), "skew": (0.0, 0.15)}
"""Normal means and standard deviations, in natural units, that cover what daily returns usually show."""
WEAK_NU = (families.GAMMA, 2, 2.5, 3, 0)


@dataclass(frozen=True)
class Assumptions:
    """What the user says about the parameters. A model takes the entries for the parameters that it has."""

    preset: str = "default"
    priors: Mapping[str, Prior] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    stationary: bool = True

    def support(self, structure: Structure) -> Support:
        ranges = {name: (prior.low, prior.high) for name, prior in self.priors.items()}
        ranges |= {name: (value, value) for name, value in self.fixed.items()}
        own = {name: span for name, span in ranges.items() if name in structure.parameters}
        return narrowed(support(structure, self.stationary), structure, own)

    def table(self, structure: Structure, scales: Scales) -> np.ndarray:
        """[window, parameter, field], as in `Prior.row`."""
        table = np.zeros((len(scales.returns), len(structure.kinds), 5))
        table[..., 0] = families.NORMAL
        table[..., 2] = (
            math.sqrt(10) if self.preset == "study-2023" else math.sqrt(1000) * prior_units(structure, scales)
        )
        weak = WEAK_EGARCH if structure.equation == "egarch" else WEAK
        if structure.variance_lags != 1:  # those values of omega and alpha rest on one large beta
            weak = {name: weak[name] for name in ("gamma", "skew")}
        for place, name in enumerate(structure.parameters):
            if name in self.priors:
                table[:, place] = self.priors[name].row
            elif self.preset == "weak" and name == "nu":
                table[:, place] = WEAK_NU
            elif self.preset == "weak" and name in weak:
                centre, spread = weak[name]
                neutral = no_effect_values(structure).get(name, 0)
                table[:, place, 1:3] = np.outer(natural_units(structure, scales)[:, place], [neutral + centre, spread])
            elif name in ("nu", "kappa"):
                table[:, place] = families.GAMMA, 2 * (name == "nu"), 100, 1, 0
        return table


def natural_units(structure: Structure, scales: Scales) -> np.ndarray:
    """[window, parameter]: what a parameter is measured in."""
    units = np.ones((len(scales.returns), len(structure.kinds)))
    size = scales.returns[:, None]
    variance = 1.0 if structure.equation == "egarch" else size**2
    x, regressors = (np.where(values > 0, values, 1.0) for values in (scales.x, scales.regressors))
    for kind, unit in (("omega", variance), ("exog", variance / x), ("mu", size), ("coef", size / regressors)):
        units[:, slice(*structure.span(kind))] = unit
    return units


def prior_units(structure: Structure, scales: Scales) -> np.ndarray:
    return np.maximum(natural_units(structure, scales), float(structure.transformed))


def read_assumptions(priors: Any, fixed: Any, stationary: bool, structures: list[Structure]) -> Assumptions:
    """Check the `priors=` and `fixed=` arguments against the models that they are for."""
    preset = one_of("priors", priors, PRESETS) if isinstance(priors, str) else "default"
    own = _by_parameter("priors", None if isinstance(priors, str) else priors, structures)
    values = _by_parameter("fixed", fixed, structures)
    if both := own.keys() & values.keys():
        raise InputError(f"{listed(both)} has both a prior and a fixed value. Give one of them.")
    return Assumptions(
        preset,
        {name: _read_prior(name, prior) for name, prior in own.items()},
        {name: finite_number(f"The fixed value of {name}", value) for name, value in values.items()},
        bool(stationary),
    )


def _by_parameter(option: str, given: Any, structures: list[Structure]) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "keys"):
        raise InputError(f"{option} must map parameter names to values, and it is {quoted(repr(given))}.")
    given = dict(given)
    known = list(dict.fromkeys(name for structure in structures for name in structure.parameters))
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
