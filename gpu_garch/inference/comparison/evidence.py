"""The log evidence, or log marginal likelihood, by importance sampling from the proposal that `mixture` fitted.

The mean weight estimates it only if every density is normalised. So these proposals are never redrawn, and one outside
the support has a weight of 0. The constants that the kernels leave out are added here.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from garch_kernels.model.target import COORDINATE
from garch_kernels.parameters import FROM_ONE, FROM_ZERO
from garch_kernels.steps.criteria import sum_weights
from garch_kernels.steps.sampling import psis
from garch_kernels.steps.sampling.t_mixture import FREEDOM
from gpu_garch.inference import posterior
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers import independence, proposal
from gpu_garch.inference.samplers.base import Posteriors, Sampling
from gpu_garch.inference.samplers.proposal import PARETO_LIMIT, Attempt, Settling
from gpu_garch.model.prior_mass import log_prior_mass

STREAM = 98
"""The stream of its random numbers, which no stage or round of warm-up uses."""
FIRST_LANES, MOST_LANES, WANTED_ERROR = 4096, 65_536, 0.0125
"""The proposals are doubled until the Monte Carlo error is this small, and Pareto k passes."""
PILOT = Sampling("mixture", ess=1000, chains=4, draws=752, warmup=16, doublings=2)
"""The chains that choose the proposal, where the posterior itself comes from another sampler."""
LARGEST_ERROR = 0.1
"""Beyond this a few weights carry the sum, and the error is itself unsure."""
SECOND_LOOKS = 4
"""How many more proposals are fitted from other random numbers, for a model whose posterior often has several modes."""


def _log_constant(engine: Engine) -> float:
    """What the kernels leave out of a log weight: the constant of the proposal's t, and a 2 for each square root."""
    size, roots = len(engine.free), np.isin(engine.coordinates.roles[:, COORDINATE], (FROM_ZERO, FROM_ONE)).sum()
    of_t = math.lgamma((FREEDOM + size) / 2) - math.lgamma(FREEDOM / 2) - size / 2 * math.log(FREEDOM * math.pi)
    return float(roots * math.log(2) - of_t)


class Evidence:
    """Samples an engine's posteriors, and weighs more proposals for each window as it finishes."""

    def __init__(self, engine: Engine, most_lanes: int = MOST_LANES) -> None:
        self.engine, self._most_lanes = engine, most_lanes
        self._log_mean, self._error, self._pareto_k = np.full((3, len(engine.windows)), np.nan)

    def posteriors(self, sampling: Sampling) -> Iterator[Posteriors]:
        """Yields the same draws as `posterior.estimate`."""
        if sampling.sampler == "mixture":
            return self._by_mixture(sampling)
        deque(self._by_mixture(PILOT), maxlen=0)
        return posterior.estimate(self.engine, sampling)

    def _by_mixture(self, sampling: Sampling) -> Iterator[Posteriors]:
        def settle(attempt: Attempt) -> Settling:
            left = yield from independence.settle(sampling, attempt)
            self._weigh(attempt.select(np.flatnonzero(~np.isin(attempt.window_ids, left))))
            return left

        return proposal.through_stages(self.engine, proposal.stages_for(self.engine), settle)

    def _only_weigh(self, attempt: Attempt) -> Settling:
        self._weigh(attempt)
        yield from ()
        return []

    def _weigh(self, attempt: Attempt) -> None:
        engine, backend, upload = self.engine, self.engine.backend, self.engine.backend.upload
        if not len(rows := np.arange(len(attempt.window_ids))):
            return
        log_sums, tail, done = np.full((len(rows), 2), -np.inf), psis.tail_size(FIRST_LANES) + 1, 0
        largest = upload(np.full((len(rows), tail), -np.inf))
        while len(rows) and done < self._most_lanes:
            lanes = done or FIRST_LANES
            for piece in attempt.split_to_fit(rows, lanes):
                window_ids, count = attempt.window_ids[piece], len(piece)
                owners = upload(attempt.owner[piece])
                pool = proposal.draw(engine, owners, attempt.mixtures, STREAM, done, lanes, attempts=1).pool
                reports = engine.evaluator(window_ids)(pool.theta)
                weights = proposal.weigh(engine, upload(window_ids), upload(np.arange(count)), pool, reports)
                sums, shapes = backend.empty(count, 2), backend.empty(count)
                backend.launch(sum_weights, count, weights, sums, cost=3.0 * lanes, scratch=(1, 1))
                fitting, scratch = (upload(piece), weights, largest, shapes), psis.pareto_scratch(lanes, tail)
                backend.launch(psis.pareto_k, count, *fitting, cost=1e4 + 4 * lanes, scratch=scratch)
                log_sums[piece] = np.logaddexp(log_sums[piece], backend.download(sums))
                self._pareto_k[window_ids] = backend.download(shapes)
            done, window_ids, (total, squares) = done + lanes, attempt.window_ids[rows], log_sums[rows].T
            with np.errstate(invalid="ignore"):
                error = np.sqrt(np.maximum(np.exp(squares - 2 * total) - 1 / done, 0))
            self._log_mean[window_ids], self._error[window_ids] = total - math.log(done), error
            rows = rows[(error > WANTED_ERROR) | ((self._pareto_k[window_ids] > PARETO_LIMIT) & np.isfinite(total))]

    def _with_other_modes(self, log_mean: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Look again. Returns the error, widened by any smaller mode that is found, and whether a larger one was."""
        engine, is_missed, widest = self.engine, np.zeros(len(error), bool), np.zeros(len(error))
        for look in range(1, 1 + SECOND_LOOKS):
            other = Evidence(Engine(engine.backend, engine.windows, engine.prior_spec, engine.seed ^ look), FIRST_LANES)
            deque(proposal.through_stages(other.engine, [proposal.STAGES[0]], other._only_weigh), maxlen=0)
            gap, by_chance = other._log_mean - log_mean, LARGEST_ERROR + 4 * np.hypot(error, other._error)
            is_missed |= gap > by_chance
            widest = np.maximum(widest, np.log1p(np.exp(np.where(gap < -by_chance, gap, -np.inf))))
        return np.hypot(error, widest), is_missed

    def figures(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[window]: the log evidence, its Monte Carlo error, and whether the sampler missed the posterior's main mode.

        The first two are NaN where they cannot be trusted.
        """
        engine, log_mean, error = self.engine, self._log_mean, self._error
        is_missed = np.zeros(len(error), bool)
        if engine.spec.regimes:
            error, is_missed = self._with_other_modes(log_mean, error)
        log_mass, mass_error = log_prior_mass(engine.spec, engine.prior_spec, engine.summary.scales)
        figures = log_mean + _log_constant(engine) - log_mass, np.hypot(error, mass_error)
        is_trusted = (self._pareto_k <= PARETO_LIMIT) & (np.maximum(self._error, mass_error) <= LARGEST_ERROR)
        is_trusted &= np.isfinite(figures).all(axis=0) & ~is_missed
        log_evidence, error = np.where(is_trusted, figures, np.nan)
        return log_evidence, error, is_missed
