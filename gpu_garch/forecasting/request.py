"""The forecast request: which figures are wanted, and how the models behind them are estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from garch_kernels.host import elementwise
from garch_kernels.steps.forecast.path_risk import loss_share
from gpu_garch.data.series import WHOLE
from gpu_garch.inference.mle import DEFAULT_STARTS
from gpu_garch.inference.samplers.base import Sampling

METHODS, ESTIMATORS, SIDES = ("predictive", "plugin"), ("bayes", "ml"), ("long", "short")
MAX_FORECAST_DRAWS = 8192


@dataclass(frozen=True)
class ForecastRequest:
    """Everything but the data and the forecaster that decides a forecast's numbers.

    The defaults suit a single forecast, which can afford to be thorough. A backtest makes thousands, and
    `BacktestSettings.request` changes each setting in which it differs.
    """

    levels: tuple[float, ...] = ()
    horizons: Sequence[int] = (1,)
    """In days, shortest first."""
    method: str = "predictive"
    side: str = "long"
    paths: int = 0
    """The number of simulated paths, for horizons beyond one day."""
    seed: int = 0
    sampling: Sampling | None = None
    """The sampler's settings, or None for maximum likelihood."""
    starts: int = DEFAULT_STARTS
    """The number of starting points for maximum likelihood."""
    draws: int | None = None
    """The number of posterior draws that a forecast mixes. None takes all of them, up to `MAX_FORECAST_DRAWS`."""
    keep_draws: int = 0
    """The number of draws to return with each forecast."""
    refit_every: int = 1
    share_proposals: bool = False
    """Whether the overlapping windows of a group share the sampler's proposal."""
    refilter: bool = True
    """Whether each draw is run through the data again, up to the forecast's origin.

    If not, the forecast uses the variance that the sampler found, which is quicker but holds only on the day of the
    fit.
    """
    detailed: bool = True
    """Whether to add the credible interval of VaR, and the volatility of each horizon's last day."""
    hide_future_x: bool = False
    """Whether the data hold the true x of the days ahead, which simulated paths must not see."""

    @property
    def beyond_one_day(self) -> "ForecastRequest":
        """The same request, for the horizons that a GARCH model must simulate."""
        return replace(self, horizons=[days for days in self.horizons if days > 1])

    def draws_to_mix(self, available: int) -> int:
        """How many draws a forecast mixes, from a posterior that has this many. A point estimate is one draw."""
        return self.draws if self.draws and available > 1 else min(available, MAX_FORECAST_DRAWS)


def sign_of(side: str) -> float:
    """The factor that turns a log return into the outcome of a long or a short position."""
    return 1.0 if side == "long" else -1.0


def loss_rate(side: str, units: str) -> float:
    """The factor that turns an outcome into the price's log return as a decimal, which `loss_share` needs."""
    return sign_of(side) / WHOLE[units]


def money_lost(outcomes: np.ndarray, position: float, rate: float) -> np.ndarray:
    """The loss on a position of this value, for each outcome. `rate` comes from `loss_rate`."""
    return position * elementwise(loss_share, outcomes, rate)
