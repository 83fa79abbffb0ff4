"""The baselines that risk desks use, none of which has a parameter to estimate.

They are historical simulation, the same with returns rescaled by an EWMA volatility (Hull and White, 1998), and the
EWMA of RiskMetrics (J. P. Morgan and Reuters, 1996).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from garch_kernels.steps.forecast.historical import historical
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.pipeline import Batch, Fitted, Forecaster
from gpu_garch.forecasting.predictive import Measures, Predictive, empty_measures
from gpu_garch.forecasting.request import ForecastRequest, sign_of
from gpu_garch.forecasting.risk import NextDay, Risk
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import split_to_fit
from gpu_garch.statuses import CONSTANT, EXPLODED, OK

EWMA = np.array([0.0, 0.06, 0.94])
"""RiskMetrics is GARCH with these values of omega, alpha and beta, and normal errors."""


@dataclass(frozen=True)
class Historical(Forecaster):
    """The next day's return is one of the window's returns."""

    name: str

    horizon_note = "Baselines grow with the square root of time."

    def fit(self, batch: Batch, request: ForecastRequest) -> Fitted:
        return BaselineFits(self, batch.engine(self.spec, self.prior_spec, request))

    def next_day(self, engine: Engine, windows: np.ndarray, risk: Risk) -> NextDay:
        """The distribution after each of some windows, whose rows of the record it may add to."""
        return Scenarios(engine, windows, filtered=False)


class FilteredHistorical(Historical):
    """Each of the window's returns is first rescaled from its own day's EWMA volatility to the next day's."""

    def next_day(self, engine: Engine, windows: np.ndarray, risk: Risk) -> NextDay:
        return Scenarios(engine, windows, filtered=True)


class Ewma(Historical):
    """The next day's return is normal, with an exponentially weighted variance."""

    has_density = True

    def next_day(self, engine: Engine, windows: np.ndarray, risk: Risk) -> NextDay:
        theta = np.tile(EWMA[:, None], (len(windows), 1, 1))
        points = np.concatenate([theta, engine.reports(windows, theta)], axis=1)
        risk.point[windows] = points[..., 0]
        return Predictive.of(engine.backend, self.spec, engine.backend.upload(points))


class BaselineFits(NamedTuple):
    """A baseline is made afresh each day, so its windows and its origins are the same."""

    baseline: Historical
    engine: Engine

    def predict(self, origins: Origins, request: ForecastRequest) -> Risk:
        engine = self.engine
        risk = Risk.blank(len(origins.window), replace(request, keep_draws=0), CONSTANT, engine.size, engine.fields)
        if len(rows := np.flatnonzero(~engine.summary.constant)):
            risk.fill(rows, self.baseline.next_day(engine, rows, risk), origins.select(rows), request)
            risk.status[rows] = OK
            risk.status[rows[~risk.is_complete[rows]]] = EXPLODED
        return risk


class Scenarios(NamedTuple):
    """The empirical distribution of the returns in some of an engine's windows."""

    engine: Engine
    windows: np.ndarray
    filtered: bool

    def measures(self, levels: Sequence[float], side: str, realized: np.ndarray) -> Measures:
        return Measures.of(self._tables(levels, side, realized, np.zeros(len(realized)))[0])

    def mean_loss(self, levels: Sequence[float], side: str, rates: np.ndarray) -> np.ndarray:
        return self._tables(levels, side, np.zeros(len(rates)), rates)[1]

    def _tables(self, levels: Sequence[float], side: str, realized: np.ndarray, rates: np.ndarray) -> list[np.ndarray]:
        """Run the kernel, and return its table of measures and its table of mean losses."""
        engine, backend, upload = self.engine, self.engine.backend, self.engine.backend.upload
        start, stop, parts = engine.windows.start[self.windows], engine.windows.stop[self.windows], []
        returns, lengths = upload(sign_of(side) * engine.windows.data[:, 0]), stop - start + 1
        for rows in split_to_fit(np.arange(len(start)), backend.budget, 8 * engine.fields * lengths):
            paths, days = backend.empty(1, 1, 1), int(lengths[rows].max())
            if self.filtered:
                paths = engine.path_evaluator(self.windows[rows], shared_lanes=True)(upload(EWMA[None, :, None]))
            spans = upload(np.c_[start[rows], stop[rows], lengths[rows].cumsum() - lengths[rows]])
            inputs = map(upload, (np.array(levels), realized[rows], rates[rows]))
            outputs = empty_measures(backend, len(rows), levels), backend.empty(len(rows), len(levels))
            arguments = (returns, spans, paths, self.filtered, *inputs, *outputs)
            backend.launch(historical, len(rows), *arguments, cost=10.0 * days * len(levels), scratch=(1, days))
            parts.append([backend.download(output) for output in outputs])
        return [np.concatenate(tables) for tables in zip(*parts)]
