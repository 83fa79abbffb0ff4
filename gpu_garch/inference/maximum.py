"""Maximum likelihood for a batch of windows: Newton or BHHH steps that respect the support.

The support is a set of linear inequalities, so each step solves a small quadratic programme, and a maximum on the
boundary is reached exactly. Finite differences and the line search are just more lanes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from garch_kernels.steps.jobs import LOGLIK
from gpu_garch.inference.arwm import dispersed_starts
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.sampling import NO_VALID, NOT_CONVERGED, OK, Posterior, no_fit, portions

METHODS = ("newton", "bhhh")
MOST_STEPS = 400
GAIN = 1e-11
"""The search stops when a step promises less log L than this."""
ROUGH_GAIN = 1e-3
"""A likelihood with kinks can promise a gain that no step delivers. Up to this much still counts as converged."""
DIFFERENCE = 2e-3
"""Finite differences span this share of a parameter's conditional standard deviation."""
FRACTIONS = 0.5 ** np.array([-2, -1, 0, 1, 2, 3, 4, 6, 8, 11, 15, 20])
PERSISTENCES = ((1.0, 1.0), (1.5, 0.05), (0.1, 1.19))
"""Factors on the typical alpha and beta."""
LARGEST = {"nu": 1000.0, "kappa": 50.0}
"""The likelihood can rise for ever in these, as the errors near their limiting distribution."""


class Maxima(NamedTuple):
    """Each array is indexed [window, ...]."""

    theta: np.ndarray
    loglik: np.ndarray
    converged: np.ndarray
    scale: np.ndarray
    """Each free parameter's conditional standard deviation, roughly."""


class Search:
    """The engine's likelihood as a function of the free parameters, and the region rows @ θ <= limits."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.free = engine, engine.free
        low, high = engine.support.bounds.T
        largest = np.array([LARGEST.get(kind, np.inf) for kind in engine.structure.kinds])
        self.low, self.high = low, np.where(low < largest, np.minimum(high, largest), high)
        own, limits, names = np.eye(len(low))[self.free], engine.support.limits, engine.structure.parameters
        rows, most = (
            np.r_[-own, own, limits[:, :-1]],
            np.r_[-low[self.free], self.high[self.free], limits[:, -1] - 1e-12],
        )
        labels = np.array([*(names[place] for place in np.tile(self.free, 2)), *engine.support.rules])
        binding = np.isfinite(most) & rows[:, self.free].any(axis=1)
        self.rows, self.limits, self.labels = rows[binding], most[binding], labels[binding]
        self.floors = np.array([{"nu": 2.0}.get(engine.structure.kinds[place], -np.inf) for place in self.free])

    def slack(self, theta: np.ndarray) -> np.ndarray:
        return self.limits - (theta[..., None, :] * self.rows).sum(axis=-1)

    def moved(self, theta: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """[row, parameter, lane], from theta[row, parameter] and moves[row, free parameter, lane]."""
        lanes = np.repeat(theta[..., None], moves.shape[-1], axis=-1)
        lanes[:, self.free] += moves
        return lanes

    def differences(self, theta: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return np.minimum(DIFFERENCE * scale, (theta[:, self.free] - self.floors) / 2)

    def derivatives(self, who: np.ndarray, theta: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and minus the Hessian, by central differences."""
        size, steps = len(self.free), self.differences(theta, scale)
        first, second = np.triu_indices(size, 1)
        half = np.c_[np.eye(size), np.eye(size)[:, first] + np.eye(size)[:, second]]
        values = self.engine.reports(who, self.moved(theta, steps[..., None] * np.c_[np.zeros(size), half, -half]))[
            :, LOGLIK
        ]
        up, down = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
        bend = -(up + down)
        curvature = bend[:, :size, None] * np.eye(size)
        curvature[:, first, second] = curvature[:, second, first] = (
            bend[:, size:] - bend[:, first] - bend[:, second]
        ) / 2
        return (up - down)[:, :size] / (2 * steps), curvature / (steps[:, :, None] * steps[:, None, :])

    def scores(self, window: int, theta: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """[day, free parameter]: the gradient of each day's term."""
        steps = self.differences(theta[None], scale[None])[0]
        lanes = self.moved(theta[None], np.c_[np.diag(steps), -np.diag(steps)][None])[0]
        up, down = np.split(np.diff(self.engine.paths(window, lanes)[:, LOGLIK], axis=0), 2, axis=1)
        return (up - down) / (2 * steps)

    def best_step(
        self, theta: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, scale: np.ndarray
    ) -> np.ndarray:
        """The top of the quadratic model within the region, with any upward bend in it turned down."""
        values, vectors = np.linalg.eigh(curvature * scale[:, :, None] * scale[:, None, :])
        whitening = scale[:, :, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-7))[:, None, :]
        tops = (whitening * gradient[:, :, None]).sum(axis=1)
        rows, slack = self.rows[:, self.free] @ whitening, np.maximum(self.slack(theta), 0)
        excess = (rows * tops[:, None, :]).sum(axis=-1) - slack
        for k in np.flatnonzero((excess > 0).any(axis=1)):
            tops[k] += _shortest_return(rows[k], excess[k])
        return (whitening * tops[:, None, :]).sum(axis=-1)


def _shortest_return(rows: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The shortest y with rows @ y + excess <= 0, through non-negative least squares (Lawson and Hanson, 1974)."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(rows, axis=1)
    distance = (excess / lengths).max()
    system = np.r_[-rows.T / lengths, [np.maximum(excess / lengths / distance, -1e6)]]
    goal = np.eye(len(system))[-1]
    residual = system @ nnls(system, goal, maxiter=1000)[0] - goal
    return -distance * residual[:-1] / residual[-1]


def climb(search: Search, who: np.ndarray, theta: np.ndarray, method: str) -> Maxima:
    """From each row of theta[row, parameter] to the nearest maximum of window who[row]."""
    engine, theta = search.engine, theta.copy()
    widest = 30 * engine.start[1][who][:, search.free]
    scale, loglik = widest / 300, engine.reports(who, theta[..., None])[:, LOGLIK, 0]
    converged, rows = np.zeros(len(who), bool), np.flatnonzero(np.isfinite(loglik))
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        if method == "bhhh":
            scores = [search.scores(who[row], theta[row], scale[row]) for row in rows]
            gradient, curvature = (
                np.array([own.sum(axis=0) for own in scores]),
                np.array([own.T @ own for own in scores]),
            )
        else:
            gradient, curvature = search.derivatives(who[rows], theta[rows], scale[rows])
        usable = np.isfinite(curvature).all(axis=(1, 2))
        scale[rows[~usable]] /= 10  # a difference reached an invalid variance
        gradient[~usable], curvature[~usable] = 0, 0
        bend = np.abs(np.diagonal(curvature[usable], axis1=1, axis2=2))
        scale[rows[usable]] = np.minimum(
            1 / np.sqrt(bend), np.maximum(widest, np.abs(theta[:, search.free]))[rows[usable]]
        )

        step = search.best_step(theta[rows], gradient, curvature, scale[rows])
        tried = np.clip(
            search.moved(theta[rows], step[..., None] * FRACTIONS), search.low[:, None], search.high[:, None]
        )
        values = engine.reports(who[rows], tried)[:, LOGLIK]
        values[~engine.support.contains(tried.swapaxes(1, 2))] = -np.inf
        best, gain, promised = (
            values.argmax(axis=1),
            values.max(axis=1) - loglik[rows],
            (gradient * step).sum(axis=1) / 2,
        )
        better = usable & (gain > 0)
        theta[rows[better]], loglik[rows[better]] = tried[better, :, best[better]], values[better, best[better]]
        finished = usable & ((promised < GAIN) | (gain < GAIN / 10))
        converged[rows] = finished & (promised < ROUGH_GAIN)
        rows = rows[~finished]
    own = theta[:, search.free]
    theta[:, search.free] = np.where((search.low[search.free] == 0) & (own < 1e-12 * scale), 0, own)  # rounding
    return Maxima(theta, loglik, converged, scale)


def starting_points(engine: Engine, count: int) -> np.ndarray:
    """[window, parameter, start]: the typical model, then less and more persistent ones, then scattered ones.

    On a short window the likelihood often has a second top with beta near 0, or with alpha near 0 and beta near 1.
    """
    structure, typical = engine.structure, engine.start[0]
    scattered = dispersed_starts(engine, np.arange(len(typical)), count)
    alpha, beta = (slice(*structure.span(kind)) for kind in ("alpha", "beta"))
    level = engine.windows.scales.returns**2
    for start, (shock, memory) in enumerate(PERSISTENCES[:count]):
        point = typical.copy()
        point[:, alpha] *= shock
        point[:, beta] *= memory
        lost = (typical - point)[:, alpha].sum(axis=1), (typical - point)[:, beta].sum(axis=1)
        if structure.equation == "egarch":
            point[:, 0] += 0.8 * lost[0] + lost[1] * np.log(level)
        else:
            point[:, 0] = np.maximum(point[:, 0] + (lost[0] + lost[1]) * level, point[:, 0] / 10)
        point = np.clip(point, *engine.support.bounds.T)
        inside = engine.support.contains(point)
        scattered[inside, :, start] = point[inside]
    return scattered


def maximise(engine: Engine, method: str = "newton", starts: int = 3, given: np.ndarray | None = None) -> Maxima:
    """The best of each window's climbs from `starts` points, and from given[window, parameter]."""
    search, count, points = Search(engine), len(engine.windows), starting_points(engine, starts)
    points = points if given is None else np.concatenate([points, given[..., None]], axis=2)
    each, size = points.shape[2], points.shape[1]
    who, points = np.repeat(np.arange(count), each), np.minimum(points.swapaxes(1, 2).reshape(-1, size), search.high)
    with np.errstate(all="ignore"):
        parts = [
            climb(search, who[rows], points[rows], method)
            for rows in portions(np.arange(len(who)), engine.backend, 32 * size**3)
        ]
    climbs = Maxima(*(np.concatenate(field) for field in zip(*parts)))
    # Among climbs that reached the same top, prefer one that knew it had.
    best = (climbs.loglik + ROUGH_GAIN * climbs.converged).reshape(count, each).argmax(axis=1) + each * np.arange(count)
    return Maxima(*(field[best] for field in climbs))


def as_posteriors(engine: Engine) -> Iterator[Posterior]:
    """Each window's maximum as a single draw, for code that forecasts from draws."""
    maxima = maximise(engine)
    draws = np.c_[maxima.theta, engine.reports(np.arange(len(engine.windows)), maxima.theta[..., None])[..., 0]]
    for window, (draw, loglik, converged) in enumerate(zip(draws, maxima.loglik, maxima.converged)):
        found = Posterior(window, draw[:, None, None], np.nan, np.nan, OK if converged else NOT_CONVERGED)
        yield found if np.isfinite(loglik) else no_fit(engine, window, NO_VALID)
