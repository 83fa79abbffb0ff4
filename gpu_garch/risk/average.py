"""The average of several models' predictive distributions, weighted by their past log scores."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from gpu_garch.inference.sampling import NOT_CONVERGED, OK, STALE
from gpu_garch.risk.measures import Tail
from gpu_garch.risk.predictive import Predictive
from gpu_garch.risk.records import blank_records, fill_forecasts, record_type
from gpu_garch.risk.rolling import Forecaster
from gpu_garch.risk.schedule import Settings

AVERAGE = "average"
NO_MEMBER = "no model had a forecast"
MEMORY = 0.99
"""A day's score fades by this factor each day. Without fading, one model would soon take all the weight."""


def has_density(model: Forecaster) -> bool:
    return "historical" not in model.name


@dataclass(frozen=True)
class Blend:
    members: list[Predictive]
    weights: np.ndarray
    """[member, window]"""
    volatilities: np.ndarray

    @property
    def has_moments(self) -> bool:
        return all(member.has_moments for member in self.members)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)([member[rows] for member in self.members], self.weights[:, rows], self.volatilities[:, rows])

    def weighted(self, values: Iterable[np.ndarray]) -> np.ndarray:
        """A member with no forecast has weight 0 and value NaN."""
        return sum(
            (np.where(weight > 0, weight * value, 0) for weight, value in zip(self.weights, values)), np.zeros(1)
        )

    def tail(self, value: np.ndarray) -> Tail:
        return Tail(*(self.weighted(field) for field in zip(*(member.tail(value) for member in self.members))))

    def rough_quantile(self, probability: float) -> np.ndarray:
        return self.weighted([member.rough_quantile(probability) for member in self.members])

    def mirrored(self) -> Self:
        return type(self)([member.mirrored() for member in self.members], self.weights, self.volatilities)

    def volatility(self) -> np.ndarray:
        return np.sqrt(self.weighted(self.volatilities**2))


class Averager:
    """Takes one series' groups in order, and carries the members' scores from each to the next."""

    def __init__(self, members: list[Forecaster], settings: Settings) -> None:
        self.members, self.settings, self.scores = members, settings, np.zeros(len(members))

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
        records = blank_records(len(realized), record_type(settings, 0, 0))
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
            members = [
                Predictive.of(model.structure, kept[rows], settings.side) for model, kept in zip(self.members, draws)
            ]
            blend = Blend(members, weights[:, rows], np.array([member["volatility"][rows] for member in own]))
            fill_forecasts(records, rows, blend, realized[rows], settings)
            scores = np.array([member["log_score"][rows] for member in own])
            records["log_score"][rows] = np.log(blend.weighted(np.exp(scores)))
        return records
