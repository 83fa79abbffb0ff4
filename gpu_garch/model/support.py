"""The support of a model: the bounds on each parameter, and the constraints between them."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace

import numpy as np

from garch_kernels import host
from garch_kernels.model.spec import ModelSpec
from garch_kernels.model.target import COUNT, CURVE, CURVES, MAX_READS, READS, RIDGE
from gpu_garch.errors import InputError
from gpu_garch.model.names import canonical


@dataclass(frozen=True)
class Support:
    bounds: np.ndarray
    """[parameter]: its lowest and highest value, inclusive. They are equal if it is fixed."""
    limits: np.ndarray
    """[limit]: a weight for each parameter, then the most that their weighted sum and its curve may be."""
    forms: np.ndarray
    """[limit]: its ridge and its curve, as the kernels read them."""
    rules: tuple[str, ...]
    """Each constraint in words."""

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.bounds[:, 0] < self.bounds[:, 1])

    @property
    def curved(self) -> np.ndarray:
        return np.flatnonzero(self.forms[:, CURVE] >= 0)

    def slack(self, theta: np.ndarray) -> np.ndarray:
        """[..., limit]: how far theta[..., parameter] is inside each constraint."""
        with np.errstate(invalid="ignore", over="ignore"):
            sums = (theta[..., None, :] * self.limits[:, :-1]).sum(axis=-1)
            for limit in self.curved:
                sums[..., limit] += host.curves(self.forms[limit], theta)
            return self.limits[:, -1] - sums

    def contains(self, theta: np.ndarray) -> np.ndarray:
        """Whether each theta[..., parameter] is in the support."""
        boxed = (theta >= self.bounds[:, 0]) & (theta <= self.bounds[:, 1]) & np.isfinite(theta)
        return boxed.all(axis=-1) & (self.slack(theta) >= 0).all(axis=-1)


def no_effect_values(spec: ModelSpec) -> dict[str, float]:
    """The value at which each power, gamma, skew and premium drops out of the model."""
    return {name: parameter.no_effect for name, parameter in spec.table.items() if parameter.no_effect is not None}


def support(spec: ModelSpec, stationary: bool = True) -> Support:
    names, limits = spec.parameters, [limit for limit in spec.limits if stationary or not limit.stationary]
    bounds = [
        (parameter.low, min(parameter.high, parameter.stationary_high) if stationary else parameter.high)
        for parameter in spec.table.values()
    ]
    weights, forms = np.zeros((len(limits), len(names) + 1)), np.zeros((len(limits), READS + MAX_READS), np.int64)
    for limit, row, form in zip(limits, weights, forms):
        row[:] = *(limit.weights.get(name, 0) for name in names), limit.most
        form[RIDGE] = names.index(limit.ridge) if limit.ridge else -1
        form[CURVE], form[COUNT] = CURVES.index(limit.curve) if limit.curve else -1, len(limit.reads)
        form[READS : READS + len(limit.reads)] = [names.index(name) for name in limit.reads]
    return Support(np.array(bounds, float), weights, forms, tuple(limit.rule for limit in limits))


def scaled_limits(spec: ModelSpec, units: np.ndarray) -> np.ndarray:
    """[window, limit]: the limits that depend on units[window, parameter], in the form of `Support.limits`."""
    limits, names = spec.variance_equation.scaled_limits, spec.parameters
    rows = np.array([[*(limit.weights.get(name, 0) for name in names), limit.most] for limit in limits], float)
    return rows.reshape(len(limits), len(names) + 1) / np.c_[units, np.ones(len(units))][:, None]


def within(limits: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Whether each theta[..., parameter] meets some linear limits[..., limit], with which it broadcasts."""
    with np.errstate(invalid="ignore"):
        return ((theta[..., None, :] * limits[..., :-1]).sum(axis=-1) <= limits[..., -1]).all(axis=-1)


def narrowed(whole: Support, spec: ModelSpec, ranges: Mapping[str, tuple[float, float]]) -> Support:
    """The support cut down to the range of each user's prior, or to a fixed value."""
    bounds = whole.bounds.copy()
    for name, (low, high) in ranges.items():
        place = spec.parameters.index(name)
        least, most = bounds[place]
        bounds[place] = max(low, least), min(high, most)
        if bounds[place, 0] > bounds[place, 1] or (low < high and bounds[place, 0] == bounds[place, 1]):
            given = f"is fixed at {low:g}" if low == high else f"has a prior on [{low:g}, {high:g}]"
            allowed = f"between {round(least, 12):g} and {round(most, 12):g}"
            raise InputError(f"{name} {given}, and in {canonical(spec)} it must lie {allowed}.")
    return replace(whole, bounds=bounds)


def lifting(spec: ModelSpec, rules: Container[str]) -> str:
    """The end of a message about these constraints, which names the option that would lift one, if any would."""
    can_lift = any(limit.stationary and limit.rule in rules for limit in spec.limits)
    return ", or lift the stationarity bound with stationary=False (--no-stationary)" if can_lift else ""


def check_inside(region: Support, spec: ModelSpec, theta: np.ndarray) -> None:
    """Raise an error if a user's values, which are already within the bounds, break a constraint."""
    if broken := [rule for rule, slack in zip(region.rules, region.slack(theta)) if not slack >= 0]:
        raise InputError(
            f"{canonical(spec)} needs {' and '.join(broken)}. Change the parameters{lifting(spec, broken)}."
        )
