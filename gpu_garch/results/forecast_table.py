"""The table of some forecasts beyond the data: a row for each series, model, horizon and level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from garch_kernels.host import elementwise
from garch_kernels.steps.forecast.path_risk import loss_share
from gpu_garch.data.frequency import periods_a_year
from gpu_garch.data.series import ReturnSeries
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk

LABELS = ["series", "model", "origin", "side", "status"]


class Entry(NamedTuple):
    """One model's forecast of one series."""

    series: str
    model: str
    risk: Risk
    origin: object = None
    rate: float = 0.0
    periods_a_year: float = np.nan

    @classmethod
    def of(cls, series: ReturnSeries, model: str, risk: Risk, rate: float) -> "Entry":
        return cls(series.name, model, risk, series.index[-1], rate, periods_a_year(series.index))


def forecast_table(entries: Sequence[Entry], request: ForecastRequest, position: float | None) -> pd.DataFrame:
    each = len(request.horizons) * len(request.levels)
    about = pd.DataFrame(entries).drop(columns="risk").assign(status=[entry.risk.status[0] for entry in entries])
    about = about.loc[about.index.repeat(each)].reset_index(drop=True)
    figures = Risk._make(np.concatenate(values, axis=None) for values in zip(*(entry.risk for entry in entries)))
    horizons = np.tile(np.repeat(request.horizons, len(request.levels)), len(entries))
    columns = {
        "side": request.side,
        "horizon": horizons,
        "level": np.resize(request.levels, len(about)),
        **{name: getattr(figures, name) for name in ("volatility", "VaR", "ES", "VaR_low", "VaR_high", "exploded")},
    }
    if position:
        shares = {"VaR": elementwise(loss_share, figures.VaR, about["rate"]), "ES": figures.mean_loss}
        columns |= {f"{name}_money": position * share for name, share in shares.items()}
        columns |= {f"{name}_percent": 100 * share for name, share in shares.items()}
    annual = figures.volatility * np.sqrt(about["periods_a_year"] / horizons)
    columns |= {"volatility_day": figures.volatility_day, "volatility_annual": annual, "status": about["status"]}
    return about[["series", "model", "origin"]].assign(**columns)
