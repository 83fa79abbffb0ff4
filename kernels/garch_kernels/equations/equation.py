"""The record that defines a variance equation: its parameters, constraints, daily step and persistence.

An equation's parameters come first in theta, and a built-in equation's first is omega. Its *state* is a tuple that
begins with h, the quantity that it models, such as σ², σ or log σ².
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from garch_kernels.distributions.distribution import Distribution
from garch_kernels.equations.transforms import logarithm, logarithm_inverse, unchanged
from garch_kernels.jit.decorators import Floats, formula
from garch_kernels.parameters import Limit, Parameter, Values

VARIANCE_RANGE = 1e8
"""A valid variance is within this factor of the window's mean squared shock."""


class Lane(NamedTuple):
    """One parameter vector on one window, with the values that stay the same from day to day."""

    theta: Floats
    dist: Distribution
    mean_square: float
    derived: Floats
    drops: Floats
    """One for each kind of event. See `events.py`."""


@formula
def with_mean_square(lane: Lane, mean_square: float) -> Lane:
    return Lane(lane.theta, lane.dist, mean_square, lane.derived, lane.drops)


class News(NamedTuple):
    """What one day adds to the variance equation. The effect of any event has been taken out."""

    shock: float
    square: float
    """The square of the shock."""
    variance: float
    sigma: float
    base: float
    """omega + Σ exog·x"""
    x: Floats


@formula
def root_of_variance(h: float, variance: float) -> float:
    return math.sqrt(variance)


class Scale(NamedTuple):
    """The relation between h and the variance. Both conversions also take the parameter that `power` names."""

    power: float | str
    """h is σ to this power: a number, or the name of a parameter. 0 stands for log σ²."""
    to_h: Callable[[float, float], float]
    to_variance: Callable[[float, float], float]
    sigma: Callable[[float, float], float] = root_of_variance
    """Gives σ, from h and the variance."""


VARIANCE_SCALE = Scale(2, unchanged, unchanged)
LOG_SCALE = Scale(0, logarithm, logarithm_inverse)


@formula
def h_alone(lane: Lane, h: float) -> Floats:
    return (h,)


@formula
def nothing_derived(theta: Floats) -> Floats:
    return ()


@formula
def h_averaged(lane: Lane, good: Floats, bad: Floats) -> Floats:
    return ((good[0] + bad[0]) / 2,) + good[1:]


@formula
def no_term(lane: Lane, state: Floats, news: News) -> float:
    return -0.0


@formula
def same_variance(state: Floats, variance: float, uniform: float) -> float:
    return variance


@formula
def given_x(lane: Lane, state: Floats, z: float, noise: float, x: Floats) -> Floats:
    return x


class Dynamics(NamedTuple):
    """The formulas that kernels compile. Most equations need only the first."""

    step: Callable[[Lane, Floats, News], Floats]
    """Gives the next day's state."""
    steady: Callable[[Lane, float], Floats] = h_alone
    """Gives the state before a window, as if h had long had this value."""
    size: int = 1
    """The number of values in the state."""
    derive: Callable[[Floats], Floats] = nothing_derived
    """Computes the constants in `Lane.derived` from the parameters."""
    common: int = 0
    """How many numbers at the end of the state depend on the shocks alone, and on no parameter."""
    first: Callable[[Lane, Floats, Floats], Floats] = h_averaged
    """The first day's state, from the steps after a typical good day and a typical bad one."""
    extra_term: Callable[[Lane, Floats, News], float] = no_term
    """What the equation itself adds to a day's log L."""
    drawn_variance: Callable[[Floats, float, float], float] = same_variance
    """The variance of a simulated day's shock, given a uniform number."""
    drawn_x: Callable[[Lane, Floats, float, float, Floats], Floats] = given_x
    """A simulated day's x, given its z and a standard normal number."""


class Moments(Protocol):
    """The moments of the error z that a persistence needs, for each of some parameter vectors."""

    def partial(self, power: Any) -> tuple[Any, Any]:
        """E[|z|^power·1(z < 0)] and E[|z|^power·1(z > 0)]"""

    def first_two(self) -> tuple[Any, Any]:
        """E[z] and E[z²]"""

    def downside_square(self) -> Any:
        """E[z²·1(z < 0)]"""


class Measurement(NamedTuple):
    """The measurement equation of a model that also explains its one x, which must be positive.

    The equation's `extra_term` is this part of log L. `to_data` and `from_data` convert x to and
    from the form in which the kernels read it.
    """

    parameters: tuple[str, ...]
    """The parameters that only the measurement equation reads. The first is its intercept."""
    to_data: Callable[[Any], Any]
    from_data: Callable[[Any], Any]
    expected: Callable[[Values, Any], Any]
    """Gives the mean of x, as the kernels read it, from h."""
    response: Callable[[Values, Any], Any]
    """Gives what the same day's z adds to that mean."""


@dataclass(frozen=True, eq=False)
class Equation:
    """A variance equation. Names, priors, samplers and the optimiser learn all that they need from this record."""

    name: str
    parameters: Mapping[str, Parameter]
    limits: tuple[Limit, ...]
    dynamics: Dynamics
    persistence: Callable[[Values, Moments], Any] | None
    """It is None for a user's equation, of which nothing is known but its step."""
    scaled_limits: tuple[Limit, ...] = ()
    """Linear constraints on parameters that have units. They apply to each parameter over its unit in the window."""
    scale: Scale = VARIANCE_SCALE
    drift: Callable[[Values], Any] = lambda _: 0.0
    """Where h is a logarithm, roughly what the news adds to it on an average day."""
    reverts: bool = True
    """Whether h has a level to return to, and so a half-life."""
    restarts: tuple[Mapping[str, float], ...] = ()
    """Further starting points, as factors on the typical parameters. They lead to the likelihood's other modes."""
    exog: Parameter | None = None
    """The coefficient of each column of x, or None if the equation takes no x."""
    needs_x: bool = False
    """Whether its step reads one column of x itself, in place of having a coefficient for each."""
    x_is_volatility: bool = False
    """Whether x is in the units of σ, so that paths can make it from their own σ."""
    measurement: Measurement | None = None
    transforms: tuple[str, ...] = ()
    """Which of the transforms `lag` and `variance` it takes."""
    of_order: "Callable[[int, int], Equation] | None" = None
    """Builds the same equation with p shock lags and q variance lags, if it has other orders."""
    memoryless_name: str = ""
    """Its name when q = 0, as `arch` is for `garch`."""
    errors: str = ""
    """The only distribution that it takes, if there is only one."""
    takes_regimes: bool = False
    regimes: tuple[str, ...] = ("",)
    """The suffix of each regime's parameters.

    With two regimes, the state also holds their variances and probabilities, and `extra_term` is the whole density.
    """
    slowest: str = "beta"
    """The parameter that sets how long the state takes to forget its start."""
    forgets: bool = True
    unrolled: bool = False
    """Whether a day's step is short enough that it pays to unroll the loop over days."""
    linear: bool = False
    """Whether h is a weighted sum of its last value and the last day's news. If so, `scan.cu` must implement it."""
    regular: bool = False
    """Whether trials found its posterior free of curved ridges and second modes, which importance weights can miss."""
    day_cost: float = 5.0
    """Rough CPU nanoseconds for one day of one lane, used only to size launches."""
    peers: tuple[str, ...] = ()
    """Its names in other packages, in lower case and with no punctuation. They give the hint after an unknown name."""
