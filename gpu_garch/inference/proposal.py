"""The mixture sampler's proposal: where it starts, how it is drawn from, and how warm-up fits it."""

import numpy as np

from garch_kernels.formulas.marks import Array
from garch_kernels.formulas.mixture import COMPONENTS, WIDE, WIDE_SHARE, WIDENING, Mixtures
from garch_kernels.steps import adaptation, independence
from garch_kernels.steps.independence import Proposals
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.sampling import take_rows

MOST_ROUNDS = 40
EM_STEPS = 3
"""Steps of expectation–maximisation on each round's proposals."""


def generic_mixtures(engine: Engine, who: np.ndarray) -> Mixtures:
    centre, spread = (values[who][:, engine.free] for values in engine.start)
    logged = engine.free == engine.target.nu
    excess = centre[:, logged] - 2
    centre[:, logged], spread[:, logged] = np.log(excess), np.minimum(spread[:, logged] / excess, 1.0)
    roots = np.sqrt(centre[:, engine.rooted])
    centre[:, engine.rooted], spread[:, engine.rooted] = roots, np.sqrt(roots**2 + spread[:, engine.rooted]) - roots
    share = np.tile([*[(1 - WIDE_SHARE) / WIDE] * WIDE, WIDE_SHARE], (len(who), 1))
    spreads = spread[:, None] * np.array([*np.linspace(0.5, 1, WIDE), WIDENING])[:, None]
    root = spreads[..., None] * np.eye(len(engine.free))
    arrays = (share, np.repeat(centre[:, None], COMPONENTS, axis=1), root, np.log(share) - np.log(spreads).sum(axis=-1))
    return Mixtures(*map(engine.backend.upload, arrays))


def draw(engine: Engine, owners: Array, mixtures: Mixtures, stream: int, first_lane: int, lanes: int) -> Proposals:
    """Lanes from each mixture, with the random numbers of the window that owns it."""
    xp, count = engine.backend.xp, len(owners)
    shapes = ((len(engine.structure.kinds),), (len(engine.free),), (), ())
    out = Proposals(*(xp.empty((count, *shape, lanes)) for shape in shapes))
    arguments = (engine.target, owners, mixtures, stream, first_lane, out)
    engine.backend.launch(independence.propose, count * lanes, *arguments, cost=100.0 * len(engine.free))
    return out


def weigh(engine: Engine, who: Array, source: Array, proposals: Proposals, reports: Array) -> Array:
    weights = engine.backend.xp.empty((len(who), reports.shape[2]))
    engine.backend.launch(
        independence.weigh, weights.size, engine.target, who, source, proposals, reports, weights, cost=20.0
    )
    return weights


def _put_rows(engine: Engine, mixtures: Mixtures, rows: np.ndarray, values: Mixtures) -> None:
    index = engine.backend.upload(rows)
    for whole, part in zip(mixtures, values):
        whole[index] = part


def warm_up(engine: Engine, who: np.ndarray, mixtures: Mixtures, stream: int, lanes: int, good_rounds: int) -> None:
    """Refit each window's mixture in place, until `good_rounds` rounds have needed no flattening of the weights."""
    backend, xp = engine.backend, engine.backend.xp
    good, restarted, rows = np.zeros(len(who), int), np.zeros(len(who), bool), np.arange(len(who))
    for round_ in range(MOST_ROUNDS):
        own, owners, count = take_rows(backend, mixtures, rows), backend.upload(who[rows]), len(rows)
        proposals = draw(engine, owners, own, stream + round_, 0, lanes)
        reports = engine.evaluator(who[rows])(proposals.theta)
        log_weights = weigh(engine, owners, backend.upload(np.arange(count)), proposals, reports)
        weights, efficiency, portions = xp.empty((count, lanes)), xp.empty(count), xp.empty((count, WIDE, lanes))
        points, cost = proposals.points, 2.0 * lanes * len(engine.free) ** 2
        backend.launch(adaptation.flatten, count, log_weights, points, own, weights, efficiency, cost=3 * cost)
        for _ in range(EM_STEPS):
            backend.launch(adaptation.apportion, count * lanes, points, weights, own, portions, cost=150.0)
            backend.launch(adaptation.refit, count * WIDE, points, portions, own, cost=cost)
        _put_rows(engine, mixtures, rows, own)
        efficiency = backend.download(efficiency)
        good[rows] += efficiency >= adaptation.EFFECTIVE_SHARE
        # A mixture from another window can lie wholly beyond this one's variance floor, with no way back.
        lost = rows[(efficiency == 0) & ~restarted[rows]]
        if len(lost):
            _put_rows(engine, mixtures, lost, generic_mixtures(engine, who[lost]))
            restarted[lost] = True
        rows = np.flatnonzero(good < good_rounds)
        if not len(rows):
            return
