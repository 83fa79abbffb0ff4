"""Fits a correlation model to the whole of some series."""

from collections.abc import Sequence

from garch_kernels.backend import Backend
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, listed
from gpu_garch.execution.forecasts import Estimator, batches
from gpu_garch.execution.precompile import Need, prepare
from gpu_garch.execution.threads import run_concurrently
from gpu_garch.forecasting.forecasters.dcc import DccFit
from gpu_garch.forecasting.margins import Margin, Span, fit_margins
from gpu_garch.forecasting.models import ModelList
from gpu_garch.inference.dcc import DccSpec
from gpu_garch.reporting import progress as bars
from gpu_garch.statuses import OK, STALE


def whole_margins(
    backend: Backend, lineup: ModelList, assets: Sequence[ReturnSeries], how: Estimator, progress: bool
) -> dict[str, Margin]:
    """By name, in the assets' order. Each of them must have a fit."""
    days, fitted = len(assets[0]), dict[str, Margin]()

    def fit(batch: Sequence[ReturnSeries]) -> list[Margin]:
        return fit_margins(backend, lineup, batch, Span(0, days, days), how.sampling, how.seed)

    prepare(backend, lineup.over(assets), how.sampling, Need.SUMMARIES | Need.DRAWS, progress)
    with bars.progress(progress, len(assets), "series") as tick:
        for batch, own in run_concurrently(backend, fit, batches(backend, lineup.on(assets[0]), how, assets)):
            fitted |= {asset.name: margin for asset, margin in zip(batch, own)}
            tick(len(batch))
    margins = {asset.name: fitted[asset.name] for asset in assets}
    if failed := [series for series, margin in margins.items() if not margin.parameters]:
        reason = margins[failed[0]].status
        raise InputError(f"{lineup.names[0]} has no fit to {listed(failed, 6)}: {reason}. Try another model.")
    return margins


def whole_joint(
    backend: Backend, dependence: DccSpec, assets: Sequence[ReturnSeries], margins: dict[str, Margin], how: Estimator
) -> DccFit:
    """Stale prices are a fact of one series, which its own status and a warning give."""
    usable = [margin._replace(status=OK) if margin.status == STALE else margin for margin in margins.values()]
    joint = DccFit.fitted(
        backend, dependence, usable, len(assets[0]), str(assets[0].units), how.sampling, (0, how.seed)
    )
    if not joint.theta.size:
        raise InputError("Some of the series are an exact mix of others, so no correlation model fits. Leave one out.")
    return joint
