"""What a backtest is asked for, and the reading of levels and horizons."""

from dataclasses import dataclass

from gpu_garch.data.series import Bound
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.inference.mle import USUAL_STARTS
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.model.auto import Auto
from gpu_garch.model.priors import PriorSpec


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
    def request(self) -> ForecastRequest:
        """What each window is asked for. It trades a little precision for speed, as there are thousands of them."""
        sampling = self.sampling if self.estimator == "bayes" else None
        return ForecastRequest(
            self.levels,
            [self.horizon],
            self.method,
            self.side,
            self.paths,
            self.seed,
            sampling,
            starts=USUAL_STARTS,
            draws=self.sampling.forecast_draws,
            keep_draws=self.keep_draws if sampling else 0,
            refit_every=self.refit_every,
            share_proposals=True,
            refilter=self.refit_every > 1,
            detailed=False,
            hide_future_x=True,
        )
