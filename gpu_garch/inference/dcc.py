"""The second step of a DCC model's estimate. Its parameters are GARCH's without omega, so the same estimators serve."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from garch_kernels.backend import Backend, Launch
from garch_kernels.jit.decorators import Array
from garch_kernels.model.recursion import SUMMARIES
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.dcc.likelihood import A, B, block_likelihood_kernel, sum_blocks, thread_lanes, work_size
from gpu_garch.inference.engine import Engine, Evaluator
from gpu_garch.inference.windows import DataSummary, Windows
from gpu_garch.model.parameters import Scales
from gpu_garch.model.priors import PriorSpec

MAX_IN_FULL = 30
"""The most series for the full likelihood, whose time grows as their cube. More use the composite likelihood."""
TYPICAL, SPREAD = (0.02, 0.9), (0.015, 0.08)
"""The centre and the spread of the starting values of a and b."""


class DccSpec(NamedTuple):
    """The correlation model, "dcc" or "ccc", and the joint distribution of the errors."""

    correlation: str
    errors: str

    @property
    def spec(self) -> ModelSpec:
        return ModelSpec(errors=self.errors)

    @property
    def parameters(self) -> list[str]:
        return ["a", "b", *self.spec.parameters[B + 1 :]]

    @property
    def prior_spec(self) -> PriorSpec:
        return PriorSpec(fixed={"omega": 1.0} | ({"alpha": 0.0, "beta": 0.0} if self.correlation == "ccc" else {}))


def is_composite(series: int, days: int) -> bool:
    return series > 2 and (series > MAX_IN_FULL or days < 3 * series)


class DccEngine(Engine):
    """An engine whose likelihood is the correlation's. Its data are the standardised residuals z[series, day].

    Each window has residuals of its own, from its own margins, and they follow one another along the days.
    """

    shares_days, has_costly_lanes = False, True

    @classmethod
    def over(cls, backend: Backend, model: DccSpec, z: np.ndarray, days: int) -> "DccEngine":
        """An engine with one window, which is the first `days` of the residuals."""
        return cls(backend, Windows.whole(model.spec, z, days), model.prior_spec)

    @property
    def is_composite(self) -> bool:
        return is_composite(len(self.windows.data), int(self.windows.stop[0] - self.windows.start[0]))

    @cached_property
    def summary(self) -> DataSummary:
        count = len(self.windows)
        nothing, no = np.empty((count, 0)), np.zeros(count, bool)
        return DataSummary(Scales(np.ones(count), nothing, nothing, nothing), np.zeros((count, SUMMARIES)), no, no)

    def start_for(self, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
        centre, spread = super().start_for(scales)
        if A in self.free:
            centre[:, [A, B]], spread[:, [A, B]] = TYPICAL, SPREAD
        return centre, spread

    def likelihood(self, evaluator: Evaluator, theta: Array, trail: Array, out: Array) -> list[Launch]:
        backend, jobs, lanes, series = self.backend, evaluator.jobs, theta.shape[2], len(self.windows.data)
        size = 2 if self.is_composite else series
        subwarp = min(backend.warp, 1 << (size - 1).bit_length())  # a thread for each row, and a power of 2
        seats, each = backend.warp // subwarp, thread_lanes(backend.width)
        blocks = backend.empty(len(jobs), series - size + 1, lanes)
        items = len(jobs) * blocks.shape[1] * -(-lanes // (seats * each))
        cost, scratch = evaluator.days * seats * each * (12 + size**3 / 40), seats * work_size(size, each)
        return [
            Launch(
                block_likelihood_kernel(each), items, (self.data, size, subwarp, jobs, theta, blocks), cost, scratch
            ),
            Launch(sum_blocks, len(jobs) * lanes, (jobs, blocks, out), cost=5.0 + blocks.shape[1]),
        ]
