"""The error distributions, for arrays of parameters on the host."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from garch_kernels import host
from garch_kernels.formulas.errors import ERRORS
from garch_kernels.structure import Structure

TAIL_POINTS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "normal": lambda p, _: special.erfcinv(2 * p),
    "student": lambda p, nu: -special.stdtrit(nu, p) / np.sqrt(nu),
    "power": lambda p, kappa: special.gammainccinv(1 / kappa, 2 * p) ** (1 / kappa),
}
"""For each bell, the u beyond which it has a probability p, given nu or kappa."""


@dataclass(frozen=True)
class ErrorLaws:
    """One error distribution for each element of an array."""

    errors: str
    law: np.ndarray
    """The kernels' `Law`, along the first axis."""

    @classmethod
    def of(cls, structure: Structure, theta: np.ndarray) -> Self:
        """For theta[parameter, ...]."""
        tail, skew = theta[structure.span("nu", "kappa")[0]], theta[structure.span("skew")[0]]
        return cls(structure.errors, host.laws(structure.errors, tail, skew))

    def quantile(self, p: Any) -> np.ndarray:
        mode, steep_left, steep_right, tail, _ = self.law
        left, right = 1 / np.sqrt(steep_left), 1 / np.sqrt(steep_right)
        below = p < left / (left + right)
        width, beyond = np.where(below, -left, right), np.where(below, p, 1 - p)
        point = TAIL_POINTS[ERRORS[self.errors].bell.name]
        return mode + width * point(beyond * (left + right) / (2 * np.abs(width)), tail)

    def downside_square(self) -> np.ndarray:
        """E[z²·1(z < 0)]."""
        return host.downside_squares(self.errors, self.law)
