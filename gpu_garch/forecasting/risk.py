"""The risk record, which every forecaster returns."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from garch_kernels.steps.sampling.draws import BAND
from gpu_garch.data.doubts import MATERIAL
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.predictive import Measures
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.inference.samplers.base import repeated
from gpu_garch.statuses import OK


class NextDay(Protocol):
    """The distribution of the next day's outcome at each of some origins."""

    def measures(self, levels: Sequence[float], side: str, realized: np.ndarray) -> Measures:
        """Volatility, VaR and ES, and the PIT and log score of each realized outcome."""

    def mean_loss(self, levels: Sequence[float], side: str, rates: np.ndarray) -> np.ndarray:
        """[origin, level]: the mean loss beyond VaR, as a share of the position's value."""


class Risk(NamedTuple):
    """Forecasts at some origins, with the fits that they came from. NaN marks a figure that does not apply.

    Every array has a row for each origin. The first eight are indexed [origin, horizon, level], and are in the units
    of the returns unless they are shares.
    """

    volatility: np.ndarray
    volatility_day: np.ndarray
    """The volatility of the horizon's last day alone."""
    VaR: np.ndarray
    ES: np.ndarray
    VaR_low: np.ndarray
    VaR_high: np.ndarray
    exploded: np.ndarray
    """The share of simulated paths whose variance left its valid range."""
    mean_loss: np.ndarray
    """The mean loss beyond VaR, as a share of the position's value."""
    pit: np.ndarray
    """The probability integral transform of the outcome over the longest horizon."""
    log_score: np.ndarray
    ess: np.ndarray
    rhat: np.ndarray
    pareto_k: np.ndarray
    nu_near_2: np.ndarray
    """The share of draws in which nu is so near 2 that the posterior mean misleads."""
    point: np.ndarray
    """[origin, field]: the point estimate of each parameter, then the likelihood kernel's report at that point."""
    band: np.ndarray
    """[origin, parameter, quantile]: the posterior quantiles in `BAND`."""
    draws: np.ndarray
    """[origin, field, draw]: the kept draws, with the same fields as `point`."""
    status: np.ndarray

    @classmethod
    def blank(
        cls, origins: int, request: ForecastRequest, status: str = OK, parameters: int = 0, reported: int = 0
    ) -> Self:
        """A record with no figures yet. It has space for this many parameters, and fields of their report."""
        figures, fields = (len(request.horizons), len(request.levels)), parameters + reported
        shapes = [*[figures] * 8, *[()] * 6, (fields,), (parameters, len(BAND)), (fields, request.keep_draws)]
        return cls._make([*(np.full((origins, *shape), np.nan) for shape in shapes), repeated(status, origins)])

    def select(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(values[rows] for values in self))

    @property
    def is_complete(self) -> np.ndarray:
        """[origin]: whether it has a VaR at every horizon and level."""
        return np.isfinite(self.VaR).all(axis=(1, 2))

    def differs_from(self, other: "Risk") -> np.ndarray:
        """[origin]: whether a VaR or ES is materially unlike the other record's. Near 0, volatility is the scale."""
        ours, theirs = np.array([self.VaR, self.ES]), np.array([other.VaR, other.ES])
        is_far = np.abs(ours - theirs) > MATERIAL * np.maximum(np.abs(theirs), other.volatility)
        return (is_far | (np.isnan(ours) != np.isnan(theirs))).any(axis=(0, 2, 3))

    def fill(
        self, rows: np.ndarray, distribution: NextDay, origins: Origins, request: ForecastRequest, unit: float = 1.0
    ) -> Measures:
        """Fill in some rows from the next day's distribution at their `origins`, and return its measures.

        Longer horizons follow by the square root of time. `unit` converts from the distribution's
        units to the returns'.
        """
        levels, side, scales = request.levels, request.side, unit * np.sqrt(request.horizons)
        measures = distribution.measures(levels, side, origins.outcome / scales[-1])
        at: np.ndarray | slice = slice(None) if len(rows) == len(self.pit) else rows  # a slice copies sooner
        self.pit[at], self.log_score[at] = measures.pit, measures.log_score - np.log(scales[-1])
        for column, scale in enumerate(scales):
            self.VaR[at, column], self.ES[at, column] = scale * measures.VaR, scale * measures.ES
            self.volatility[at, column] = scale * measures.volatility[:, None]
            self.volatility_day[at, column], self.exploded[at, column] = unit * measures.volatility[:, None], 0.0
            if origins.loss_rate.any():
                self.mean_loss[at, column] = distribution.mean_loss(levels, side, scale * origins.loss_rate)
        return measures
