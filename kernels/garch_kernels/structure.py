"""Which parts a model has, and the order in which kernels expect its parameters."""

from typing import NamedTuple

MOST_PARAMETERS = 60
"""Kernels keep a tile's parameters on the stack, and draw normal numbers for them four at a time."""


class Structure(NamedTuple):
    """Everything about a model that changes its compiled code. An empty transform is the identity."""

    equation: str = "garch"
    shock_lags: int = 1
    variance_lags: int = 1
    errors: str = "normal"
    error_parameters: tuple[str, ...] = ()
    exog: int = 0
    const: bool = False
    ar: int = 0
    reg: int = 0
    returns: str = ""
    lag: str = ""
    variance: str = ""

    @property
    def counts(self) -> dict[str, int]:
        """How many parameters there are of each kind, in kernel order."""
        return {
            "omega": 1,
            "alpha": self.shock_lags,
            "gamma": int(self.equation != "garch"),
            "beta": self.variance_lags,
            **{kind: int(kind in self.error_parameters) for kind in ("nu", "kappa", "skew")},
            "exog": self.exog,
            "mu": int(self.const),
            "ar": self.ar,
            "coef": self.reg,
            "lambda_returns": int(bool(self.returns)),
            "lambda_lag": int(bool(self.lag)),
            "lambda_variance": int(bool(self.variance)),
        }

    @property
    def kinds(self) -> list[str]:
        """The kind of each parameter: `alpha` for both `alpha` and `alpha_2`."""
        return [kind for kind, count in self.counts.items() for _ in range(count)]

    @property
    def parameters(self) -> list[str]:
        return [f"{kind}_{k + 1}" if k else kind for kind, count in self.counts.items() for k in range(count)]

    def span(self, *kinds: str) -> tuple[int, int]:
        """Where the parameters of some adjacent kinds begin and end. (0, 0) if there are none."""
        places = [place for place, kind in enumerate(self.kinds) if kind in kinds]
        return (places[0], places[-1] + 1) if places else (0, 0)

    @property
    def linear(self) -> bool:
        """Whether h is linear in its own past."""
        return self.equation != "egarch" and not self.lag

    @property
    def transformed(self) -> bool:
        return bool(self.returns or self.lag or self.variance)

    @property
    def day_cost(self) -> float:
        """Rough CPU nanoseconds for one day of one lane, used only to size launches."""
        return 0.4 if self.linear and not self.transformed else 5.0

    @property
    def label(self) -> str:
        """An identifier that no other structure has."""
        return "_".join(str(part).replace("-", "") for part in self if not isinstance(part, tuple))
