"""The distribution of some equally likely scenarios, which every kind of historical simulation ends in."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.jit.decorators import Array
from garch_kernels.steps.forecast.historical import historical
from garch_kernels.steps.likelihood.jobs import HIDDEN
from gpu_garch.forecasting.predictive import Measures, empty_measures
from gpu_garch.forecasting.request import sign_of
from gpu_garch.inference.samplers.base import split_to_fit


class Empirical(NamedTuple):
    """The scenarios of origin r are outcomes[start[r] : stop[r]]."""

    backend: Backend
    outcomes: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    variances: Callable[[np.ndarray], Array] | None = None
    """If the scenarios are to be rescaled, it gives the likelihood's report on every day of some origins' windows."""

    def measures(self, levels: Sequence[float], side: str, realized: np.ndarray) -> Measures:
        return Measures.of(self._tables(levels, side, realized, np.zeros(len(realized)))[0])

    def mean_loss(self, levels: Sequence[float], side: str, rates: np.ndarray) -> np.ndarray:
        return self._tables(levels, side, np.zeros(len(rates)), rates)[1]

    def _tables(self, levels: Sequence[float], side: str, realized: np.ndarray, rates: np.ndarray) -> list[np.ndarray]:
        """Run the kernel, and return its table of measures and its table of mean losses."""
        backend, upload, start, stop, parts = self.backend, self.backend.upload, self.start, self.stop, []
        returns, lengths = upload(sign_of(side) * self.outcomes), stop - start + 1
        for rows in split_to_fit(np.arange(len(start)), backend.budget, 8 * HIDDEN * lengths):
            paths, days = self.variances(rows) if self.variances else backend.empty(1, 1, 1), int(lengths[rows].max())
            spans = upload(np.c_[start[rows], stop[rows], lengths[rows].cumsum() - lengths[rows]])
            inputs = map(upload, (np.array(levels), realized[rows], rates[rows]))
            outputs = empty_measures(backend, len(rows), levels), backend.empty(len(rows), len(levels))
            arguments = (returns, spans, paths, bool(self.variances), *inputs, *outputs)
            backend.launch(historical, len(rows), *arguments, cost=10.0 * days * len(levels), scratch=(1, days))
            parts.append([backend.download(output) for output in outputs])
        return [np.concatenate(tables) for tables in zip(*parts)]
