"""Evaluates lanes on a batch of windows. Everything above it is independent of the model and the backend."""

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
from gpu_garch.inference.windows import Survey, Windows, survey
from gpu_garch.model.names import canonical
from gpu_garch.model.priors import Assumptions
from gpu_garch.model.starts import typical_start
from gpu_garch.model.units import constant_power, power_place


@dataclass(frozen=True)
class Evaluator:
    """Jobs for the likelihood kernel, uploaded once for any number of evaluations."""

    engine: "Engine"
    facts: Array
    jobs: Array
    days: int
    """Of the longest job."""
    shape: tuple[int, int]
    """The rows and fields of its reports."""
    plain: bool
    """Whether each job runs alone, and reports only at its end."""

    def launches(self, theta: Array, out: Array, trail: Array = None) -> list[Launch]:
        return self.engine.likelihood(self, theta, out if trail is None else trail, out)

    def __call__(self, theta: Array, trail: Array = None) -> Array:
        """reports[row, field, lane] from theta[source, parameter, lane], both on the backend."""
        out = self.engine.backend.empty(*self.shape, theta.shape[2])
        self.engine.backend.run(*self.launches(theta, out, trail))
        return out


class Engine:
    def __init__(self, backend: Backend, windows: Windows, assumptions: Assumptions, seed: int = 0) -> None:
        self.backend, self.windows, self.assumptions, self.seed = backend, windows, assumptions, seed
        self.structure = windows.structure
        self.size = len(self.structure.kinds)
        """The number of parameters, fixed ones included."""
        self.support = assumptions.support(self.structure)
        self.free = self.support.free
        self.coordinates = Coordinates(self.structure, self.support)
        self.fields = report_fields(self.structure)
        self.tick: Callable[[int, int], None] = lambda finished, added: None
        """Samplers tell it how many steps of their chains they have finished, and how many more they plan."""
        self.tape = backend.upload(windows.tape)

    def of(self, who: np.ndarray) -> "Engine":
        """For some of the windows, in order."""
        if len(who) == len(self.windows):
            return self
        return Engine(self.backend, self.windows[who], self.assumptions, self.seed)

    @cached_property
    def survey(self) -> Survey:
        return survey(self.backend, self.windows, self.tape)

    @cached_property
    def start(self) -> tuple[np.ndarray, np.ndarray]:
        """(centre, spread), each [window, parameter]."""
        return typical_start(self.structure, self.assumptions, self.survey.scales)

    @cached_property
    def target(self) -> Target:
        structure, scales, upload = self.structure, self.survey.scales, self.backend.upload
        spare = [(0, 1), (0, 0)]  # the limit 0 <= 0, since an empty array has no device address
        return Target(
            priors=upload(self.assumptions.table(structure, scales)),
            bounds=upload(self.support.bounds),
            limits=upload(np.pad(self.support.limits, spare)),
            forms=upload(np.pad(self.coordinates.forms, spare, constant_values=-1)),
            free=upload(self.free),
            roles=upload(self.coordinates.roles),
            numbers=upload(self.windows.number),
            seed=self.seed,
            nu=next((int(place) for place in self.free if structure.kinds[place] == "nu"), -1),
            power=constant_power(structure),
            power_place=power_place(structure),
            log_scales=upload(np.c_[self.coordinates.log_scale(scales), self.assumptions.log_scale(structure, scales)]),
        )

    def likelihood(self, evaluator: Evaluator, theta: Array, trail: Array, out: Array) -> list[Launch]:
        if reason := self.backend.refusal(self.structure):
            raise InputError(f'The backend "{self.backend.name}" cannot run {canonical(self.structure)}: {reason}')
        arguments = (self.tape, evaluator.facts, evaluator.jobs, theta, trail, out)
        return [self.backend.likelihood(self.structure, evaluator.days, evaluator.plain, *arguments)]

    def evaluator(self, who: np.ndarray, source: np.ndarray | None = None) -> Evaluator:
        """Row r is window `who[r]`, with the lanes of `source[r]`, or of row r."""
        return self.prepared(who, len(who), source=np.arange(len(who)) if source is None else source)

    def reports(self, who: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """`evaluator`, for arrays on the host."""
        return self.backend.download(self.evaluator(who)(self.backend.upload(theta)))

    def path_evaluator(self, who: np.ndarray, shared_lanes: bool = False) -> Evaluator:
        """For one window after another, the report before each day and after the last."""
        start, stop = self.windows.start[who], self.windows.stop[who]
        rows, source = np.cumsum([0, *(stop - start + 1)]), np.arange(len(who)) * (not shared_lanes)
        return self.prepared(who, int(rows[-1]), source=source, row=rows[:-1], dense=start)

    def paths(self, window: int, theta: np.ndarray) -> np.ndarray:
        """[day, field, lane] for theta[parameter, lane], on the host."""
        return self.backend.download(self.path_evaluator(np.array([window]))(self.backend.upload(theta[None])))

    def prepared(self, who: np.ndarray, rows: int, fields: int | None = None, **changes: Any) -> Evaluator:
        """`changes` are the fields of `Job` that differ from a plain job on each of these windows."""
        start, jobs = self.windows.start[who], np.empty((len(who), JOB_FIELDS), np.int64)
        columns = plain_job(start, self.windows.stop[who], np.arange(len(who)))._replace(**changes)
        for place, column in enumerate(columns):
            jobs[:, place] = column
        facts, days = self.backend.upload(self.survey.facts[who]), int((columns.stop - start).max())
        plain = changes.keys() <= {"source", "row"}
        return Evaluator(self, facts, self.backend.upload(jobs), days, (rows, fields or self.fields), plain)
