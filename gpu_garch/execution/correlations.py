"""Fits a correlation model to some series: all that `correlate` was given, or only those that a book holds."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from garch_kernels.backend import Backend
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, listed
from gpu_garch.execution.forecasts import run_in_batches
from gpu_garch.forecasting.dcc_fit import DccFit, Margin, fit_correlations, fit_margins
from gpu_garch.forecasting.forecasters.garch import Garch
from gpu_garch.forecasting.pipeline import SeriesWindows
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.inference.dcc import DccSpec
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.model.auto import Auto
from gpu_garch.model.priors import PriorSpec
from gpu_garch.reporting import progress as bars
from gpu_garch.storage.settings import as_json, prior_spec_from, sampling_from


class Estimation(NamedTuple):
    """How each series' own model is estimated."""

    model: str
    prior_spec: PriorSpec
    auto: Auto | None
    sampling: Sampling | None
    seed: int

    @property
    def request(self) -> ForecastRequest:
        return ForecastRequest(seed=self.seed, sampling=self.sampling)

    def on(self, asset: ReturnSeries) -> Garch:
        return Garch.for_series(self.model, asset, self.prior_spec, self.auto)

    def fit(
        self, backend: Backend, dcc_spec: DccSpec, assets: Sequence[ReturnSeries], progress: bool = False
    ) -> tuple[list[Margin], DccFit]:
        """Fit each asset's model and then their correlation, or say why that failed."""
        jobs = [(self.on(asset), SeriesWindows.whole(asset)) for asset in assets]
        with bars.progress(progress, len(assets), "series") as tick:
            margins = run_in_batches(backend, jobs, self.request, fit_margins, tick)
        if failed := {asset.name: margin.status for asset, margin in zip(assets, margins) if not margin.parameters}:
            reason = next(iter(failed.values()))
            raise InputError(f"{self.model} has no fit to {listed(failed, 6)}: {reason}. Try another model.")
        (dcc_fit,) = fit_correlations(backend, dcc_spec, [margins], [jobs[0][1]], self.request)
        if not dcc_fit.theta.size:
            raise InputError(
                "Some of the series are an exact mix of others, so no correlation model fits. Leave one out."
            )
        return margins, dcc_fit

    def as_json(self) -> dict[str, Any]:
        records = {name: getattr(self, name) for name in ("prior_spec", "auto", "sampling")}
        return self._asdict() | {name: record and as_json(record) for name, record in records.items()}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        auto, sampling = saved["auto"] and Auto(**saved["auto"]), saved["sampling"] and sampling_from(saved["sampling"])
        return cls(saved["model"], prior_spec_from(saved["prior_spec"]), auto, sampling, saved["seed"])
