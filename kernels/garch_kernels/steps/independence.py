"""Kernels of the mixture sampler: propose, weigh and accept, and the random-walk step that rescues hard windows.

`who[row]` is the batch's window that a row of an array belongs to, and `source[row]` is the mixture that it uses.
"""

import math
from typing import NamedTuple

from garch_kernels.formulas.elementary import exp, log
from garch_kernels.formulas.marks import Array, formula
from garch_kernels.formulas.mixture import Mixtures, draw_offset, log_proposal_density
from garch_kernels.formulas.priors import Target, in_support, log_posterior, to_coordinates, to_parameters
from garch_kernels.formulas.random import Address, uniforms
from garch_kernels.formulas.registers import scratch_vector
from garch_kernels.steps.chains import Chains, keep, move
from garch_kernels.steps.jobs import LOGLIK

ATTEMPTS = 200
"""A proposal outside the support is redrawn this often, and then counts as rejected."""


class Proposals(NamedTuple):
    """Each array is indexed [mixture, ..., lane]."""

    theta: Array
    points: Array
    """In the sampler's own coordinates."""
    log_density: Array
    """Of `theta`. Infinite where no draw fell in the support."""
    threshold: Array
    """The log of the uniform number that will decide acceptance."""


@formula
def propose(
    item: int, target: Target, owners: Array, mixtures: Mixtures, stream: int, first_lane: int, out: Proposals
) -> None:
    m, lane = divmod(item, out.theta.shape[2])
    address = Address(target.seed, target.numbers[owners[m]], first_lane + lane, stream)
    point, theta, block = scratch_vector(), out.theta[m, :, lane], 0
    out.log_density[m, lane] = math.inf
    for _ in range(ATTEMPTS):
        k, block, spare = draw_offset(mixtures, m, address, block, point)
        for d in range(out.points.shape[1]):
            point[d] += mixtures.centre[m, k, d]
            out.points[m, d, lane] = point[d]
        log_jacobian = to_parameters(target, point, theta)
        if in_support(target, theta):
            out.log_density[m, lane] = log_proposal_density(mixtures, m, point) - log_jacobian
            break
    out.threshold[m, lane] = log(spare)


@formula
def weigh(
    item: int, target: Target, who: Array, source: Array, proposals: Proposals, reports: Array, weights: Array
) -> None:
    """weights[row, lane] is the log of posterior over proposal density."""
    row, lane = divmod(item, weights.shape[1])
    height = log_posterior(target, who[row], proposals.theta[source[row], :, lane], reports[row, LOGLIK, lane])
    weights[row, lane] = height - proposals.log_density[source[row], lane]


@formula
def accept(
    item: int,
    source: Array,
    proposals: Proposals,
    reports: Array,
    weights: Array,
    steps: tuple[int, int, int],
    chains: Chains,
    draws: Array,
) -> None:
    """Take one chain through steps (first, last, burn-in). The chains of a window take the proposals in turn."""
    n_chains = chains.height.shape[1]
    row, chain = divmod(item, n_chains)
    first, last, burn_in = steps
    m = source[row]
    if chains.height[row, chain] == -math.inf:  # start at the first valid proposal, so that no kept draw is invalid
        for lane in range(first * n_chains + chain, weights.shape[1], n_chains):
            if weights[row, lane] > -math.inf:
                move(chains, row, chain, proposals.theta[m, :, lane], reports[row, :, lane], weights[row, lane])
                break
    for step in range(first, last):
        lane = step * n_chains + chain
        if weights[row, lane] - chains.height[row, chain] > proposals.threshold[m, lane]:
            move(chains, row, chain, proposals.theta[m, :, lane], reports[row, :, lane], weights[row, lane])
        if step >= burn_in:
            keep(chains, row, chain, draws, step - burn_in)


@formula
def walk_address(target: Target, window: int, chain: int, step: int) -> Address:
    """The top bit of the step keeps these numbers apart from the independent proposals'."""
    return Address(target.seed, target.numbers[window], chain, step + 2**31)


@formula
def propose_walk(
    item: int, target: Target, who: Array, mixtures: Mixtures, step: int, chains: Chains, candidates: Array
) -> None:
    """A symmetric step, shaped like a random component, and from a tenth of its size to the whole."""
    row, chain = divmod(item, chains.height.shape[1])
    point, offset = scratch_vector(), scratch_vector()
    to_coordinates(target, chains.theta[row, :, chain], point)
    _, _, spare = draw_offset(mixtures, row, walk_address(target, who[row], chain, step), 1, offset)
    for d in range(target.free.shape[0]):
        point[d] += exp(-2.3 * spare) * offset[d]
    to_parameters(target, point, candidates[row, :, chain])


@formula
def accept_walk(
    item: int, target: Target, who: Array, mixtures: Mixtures, step: int, chains: Chains, walked: tuple[Array, Array]
) -> None:
    """A chain's height is its weight, so the proposal's density is taken out of it for this test and put back."""
    row, chain = divmod(item, chains.height.shape[1])
    candidate, report = walked[0][row, :, chain], walked[1][row, :, chain]
    if not in_support(target, candidate):
        return
    point = scratch_vector()
    to_coordinates(target, chains.theta[row, :, chain], point)
    before = chains.height[row, chain] + log_proposal_density(mixtures, row, point)
    to_coordinates(target, candidate, point)
    after = to_parameters(target, point, candidate) + log_posterior(target, who[row], candidate, report[LOGLIK])
    if after - before > log(uniforms(walk_address(target, who[row], chain, step), 0)[0]):
        move(chains, row, chain, candidate, report, after - log_proposal_density(mixtures, row, point))
