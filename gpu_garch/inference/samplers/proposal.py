"""The proposal of the samplers `importance` and `mixture`, and the stages in which it is fitted ever more closely.

It is a mixture of multivariate t distributions. Its draws do not depend on each other, so thousands go through the
likelihood kernel in one launch. A batch has a mixture for each window, of which only the *owners'* are in use at any
time. Each stage is a fresh start, and a window stops at the first that settles it:

1. its group's proposal, fitted to the group's first window;
2. that proposal refitted to the first window of the group for which it failed;
3. that one refitted to this window;
4. a more careful refit.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from garch_kernels.jit.decorators import Array
from garch_kernels.steps.sampling import adaptation, independence
from garch_kernels.steps.sampling.independence import ATTEMPTS, Pool, Proposals
from garch_kernels.steps.sampling.t_mixture import COMPONENTS, WIDE, WIDE_SHARE, WIDENING, Mixtures
from gpu_garch.inference import shared_pass
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import Posteriors, split_to_fit
from gpu_garch.model.parameters import Scales

MAX_ROUNDS = 40


def restart(engine: Engine, window_ids: np.ndarray, mixtures: Mixtures) -> None:
    """Give each of these windows a first mixture, centred on a typical model."""
    scales = Scales(*(values[window_ids] for values in engine.summary.scales))
    centre, spread = engine.coordinates.around(*engine.start_for(scales), scales)
    share = np.tile([*[(1 - WIDE_SHARE) / WIDE] * WIDE, WIDE_SHARE], (len(window_ids), 1))
    spreads = spread[:, None] * np.array([*np.linspace(0.5, 1, WIDE), WIDENING])[:, None]
    root = spreads[..., None] * np.eye(len(engine.free))
    arrays = (share, np.repeat(centre[:, None], COMPONENTS, axis=1), root, np.log(share) - np.log(spreads).sum(axis=-1))
    copy(engine, Mixtures(*map(engine.backend.upload, arrays)), np.arange(len(window_ids)), mixtures, window_ids)


def copy(engine: Engine, given: Mixtures, givers: np.ndarray, out: Mixtures, takers: np.ndarray) -> None:
    backend = engine.backend
    arguments = (given, backend.upload(givers), out, backend.upload(takers))
    backend.launch(adaptation.copy_mixture, len(takers), *arguments, cost=10.0 * len(engine.free) ** 2, scratch=(1, 1))


def lane_bytes(engine: Engine) -> int:
    """The memory for one lane of `Proposals`."""
    return 8 * (engine.size + len(engine.free) + 3)


def _empty_pool(engine: Engine, sources: int, lanes: int) -> Pool:
    return Pool(engine.backend.empty(sources, engine.size, lanes), engine.backend.empty(sources, lanes))


def draw(
    engine: Engine, owners: Array, mixtures: Mixtures, stream: int, skipped: int, lanes: int, attempts: int = ATTEMPTS
) -> Proposals:
    """Draw lanes from each owner's mixture, with that owner's random numbers in a stream, after the `skipped` ones."""
    backend, sources, size = engine.backend, len(owners), len(engine.free)
    points, threshold, memory = (backend.empty(sources, *shape, lanes) for shape in ((size,), (), ()))
    out = Proposals(_empty_pool(engine, sources, lanes), points, threshold, memory)
    slowest = engine.spec.place(engine.spec.variance_equation.slowest)
    arguments = (engine.target, owners, mixtures, stream, skipped, slowest, attempts, out)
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
            restart(engine, window_ids[lost], mixtures)
            restarted[lost] = True
        rows = np.flatnonzero(good < good_rounds)
        if not len(rows):
            return


PARETO_LIMIT = 0.7
"""The largest Pareto k that passes. All draws come from one proposal, so R-hat cannot see a missed tail, and k can."""
SEARCH_STREAM, SEARCH_LANES = 50, 64
"""The stream and the lanes for each parameter of the first search. From a generic start, few are enough."""
POOL_COPIES = 4
"""The copies of a pool to allow for, since it is sorted and joined to earlier ones, and a sort needs workspace."""

Settling = Generator[Posteriors, None, list[int]]
"""A generator that yields the windows that are finished, and returns the others."""


class Stage(NamedTuple):
    stream: int
    """The stream of its random numbers. Its warm-up rounds take the streams up to the next stage's."""
    lanes: int
    """The lanes in each warm-up round, for each free parameter."""
    good_rounds: int
    least_efficiency: float
    """With less ESS than this for each draw, a refit is cheaper than more draws."""
    shared: bool = False
    """Whether the windows of a group have one proposal."""
    first_growth: float = 0.5


STAGES = (
    Stage(0, 384, 3, 0.09, shared=True),
    Stage(100, 384, 2, 0.09, shared=True),
    Stage(200, 256, 2, 0.05),
    Stage(300, 1024, 4, 0.0),
)


class WeightedPool(NamedTuple):
    """Proposals, with each window's likelihood and weights, on the backend."""

    theta: Array
    """[source, parameter, lane], in order of the slowest parameter."""
    source: Array
    """[row]: the pool that it tried."""
    reports: Array
    """[row, field, lane]"""
    log_weights: Array
    """[row, 1, lane]"""


@dataclass(frozen=True)
class Attempt:
    """Some windows at one stage, and the proposals that they try."""

    engine: Engine
    stage: Stage
    window_ids: np.ndarray
    owner: np.ndarray
    """[row]: the window whose mixture it uses. Like `window_ids`, it is in order."""
    mixtures: Mixtures

    @property
    def _shares(self) -> bool:
        return self.stage.shared and self.engine.windows.group is not None

    def select(self, rows: np.ndarray) -> Self:
        return replace(self, window_ids=self.window_ids[rows], owner=self.owner[rows])

    def split_to_fit(self, rows: np.ndarray, lanes: int) -> list[np.ndarray]:
        """`rows`, cut into pieces in which so many lanes a window fit the backend's memory budget."""
        if not len(rows):
            return []
        engine, owner = self.engine, self.owner[rows]
        trail = shared_pass.trail_bytes(engine, self.window_ids[rows], owner) if self._shares else 0
        pool = lanes * (POOL_COPIES * lane_bytes(engine) + trail)
        row_bytes = 2 * 8 * (engine.fields + 2)  # a report, weight and pick, and their copies when draws are doubled
        new_pool = _changes(owner)
        new_pool[0] = False
        # Any piece needs its first pool. Were there then no room for windows, each would redo the leader's work.
        budget = max(engine.backend.budget - pool, engine.backend.budget // 4)
        return split_to_fit(rows, budget, lanes * row_bytes + pool * new_pool)

    def weighed(self, skipped: int, lanes: int) -> tuple[WeightedPool, Array, Array]:
        """Draw and weigh the next lanes of this stage's proposals, after the `skipped` ones.

        For the chains, it also returns each pool's lanes in the order that they were drawn, and in that order the log
        of a uniform number for each.
        """
        engine, upload = self.engine, self.engine.backend.upload
        is_first = _changes(self.owner)
        owners, sources = self.owner[is_first], is_first.cumsum() - 1
        drawn = draw(engine, upload(owners), self.mixtures, self.stage.stream, skipped, lanes)
        (pool, turns), source = in_order_of_memory(engine, drawn), upload(sources)
        if self._shares:
            reports = shared_pass.group_evaluator(engine, self.window_ids, sources, owners)(pool.theta)
        else:
            reports = engine.evaluator(self.window_ids, sources)(pool.theta)
        log_weights = weigh(engine, upload(self.window_ids), source, pool, reports)
        return WeightedPool(pool.theta, source, reports, log_weights.reshape(-1, 1, lanes)), turns, drawn.threshold


def _changes(labels: np.ndarray) -> np.ndarray:
    """Mark the first row, and each whose label is not that of the row before."""
    return np.concatenate(([True], labels[1:] != labels[:-1]))


def _first_of_each(labels: np.ndarray) -> np.ndarray:
    """For each row, the first with the same label. The labels are in order."""
    is_first = _changes(labels)
    return is_first.nonzero()[0][is_first.cumsum() - 1]


RELAY, RELAY_LANES = 4, 160
"""The windows that share one step of a relay, and the lanes for each parameter in that step's refit."""


def _relayed(engine: Engine, leader: np.ndarray, mixtures: Mixtures, stream: int, lanes: int) -> np.ndarray:
    """Hand each group's proposal along it, refitting every few windows. Returns each window's new owner.

    A proposal fits less well as the windows move on. Where lanes are costly, these refits take fewer than they save.
    """
    window_ids = np.arange(len(leader))
    places = window_ids - leader
    for place in range(RELAY, places.max() + 1, RELAY):
        takers = window_ids[places == place]
        copy(engine, mixtures, takers - RELAY, mixtures, takers)
        warm_up(engine, takers, mixtures, stream, lanes, good_rounds=1)
    return window_ids - places % RELAY


def stages_for(engine: Engine) -> list[Stage]:
    """The stages for a model.

    If its windows cannot share a pass, each pays in full for a wasted proposal, so fewer are wasted.
    """
    if engine.spec.variance_equation.forgets:
        return list(STAGES)
    careful = STAGES[-1]._replace(least_efficiency=0.15, shared=True, first_growth=0.25)
    return [careful._replace(stream=stage.stream) if stage.shared else stage for stage in STAGES]


def through_stages(engine: Engine, stages: list[Stage], settle: Callable[[Attempt], Settling]) -> Settling:
    """Fit each stage's proposals for the windows that are left, and let the sampler `settle` those that it can."""
    window_ids, size = np.arange(len(engine.windows)), max(len(engine.free), 3)
    groups = window_ids if engine.windows.group is None else engine.windows.group
    owner = _first_of_each(groups)
    shapes = [(), (len(engine.free),), (len(engine.free),) * 2, ()]
    mixtures = Mixtures(*(engine.backend.empty(len(window_ids), COMPONENTS, *shape) for shape in shapes))
    restart(engine, owners := window_ids[_changes(owner)], mixtures)
    warm_up(engine, owners, mixtures, SEARCH_STREAM, SEARCH_LANES * size, 1)
    for stage in stages:
        first = _first_of_each(groups[window_ids] if stage.shared else window_ids)
        leaders = first[_changes(first)]
        copy(engine, mixtures, owner[leaders], mixtures, window_ids[leaders])
        warm_up(engine, window_ids[leaders], mixtures, stage.stream + 1, stage.lanes * size, stage.good_rounds)
        owner = window_ids[first]
        if engine.has_costly_lanes and stage is stages[0]:
            owner = _relayed(engine, owner, mixtures, stage.stream + 1, RELAY_LANES * size)
        left = yield from settle(Attempt(engine, stage, window_ids, owner, mixtures))
        failed = window_ids.searchsorted(sorted(left))
        window_ids, owner = window_ids[failed], owner[failed]
        if not len(window_ids):
            break
    return window_ids.tolist()
