"""The average of several models' predictive distributions, weighted by their past log scores."""

import numpy as np
from scipy.special import softmax

from garch_kernels.backend import Backend
from garch_kernels.model.spec import ModelSpec
from gpu_garch.forecasting.models import Forecaster
from gpu_garch.forecasting.predictive import Predictive
from gpu_garch.forecasting.risk import blank_records, fill_forecasts, record_type
from gpu_garch.forecasting.settings import BacktestSettings
from gpu_garch.reserved import margin_of
from gpu_garch.statuses import NOT_CONVERGED, OK, STALE

NO_MEMBER = "no model had a forecast"
MEMORY = 0.99
"""A day's score fades by this factor each day. Without fading, one model would soon take all the weight."""


def has_density(model: str) -> bool:
    """In its kept draws."""
    return "historical" not in model and not margin_of(model)


class Averager:
    """Takes one series' groups in order, and carries the members' scores from each to the next."""

    def __init__(self, backend: Backend, members: list[Forecaster], settings: BacktestSettings) -> None:
        self.backend, self.members, self.settings, self.scores = backend, members, settings, np.zeros(len(members))

    def _weights(self, log_scores: np.ndarray) -> np.ndarray:
        weights = np.zeros(log_scores.shape)
        for day, today in enumerate(log_scores.T):
            present = np.isfinite(today)
            if present.any():
                weights[present, day] = softmax(self.scores[present])
                self.scores = MEMORY * self.scores + np.where(present, today, today[present].min())
        return weights

    def records(self, own: list[np.ndarray], realized: np.ndarray) -> np.ndarray:
        """From each member's records for the next group."""
        settings = self.settings
        records = blank_records(len(realized), record_type(settings, ModelSpec(), 0, 0))
        weights = self._weights(np.array([member["log_score"] for member in own]))
        records["status"] = np.where(weights.any(axis=0), OK, NO_MEMBER)
        for status in (NOT_CONVERGED, STALE):
            records["status"][np.any([member["status"] == status.encode() for member in own], axis=0)] = status
        rows = np.flatnonzero(weights.any(axis=0))
        if len(rows):
            sampled = settings.method == "predictive"
            draws = [
                member["draws"] if sampled and member["draws"].size else member["point"][..., None] for member in own
            ]
            members = [(model.spec, kept[rows]) for model, kept in zip(self.members, draws)]
            blend = Predictive.blend(self.backend, members, weights[:, rows].T)
            fill_forecasts(records, rows, blend.measures(settings.levels, settings.side, realized[rows]))
            volatilities, scores = (np.array([member[name] for member in own]) for name in ("volatility", "log_score"))
            # A member with no forecast has weight 0 and value NaN.
            records["volatility"][rows] = np.sqrt(np.nansum(weights * volatilities**2, axis=0)[rows])
            records["log_score"][rows] = np.log(np.nansum(weights * np.exp(scores), axis=0)[rows])
        return records
