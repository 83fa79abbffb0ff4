"""What a backtest keeps for each window: one row of a structured array."""

import numpy as np

from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.jobs import report_fields
from garch_kernels.steps.sampling.summaries import BAND
from gpu_garch.forecasting.predictive import Measures
from gpu_garch.forecasting.settings import BacktestSettings


def record_type(settings: BacktestSettings, spec: ModelSpec, parameters: int, draws: int) -> np.dtype:
    """`point` and `draws` hold the parameters, then their report."""
    levels, fields = (len(settings.levels),), parameters + report_fields(spec)
    numbers = dict.fromkeys(("volatility", "pit", "log_score", "ess", "rhat", "pareto_k", "nu_near_2"), ())
    shapes = numbers | {
        "VaR": levels,
        "ES": levels,
        "point": (fields,),
        "band": (parameters, len(BAND)),
        "draws": (fields, draws),
    }
    return np.dtype([("status", "S32"), *((name, float, shape) for name, shape in shapes.items())])


def blank_records(count: int, dtype: np.dtype) -> np.ndarray:
    records = np.zeros(count, dtype)
    for name in (dtype.names or ())[1:]:
        records[name] = np.nan
    return records


def fill_forecasts(records: np.ndarray, rows: np.ndarray, measures: Measures) -> None:
    for name, values in measures._asdict().items():
        records[name][rows] = values
