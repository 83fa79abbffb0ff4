"""Quantiles and moments of the error distributions, for arrays of parameters on the host."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from garch_kernels import host
from garch_kernels.distributions.distribution import Distribution
from garch_kernels.distributions.errors import ERRORS, TAIL_KINDS
from garch_kernels.model.spec import ModelSpec


def _two_piece(point: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Callable[[Any, Distribution], np.ndarray]:
    """Build a two-piece quantile function.

    `point(p, tail)` is the u beyond which the base density has probability p.
    """

    def quantile(p: Any, dist: Distribution) -> np.ndarray:
        left, right = 1 / np.sqrt(dist.left), 1 / np.sqrt(dist.right)
        below = p < left / (left + right)
        width, beyond = np.where(below, -left, right), np.where(below, p, 1 - p)
        return dist.centre + width * point(beyond * (left + right) / (2 * np.abs(width)), np.asarray(dist.tail))

    return quantile


def _johnson(p: Any, dist: Distribution) -> np.ndarray:
    g = np.exp(special.ndtri(p) / dist.tail)
    return dist.centre + (dist.right * g - dist.left / g) / 2


QUANTILES = {
    "johnson": _johnson,
    "normal": _two_piece(lambda p, _: special.erfcinv(2 * p)),
    "student": _two_piece(lambda p, nu: -special.stdtrit(nu, p) / np.sqrt(nu)),
    "power": _two_piece(lambda p, kappa: special.gammainccinv(1 / kappa, 2 * p) ** (1 / kappa)),
}
"""The quantile function of each family."""


class RoughMoments:
    """The moments of normal errors, which are near enough for a starting point and need nothing compiled."""

    def partial(self, power: Any) -> tuple[Any, Any]:
        half = 2 ** (power / 2 - 1) * special.gamma((power + 1) / 2) / np.sqrt(np.pi)
        return half, half

    def first_two(self) -> tuple[float, float]:
        return 0.0, 1.0

    def downside_square(self) -> float:
        return 0.5


@dataclass(frozen=True)
class ErrorDistributions:
    """One error distribution for each element of an array."""

    errors: str
    dist: np.ndarray
    """The kernels' `Distribution`, along the first axis."""

    @classmethod
    def of(cls, spec: ModelSpec, theta: np.ndarray) -> Self:
        """The distribution of each parameter vector in theta[parameter, ...]."""
        tail, skew = theta[spec.place(*TAIL_KINDS)], theta[spec.place("skew")]
        return cls(spec.errors, host.distributions(spec.errors, tail, skew))

    def quantile(self, p: Any) -> np.ndarray:
        return QUANTILES[ERRORS[self.errors].family.name](p, Distribution(*self.dist))

    def partial(self, power: Any) -> tuple[np.ndarray, np.ndarray]:
        """E|z|^power below 0, and above it."""
        below, above = host.partial_moments(self.errors, self.dist, power)
        return below, above

    def first_two(self) -> tuple[np.ndarray, np.ndarray]:
        """E[z] and E[z²], which not every distribution standardises."""
        (below, above), (centre, left, right, *rest) = self.partial(1), self.dist
        mirrored = replace(self, dist=np.array([-centre, right, left, *rest]))
        return above - below, self.downside_square() + mirrored.downside_square()

    def downside_square(self) -> np.ndarray:
        """E[z²·1(z < 0)]."""
        return host.downside_squares(self.errors, self.dist)
