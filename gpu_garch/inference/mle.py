"""Maximum likelihood for a batch of windows, by Newton or BHHH steps (Berndt, Hall, Hall and Hausman, 1974).

Each step solves a small quadratic programme, with any curved limit taken as its tangent, so a maximum on the
boundary is reached exactly. Finite differences and the line search are just more lanes.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from garch_kernels.backend import Launch
from garch_kernels.parameters import LOGARITHMIC
from garch_kernels.steps import optimize
from garch_kernels.steps.likelihood.jobs import LOGLIK
from garch_kernels.steps.optimize import CURVATURE, FRACTIONS, GRADIENT, SCALE, WIDEST, Iterates, Region
from garch_kernels.steps.sampling.draws import Draws
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import Posteriors, split_to_fit
from gpu_garch.inference.starts import starting_points
from gpu_garch.model.support import within
from gpu_garch.statuses import NO_VALID, NOT_CONVERGED, OK

METHODS = ("newton", "bhhh")
BACKTEST_STARTS, DEFAULT_STARTS = 3, 8
"""The number of starting points for each window of a backtest, and for a single fit."""
MAX_STEPS = 400
FIRST_TURNS = 12


class Maxima(NamedTuple):
    """Each array is indexed [window, ...]."""

    theta: np.ndarray
    loglik: np.ndarray
    converged: np.ndarray
    scale: np.ndarray
    """Each free parameter's conditional standard deviation, roughly."""


class Optimizer:
    """The engine's likelihood as a function of the free parameters, with the constraints on them."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.free = engine, engine.free
        low, high = engine.support.bounds.T
        table = engine.spec.table.values()
        largest = np.array([parameter.largest for parameter in table])
        self.low, self.high = low, np.where(low < largest, np.minimum(high, largest), high)
        units, support, names = np.eye(len(low))[self.free], engine.support, engine.spec.parameters
        by_window = engine.scaled_limits - np.r_[np.zeros(len(low)), optimize.CLEARANCE]
        rows = np.r_[-units, units, support.limits[:, :-1], by_window[0, :, :-1]]
        most = np.r_[-low[self.free], self.high[self.free], support.limits[:, -1] - optimize.CLEARANCE]
        most = np.r_[most, by_window[0, :, -1]]
        rules = [*support.rules, *(limit.rule for limit in engine.spec.variance_equation.scaled_limits)]
        labels = np.array([*(names[place] for place in np.tile(self.free, 2)), *rules])
        curved = np.full(len(most), -1)
        curved[2 * len(units) + support.curved] = support.curved
        binding = np.isfinite(most) & (rows[:, self.free].any(axis=1) | (curved >= 0))
        self.rows, self.limits = rows[binding], most[binding]
        """The constraints of the first window."""
        self.labels, self.curved = labels[binding], curved[binding]
        floors = [parameter.low if parameter.coordinate == LOGARITHMIC else -np.inf for parameter in table]
        constraints = np.tile(np.c_[rows, most], (len(by_window), 1, 1))
        constraints[:, len(most) - by_window.shape[1] :] = by_window
        # An array with no constraints would have no device address, so it gets the constraint 0 <= 0.
        spare = int(not binding.any())
        constraints = np.pad(constraints[:, binding], [(0, 0), (0, spare), (0, 0)])
        curved = np.pad(self.curved, (0, spare), constant_values=-1)
        arrays = (self.free, np.c_[self.low, self.high, floors], constraints, curved)
        self._region, self._constraints = tuple(map(engine.backend.upload, arrays)), len(curved)

    def slack(self, theta: np.ndarray) -> np.ndarray:
        """[..., constraint]: how far theta[..., parameter] is inside each constraint."""
        slack, curved = self.limits - (theta[..., None, :] * self.rows).sum(axis=-1), self.curved >= 0
        slack[..., curved] = self.engine.support.slack(theta)[..., self.curved[curved]]
        return slack

    def normals(self, theta: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """[constraint, free parameter]: the slack that a step of one `scale` would use up."""
        steps = np.eye(len(theta))[self.free] * (optimize.DIFFERENCE * scale)[:, None]
        differences = (self.slack(theta - steps) - self.slack(theta + steps)).T / (2 * optimize.DIFFERENCE)
        return np.where(self.curved[:, None] >= 0, differences, self.rows[:, self.free] * scale)

    def started(self, window_ids: np.ndarray, theta: np.ndarray, scale: np.ndarray | None = None) -> Iterates:
        """Begin a search from each theta[row], on window `window_ids[row]`."""
        size = len(self.free)
        local = np.zeros((len(window_ids), CURVATURE + size, size))
        local[:, WIDEST] = 30 * self.engine.start[1][window_ids][:, self.free]
        local[:, SCALE] = local[:, WIDEST] / 300 if scale is None else scale
        state = np.tile([-np.inf, np.nan, optimize.RUNNING], (len(window_ids), 1))
        return Iterates(*map(self.engine.backend.upload, (theta, state, local)))

    def turns(
        self, window_ids: np.ndarray, theta: np.ndarray, iterates: Iterates, method: str
    ) -> Callable[[int], None]:
        """Returns a function that takes those searches through some turns.

        Their first trials are all `theta` itself.
        """
        engine, backend, rows, size = self.engine, self.engine.backend, len(window_ids), len(self.free)
        of_trials = engine.evaluator(window_ids)
        trials = backend.upload(theta[..., None].repeat(len(FRACTIONS), axis=2))
        tried = backend.empty(*of_trials.shape, len(FRACTIONS))

        by_days = method == "bhhh"
        of_probes = engine.path_evaluator(window_ids) if by_days else of_trials
        lanes = optimize.probe_count(size, by_days)
        probes, probed = backend.empty(rows, engine.size, lanes), backend.empty(*of_probes.shape, lanes)

        days, work = of_probes.days * by_days, backend.empty(rows, optimize.work_size(size, self._constraints))
        region = Region._make([*self._region, backend.upload(window_ids)])
        taking = (engine.target, region, trials, tried, iterates, probes, (of_trials.jobs, of_probes.jobs))
        planning = (engine.target, region, probed, days, iterates, work, trials)
        turn = [
            *of_trials.launches(trials, tried),
            Launch(optimize.take_step, rows, taking, cost=2.0 * size * lanes + 200),
            *of_probes.launches(probes, probed),
            Launch(optimize.plan_step, rows, planning, cost=(50.0 * size + days) * size**2),
        ]
        return backend.cycle(turn, parts=rows)

    def derivatives(self, theta: np.ndarray, scale: np.ndarray, method: str) -> tuple[np.ndarray, np.ndarray]:
        """The first window's gradient, and minus its Hessian ("newton") or its scores' outer product ("bhhh")."""
        first = np.array([0])
        iterates = self.started(first, theta[None], scale[None])
        self.turns(first, theta[None], iterates, method)(1)
        local = self.engine.backend.download(iterates.local)[0]
        return local[GRADIENT], local[CURVATURE:]

    def bytes_per_start(self, method: str) -> int:
        size, windows, by_days = len(self.free), self.engine.windows, method == "bhhh"
        reports = self.engine.fields * (int((windows.stop - windows.start).max()) + 1 if by_days else 1)
        lanes = optimize.probe_count(size, by_days) + len(FRACTIONS)
        return 8 * (lanes * (len(self.low) + reports) + 2 * optimize.work_size(size, self._constraints))


def optimize_from(optimizer: Optimizer, window_ids: np.ndarray, theta: np.ndarray, method: str) -> Maxima:
    """Search from each row of theta[row, parameter] to the nearest maximum of window `window_ids[row]`."""
    download, iterates = optimizer.engine.backend.download, optimizer.started(window_ids, theta)
    turn = optimizer.turns(window_ids, theta, iterates, method)
    left, turns = MAX_STEPS + 1, FIRST_TURNS
    while True:  # a search that has ended costs almost nothing, so look ever less often
        turn(min(turns, left))
        state, left, turns = download(iterates.state), left - turns, 2 * turns
        if left <= 0 or not (state[:, optimize.OUTCOME] == optimize.RUNNING).any():
            break
    theta, scale = download(iterates.theta), download(iterates.local)[:, SCALE]
    free = theta[:, optimizer.free]
    is_zero_but_for_rounding = (optimizer.low[optimizer.free] == 0) & (free < 1e-12 * scale)
    theta[:, optimizer.free] = np.where(is_zero_but_for_rounding, 0, free)
    return Maxima(theta, state[:, optimize.BEST_LOGLIK], state[:, optimize.OUTCOME] == optimize.CONVERGED, scale)


def _as_fixed(engine: Engine) -> Maxima:
    window_ids = np.arange(len(engine.windows))
    theta = np.tile(engine.support.bounds[:, 0], (len(window_ids), 1))
    loglik = engine.reports(window_ids, theta[..., None])[:, LOGLIK, 0]
    loglik[~within(engine.scaled_limits, theta)] = -np.inf
    return Maxima(theta, loglik, np.isfinite(loglik), theta[:, :0])


def maximise(
    engine: Engine, method: str = "newton", starts: int = BACKTEST_STARTS, given: np.ndarray | None = None
) -> Maxima:
    """The best maximum in each window, from `starts` points and from any given[window, parameter]."""
    if not len(engine.free):
        return _as_fixed(engine)
    optimizer, count, points = Optimizer(engine), len(engine.windows), starting_points(engine, starts)
    points = points if given is None else np.concatenate([points, given[..., None]], axis=2)
    each, size = points.shape[2], points.shape[1]
    window_ids = np.repeat(np.arange(count), each)
    points = np.minimum(points.swapaxes(1, 2).reshape(-1, size), optimizer.high)
    pieces = split_to_fit(np.arange(len(window_ids)), engine.backend.budget, optimizer.bytes_per_start(method))
    parts = [optimize_from(optimizer, window_ids[rows], points[rows], method) for rows in pieces]
    maxima = Maxima(*(np.concatenate(field) for field in zip(*parts)))
    # Among the starts that reached the same mode, prefer one that converged.
    merit = maxima.loglik + optimize.ROUGH_GAIN * maxima.converged
    best = merit.reshape(count, each).argmax(axis=1) + each * np.arange(count)
    return Maxima(*(field[best] for field in maxima))


def as_posteriors(engine: Engine, starts: int = BACKTEST_STARTS) -> Iterator[Posteriors]:
    """Each window's maximum as a single draw, for code that forecasts from draws."""
    maxima, upload, window_ids = maximise(engine, starts=starts), engine.backend.upload, np.arange(len(engine.windows))
    theta, picks = upload(maxima.theta[..., None]), upload(np.zeros((len(window_ids), 1, 1), int))
    status = np.where(maxima.converged, OK, np.where(np.isfinite(maxima.loglik), NOT_CONVERGED, NO_VALID))
    unknown = np.full(len(window_ids), np.nan)
    draws = Draws(theta, upload(window_ids), engine.evaluator(window_ids)(theta), picks)
    yield Posteriors(window_ids, unknown, unknown, unknown, status, window_ids, draws)
