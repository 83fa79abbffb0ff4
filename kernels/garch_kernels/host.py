"""The scalar formulas applied to NumPy arrays, so that host code needs no second copy of them."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from garch_kernels.cpu.compiler import for_each
from garch_kernels.formulas.distribution import distribution
from garch_kernels.formulas.errors import ERRORS, Bell, Law
from garch_kernels.formulas.marks import formula_for
from garch_kernels.formulas.registers import take

LAW_FIELDS = len(Law._fields)


def _apply(kernel: Callable[..., None], outputs: int, *inputs: Any) -> np.ndarray:
    stacked = np.array(np.broadcast_arrays(*inputs), dtype=float, order="C")
    out = np.empty((outputs, stacked[0].size))
    for_each(kernel, out.shape[1], stacked.reshape(len(inputs), -1), out)
    return out.reshape(outputs, *stacked.shape[1:])


@cache
def _pair_kernel(function: Callable[[float, float], float]) -> Callable[..., None]:
    @formula_for(function.__name__)
    def pairs(item: int, inputs: np.ndarray, out: np.ndarray) -> None:
        out[0, item] = function(inputs[0, item], inputs[1, item])

    return pairs


@cache
def _law_kernel(law: Callable[[float, float], Law]) -> Callable[..., None]:
    @formula_for(law.__name__)
    def laws(item: int, inputs: np.ndarray, out: np.ndarray) -> None:
        out[0, item], out[1, item], out[2, item], out[3, item], out[4, item] = law(inputs[0, item], inputs[1, item])

    return laws


@cache
def _downside_kernel(bell: Bell) -> Callable[..., None]:
    downside_square = distribution(bell).downside_square

    @formula_for(bell.name)
    def downside_squares(item: int, inputs: np.ndarray, out: np.ndarray) -> None:
        out[0, item] = downside_square(Law(*take(inputs, item, inputs.shape[1], LAW_FIELDS)))

    return downside_squares


def elementwise(function: Callable[[float, float], float], value: Any, power: Any) -> np.ndarray:
    """One of a transform's three formulas, with broadcasting."""
    return _apply(_pair_kernel(function), 1, value, power)[0]


def laws(errors: str, tail: Any, skew: Any) -> np.ndarray:
    """The fields of `Law`, along a new first axis."""
    return _apply(_law_kernel(ERRORS[errors].law), LAW_FIELDS, tail, skew)


def downside_squares(errors: str, law: np.ndarray) -> np.ndarray:
    return _apply(_downside_kernel(ERRORS[errors].bell), 1, *law)[0]
