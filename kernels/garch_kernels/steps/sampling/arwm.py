"""The kernels of adaptive random-walk Metropolis within Gibbs, which updates one parameter at a time.

Each step size is tuned towards an acceptance rate of 0.44 (Roberts and Rosenthal, 2009).
"""

import math
from typing import NamedTuple

from garch_kernels.jit.decorators import Cube, IntMatrix, IntVector, Matrix, formula
from garch_kernels.jit.intrinsics import at, tile_count, tile_scratch, tile_width
from garch_kernels.jit.teams import is_leader, shared, team_sum
from garch_kernels.model.target import Target, add_log_prior, in_support
from garch_kernels.numerics.elementary import exp, greater, lesser, log, raised
from garch_kernels.numerics.order_statistics import quantile
from garch_kernels.numerics.random import Address, normal_pair, uniforms
from garch_kernels.steps.likelihood.jobs import LOGLIK
from garch_kernels.steps.sampling.draws import Draws

BEST_ACCEPTANCE = 0.44


class Chains(NamedTuple):
    """The state of the chains. Each array is indexed [place, ..., chain]."""

    theta: Cube
    report: Cube
    log_post: Matrix
    """The log posterior. −∞ until the chain has a valid state."""
    candidate: Cube
    candidate_report: Cube
    threshold: Matrix
    step_variance: Cube
    """Δ, for each free parameter."""
    accepted: Cube
    steps: IntMatrix
    """Step 0 is the starting point, and step s updates free parameter (s − 1) mod their number."""


class Adaptation(NamedTuple):
    published: bool
    decay: float
    smallest: float
    largest: float


class Thinning(NamedTuple):
    """Says which steps are kept as draws."""

    first: int
    every: int
    skipped: int
    """The lanes that earlier draws took."""


@formula
def candidate_log_post(target: Target, window: int, chains: Chains, place: int, chain: int) -> float:
    candidate, stride, log_post = at(chains.candidate, place, 0, chain), chains.log_post.shape[1], tile_scratch(1)
    if not in_support(target, candidate, stride):
        return -math.inf
    log_post[0] = chains.candidate_report[place, LOGLIK, chain]
    add_log_prior(target, window, candidate, stride, 1, log_post)
    return log_post[0] if abs(log_post[0]) < math.inf else -math.inf


@formula
def adapted(variance: float, rule: Adaptation, sweep: int, accepted: float, gain: float) -> float:
    pace = raised(float(sweep), -rule.decay)
    if rule.published:
        return lesser(greater(variance + (accepted / sweep - BEST_ACCEPTANCE) * pace, rule.smallest), rule.largest)
    return variance * exp((exp(lesser(gain, 0.0)) - BEST_ACCEPTANCE) * pace)


@formula
def keep(chains: Chains, place: int, chain: int, out: Draws, row: int, slot: int, skipped: int) -> None:
    lane = chain * out.picks.shape[2] + slot
    for p in range(chains.theta.shape[1]):
        at(out.theta, row, p)[lane] = at(chains.theta, place, p)[chain]
    for field in range(chains.report.shape[1]):
        at(out.reports, row, field)[lane] = at(chains.report, place, field)[chain]
    at(out.picks, row, chain)[slot] = skipped + lane


@formula
def arwm_step(
    item: int,
    target: Target,
    window_ids: IntVector,
    places: IntVector,
    rule: Adaptation,
    chains: Chains,
    thinning: Thinning,
    out: Draws,
) -> None:
    """Accept or reject a chain's candidate, keep its state if that is due, and propose the next.

    Row r of `out` is window `window_ids[r]`, whose chains are at `places[r]`. Each row's items are whole tiles, as the
    likelihood's are.
    """
    row, chain = divmod(item, tile_count(chains.log_post.shape[1]) * tile_width())
    if chain >= chains.log_post.shape[1]:
        return
    place, size, free = places[row], chains.theta.shape[1], target.free.shape[0]
    step, log_post = chains.steps[place, chain], candidate_log_post(target, window_ids[row], chains, place, chain)
    gain = log_post - chains.log_post[place, chain] if log_post > -math.inf else -math.inf
    accepted = step == 0 or gain > chains.threshold[place, chain]
    if accepted:
        for p in range(size):
            at(chains.theta, place, p)[chain] = at(chains.candidate, place, p)[chain]
        for field in range(chains.report.shape[1]):
            report = at(chains.candidate_report, place, field)[chain]
            at(chains.report, place, field)[chain] = report if log_post > -math.inf else -math.inf
        chains.log_post[place, chain] = log_post
    if step > 0:
        sweep, d = divmod(step - 1, free)
        count, variance = at(chains.accepted, place, d, chain), at(chains.step_variance, place, d, chain)
        count[0] += accepted
        variance[0] = adapted(variance[0], rule, sweep + 1, count[0], gain)
    slot, rest = divmod(step - thinning.first, thinning.every)
    if slot >= 0 and rest == 0:
        keep(chains, place, chain, out, row, slot, thinning.skipped)

    a, b, c, _ = uniforms(Address(target.seed, target.numbers[window_ids[row]], chain, step), 0)
    for p in range(size):
        at(chains.candidate, place, p)[chain] = at(chains.theta, place, p)[chain]
    d = step % free
    move = math.sqrt(at(chains.step_variance, place, d)[chain]) * normal_pair(a, b)[0]
    at(chains.candidate, place, target.free[d])[chain] += move
    chains.threshold[place, chain], chains.steps[place, chain] = log(c), step + 1


@formula
def describe_steps(d: int, scratch: Matrix, chains: Chains, out: Matrix) -> None:
    """Write to out[d] the mean number of accepted steps in the first window's chains, and their median Δ."""
    count, total = chains.log_post.shape[1], 0.0
    for chain in shared(count):
        total += chains.accepted[0, d, chain]
    mean, median = team_sum(total) / count, quantile(at(chains.step_variance, 0, d), count, 0.5)
    if is_leader():
        out[d, 0], out[d, 1] = mean, median
