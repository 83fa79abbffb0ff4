"""A variance equation, as a record. Its parameters come first in theta, and the first of them is omega.

Its *state* is a tuple that begins with h, the quantity that it models.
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
    """One parameter vector on one window, with what stays the same from day to day."""

    theta: Floats
    distribution: Distribution
    mean_square: float
    derived: Floats


class News(NamedTuple):
    """What a day tells the equation."""

    shock: float
    square: float
    """Of the shock."""
    variance: float
    sigma: float
    base: float
    """omega + Σ exog·x"""
    x: Floats


@formula
def root_of_variance(h: float, variance: float) -> float:
    return math.sqrt(variance)


class Scale(NamedTuple):
    """How h stands for a variance. The two conversions also take the parameter that `power` names."""

    power: float | str
    """h is σ to this power: a number, or the name of a parameter. 0 stands for log σ²."""
    to_h: Callable[[float, float], float]
    to_variance: Callable[[float, float], float]
    sigma: Callable[[float, float], float] = root_of_variance
    """From h and the variance."""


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
def own_variance(state: Floats, variance: float, uniform: float) -> float:
    return variance


@formula
def given_x(lane: Lane, state: Floats, z: float, noise: float, x: Floats) -> Floats:
    return x


class Dynamics(NamedTuple):
    """The formulas that kernels compile. Most equations need only the first."""

    step: Callable[[Lane, Floats, News], Floats]
    """The next day's state."""
    steady: Callable[[Lane, float], Floats] = h_alone
    """The state before a window, when h has long had this value."""
    size: int = 1
    """Of the state."""
    derive: Callable[[Floats], Floats] = nothing_derived
    """A lane's constants, from its parameters."""
    common: int = 0
    """How many numbers at the end of the state depend on the shocks alone, and on no parameter."""
    first: Callable[[Lane, Floats, Floats], Floats] = h_averaged
    """The first day's state, from the steps after a typical good day and a typical bad one."""
    own_term: Callable[[Lane, Floats, News], float] = no_term
    """What the equation itself adds to a day's log L."""
    drawn_variance: Callable[[Floats, float, float], float] = own_variance
    """The variance of a simulated day's shock, given a uniform number."""
    drawn_x: Callable[[Lane, Floats, float, float, Floats], Floats] = given_x
    """A simulated day's x, given its z and a standard normal number."""


class Moments(Protocol):
    """Of the errors, for each parameter vector."""

    def partial(self, power: Any) -> tuple[Any, Any]:
        """E[|z|^power·1(z < 0)] and E[|z|^power·1(z > 0)]"""

    def first_two(self) -> tuple[Any, Any]:
        """E[z] and E[z²]"""

    def downside_square(self) -> Any:
        """E[z²·1(z < 0)]"""


class Measurement(NamedTuple):
    """How an equation models its one x, which must be positive. Its `own_term` is that part of log L."""

    parameters: tuple[str, ...]
    """Those that only this part reads. The first is its intercept."""
    to_tape: Callable[[Any], Any]
    from_tape: Callable[[Any], Any]
    expected: Callable[[Values, Any], Any]
    """The mean of x on the tape, given h."""
    response: Callable[[Values, Any], Any]
    """What the same day's z adds to that."""


@dataclass(frozen=True, eq=False)
class Equation:
    name: str
    parameters: Mapping[str, Parameter]
    limits: tuple[Limit, ...]
    dynamics: Dynamics
    persistence: Callable[[Values, Moments], Any]
    scale: Scale = VARIANCE_SCALE
    drift: Callable[[Values], Any] = lambda _: 0.0
    """Where h is a logarithm, roughly what the news adds to it on an average day."""
    reverts: bool = True
    """Whether h has a level to return to, and so a half-life."""
    restarts: tuple[Mapping[str, float], ...] = ()
    """Factors on the typical parameters, which lead to the likelihood's other tops."""
    exog: Parameter | None = None
    """The weight of each column of x, if it takes any."""
    x_is_volatility: bool = False
    """Whether x is in the units of σ, so that paths can draw it as a multiple of σ."""
    measurement: Measurement | None = None
    transforms: tuple[str, ...] = ()
    """Which of `lag` and `variance` it takes."""
    of_order: "Callable[[int, int], Equation] | None" = None
    """The same with p shock lags and q variance lags, if it has other orders."""
    memoryless_name: str = ""
    """What it is called with q = 0."""
    errors: str = ""
    """The only distribution that it takes, if there is only one."""
    takes_regimes: bool = False
    regimes: tuple[str, ...] = ("",)
    """How each regime's parameters end. With two, the state goes on with their variances and the second's chance,
    and `own_term` is the whole density."""
    slowest: str = "beta"
    """The parameter that sets how long the state takes to forget its start."""
    forgets: bool = True
    unrolled: bool = False
    """Whether a day waits so little on the last that it pays to take several in one turn of the loop."""
    linear: bool = False
    """Whether h is a weighted sum of its last value and the last day's news. `scan.cu` must then have it."""
    regular: bool = False
    """Whether trials found its posterior free of curved ridges and second modes, which importance weights can miss."""
    day_cost: float = 5.0
    """Rough CPU nanoseconds for one day of one lane, used only to size launches."""
    peers: tuple[str, ...] = ()
    """What other packages call it, in lower case and with no punctuation."""
