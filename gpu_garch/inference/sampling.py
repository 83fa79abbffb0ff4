"""What every sampler shares: its settings, its result, and the rule for when to stop."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.steps.chains import Chains
from garch_kernels.steps.jobs import LOGLIK, REPORT_FIELDS
from gpu_garch.inference.diagnostics import RHAT_LIMIT, ess_and_rhat, nested_rhat
from gpu_garch.inference.engine import Engine

OK, NOT_CONVERGED, STALE = "ok", "not converged", "stale prices"
CONSTANT, NO_VALID = "constant returns", "no valid parameters"

JUDGED_AT_ONCE = 1 << 18
"""Draws. More would fall out of the processor's cache, and fewer would make threads queue for the interpreter."""

Record = TypeVar("Record", bound=tuple)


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
    sampler: str
    ess: int
    chains: int
    draws: int
    """For each chain, at the first check."""
    warmup: int
    doublings: int
    """How often the draws may double. It is 0 where the user set their number."""
    published: PublishedRule = field(default_factory=PublishedRule)

    @property
    def start_groups(self) -> np.ndarray:
        """For each chain, the group whose starting point it shares."""
        return np.arange(self.chains) % (int(np.sqrt(self.chains)) + 3 if self.nested else self.chains)

    @property
    def nested(self) -> bool:
        """Split R-hat needs long chains however many there are, so many ARWM chains are judged in groups."""
        return self.sampler == "arwm" and self.chains >= 32

    def bytes_per_window(self, parameters: int, draws: int | None = None) -> int:
        """Draws, the proposals behind them, and the copies made on the way."""
        return 4 * 8 * (parameters + REPORT_FIELDS) * self.chains * (draws or self.draws)


class Posterior(NamedTuple):
    window: int
    """Its place in the batch."""
    draws: np.ndarray
    """[parameter and then report field, chain, draw]. It has no draws where there is no fit."""
    ess: float
    rhat: float
    status: str


class Sampler(Protocol):
    """The chains of some windows, part way through a run."""

    who: np.ndarray

    def advance(self, count: int) -> np.ndarray:
        """The next draws, [row, parameter and then report field, chain, draw], on the host."""

    def select(self, rows: np.ndarray) -> "Sampler": ...

    def doubts(self, ess: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Which rows cannot be trusted whatever their R-hat, and which are not worth more of these draws."""


def empty_chains(engine: Engine, rows: int, chains: int) -> Chains:
    xp = engine.backend.xp
    theta = xp.zeros((rows, len(engine.structure.kinds), chains))
    return Chains(theta, xp.full((rows, REPORT_FIELDS, chains), -np.inf), xp.full((rows, chains), -np.inf))


def take_rows(backend: Backend, record: Record, rows: np.ndarray) -> Record:
    """A copy of some rows of a named tuple of the backend's arrays."""
    index = backend.upload(rows)
    arrays: Any = (array.take(index, axis=0) for array in record)
    return type(record)(*arrays)


def no_fit(engine: Engine, window: int, status: str) -> Posterior:
    return Posterior(window, np.empty((len(engine.structure.kinds) + REPORT_FIELDS, 0, 0)), np.nan, np.nan, status)


def judge(draws: np.ndarray, sampling: Sampling) -> tuple[np.ndarray, np.ndarray]:
    """The smallest ESS and largest R-hat in each row of draws[row, free parameter, chain, draw]."""
    step = max(1, JUDGED_AT_ONCE // draws[0].size)
    parts = [ess_and_rhat(draws[first : first + step]) for first in range(0, len(draws), step)]
    ess, rhat = np.concatenate(parts, axis=1)
    if sampling.nested:
        rhat = nested_rhat(draws, sampling.start_groups)
    return ess.min(axis=1), rhat.max(axis=1)


def until_converged(
    engine: Engine, sampler: Sampler, sampling: Sampling, last_resort: bool, earlier: np.ndarray | None = None
) -> Generator[Posterior, None, list[int]]:
    """Yield each window as it converges, doubling the draws of the rest. Returns the windows that need another way.

    As a last resort it yields those too, marked as not converged.
    """
    size = len(engine.structure.kinds)
    draws = sampler.advance(sampling.draws if earlier is None else earlier.shape[-1])
    draws = draws if earlier is None else np.concatenate([earlier, draws], axis=-1)
    count = draws.shape[-1]
    ess, rhat = judge(draws[:, :size] if len(engine.free) == size else draws[:, engine.free], sampling)
    valid = np.isfinite(draws[:, size + LOGLIK]).all(axis=(1, 2))
    untrusted, hopeless = sampler.doubts(ess, count)
    converged = valid & (ess >= sampling.ess) & (rhat <= RHAT_LIMIT) & ~untrusted
    more = valid & ~converged & ~untrusted & ~hopeless & (count < sampling.draws << sampling.doublings)
    # With the number of draws set by the user, a sound sampler has done all that was asked of it.
    settled = converged | last_resort | (valid & ~untrusted & ~hopeless & (sampling.doublings == 0))
    for row in np.flatnonzero(settled & ~more):
        window, status = int(sampler.who[row]), OK if converged[row] else NOT_CONVERGED
        yield (
            Posterior(window, draws[row], ess[row], rhat[row], status)
            if valid[row]
            else no_fit(engine, window, NO_VALID)
        )
    left = sampler.who[~settled & ~more].tolist()
    for rows in portions(np.flatnonzero(more), engine.backend, sampling.bytes_per_window(size, 2 * count)):
        left += yield from until_converged(engine, sampler.select(rows), sampling, last_resort, draws[rows])
    return left


def portions(rows: np.ndarray, backend: Backend, bytes_each: int) -> list[np.ndarray]:
    """`rows`, cut into pieces that fit the backend's memory budget."""
    step = max(1, backend.budget // bytes_each)
    return [rows[first : first + step] for first in range(0, len(rows), step)]


def thinned(draws: np.ndarray, count: int) -> np.ndarray:
    """[field, count] from [field, chain, draw], evenly spaced. Draws repeat if there are too few."""
    flat = draws.reshape(len(draws), -1)
    return flat.take(np.arange(count) * flat.shape[1] // max(count, 1), axis=1)
