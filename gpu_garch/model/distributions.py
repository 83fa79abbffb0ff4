"""Tail probabilities, quantiles and tail means of the error distributions, for arrays of parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from garch_kernels.cpu import arrays
from garch_kernels.formulas.errors import ERRORS
from garch_kernels.structure import Structure


class BellTail(NamedTuple):
    """A bell's upper tail from u ≥ 0. Each function also takes nu or kappa."""

    probability: Callable[..., np.ndarray]
    point: Callable[..., np.ndarray]
    """The inverse of `probability`."""
    moment: Callable[..., np.ndarray]
    """E[U; U > u], given also the density at u."""


def _power_moment(u: np.ndarray, kappa: np.ndarray, _: np.ndarray) -> np.ndarray:
    return special.gammaincc(2 / kappa, u**kappa) * special.poch(1 / kappa, 1 / kappa) / 2


BELLS = {
    "normal": BellTail(
        lambda u, _: special.erfc(u) / 2,
        lambda p, _: special.erfcinv(2 * p),
        lambda u, _, density: density / 2,
    ),
    "student": BellTail(
        lambda u, nu: special.stdtr(nu, -u * np.sqrt(nu)),
        lambda p, nu: -special.stdtrit(nu, p) / np.sqrt(nu),
        lambda u, nu, density: (1 + u * u) * density / (nu - 1),
    ),
    "power": BellTail(
        lambda u, kappa: special.gammaincc(1 / kappa, u**kappa) / 2,
        lambda p, kappa: special.gammainccinv(1 / kappa, 2 * p) ** (1 / kappa),
        _power_moment,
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

    @property
    def _widths(self) -> np.ndarray:
        return 1 / np.sqrt(self.law[1:3])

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
        moment = -width * width / half * self._bell.moment(np.abs(offset) / width, tail, density * half)
        if (offset >= 0).any():
            whole = 2 * (right - left) * self._bell.moment(np.zeros_like(tail), tail, np.exp(self.law[4]) * half)
            moment += np.where(offset < 0, 0.0, whole)
        return offset * cdf - moment
