"""What every sampler shares: its settings, its result, and the stopping rule on ESS and R-hat."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.jit.decorators import Array
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.jobs import report_fields
from garch_kernels.steps.sampling.draws import Draws, append, thin
from gpu_garch.inference.diagnostics import convergence
from gpu_garch.inference.diagnostics.convergence import RHAT_LIMIT
from gpu_garch.inference.engine import Engine
from gpu_garch.statuses import NO_VALID, NOT_CONVERGED, OK

MIN_LANES = 1024
"""The smallest pool. With fewer lanes, neither Pareto k nor R-hat says much, however low the ESS target."""
LANE_STEP = 128
"""A pool is a multiple of this, so that it fills whole tiles when it grows by half."""
MIN_FORECAST_DRAWS = 1024

Pooled = TypeVar("Pooled", bound=NamedTuple)
"""Pools of parameters, each row's pool, and then arrays with a row for each window, as in `Draws`."""


@dataclass(frozen=True)
class PublishedRule:
    """The step-size rule and starting point of `arwm-published`. The defaults are the 2023 study's."""

    step: float = 0.005
    step_min: float = 1e-5
    step_max: float = 10.0
    eta: float = 0.66
    start: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Sampling:
    """The settings of a sampler.

    Under `importance`, those of the chains are for the windows that go on to `mixture`.
    """

    sampler: str
    ess: int
    chains: int
    draws: int
    """The draws in each chain when convergence is first checked."""
    warmup: int
    doublings: int
    """How often that number may be doubled. It is 0 if the user set the number of draws."""
    published: PublishedRule = field(default_factory=PublishedRule)

    @property
    def uses_proposals(self) -> bool:
        """Whether it draws from a fitted mixture, which overlapping windows can share."""
        return self.sampler in ("importance", "mixture")

    @property
    def first_lanes(self) -> int:
        """The proposals that a window first weighs under `importance`: about twice the target ESS."""
        return max(MIN_LANES, -(-2 * self.ess // LANE_STEP) * LANE_STEP)

    @property
    def first_draws(self) -> int:
        """The total number of draws when a window is first checked."""
        return self.first_lanes if self.sampler == "importance" else self.chains * self.draws

    @property
    def forecast_draws(self) -> int:
        """How many draws a backtest's forecast mixes. Weights are resampled to this many, and chains are thinned."""
        return max(MIN_FORECAST_DRAWS, self.ess)

    @property
    def start_groups(self) -> int:
        """How many starting points there are. The chains take them in turn."""
        return int(np.sqrt(self.chains)) + 3 if self.nested else self.chains

    @property
    def nested(self) -> bool:
        """Whether nested R-hat is used.

        Split R-hat needs long chains however many there are, so many ARWM chains are grouped.
        """
        return self.sampler == "arwm" and self.chains >= 32

    def added(self, count: int, first_growth: float) -> int:
        """The draws to add to a chain that has `count`.

        Most fall only a little short, so it grows by a share before it doubles.
        """
        wanted = int(first_growth * count) if count < (2 - first_growth) * self.draws - 1 else count
        return min(wanted, (self.draws << self.doublings) - count)

    def forecast_bytes(self, spec: ModelSpec) -> int:
        """The memory for the draws that one window's forecast mixes."""
        return 8 * (len(spec.kinds) + report_fields(spec)) * self.forecast_draws

    def bytes_per_window(self, spec: ModelSpec, draws: int | None = None) -> int:
        """The memory for one window's draws, the proposals behind them, and the copies made on the way."""
        count = self.chains * draws if draws else self.first_draws
        return 4 * 8 * (len(spec.kinds) + report_fields(spec)) * count


class Posteriors(NamedTuple):
    """The draws and diagnostics of some windows that have finished. Each array has an entry for each window."""

    windows: np.ndarray
    """Their indices in the batch."""
    ess: np.ndarray
    rhat: np.ndarray
    pareto_k: np.ndarray
    """The Pareto k of the proposals' weights, or NaN if the sampler has none."""
    status: np.ndarray
    rows: np.ndarray
    """Their rows of `draws`, which mean nothing where the status is `NO_VALID`."""
    draws: Draws
    """The draws, on the backend."""

    def thinned(self, backend: Backend, count: int) -> np.ndarray:
        """[window, parameter and then report field, draw] on the host: evenly spaced, one chain after another."""
        fields = self.draws.theta.shape[1] + self.draws.reports.shape[1]
        out = backend.empty(len(self.rows), fields, count)
        arguments = (self.draws, backend.upload(self.rows), out)
        backend.launch(thin, len(self.rows), *arguments, cost=2.0 * fields * count, scratch=(1, count))
        return backend.download(out)


class Sampler(Protocol):
    """The chains of some windows, part way through a run."""

    @property
    def window_ids(self) -> np.ndarray:
        """[row]: the index of its window in the batch."""

    @property
    def pareto_k(self) -> np.ndarray:
        """[row], as in `Posteriors`."""

    @property
    def first_growth(self) -> float:
        """The share by which short chains grow at first."""

    def advance(self, count: int) -> Draws:
        """Run every chain on, and return its next `count` draws."""

    def select(self, rows: np.ndarray) -> "Sampler": ...

    def split_to_fit(self, rows: np.ndarray, count: int) -> list[np.ndarray]:
        """`rows`, cut into pieces in which `count` draws a chain fit the backend's memory budget."""

    def doubts(self, ess: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Mark the rows that cannot be trusted whatever their R-hat, and those on which more draws would be wasted."""


def repeated(status: str, count: int) -> np.ndarray:
    """An array of one status. Its entries are one object, where `np.full` would make a string for each."""
    return np.array([status], object).repeat(count)


def _appended(backend: Backend, earlier: Array, rows: np.ndarray, later: Array) -> Array:
    """Concatenate `earlier[rows]` and `later` along the last of their three axes."""
    count, lines, length = len(rows), later.shape[1], earlier.shape[2] + later.shape[2]
    whole = backend.empty(count, lines, length, dtype=later.dtype)
    # Copying does not depend on what the bits mean, so one kernel serves for whole numbers too.
    arguments = (earlier.view(float), backend.upload(rows), later.view(float), whole.view(float))
    backend.launch(append, count * lines, *arguments, cost=0.5 * length, scratch=(1, 1))
    return whole


def joined(backend: Backend, earlier: Pooled, rows: np.ndarray, later: Pooled) -> Pooled:
    """Add later lanes to some `rows` of a pool. Any later picks count their lanes from the earlier pool's start."""
    (theta, source, *by_row), (later_theta, later_source, *later_by_row) = earlier, later
    pools = np.unique(backend.download(source)[rows])
    longer = (_appended(backend, first, rows, second) for first, second in zip(by_row, later_by_row))
    return earlier._make([_appended(backend, theta, pools, later_theta), later_source, *longer])


def until_converged(
    engine: Engine, sampler: Sampler, sampling: Sampling, draws: Draws, last_resort: bool
) -> Generator[Posteriors, None, list[int]]:
    """Yield the windows that have converged, and add draws to the rest. Returns those that need another proposal.

    As a last resort, any doubt is met with more draws, and at the cap a window is yielded as it stands.
    """
    backend, count = engine.backend, draws.picks.shape[2]
    names = ("valid", "ess", "nested_rhat" if sampling.nested else "rhat")
    finite, ess, rhat = convergence.diagnose(backend, draws, engine.free, sampling.start_groups, names).values()
    valid = finite[:, 0]
    ess, rhat = np.where(valid, ess.min(axis=1), np.nan), np.where(valid, rhat.max(axis=1), np.nan)
    untrusted, hopeless = sampler.doubts(ess, count)
    meets_rule = valid & (ess >= sampling.ess) & (rhat <= RHAT_LIMIT)
    converged, promising = meets_rule & ~untrusted, valid & (last_resort | ~(untrusted | hopeless))
    added = sampling.added(count, sampler.first_growth)
    more = promising & ~converged & (added > 0)
    # With the number of draws set by the user, a sound sampler has done all that was asked of it.
    settled = ~more & (converged | last_resort | (promising & (sampling.doublings == 0)))
    if settled.any():
        status, rows = np.where(meets_rule, OK, np.where(valid, NOT_CONVERGED, NO_VALID)), np.flatnonzero(settled)
        by_row = (sampler.window_ids, ess, rhat, sampler.pareto_k, status)
        yield Posteriors._make([*(values[rows] for values in by_row), rows, draws])
    left = sampler.window_ids[~settled & ~more].tolist()
    for rows in sampler.split_to_fit(np.flatnonzero(more), count + added):
        rest = sampler.select(rows)
        longer = joined(backend, draws, rows, rest.advance(added))
        left += yield from until_converged(engine, rest, sampling, longer, last_resort)
    return left


def split_to_fit(rows: np.ndarray, budget: int, sizes: np.ndarray | int) -> list[np.ndarray]:
    """Cut `rows` into pieces whose sizes in bytes fit a budget. A piece has at least one row."""
    ends, cuts = np.zeros(len(rows) + 1), [0]
    ends[1:] = sizes
    if (ends := ends.cumsum())[-1] <= budget:
        return [rows] if len(rows) else []
    while cuts[-1] < len(rows):
        cuts.append(max(cuts[-1] + 1, int(ends.searchsorted(ends[cuts[-1]] + budget, "right")) - 1))
    return [rows[first:last] for first, last in pairwise(cuts)]


def thinned(draws: np.ndarray, count: int) -> np.ndarray:
    """Take `count` evenly spaced draws from draws[field, chain, draw] on the host, as `Posteriors.thinned` does."""
    flat = draws.reshape(len(draws), -1)
    return flat.take(np.arange(count) * flat.shape[1] // max(count, 1), axis=1)
