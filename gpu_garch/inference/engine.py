"""Evaluates lanes on a batch of windows. Everything above it is independent of the model and the backend."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.formulas.marks import Array
from garch_kernels.formulas.priors import Target
from garch_kernels.steps.jobs import REPORT_FIELDS, TRAIL_FIELDS, Job
from gpu_garch.inference.windows import Windows
from gpu_garch.model.errors import InputError
from gpu_garch.model.names import canonical
from gpu_garch.model.priors import Assumptions
from gpu_garch.model.starts import typical_start

Evaluator = Callable[..., Array]
"""From theta[source, parameter, lane] to reports[row, field, lane], both on the backend. `out=` is optional."""

ROOTED = ["omega", "alpha", "exog"]
"""The kinds of parameter whose posteriors tend to pile up against 0."""


class Engine:
    def __init__(self, backend: Backend, windows: Windows, assumptions: Assumptions, seed: int = 0) -> None:
        self.backend, self.windows, self.assumptions, self.seed = backend, windows, assumptions, seed
        self.structure = windows.structure
        if reason := backend.refusal(self.structure):
            raise InputError(
                f'The backend "{backend.name}" cannot run {canonical(self.structure)}: {reason}. Use "cuda".'
            )
        self.support = assumptions.support(self.structure)
        self.free = self.support.free
        self.rooted = np.isin(self.structure.kinds, ROOTED)[self.free] & (self.support.bounds[self.free, 0] >= 0)
        self.tick: Callable[[int, int], None] = lambda finished, added: None
        """Samplers tell it how many steps of their chains they have finished, and how many more they plan."""
        self._tape = backend.upload(windows.tape)
        self._no_trail = backend.xp.zeros((1, TRAIL_FIELDS, 1))

    @cached_property
    def start(self) -> tuple[np.ndarray, np.ndarray]:
        """(centre, spread), each [window, parameter]."""
        return typical_start(self.structure, self.assumptions, self.windows.scales)

    @cached_property
    def target(self) -> Target:
        priors = self.assumptions.table(self.structure, self.windows.scales)
        limits = np.pad(self.support.limits, [(0, 1), (0, 0)])  # 0 <= 0, since an empty array has no device address
        tables = (priors, self.support.bounds, limits, self.free, self.rooted.astype(np.int64), self.windows.number)
        nu = next((int(place) for place in self.free if self.structure.kinds[place] == "nu"), -1)
        scaled_omega = nu >= 0 and 0 in self.free and self.structure.equation != "egarch"
        return Target._make([*map(self.backend.upload, tables), self.seed, nu, scaled_omega])

    def evaluator(self, who: np.ndarray, source: np.ndarray | None = None) -> Evaluator:
        """Row r is window `who[r]`, with the lanes of `source[r]`, or of row r."""
        return self.prepared(who, len(who), source=np.arange(len(who)) if source is None else source)

    def reports(self, who: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """`evaluator`, for arrays on the host."""
        return self.backend.download(self.evaluator(who)(self.backend.upload(theta)))

    def paths(self, window: int, theta: np.ndarray) -> np.ndarray:
        """[day, field, lane] for theta[parameter, lane]: the report before each day, and after the last."""
        who = np.array([window])
        days = int(self.windows.stop[window] - self.windows.start[window])
        evaluate = self.prepared(who, days + 1, dense=self.windows.start[who])
        return self.backend.download(evaluate(self.backend.upload(theta[None])))

    def prepared(self, who: np.ndarray, rows: int, fields: int = REPORT_FIELDS, **changes: Any) -> Callable[..., Array]:
        """Upload the jobs once, for any number of evaluations. `changes` are the fields of `Job` that are not plain."""
        backend, start, stop, order = self.backend, self.windows.start[who], self.windows.stop[who], np.arange(len(who))
        plain: Any = (start, stop, order, order, stop, start, 0, 0, -1, -1)
        columns = Job(*plain)._replace(**changes)
        jobs = backend.upload(np.stack(np.broadcast_arrays(*columns), axis=1).astype(np.int64))
        facts, days = backend.upload(self.windows.facts[who]), int(np.max(columns.stop - start))

        def evaluate(theta: Array, trail: Array = self._no_trail, out: Array = None) -> Array:
            out = backend.xp.empty((rows, fields, theta.shape[2])) if out is None else out
            backend.likelihood(self.structure, days, self._tape, facts, jobs, theta, trail, out)
            return out

        return evaluate
