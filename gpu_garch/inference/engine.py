"""The engine, which evaluates the likelihood of many parameter vectors on a batch of windows.

The samplers and the optimiser use only this, so they are independent of the model and of the backend.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from garch_kernels.backend import Backend, Launch
from garch_kernels.jit.decorators import Array
from garch_kernels.model.target import Target
from garch_kernels.steps.likelihood.jobs import JOB_FIELDS, plain_job, report_fields
from gpu_garch.errors import InputError
from gpu_garch.inference.coordinates import Coordinates
from gpu_garch.inference.windows import DataSummary, Windows, summarise_data
from gpu_garch.model.names import canonical
from gpu_garch.model.parameters import Scales, constant_power, natural_units, power_place
from gpu_garch.model.priors import PriorSpec
from gpu_garch.model.starts import typical_start
from gpu_garch.model.support import scaled_limits, within
from gpu_garch.model.user_equations import runnable


@dataclass(frozen=True)
class Evaluator:
    """Jobs for the likelihood kernel, uploaded once for any number of evaluations."""

    engine: "Engine"
    window_stats: Array
    jobs: Array
    days: int
    """The days in the longest job."""
    shape: tuple[int, int]
    """The rows and fields of its reports."""
    plain: bool
    """Whether each job runs alone, and reports only at its end."""

    def launches(self, theta: Array, out: Array, trail: Array = None) -> list[Launch]:
        return self.engine.likelihood(self, theta, out if trail is None else trail, out)

    def __call__(self, theta: Array, trail: Array = None) -> Array:
        """Returns reports[row, field, lane] from theta[source, parameter, lane], both on the backend."""
        out = self.engine.backend.empty(*self.shape, theta.shape[2])
        self.engine.backend.run(*self.launches(theta, out, trail))
        return out


class Engine:
    shares_days = True
    """Whether overlapping windows read the same data on the days that they share."""
    has_costly_lanes = False
    """Whether a lane's likelihood costs so much that it is worth many more launches to evaluate fewer."""

    def __init__(self, backend: Backend, windows: Windows, prior_spec: PriorSpec, seed: int = 0) -> None:
        self.backend, self.windows, self.prior_spec, self.seed = backend, windows, prior_spec, seed
        self.spec = runnable(windows.spec)
        self.size = len(self.spec.kinds)
        """The number of parameters, fixed ones included."""
        self.support = prior_spec.support(self.spec)
        self.free = self.support.free
        self.coordinates = Coordinates(self.spec, self.support)
        self.fields = report_fields(self.spec)
        self.tick: Callable[[int, int], None] = lambda finished, added: None
        """Samplers tell it how many steps of their chains they have finished, and how many more they plan."""
        self.data = backend.upload(windows.data)

    def of(self, window_ids: np.ndarray) -> "Engine":
        """An engine for some of the windows, which are given in order."""
        if len(window_ids) == len(self.windows):
            return self
        return Engine(self.backend, self.windows[window_ids], self.prior_spec, self.seed)

    @cached_property
    def summary(self) -> DataSummary:
        return summarise_data(self.backend, self.windows, self.data)

    @cached_property
    def start(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the spread of the starting points, each as [window, parameter]."""
        return self.start_for(self.summary.scales)

    def start_for(self, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
        """As `start`, for the windows that have these scales."""
        return typical_start(self.spec, self.prior_spec, scales)

    @cached_property
    def scaled_limits(self) -> np.ndarray:
        """[window, limit]: the linear limits that differ from window to window. Only a user's equation has any."""
        return scaled_limits(self.spec, natural_units(self.spec, self.summary.scales))

    def allows(self, window_ids: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Whether each theta[row, point, parameter] is in the support, and within the limits of its row's window."""
        return self.support.contains(theta) & within(self.scaled_limits[window_ids, None], theta)

    @cached_property
    def target(self) -> Target:
        spec, scales, upload = self.spec, self.summary.scales, self.backend.upload
        spare = [(0, 1), (0, 0)]  # the limit 0 <= 0, since an empty array has no device address
        return Target(
            priors=upload(self.prior_spec.table(spec, scales)),
            bounds=upload(self.support.bounds),
            limits=upload(np.pad(self.support.limits, spare)),
            forms=upload(np.pad(self.coordinates.forms, spare, constant_values=-1)),
            scaled_limits=upload(np.pad(self.scaled_limits, [(0, 0), *spare])),
            free=upload(self.free),
            roles=upload(self.coordinates.roles),
            numbers=upload(self.windows.number),
            seed=self.seed,
            nu=next((int(place) for place in self.free if spec.kinds[place] == "nu"), -1),
            power=constant_power(spec),
            power_place=power_place(spec),
            log_scales=upload(np.c_[self.coordinates.log_scale(scales), self.prior_spec.log_scale(spec, scales)]),
        )

    def likelihood(self, evaluator: Evaluator, theta: Array, trail: Array, out: Array) -> list[Launch]:
        if reason := self.backend.refusal(self.spec):
            raise InputError(f'The backend "{self.backend.name}" cannot run {canonical(self.spec)}: {reason}')
        arguments = (self.data, evaluator.window_stats, evaluator.jobs, theta, trail, out)
        return [self.backend.likelihood(self.spec, evaluator.days, evaluator.plain, *arguments)]

    def evaluator(self, window_ids: np.ndarray, source: np.ndarray | None = None) -> Evaluator:
        """An evaluator whose row r is window `window_ids[r]`. It takes the lanes of `source[r]`, or else of row r."""
        rows = len(window_ids)
        return self.prepared(window_ids, rows, source=np.arange(rows) if source is None else source)

    def reports(self, window_ids: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Evaluate theta[row, parameter, lane] from the host, and return reports[row, field, lane] there."""
        return self.backend.download(self.evaluator(window_ids)(self.backend.upload(theta)))

    def path_evaluator(self, window_ids: np.ndarray, source: np.ndarray | None = None) -> Evaluator:
        """An evaluator that reports before each day and after the last, for one window after another.

        `source` is as for `evaluator`.
        """
        start, stop = self.windows.start[window_ids], self.windows.stop[window_ids]
        rows, source = np.cumsum([0, *(stop - start + 1)]), np.arange(len(window_ids)) if source is None else source
        return self.prepared(window_ids, int(rows[-1]), source=source, row=rows[:-1], dense=start)

    def paths(self, window: int, theta: np.ndarray) -> np.ndarray:
        """[day, field, lane]: one window's report on every day at theta[parameter, lane], on the host."""
        return self.backend.download(self.path_evaluator(np.array([window]))(self.backend.upload(theta[None])))

    def prepared(self, window_ids: np.ndarray, rows: int, fields: int | None = None, **changes: Any) -> Evaluator:
        """An evaluator with a job for each window. `changes` are the fields of `Job` that differ from a plain job's."""
        start, jobs = self.windows.start[window_ids], np.empty((len(window_ids), JOB_FIELDS), np.int64)
        columns = plain_job(start, self.windows.stop[window_ids], np.arange(len(window_ids)))._replace(**changes)
        for place, column in enumerate(columns):
            jobs[:, place] = column
        window_stats = self.backend.upload(self.summary.window_stats.take(window_ids, axis=0))
        days = int((columns.stop - start).max())
        plain = changes.keys() <= {"source", "row"}
        return Evaluator(self, window_stats, self.backend.upload(jobs), days, (rows, fields or self.fields), plain)
