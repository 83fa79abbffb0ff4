"""The state of Markov chains, whichever sampler moves them."""

from typing import NamedTuple

from garch_kernels.formulas.marks import Array, formula
from garch_kernels.steps.jobs import REPORT_FIELDS


class Chains(NamedTuple):
    """Each array is indexed [row, ..., chain]."""

    theta: Array
    report: Array
    """What the likelihood kernel gave for `theta`."""
    height: Array
    """The logarithm that a candidate's is compared with. −∞ until the chain has a valid state."""


@formula
def move(chains: Chains, row: int, chain: int, theta: Array, report: Array, height: float) -> None:
    for p in range(theta.shape[0]):
        chains.theta[row, p, chain] = theta[p]
    for field in range(REPORT_FIELDS):
        chains.report[row, field, chain] = report[field]
    chains.height[row, chain] = height


@formula
def keep(chains: Chains, row: int, chain: int, draws: Array, slot: int) -> None:
    """draws[row, :, chain, slot] is the parameters and then their report."""
    size = chains.theta.shape[1]
    for p in range(size):
        draws[row, p, chain, slot] = chains.theta[row, p, chain]
    for field in range(REPORT_FIELDS):
        draws[row, size + field, chain, slot] = chains.report[row, field, chain]
