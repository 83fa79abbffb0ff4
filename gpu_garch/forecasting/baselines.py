"""The forecasts that desks use today, to compare models with. None has a parameter to estimate."""

import numpy as np

from garch_kernels.steps.scenarios import historical
from garch_kernels.structure import Structure
from gpu_garch.forecasting.predictive import Measures, Predictive, empty_measures
from gpu_garch.forecasting.records import fill_forecasts, realized_returns
from gpu_garch.forecasting.schedule import Settings
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.sampling import portions

BASELINES = ("historical", "ewma", "filtered-historical")

EWMA_STRUCTURE = Structure()
EWMA = np.array([0.0, 0.06, 0.94])
"""RiskMetrics is GARCH with these omega, alpha and beta, and normal errors."""


def fill_baseline(name: str, engine: Engine, records: np.ndarray, settings: Settings) -> None:
    """Forecast each of the engine's windows into its row of `records`."""
    backend, windows, everyone = engine.backend, engine.windows, np.arange(len(records))
    returns = realized_returns(windows.tape[:, 0], settings.side)
    if name == "ewma":
        theta = np.tile(EWMA[:, None], (len(windows), 1, 1))
        points = np.concatenate([theta, engine.reports(everyone, theta)], axis=1)
        records["point"] = points[..., 0]
        predictive = Predictive.of(backend, EWMA_STRUCTURE, backend.upload(points))
        fill_forecasts(records, everyone, predictive.measures(settings.levels, settings.side, returns[windows.stop]))
        return
    for who in portions(everyone, backend.budget, 8 * engine.fields * (windows.stop - windows.start + 1)):
        fill_forecasts(records, who, _historical(engine, who, returns, settings.levels, name != "historical"))


def _historical(
    engine: Engine, who: np.ndarray, returns: np.ndarray, levels: tuple[float, ...], filtered: bool
) -> Measures:
    backend, start, stop = engine.backend, engine.windows.start[who], engine.windows.stop[who]
    paths = backend.empty(1, 1, 1)
    if filtered:
        paths = engine.path_evaluator(who, shared_lanes=True)(backend.upload(EWMA[None, :, None]))
    lengths = stop - start + 1
    spans, out = np.c_[start, stop, lengths.cumsum() - lengths], empty_measures(backend, len(who), levels)
    arguments = (backend.upload(returns), backend.upload(spans), paths, filtered, backend.upload(np.array(levels)), out)
    days = int(lengths.max())
    backend.launch(historical, len(who), *arguments, cost=10.0 * days * len(levels), room=(1, days))
    return Measures.of(backend.download(out))
