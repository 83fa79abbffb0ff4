"""The kernel of adaptive random-walk Metropolis, which updates one parameter at a time."""

import math
from typing import NamedTuple

from garch_kernels.formulas.elementary import exp, greater, lesser, log
from garch_kernels.formulas.marks import Array, formula
from garch_kernels.formulas.priors import Target, in_support, log_posterior
from garch_kernels.formulas.random import Address, normal_pair, uniforms
from garch_kernels.steps.chains import Chains, keep, move
from garch_kernels.steps.jobs import LOGLIK

BEST_ACCEPTANCE = 0.44


class Walk(NamedTuple):
    """What ARWM keeps beside the chains. Each array is indexed [row, ..., chain]."""

    candidate: Array
    report: Array
    threshold: Array
    step_variance: Array
    """Δ, for each free parameter."""
    accepted: Array


class Adaptation(NamedTuple):
    published: bool
    decay: float
    smallest: float
    largest: float


@formula
def arwm_step(
    item: int,
    step: int,
    slot: int,
    target: Target,
    who: Array,
    rule: Adaptation,
    chains: Chains,
    walk: Walk,
    draws: Array,
) -> None:
    """Accept or reject the candidate of `step`, keep the state if `slot` is not negative, and propose the next.

    Step 0 is the starting point, and step s updates free parameter (s − 1) mod their number.
    """
    row, chain = divmod(item, chains.height.shape[1])
    size, candidate = target.free.shape[0], walk.candidate[row, :, chain]
    height = -math.inf
    if in_support(target, candidate):
        height = log_posterior(target, who[row], candidate, walk.report[row, LOGLIK, chain])
    gain = height - chains.height[row, chain] if height > -math.inf else -math.inf
    accepted = step == 0 or gain > walk.threshold[row, chain]
    if accepted:
        move(chains, row, chain, candidate, walk.report[row, :, chain], height)
    if step > 0:
        sweep, d = (step - 1) // size + 1, (step - 1) % size
        walk.accepted[row, d, chain] += accepted
        pace, variance = exp(-rule.decay * log(float(sweep))), walk.step_variance[row, d, chain]
        if rule.published:
            variance += (walk.accepted[row, d, chain] / sweep - BEST_ACCEPTANCE) * pace
            variance = lesser(greater(variance, rule.smallest), rule.largest)
        else:
            variance *= exp((exp(lesser(gain, 0.0)) - BEST_ACCEPTANCE) * pace)
        walk.step_variance[row, d, chain] = variance
    if slot >= 0:
        keep(chains, row, chain, draws, slot)

    a, b, c, _ = uniforms(Address(target.seed, target.numbers[who[row]], chain, step), 0)
    for p in range(candidate.shape[0]):
        candidate[p] = chains.theta[row, p, chain]
    d = step % size
    candidate[target.free[d]] += math.sqrt(walk.step_variance[row, d, chain]) * normal_pair(a, b)[0]
    walk.threshold[row, chain] = log(c)
