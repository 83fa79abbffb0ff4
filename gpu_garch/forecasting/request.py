"""The figures of the days after some windows: exact for one day, and beyond it from paths or the root of time."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from garch_kernels.jit.decorators import Array
from gpu_garch.forecasting.forecasters.historical import baseline
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.predictive import Predictive
from gpu_garch.forecasting.simulation import Simulation, outcomes
from gpu_garch.inference.engine import Engine

CREDIBILITY = 0.95


class ForecastRequest(NamedTuple):
    levels: tuple[float, ...]
    horizons: Sequence[int]
    """In order."""
    method: str
    side: str
    paths: int
    seed: int

    @property
    def simulation(self) -> Simulation:
        later = [days for days in self.horizons if days > 1]
        return Simulation(later, self.levels, self.side, self.paths, self.seed, each_day=True)


class Figures(NamedTuple):
    """Each array is indexed [window, horizon, level], and is NaN where it does not apply."""

    volatility: np.ndarray
    VaR: np.ndarray
    ES: np.ndarray
    VaR_low: np.ndarray
    VaR_high: np.ndarray
    exploded: np.ndarray
    volatility_day: np.ndarray
    mean_loss: np.ndarray
    """Beyond VaR, as a share of the position."""

    @classmethod
    def blank(cls, windows: int, request: ForecastRequest) -> Self:
        return cls(*np.full((len(cls._fields), windows, len(request.horizons), len(request.levels)), np.nan))

    def row(self, window: int) -> Self:
        """One window's, indexed [horizon, level]."""
        return type(self)(*(values[window] for values in self))


def model_figures(
    engine: Engine, window_ids: np.ndarray, posterior: Array, chosen: Array, request: ForecastRequest, rates: np.ndarray
) -> Figures:
    """From the `chosen` draws, with the interval of VaR from the `posterior`'s. Both are as `Carried` has them.

    `rates` has an entry for each window, as `loss_share` takes it, or 0 where no loss is wanted.
    """
    figures, levels, side = Figures.blank(len(window_ids), request), request.levels, request.side
    if request.horizons[0] == 1:
        forecast = Predictive.of(engine.backend, engine.spec, chosen)
        measures = forecast.measures(levels, side)
        figures.VaR[:, 0], figures.ES[:, 0], figures.exploded[:, 0] = measures.VaR, measures.ES, 0.0
        figures.volatility[:, 0] = figures.volatility_day[:, 0] = measures.volatility[:, None]
        if rates.any():
            figures.mean_loss[:, 0] = forecast.mean_loss(levels, side, rates)
        if posterior.shape[2] > 1:
            whole = Predictive.of(engine.backend, engine.spec, posterior)
            figures.VaR_low[:, 0], figures.VaR_high[:, 0] = whole.interval(levels, side, measures, CREDIBILITY)
    if later := len(request.simulation.horizons):
        rows, unknown = np.arange(len(window_ids)), np.zeros(len(window_ids))
        found = outcomes(engine, Origins.at_ends(window_ids), chosen, rows, request.simulation, rates, unknown)
        for name in set(found._fields) & set(Figures._fields):
            getattr(figures, name)[:, -later:] = getattr(found, name)
    return figures


def baseline_figures(name: str, engine: Engine, request: ForecastRequest, rates: np.ndarray) -> Figures:
    """Of every window. A baseline's figures grow with the root of the horizon."""
    figures, roots = Figures.blank(len(rates), request), np.sqrt(request.horizons)
    forecast = baseline(name, engine)
    measures = forecast.measures(request.levels, request.side)
    figures.volatility_day[:], figures.exploded[:] = measures.volatility[:, None, None], 0.0
    for place, root in enumerate(roots):
        own = measures.stretched(root)
        figures.volatility[:, place] = own.volatility[:, None]
        figures.VaR[:, place], figures.ES[:, place] = own.VaR, own.ES
        if rates.any():
            figures.mean_loss[:, place] = forecast.mean_loss(request.levels, request.side, root * rates)
    return figures
