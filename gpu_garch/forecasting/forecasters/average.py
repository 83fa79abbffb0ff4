"""The average of several models' predictive distributions, weighted by their discounted past log scores.

This is dynamic model averaging with a forgetting factor (Raftery, Kárný and Ettler, 2010).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from garch_kernels.model.spec import ModelSpec
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.pipeline import Batch, Fitted, Forecaster, SeriesWindows
from gpu_garch.forecasting.predictive import Predictive
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk
from gpu_garch.reserved import AVERAGE
from gpu_garch.statuses import DOUBTFUL, FEW_EVENTS, IMPLAUSIBLE, NOT_CONVERGED, OK, STALE

NO_MEMBER = "no model had a forecast"
FORGETTING = 0.99
"""A day's score fades by this factor each day. Without that, one model would soon take all the weight."""


@dataclass(eq=False)
class Average(Forecaster):
    """It must be given one series' windows in order, since it carries the members' scores from batch to batch."""

    members: Sequence[Forecaster]
    name: str = AVERAGE
    scores: Any = 0.0
    """Each member's discounted sum of log scores so far."""

    @property
    def parameters(self) -> list[str]:
        return []

    @property
    def reads_x(self) -> bool:
        return any(member.reads_x for member in self.members)

    def ages(self, windows: SeriesWindows, refit_every: int) -> np.ndarray:
        return np.max([member.ages(windows, refit_every) for member in self.members], axis=0)

    def fit(self, batch: Batch, request: ForecastRequest) -> Fitted:
        log_scores = np.array([risk.log_score for risk in batch.others])
        weights, scores = np.zeros(log_scores.shape), self.scores + np.zeros(len(self.members))
        for day, today in enumerate(log_scores.T):
            if (present := np.isfinite(today)).any():
                weights[present, day] = softmax(scores[present])
                scores = FORGETTING * scores + np.where(present, today, today[present].min())
        self.scores = scores
        return WeightedMembers(batch, [member.spec for member in self.members], weights)


class WeightedMembers(NamedTuple):
    batch: Batch
    specs: list[ModelSpec]
    weights: np.ndarray
    """[member, origin]. A member with no forecast at an origin has the weight 0, and NaN for its figures."""

    def predict(self, origins: Origins, request: ForecastRequest) -> Risk:
        members, risk = self.batch.others, Risk.blank(len(origins.window), replace(request, keep_draws=0), NO_MEMBER)
        rows = np.flatnonzero(self.weights.any(axis=0))
        risk.status[rows], weights = OK, self.weights[:, rows]
        for status in (NOT_CONVERGED, FEW_EVENTS, IMPLAUSIBLE, STALE, DOUBTFUL):
            risk.status[np.any([member.status == status for member in members], axis=0)] = status
        if len(rows):
            mixes_draws = request.method == "predictive"
            draws = [
                member.draws[rows] if mixes_draws and member.draws.size else member.point[rows, :, None]
                for member in members
            ]
            blend = Predictive.blend(self.batch.backend, list(zip(self.specs, draws)), weights.T)
            risk.fill(rows, blend, origins.select(rows), request)
            variances = np.array([member.volatility[rows, 0, 0] ** 2 for member in members])
            densities = np.exp([member.log_score[rows] for member in members])
            risk.volatility[rows] = np.sqrt(np.nansum(weights * variances, axis=0))[:, None, None]
            risk.log_score[rows] = np.log(np.nansum(weights * densities, axis=0))
        return risk
