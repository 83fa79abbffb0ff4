"""The tail probability of Student's t, vectorised. SciPy's is ten times slower, and was a third of a backtest."""

import numpy as np

from garch_kernels.cpu.compiler import for_each
from garch_kernels.formulas.elementary import exp, lesser, log1p
from garch_kernels.formulas.errors import log_student_peak
from garch_kernels.formulas.marks import formula
from garch_kernels.formulas.registers import shelves

BLOCK = 64
DEPTH = 12
"""With the switch between the two forms where it is, this many pairs of terms give nine digits for any nu."""

shelf, put, get = shelves(BLOCK)


@formula
def is_far(u: float, nu: float) -> bool:
    return u * u * (nu + 6) > 6


@formula
def tail_block(block: int, inputs: np.ndarray, out: np.ndarray) -> None:
    """The incomplete beta function's continued fraction, from the bottom up: of the tail, or else of the centre."""
    fractions = shelf((0.0, 0.0, 0.0, 0.0))
    for i in range(BLOCK):
        u, nu = lesser(inputs[0, block, i], 1e150), inputs[1, block, i]
        far = is_far(u, nu)
        put(fractions, i, (nu / 2 if far else 0.5, 0.5 if far else nu / 2, (1.0 if far else u * u) / (1 + u * u), 1.0))
    for m in range(DEPTH, 0, -1):
        for i in range(BLOCK):
            a, b, x, rest = get(fractions, i)
            even = (a + 2 * m - 1) * (a + 2 * m) * rest
            odd = (a + 2 * m - 2) * (a + 2 * m - 1) * (even + m * (b - m) * x)
            put(fractions, i, (a, b, x, 1 - (a + m - 1) * (a + b + m - 1) * x * even / odd))
    for i in range(BLOCK):
        u, nu = lesser(inputs[0, block, i], 1e150), inputs[1, block, i]
        share = u * exp(log_student_peak(nu) - (nu + 1) / 2 * log1p(u * u)) / get(fractions, i)[3]
        out[block, i] = share / nu if is_far(u, nu) else 0.5 - share


def student_tail(u: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """P(T > u·√nu), for u ≥ 0."""
    u, nu = np.broadcast_arrays(u, nu)
    inputs = np.ones((2, -(-u.size // BLOCK), BLOCK))
    inputs.reshape(2, -1)[:, : u.size] = u.ravel(), nu.ravel()
    out = np.empty(inputs.shape[1:])
    for_each(tail_block, len(out), inputs, out)
    return out.ravel()[: u.size].reshape(u.shape)
