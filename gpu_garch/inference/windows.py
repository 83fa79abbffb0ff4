"""A batch of windows into one shared array of days, and the summary of each window's data."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.jit.decorators import Array
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood import window_stats as kernel
from gpu_garch.data.quality import ZERO_SHARE, is_constant
from gpu_garch.model.parameters import Scales


@dataclass(frozen=True)
class Windows:
    spec: ModelSpec
    data: np.ndarray
    """[day]: the return, then x, the regressors and the events' marks. There is always a row after a window's last."""
    start: np.ndarray
    stop: np.ndarray
    number: np.ndarray
    """Each window's number, counted from the run's first target. It addresses the window's random numbers."""
    group: np.ndarray | None = None
    """Windows with the same label overlap, and start from the first one's proposal."""

    @classmethod
    def whole(cls, spec: ModelSpec, data: np.ndarray, days: int) -> Self:
        return cls(spec, data, np.array([0]), np.array([days]), np.array([0]))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: np.ndarray) -> Self:
        group = None if self.group is None else self.group[which]
        return type(self)(self.spec, self.data, self.start[which], self.stop[which], self.number[which], group)


class DataSummary(NamedTuple):
    """What the engine knows of each window's data. Each array is indexed [window, ...]."""

    scales: Scales
    window_stats: np.ndarray
    """The kernels' `WindowStats`."""
    constant: np.ndarray
    largest: np.ndarray
    """The size of its largest return."""


def summarise_data(backend: Backend, windows: Windows, data: Array) -> DataSummary:
    """Summarise each window. `data` is the windows' array of days, already on the backend."""
    count, days, split = len(windows), windows.stop - windows.start, 1 + windows.spec.exog
    moments, out = backend.empty(count, data.shape[1], 2), backend.empty(count, len(kernel.RETURN_FIELDS))
    zero_share = ZERO_SHARE * TRANSFORMS[windows.spec.returns].singular_at_zero
    spans, longest = backend.upload(np.stack([windows.start, windows.stop], axis=1)), int(days.max())
    backend.launch(
        kernel.summarise_window, count, data, spans, zero_share, moments, out, cost=2.0 * longest, scratch=(2, longest)
    )

    means, squares = backend.download(moments).transpose(2, 0, 1)
    (lowest, highest, tick), roots = backend.download(out).T, np.sqrt(squares)
    return DataSummary(
        scales=Scales(roots[:, 0], roots[:, 1:split], roots[:, split : split + windows.spec.reg], means[:, 1:split]),
        window_stats=np.column_stack([squares[:, 0], means[:, 0], ZERO_SHARE * roots[:, 0], tick, means[:, 1:split]]),
        constant=is_constant(lowest, highest),
        largest=np.maximum(-lowest, highest),
    )
