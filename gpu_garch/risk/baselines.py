"""The forecasts that desks use today, to compare models with. None has a parameter to estimate."""

import numpy as np

from garch_kernels.steps.jobs import VARIANCE
from garch_kernels.structure import Structure
from gpu_garch.inference.engine import Engine
from gpu_garch.risk.predictive import Predictive
from gpu_garch.risk.records import fill_forecasts, realized_returns
from gpu_garch.risk.schedule import Settings

BASELINES = ("historical", "ewma", "filtered-historical")

EWMA_STRUCTURE = Structure()
EWMA = np.array([0.0, 0.06, 0.94])
"""RiskMetrics is GARCH with these omega, alpha and beta, and normal errors."""


def fill_baseline(name: str, engine: Engine, records: np.ndarray, rows: np.ndarray, settings: Settings) -> None:
    """Forecast each of the engine's windows into its row of `records`."""
    windows = engine.windows
    returns = realized_returns(windows.tape[:, 0], settings.side)
    if name == "ewma":
        theta = np.tile(EWMA[:, None], (len(windows), 1, 1))
        points = np.concatenate([theta, engine.reports(np.arange(len(windows)), theta)], axis=1)
        records["point"][rows] = points[..., 0]
        fill_forecasts(records, rows, Predictive.of(EWMA_STRUCTURE, points), returns[windows.stop], settings)
        return
    for window, row in enumerate(rows):
        scenarios, realized = returns[windows.start[window] : windows.stop[window]], returns[windows.stop[window]]
        volatility = scenarios.std(ddof=1)
        if name == "filtered-historical":
            sigma = np.sqrt(engine.paths(window, EWMA[:, None])[:, VARIANCE, 0])
            scenarios, volatility = scenarios / sigma[:-1] * sigma[-1], sigma[-1]
        quantiles = np.quantile(scenarios, settings.levels)
        records["VaR"][row], records["volatility"][row] = quantiles, volatility
        records["ES"][row] = [scenarios[scenarios <= quantile].mean() for quantile in quantiles]
        records["pit"][row] = ((scenarios < realized).sum() + 0.5) / (len(scenarios) + 1)
