"""`equation`: a user's own variance equation, as a model name."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.equations.declarations import Parameter, read_limits, read_parameters
from gpu_garch.arguments.equations.define import define
from gpu_garch.errors import InputError
from gpu_garch.model.user_equations import DEFINED

Function = TypeVar("Function", bound=Callable[..., object])


@explained(
    misplaced="Nothing may be given by position.",
    limits='Linear inequalities that the parameters must meet, such as "alpha + beta < 1".',
    parameters="A `Parameter` for each name that the function reads from its first argument.",
)
def equation(
    *misplaced: None, limits: str | Sequence[str] = (), **parameters: Parameter
) -> Callable[[Function], Function]:
    """A decorator that makes a function's name the name of a variance equation, for use in any model.

    The function takes the parameters, today's variance and today's shock, and returns tomorrow's variance. With a
    fourth argument, x, it needs +x. It may use arithmetic, powers, abs, min, max, conditions and the usual functions of
    `math`. Any constants are read when it is defined. Defining a name again replaces it.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> @gg.equation(omega=gg.Parameter(0.05, low=0, power=2), alpha=gg.Parameter(0.08, low=0),
    ...              beta=gg.Parameter(0.87, low=0, high=1), psi=gg.Parameter(0.0, power=1),
    ...              limits=["alpha + beta < 1"])
    ... def qgarch(p, variance, shock):
    ...     return p.omega + p.psi * shock + p.alpha * shock**2 + p.beta * variance
    >>> gg.model_names("qgarch+{normal,t}")
    ['qgarch+normal', 'qgarch+t']
    """
    if misplaced:
        raise InputError("equation takes the parameters by name, as in @gg.equation(omega=gg.Parameter(0.05, low=0)).")
    declared = read_parameters(parameters)
    inequalities = read_limits(limits, declared)

    def register(function: Function) -> Function:
        definition = define(function, declared, inequalities)
        DEFINED[definition.name] = definition
        return function

    return register
