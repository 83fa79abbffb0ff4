"""The records that describe a parameter and a constraint: support, units, starting points and default priors."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from garch_kernels.jit.intrinsics import Pointer
from garch_kernels.priors import Density

ABOVE_ZERO, BELOW_ONE = 1e-300, math.nextafter(1, 0)
VAGUE = math.sqrt(1000)
"""The standard deviation of a default prior, in the parameter's unit."""

PLAIN, FROM_ZERO, FROM_ONE, LOGARITHMIC = range(4)
"""The mixture sampler's coordinate for a parameter: itself; the square root of its distance from 0 or from 1, for one
that tends to pile up there; or the logarithm of its distance from its lowest value."""

Values = Mapping[str, Any]
"""Parameters by name, as arrays on the host."""


class Parameter(NamedTuple):
    """One parameter of a model. Its starting point and its priors are measured in its `unit`."""

    centre: float
    """The centre of the starting points, which is its value in a typical model of daily returns."""
    spread: float
    low: float = -math.inf
    high: float = math.inf
    stationary_high: float = math.inf
    unit: Literal["", "h", "h/x", "return", "return/regressor"] = ""
    """What it scales with. h is the quantity that the variance equation models."""
    coordinate: int = PLAIN
    prior: Density | None = None
    """Its default prior, if that is not a very wide normal."""
    weak: Density | None = None
    """Its prior in the preset `weak`, which covers what daily returns usually show."""
    no_effect: float | None = None
    """The value at which it drops out of the model."""
    published: float | None = None
    """Its starting value in the published sampler, if the published studies had it."""
    largest: float = math.inf
    """The search for a maximum stops here, since the likelihood can rise for ever."""
    power: float = 0.0
    """Its `unit` is multiplied by the returns' root mean square to this power."""


def positive(centre: float, spread: float, **more: Any) -> Parameter:
    """A parameter that may be 0, and often nearly is."""
    return Parameter(centre, spread, 0.0, coordinate=FROM_ZERO)._replace(**more)


def intercept(centre: float, spread: float, **more: Any) -> Parameter:
    """The parameter omega, for an equation whose h is a power of σ."""
    return positive(centre, spread, low=ABOVE_ZERO, unit="h", **more)


class Limit(NamedTuple):
    """A constraint: a weighted sum of parameters, plus perhaps a nonlinear `curve`, is at most `most`.

    It has no unit.
    """

    rule: str
    """The constraint in words, for messages."""
    weights: Mapping[str, float]
    most: float = BELOW_ONE
    curve: Callable[[Pointer, int], float] | None = None
    """A formula of the parameters in `reads` and their number. It may overwrite them."""
    reads: tuple[str, ...] = ()
    stationary: bool = False
    """Whether `stationary=False` lifts it."""
    ridge: str = ""
    """A parameter of weight 1, in whose place the mixture sampler takes the square root of this limit's slack."""


def numbered(kind: str, count: int) -> list[str]:
    """alpha, alpha_2, …"""
    return [f"{kind}_{k + 1}" if k else kind for k in range(count)]


def lagged(kind: str, first: Parameter, count: int) -> dict[str, Parameter]:
    """The parameters of several lags of one kind.

    They share its starting value, and only the first has its weak prior.
    """
    if not count:
        return {}
    first = first._replace(centre=first.centre / count, spread=first.spread / count)
    return dict.fromkeys(numbered(kind, count), first._replace(weak=None, published=0.0)) | {kind: first}
