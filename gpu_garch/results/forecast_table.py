"""The table of some forecasts beyond the data: a row for each series, model, horizon and level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from garch_kernels.host import elementwise
from garch_kernels.steps.forecast.path_risk import loss_share
from gpu_garch.forecasting.request import Figures, ForecastRequest

LABELS = ["series", "model", "origin", "side", "status"]


class Entry(NamedTuple):
    """One series and model."""

    series: str
    model: str
    origin: object
    status: str
    figures: Figures
    """Each array is indexed [horizon, level]."""
    rate: float
    periods_a_year: float


def forecast_table(entries: Sequence[Entry], request: ForecastRequest, position: float | None) -> pd.DataFrame:
    each = len(request.horizons) * len(request.levels)
    about = pd.DataFrame(entries).drop(columns="figures")
    about = about.loc[about.index.repeat(each)].reset_index(drop=True)
    figures = Figures(*(np.ravel(own) for own in zip(*(entry.figures for entry in entries))))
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
