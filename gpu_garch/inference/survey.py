"""The facts about each window that a model needs, and those that decide whether to trust its fit."""

from typing import NamedTuple

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.jit.decorators import Array
from garch_kernels.steps.likelihood import window_stats as kernel
from gpu_garch.data.stillness import LONG_RUN, ZERO_SHARE, is_constant
from gpu_garch.inference.windows import Windows
from gpu_garch.model.units import Scales


class Survey(NamedTuple):
    """Each array is indexed [window, ...]."""

    scales: Scales
    facts: np.ndarray
    """The kernels' `Facts`."""
    constant: np.ndarray
    stale: np.ndarray
    """Over 10% zeros, or a run of zeros that is at least 5 days and 2% of the window."""


def survey(backend: Backend, windows: Windows, tape: Array) -> Survey:
    """`tape` is the windows' own, on the backend."""
    count, days, split = len(windows), windows.stop - windows.start, 1 + windows.structure.exog
    moments, out = backend.empty(count, tape.shape[1], 2), backend.empty(count, len(kernel.RETURN_FIELDS))
    zero_share = ZERO_SHARE * TRANSFORMS[windows.structure.returns].singular_at_zero
    spans, longest = backend.upload(np.stack([windows.start, windows.stop], axis=1)), int(days.max())
    backend.launch(kernel.survey, count, tape, spans, zero_share, moments, out, cost=2.0 * longest, room=(2, longest))

    means, squares = backend.download(moments).transpose(2, 0, 1)
    (lowest, highest, zeros, longest_run, tick), roots = backend.download(out).T, np.sqrt(squares)
    return Survey(
        scales=Scales(roots[:, 0], roots[:, 1:split], roots[:, split:], means[:, 1:split]),
        facts=np.column_stack([squares[:, 0], means[:, 0], ZERO_SHARE * roots[:, 0], tick, means[:, 1:split]]),
        constant=is_constant(lowest, highest),
        stale=(zeros > 0.1 * days) | (longest_run >= np.maximum(LONG_RUN, 0.02 * days)),
    )
