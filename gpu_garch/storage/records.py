"""The form in which a backtest keeps its risk records: a structured array, with a row for each window.

Checkpoints and run files hold these fields under these names. docs/file-format.md describes them.
"""

import numpy as np

from garch_kernels.steps.likelihood.jobs import report_fields
from garch_kernels.steps.sampling.draws import BAND
from gpu_garch.forecasting.pipeline import Forecaster
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk
from gpu_garch.forecasting.schedule import BacktestSettings

SCALARS = ("pit", "log_score", "ess", "rhat", "pareto_k", "nu_near_2")


def record_type(forecaster: Forecaster, settings: BacktestSettings) -> np.dtype:
    parameters, levels = len(forecaster.parameters), (len(settings.levels),)
    fields, draws = parameters + report_fields(forecaster.spec), settings.request.keep_draws * forecaster.is_estimated
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("volatility", *SCALARS), ())
    shapes |= dict.fromkeys(("VaR", "ES"), levels)
    shapes |= {"point": (fields,), "band": (parameters, len(BAND)), "draws": (fields, draws)}
    return np.dtype([("status", "S32"), *((name, float, shape) for name, shape in shapes.items())])


def to_records(risk: Risk, dtype: np.dtype) -> np.ndarray:
    """From a risk record with one horizon. Fields that the forecaster does not report are NaN."""
    records = np.empty(len(risk.status), dtype)
    records["volatility"] = np.fmax.reduce(risk.volatility[:, 0], axis=1)  # it is NaN at a level that has no VaR
    records["VaR"], records["ES"] = risk.VaR[:, 0], risk.ES[:, 0]
    for name in ("status", *SCALARS):
        records[name] = getattr(risk, name)
    for name in ("point", "band", "draws"):
        size = getattr(risk, name).shape[1]
        records[name][:, :size], records[name][:, size:] = getattr(risk, name), np.nan
    return records


def from_records(records: np.ndarray, request: ForecastRequest) -> Risk:
    """The risk record again, as far as it was kept."""
    risk = Risk.blank(len(records), request)
    risk.volatility[:, 0], risk.VaR[:, 0], risk.ES[:, 0] = records["volatility"][:, None], records["VaR"], records["ES"]
    kept = {name: records[name] for name in (*SCALARS, "point", "band", "draws")}
    return risk._replace(status=records["status"].astype(str), **kept)
