"""The specification of a model: which parts it has, and the order in which the kernels expect its parameters."""

import re
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from garch_kernels.distributions.errors import ERRORS
from garch_kernels.equations import EQUATIONS
from garch_kernels.equations.equation import Equation
from garch_kernels.equations.events import event_parameters
from garch_kernels.equations.means import AR, COEF, MA, MU, PREMIUM, invertibility
from garch_kernels.equations.regimes import with_regimes
from garch_kernels.equations.transforms import power_parameter
from garch_kernels.equations.user_defined import Definition, user_equation
from garch_kernels.event_kinds import EVENT
from garch_kernels.parameters import Limit, Parameter, lagged, numbered

PLACES = ("returns", "lag", "variance")
"""The three quantities that a transform may be applied to."""


class ModelSpec(NamedTuple):
    """Everything about a model that changes its compiled code. An empty transform is the identity."""

    equation: str = "garch"
    shock_lags: int = 1
    variance_lags: int = 1
    errors: str = "normal"
    exog: int = 0
    const: bool = False
    ar: int = 0
    ma: int = 0
    inmean: bool = False
    reg: int = 0
    regimes: bool = False
    returns: str = ""
    lag: str = ""
    variance: str = ""
    returns_only: bool = False
    """Whether log L leaves out the part that models x."""
    x_is_dummy: bool = False
    """Whether x only marks some days, where the equation would otherwise take it for a volatility."""
    events: tuple[str, ...] = ()
    """The kinds of event. Only their number changes the compiled code."""
    definition: Definition | None = None
    """The equation itself, if it is a user's own."""

    @property
    def columns(self) -> int:
        """The width of a row of its data: the return, then x, the regressors, and a mark for each kind of event."""
        return 1 + self.exog + self.reg + len(self.events)

    @property
    def named_equation(self) -> Equation:
        """The equation that has its name, before any order or regimes."""
        return user_equation(self.definition) if self.definition else EQUATIONS[self.equation]

    @property
    def variance_equation(self) -> Equation:
        """The variance equation, at this order and with any regimes."""
        return _variance_equation(self)

    @property
    def table(self) -> Mapping[str, Parameter]:
        """Every parameter, in kernel order."""
        return _table(self)

    @property
    def parameters(self) -> list[str]:
        return list(self.table)

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kind of each parameter: `alpha` for both `alpha` and `alpha_2`."""
        return _kinds(self)

    @property
    def limits(self) -> tuple[Limit, ...]:
        limits = self.variance_equation.limits
        return (*limits, invertibility(tuple(numbered("ma", self.ma)))) if self.ma else limits

    def span(self, *kinds: str) -> tuple[int, int]:
        """Where the parameters of some adjacent kinds begin and end. (0, 0) if there are none."""
        places = [place for place, kind in enumerate(self.kinds) if kind in kinds]
        return (places[0], places[-1] + 1) if places else (0, 0)

    def place(self, *kinds: str) -> int:
        """The index of the first parameter of these kinds.

        An absent one has index 0, which kernels read and do not use.
        """
        return self.span(*kinds)[0]

    @property
    def unrolled(self) -> bool:
        return self.variance_equation.unrolled and not (self.lag or self.inmean)

    @property
    def shocks_vary(self) -> bool:
        """Whether the shocks depend on the parameters, through a mean or a transform of the returns."""
        return self.const or bool(self.returns)

    @property
    def reads_future_x(self) -> bool:
        """Whether paths of many days use the x of the days ahead.

        An equation that models x always simulates its own.
        """
        return bool(self.exog) and not self.variance_equation.measurement

    @property
    def draws_x(self) -> bool:
        """Whether paths can do without the x of the days ahead, by making it from their own σ."""
        return self.exog == 1 and self.variance_equation.x_is_volatility and not self.x_is_dummy

    @property
    def needs_future_x(self) -> bool:
        return self.reads_future_x and not self.draws_x

    @property
    def transformed(self) -> bool:
        return bool(self.returns or self.lag or self.variance)

    @property
    def powers(self) -> list[str]:
        """The parameters of its transforms."""
        return [f"lambda_{place}" for place in PLACES if getattr(self, place)]

    @property
    def day_cost(self) -> float:
        """Rough CPU nanoseconds for one day of one lane, used only to size launches."""
        return max(self.variance_equation.day_cost, 5.0 * (self.transformed or self.inmean))

    @property
    def label(self) -> str:
        """An identifier that is unique to the model's compiled functions, and names them."""
        parts = (self.definition.label if self.definition else self.equation, *self[1:-2], len(self.events))
        return "_".join(str(int(part) if isinstance(part, bool) else part).replace("-", "") for part in parts)


@cache
def _variance_equation(spec: ModelSpec) -> Equation:
    equation = spec.named_equation
    if spec.regimes:
        return with_regimes(equation, spec.errors)
    return equation.of_order(spec.shock_lags, spec.variance_lags) if equation.of_order else equation


@cache
def _table(spec: ModelSpec) -> dict[str, Parameter]:
    equation = spec.variance_equation
    table = {**equation.parameters, **ERRORS[spec.errors].parameters}
    for kind, parameter, count in (
        ("exog", equation.exog, spec.exog),
        ("mu", MU, spec.const),
        ("ar", AR, spec.ar),
        ("coef", COEF, spec.reg),
        ("ma", MA, spec.ma),
        ("premium", PREMIUM, spec.inmean),
    ):
        if parameter and count:
            table |= lagged(kind, parameter, count)
    table |= event_parameters(spec.events)
    transforms = {place: getattr(spec, place) for place in PLACES}
    return table | {f"lambda_{place}": power_parameter(place, name) for place, name in transforms.items() if name}


@cache
def _kinds(spec: ModelSpec) -> tuple[str, ...]:
    kinds = {name: re.sub(r"_\d+$", "", name) for name in spec.table} | dict.fromkeys(
        event_parameters(spec.events), EVENT
    )
    if spec.definition:  # a user's numbered names are not lags
        kinds |= {name: name for name in spec.named_equation.parameters}
    return tuple(kinds.values())
