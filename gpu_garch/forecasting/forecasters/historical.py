"""The forecasts that desks use today, to compare models with. None has a parameter to estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.forecast.historical import Questions, historical
from gpu_garch.forecasting.positions import sign_of
from gpu_garch.forecasting.predictive import Measures, Predictive, empty_measures
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import split_to_fit

EWMA_STRUCTURE = ModelSpec()
EWMA = np.array([0.0, 0.06, 0.94])
"""RiskMetrics is GARCH with these omega, alpha and beta, and normal errors."""


class Scenarios(NamedTuple):
    """Historical simulation in each of an engine's windows. It answers as a `Predictive` does."""

    engine: Engine
    filtered: bool

    def measures(self, levels: Sequence[float], side: str, realized: np.ndarray | None = None) -> Measures:
        nothing = np.zeros(len(self.engine.windows))
        return Measures.of(self._tables(levels, side, nothing if realized is None else realized, nothing)[0])

    def mean_loss(self, levels: Sequence[float], side: str, rates: np.ndarray) -> np.ndarray:
        return self._tables(levels, side, np.zeros(len(rates)), rates)[1]

    def _tables(self, levels: Sequence[float], side: str, realized: np.ndarray, rates: np.ndarray) -> list[np.ndarray]:
        """The kernel's two outputs."""
        engine, backend, upload = self.engine, self.engine.backend, self.engine.backend.upload
        start, stop, parts = engine.windows.start, engine.windows.stop, []
        returns, lengths = upload(sign_of(side) * engine.windows.data[:, 0]), stop - start + 1
        for window_ids in split_to_fit(np.arange(len(start)), backend.budget, 8 * engine.fields * lengths):
            paths, days = backend.empty(1, 1, 1), int(lengths[window_ids].max())
            if self.filtered:
                paths = engine.path_evaluator(window_ids, shared_lanes=True)(upload(EWMA[None, :, None]))
            spans = upload(
                np.c_[start[window_ids], stop[window_ids], lengths[window_ids].cumsum() - lengths[window_ids]]
            )
            questions = Questions(upload(np.array(levels)), upload(realized[window_ids]), upload(rates[window_ids]))
            outs = empty_measures(backend, len(window_ids), levels), backend.empty(len(window_ids), len(levels))
            arguments = (returns, spans, paths, self.filtered, questions, *outs)
            backend.launch(historical, len(window_ids), *arguments, cost=10.0 * days * len(levels), scratch=(1, days))
            parts.append([backend.download(out) for out in outs])
        return [np.concatenate(own) for own in zip(*parts)]


def baseline(name: str, engine: Engine) -> Predictive | Scenarios:
    """The next day's distribution in each of the engine's windows."""
    if name != "ewma":
        return Scenarios(engine, filtered=name != "historical")
    theta = np.tile(EWMA[:, None], (len(engine.windows), 1, 1))
    points = np.concatenate([theta, engine.reports(np.arange(len(theta)), theta)], axis=1)
    return Predictive.of(engine.backend, EWMA_STRUCTURE, engine.backend.upload(points))
