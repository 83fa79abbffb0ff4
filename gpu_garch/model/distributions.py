"""Tail probabilities, quantiles and tail means of the error distributions, for arrays of parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from garch_kernels.cpu import arrays
from garch_kernels.cpu.student import student_tail
from garch_kernels.formulas.errors import ERRORS
from garch_kernels.structure import Structure


class BellTail(NamedTuple):
    """A bell's upper tail from u ≥ 0. Each function also takes nu or kappa."""

    probability: Callable[..., np.ndarray]
    point: Callable[..., np.ndarray]
    """The inverse of `probability`."""
    moment: Callable[..., np.ndarray]
    """E[U; U > u], given also the density at u."""
    second_moment: Callable[..., np.ndarray]
    """E[U²; U > u], given also the density and the probability."""


def _power_moment(order: int, u: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    return special.gammaincc((order + 1) / kappa, u**kappa) * special.poch(1 / kappa, order / kappa) / 2


BELLS = {
    "normal": BellTail(
        lambda u, _: special.erfc(u) / 2,
        lambda p, _: special.erfcinv(2 * p),
        lambda u, _, density: density / 2,
        lambda u, _, density, p: (u * density + p) / 2,
    ),
    "student": BellTail(
        student_tail,
        lambda p, nu: -special.stdtrit(nu, p) / np.sqrt(nu),
        lambda u, nu, density: (1 + u * u) * density / (nu - 1),
        lambda u, nu, density, p: (u * (1 + u * u) * density + p) / (nu - 2),
    ),
    "power": BellTail(
        lambda u, kappa: _power_moment(0, u, kappa),
        lambda p, kappa: special.gammainccinv(1 / kappa, 2 * p) ** (1 / kappa),
        lambda u, kappa, _: _power_moment(1, u, kappa),
        lambda u, kappa, *_: _power_moment(2, u, kappa),
    ),
}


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
        return cls(structure.errors, arrays.laws(structure.errors, tail, skew))

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.errors, self.law[(slice(None), *np.index_exp[index])])

    def mirrored(self) -> Self:
        """The distribution of −z."""
        mode, left, right, tail, log_peak = self.law
        return type(self)(self.errors, np.array([-mode, right, left, tail, log_peak]))

    @property
    def _bell(self) -> BellTail:
        return BELLS[ERRORS[self.errors].bell.name]

    @cached_property
    def _widths(self) -> tuple[np.ndarray, np.ndarray]:
        return 1 / np.sqrt(self.law[1]), 1 / np.sqrt(self.law[2])

    def log_density(self, z: Any) -> np.ndarray:
        return arrays.log_density(self.errors, z, self.law)

    def cdf(self, z: Any) -> np.ndarray:
        offset, (left, right) = z - self.law[0], self._widths
        width = np.where(offset < 0, left, right)
        with np.errstate(over="ignore"):
            beyond = 2 * width / (left + right) * self._bell.probability(np.abs(offset) / width, self.law[3])
        return np.where(offset < 0, beyond, 1 - beyond)

    def quantile(self, p: Any) -> np.ndarray:
        left, right = self._widths
        below = p < left / (left + right)
        width, beyond = np.where(below, -left, right), np.where(below, p, 1 - p)
        return self.law[0] + width * self._bell.point(beyond * (left + right) / (2 * np.abs(width)), self.law[3])

    def shortfall(self, z: np.ndarray, cdf: np.ndarray, density: np.ndarray) -> np.ndarray:
        """E[max(z − Z, 0)], given the distribution function and the density at z."""
        offset, (left, right), tail = z - self.law[0], self._widths, self.law[3]
        width, half = np.where(offset < 0, left, right), (left + right) / 2
        moment = -(width**2) / half * self._bell.moment(np.abs(offset) / width, tail, density * half)
        if (offset >= 0).any():
            whole = 2 * (right - left) * self._bell.moment(np.zeros_like(tail), tail, np.exp(self.law[4]) * half)
            moment += np.where(offset < 0, 0.0, whole)
        return offset * cdf - moment

    def downside_square(self) -> np.ndarray:
        """E[z²·1(z < 0)]."""
        mode, tail, (left, right) = self.law[0], self.law[3], self._widths

        def beyond(u: np.ndarray, width: np.ndarray) -> np.ndarray:
            """E[z²] over the z = mode + width·U with U > u."""
            half = (left + right) / 2
            density, probability = np.exp(self.log_density(mode + width * u)) * half, self._bell.probability(u, tail)
            first, second = self._bell.moment(u, tail, density), self._bell.second_moment(u, tail, density, probability)
            return np.abs(width) / half * (mode**2 * probability + 2 * mode * width * first + width**2 * second)

        return (
            beyond(np.maximum(mode, 0) / left, -left)
            + beyond(0 * mode, right)
            - beyond(np.maximum(-mode, 0) / right, right)
        )
