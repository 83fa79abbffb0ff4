"""The proposal of `importance` and `mixture`: where it starts, how it is drawn from, and how warm-up fits it.

A batch has a mixture for each window, in one `Mixtures`. Only those of the *owners* are in use at any time.
"""

import numpy as np

from garch_kernels.jit.decorators import Array
from garch_kernels.steps.sampling import adaptation, independence
from garch_kernels.steps.sampling.independence import Pool, Proposals
from garch_kernels.steps.sampling.t_mixture import COMPONENTS, WIDE, WIDE_SHARE, WIDENING, Mixtures
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import split_to_fit

MAX_ROUNDS = 40


def generic_mixtures(engine: Engine, window_ids: np.ndarray) -> Mixtures:
    """A first mixture for each of these windows, centred on a typical model."""
    centre, spread = (values[window_ids] for values in engine.coordinates.around(*engine.start, engine.summary.scales))
    share = np.tile([*[(1 - WIDE_SHARE) / WIDE] * WIDE, WIDE_SHARE], (len(window_ids), 1))
    spreads = spread[:, None] * np.array([*np.linspace(0.5, 1, WIDE), WIDENING])[:, None]
    root = spreads[..., None] * np.eye(len(engine.free))
    arrays = (share, np.repeat(centre[:, None], COMPONENTS, axis=1), root, np.log(share) - np.log(spreads).sum(axis=-1))
    return Mixtures(*map(engine.backend.upload, arrays))


def copy(engine: Engine, given: Mixtures, givers: np.ndarray, out: Mixtures, takers: np.ndarray) -> None:
    backend = engine.backend
    arguments = (given, backend.upload(givers), out, backend.upload(takers))
    backend.launch(adaptation.copy_mixture, len(takers), *arguments, cost=10.0 * len(engine.free) ** 2, scratch=(1, 1))


def lane_bytes(engine: Engine) -> int:
    """The memory for one lane of `Proposals`."""
    return 8 * (engine.size + len(engine.free) + 3)


def _empty_pool(engine: Engine, sources: int, lanes: int) -> Pool:
    return Pool(engine.backend.empty(sources, engine.size, lanes), engine.backend.empty(sources, lanes))


def draw(engine: Engine, owners: Array, mixtures: Mixtures, stream: int, skipped: int, lanes: int) -> Proposals:
    """Draw lanes from each owner's mixture, with that owner's random numbers in a stream, after the `skipped` ones."""
    backend, sources, size = engine.backend, len(owners), len(engine.free)
    points, threshold, memory = (backend.empty(sources, *shape, lanes) for shape in ((size,), (), ()))
    out = Proposals(_empty_pool(engine, sources, lanes), points, threshold, memory)
    slowest = engine.spec.place(engine.spec.variance_equation.slowest)
    arguments = (engine.target, owners, mixtures, stream, skipped, slowest, out)
    backend.launch(independence.propose, sources * backend.tiles(lanes), *arguments, cost=30.0 * size * backend.width)
    return out


def in_order_of_memory(engine: Engine, proposals: Proposals) -> tuple[Pool, Array]:
    """Sort the proposals by their slowest parameter. Also returns turns[source], the order in which they were drawn."""
    backend, (sources, lanes) = engine.backend, proposals.memory.shape
    order, turns = backend.argsort(proposals.memory), backend.empty(sources, lanes, dtype=int)
    pool = _empty_pool(engine, sources, lanes)
    backend.launch(independence.arrange, sources * lanes, order, proposals.pool, pool, turns, cost=10.0)
    return pool, turns


def weigh(engine: Engine, window_ids: Array, source: Array, pool: Pool, reports: Array) -> Array:
    """[row, lane]: the log weights."""
    backend, (rows, _, lanes) = engine.backend, reports.shape
    weights = backend.empty(rows, lanes)
    arguments = (engine.target, window_ids, source, pool, reports, weights)
    backend.launch(independence.weigh, rows * backend.tiles(lanes), *arguments, cost=3.0 * backend.width)
    return weights


class Refit:
    """Runs rounds of refitting on some windows' mixtures. What stays the same between rounds is uploaded once."""

    def __init__(self, engine: Engine, window_ids: np.ndarray) -> None:
        self.engine, self.evaluate = engine, engine.evaluator(window_ids)
        self.owners, self.source = engine.backend.upload(window_ids), engine.backend.upload(np.arange(len(window_ids)))

    def __call__(self, mixtures: Mixtures, stream: int, lanes: int) -> np.ndarray:
        """Run one round, and return each mixture's efficiency before it."""
        engine, backend, count = self.engine, self.engine.backend, len(self.owners)
        proposals = draw(engine, self.owners, mixtures, stream, 0, lanes)
        weights = weigh(engine, self.owners, self.source, proposals.pool, self.evaluate(proposals.pool.theta))
        efficiency, cost = backend.empty(count), 8.0 * lanes * len(engine.free) ** 2
        arguments = (self.owners, proposals.points, weights, mixtures, efficiency)
        backend.launch(adaptation.refit, count, *arguments, cost=cost, scratch=(COMPONENTS, lanes))
        return backend.download(efficiency)


def warm_up(
    engine: Engine, window_ids: np.ndarray, mixtures: Mixtures, stream: int, lanes: int, good_rounds: int
) -> None:
    """Refit these windows' mixtures, until `good_rounds` rounds have needed no tempering of the weights."""
    good, restarted, rows = np.zeros(len(window_ids), int), np.zeros(len(window_ids), bool), np.arange(len(window_ids))
    refits: list[Refit] = []
    for round_ in range(MAX_ROUNDS):
        if sum(len(refit.owners) for refit in refits) != len(rows):
            pieces = split_to_fit(window_ids[rows], engine.backend.budget, 2 * lanes * lane_bytes(engine))
            refits = [Refit(engine, piece) for piece in pieces]
        round_lanes = lanes if round_ >= good_rounds - 1 else lanes // 2  # this round cannot be the last
        efficiency = np.concatenate([refit(mixtures, stream + round_, round_lanes) for refit in refits])
        good[rows] += efficiency >= adaptation.EFFECTIVE_SHARE
        # A mixture from another window can lie wholly beyond this one's variance floor, with no way back.
        lost = rows[(efficiency == 0) & ~restarted[rows]]
        if len(lost):
            copy(engine, generic_mixtures(engine, window_ids[lost]), np.arange(len(lost)), mixtures, window_ids[lost])
            restarted[lost] = True
        rows = np.flatnonzero(good < good_rounds)
        if not len(rows):
            return
