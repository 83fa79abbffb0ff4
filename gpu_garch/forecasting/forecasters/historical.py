"""The baselines that risk desks use, none of which has a parameter to estimate.

They are historical simulation, the same with returns rescaled by an EWMA volatility (Hull and White, 1998), and the
EWMA of RiskMetrics (J. P. Morgan and Reuters, 1996).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from garch_kernels.jit.decorators import Array
from gpu_garch.forecasting.empirical import Empirical
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.pipeline import Batch, Fitted, Forecaster
from gpu_garch.forecasting.predictive import Predictive
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import NextDay, Risk
from gpu_garch.inference.engine import Engine
from gpu_garch.statuses import CONSTANT, EXPLODED, OK

EWMA = np.array([0.0, 0.06, 0.94])
"""RiskMetrics is GARCH with these values of omega, alpha and beta, and normal errors."""


@dataclass(frozen=True)
class Historical(Forecaster):
    """The next day's return is one of the window's returns."""

    name: str

    horizon_note = "A baseline's figures are scaled by the square root of time."

    def fit(self, batch: Batch, request: ForecastRequest) -> Fitted:
        return BaselineFits(self, batch.engine(self.spec, self.prior_spec, request))

    def next_day(self, engine: Engine, windows: np.ndarray, risk: Risk) -> NextDay:
        """The distribution after each of some windows, whose rows of the record it may add to."""
        return _scenarios(engine, windows, filtered=False)


class FilteredHistorical(Historical):
    """Each of the window's returns is first rescaled from its own day's EWMA volatility to the next day's."""

    def next_day(self, engine: Engine, windows: np.ndarray, risk: Risk) -> NextDay:
        return _scenarios(engine, windows, filtered=True)


class Ewma(Historical):
    """The next day's return is normal, with an exponentially weighted variance."""

    has_density = True
    scored_horizon = np.inf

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


def _scenarios(engine: Engine, windows: np.ndarray, filtered: bool) -> Empirical:
    """The returns in some of an engine's windows."""

    def variances(rows: np.ndarray) -> Array:
        return engine.path_evaluator(windows[rows], source=np.zeros_like(windows[rows]))(
            engine.backend.upload(EWMA[None, :, None])
        )

    days = engine.windows[windows]
    return Empirical(engine.backend, days.data[:, 0], days.start, days.stop, variances if filtered else None)
