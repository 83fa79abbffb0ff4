"""Which parameter values a model allows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from garch_kernels.structure import Structure
from gpu_garch.errors import InputError
from gpu_garch.model.names import canonical

ABOVE_ZERO, BELOW_ONE = 1e-300, float(np.nextafter(1, 0))
NO_EFFECT = {"tukey": 1.0, "boxcox": 1.0, "exp": 0.0, "modulus": 1.0, "yj": 1.0}
"""The power at which each transform changes nothing."""


@dataclass(frozen=True)
class Support:
    bounds: np.ndarray
    """[parameter]: lowest and highest, inclusive. Equal where the parameter is fixed."""
    limits: np.ndarray
    """[limit]: a weight for each parameter, then the most that their weighted sum may be."""
    rules: tuple[str, ...]
    """Each limit in words."""

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.bounds[:, 0] < self.bounds[:, 1])

    def contains(self, theta: np.ndarray) -> np.ndarray:
        """For theta[..., parameter]."""
        with np.errstate(invalid="ignore", over="ignore"):
            sums = (theta[..., None, :] * self.limits[:, :-1]).sum(axis=-1)
        boxed = (theta >= self.bounds[:, 0]) & (theta <= self.bounds[:, 1]) & np.isfinite(theta)
        return boxed.all(axis=-1) & (sums <= self.limits[:, -1]).all(axis=-1)


def no_effect_values(structure: Structure) -> dict[str, float]:
    """The value at which each power, gamma and skew drops out of the model."""
    values = {"gamma": 0.0, "skew": 1.0 if structure.errors.startswith("fst") else 0.0}
    values |= {
        f"lambda_{place}": NO_EFFECT.get(getattr(structure, place), 1.0) for place in ("returns", "lag", "variance")
    }
    return {name: value for name, value in values.items() if name in structure.parameters}


def _bounds(structure: Structure, kind: str, stationary: bool) -> tuple[float, float]:
    anything, positive = (-np.inf, np.inf), (ABOVE_ZERO, np.inf)
    egarch = structure.equation == "egarch"
    if kind.startswith("lambda_"):
        transform = getattr(structure, kind.removeprefix("lambda_"))
        needs_positive = transform in ("tukey", "boxcox") or (kind == "lambda_variance" and transform != "exp")
        return positive if needs_positive else anything
    return {
        "omega": anything if egarch else positive,
        "alpha": (0.0, np.inf),
        "beta": (0.0, BELOW_ONE if egarch and stationary else np.inf),
        "exog": anything if egarch else (0.0, np.inf),
        "nu": (float(np.nextafter(2, 3)), np.inf),
        "kappa": (0.25, np.inf),
        "skew": positive if structure.errors.startswith("fst") else (-BELOW_ONE, BELOW_ONE),
    }.get(kind, anything)


def support(structure: Structure, stationary: bool = True) -> Support:
    limits = {}
    if structure.equation != "egarch" and stationary:
        weights = [{"alpha": 1, "beta": 1, "gamma": 0.5}.get(kind, 0) for kind in structure.kinds]
        limits["alpha + beta" + " + gamma/2" * (structure.equation == "gjr") + " < 1"] = [*weights, BELOW_ONE]
    if structure.equation == "gjr":
        limits["alpha + gamma >= 0"] = [*(-float(name in ("alpha", "gamma")) for name in structure.parameters), 0]
    bounds = np.array([_bounds(structure, kind, stationary) for kind in structure.kinds])
    return Support(bounds, np.array(list(limits.values()), float).reshape(-1, len(bounds) + 1), tuple(limits))


def narrowed(whole: Support, structure: Structure, ranges: Mapping[str, tuple[float, float]]) -> Support:
    """The support cut down to the range of each user's prior, or to a fixed value."""
    bounds = whole.bounds.copy()
    for name, (low, high) in ranges.items():
        place = structure.parameters.index(name)
        least, most = bounds[place]
        bounds[place] = max(low, least), min(high, most)
        if bounds[place, 0] > bounds[place, 1] or (low < high and bounds[place, 0] == bounds[place, 1]):
            given = f"is fixed at {low:g}" if low == high else f"has a prior on [{low:g}, {high:g}]"
            allowed = f"between {round(least, 12):g} and {round(most, 12):g}"
            raise InputError(f"{name} {given}, and in {canonical(structure)} it must lie {allowed}.")
    return Support(bounds, whole.limits, whole.rules)
