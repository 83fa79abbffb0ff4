"""What a backtest is asked for, and the reading of levels and horizons."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_garch.data.series import Bound
from gpu_garch.errors import InputError, finite_number, quoted, whole_number
from gpu_garch.forecasting.simulation import Simulation
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.model.auto import Auto
from gpu_garch.model.priors import PriorSpec

METHODS, ESTIMATORS = ("predictive", "plugin"), ("bayes", "ml")
LONGEST_HORIZON = 250


@dataclass(frozen=True)
class BacktestSettings:
    """Everything but the data and the models that decides a backtest's numbers."""

    windows: int | str | None
    """None where `first` stands in its place."""
    window_size: int | None
    expanding: bool
    levels: tuple[float, ...]
    method: str
    side: str
    estimator: str
    keep_draws: int
    average: bool
    seed: int
    sampling: Sampling
    prior_spec: PriorSpec
    refit_every: int = 1
    horizon: int = 1
    paths: int = 0
    """In each window, where the horizon needs them."""
    first: Bound = None
    last: Bound = None
    """The targets lie between these two."""
    auto: Auto | None = None
    """Where it is among the models."""

    @property
    def sampling_in_use(self) -> Sampling | None:
        """None for maximum likelihood."""
        return self.sampling if self.estimator == "bayes" else None

    @property
    def simulation(self) -> Simulation:
        return Simulation([self.horizon], self.levels, self.side, self.paths, self.seed, blind=True)


def _meant_level(given: float) -> float:
    """By someone who wrote a confidence, or a percentage."""
    if 0.5 < given < 1:
        return 1 - given
    return min(given, 100 - given) / 100 if 1 <= given < 100 else 0.01


def read_levels(levels: Any) -> tuple[float, ...]:
    given = np.atleast_1d(np.array(levels, dtype=object)).tolist()
    values = tuple(dict.fromkeys(finite_number("A level", level) for level in given))
    if not values:
        raise InputError("No level was given. A level is a tail probability, such as 0.01 for a 99% VaR.")
    for level in values:
        if not 0 < level < 0.5:
            meant = _meant_level(level)
            raise InputError(
                f"The level {quoted(f'{level:g}')} is not a tail probability between 0 and 0.5. "
                f"For a {100 * (1 - meant):g}% VaR, use {meant:g}."
            )
    return values


def read_level(level: Any, caller: str) -> float:
    if len(levels := read_levels(level)) > 1:
        raise InputError(f"{caller} takes one level: the one that the forecasts were made at.")
    return levels[0]


def read_horizon(horizon: Any) -> int:
    return whole_number("horizon", horizon, 1, LONGEST_HORIZON)
