"""The table of forecasters, and the reading of their names."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from garch_kernels.model.spec import ModelSpec
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, quoted
from gpu_garch.forecasting.forecasters.dcc import Dcc
from gpu_garch.forecasting.forecasters.fhs import Fhs
from gpu_garch.forecasting.forecasters.garch import Garch
from gpu_garch.forecasting.forecasters.historical import Ewma, FilteredHistorical, Historical
from gpu_garch.forecasting.model_warnings import sampler_warnings
from gpu_garch.forecasting.pipeline import Forecaster
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.model.auto import Auto
from gpu_garch.model.names import canonical, expand, parse
from gpu_garch.model.priors import PriorSpec
from gpu_garch.reserved import AUTO, FHS, asset_models_of

FORECASTERS: dict[str, type[Forecaster]] = {
    "historical": Historical,
    "ewma": Ewma,
    "filtered-historical": FilteredHistorical,
    FHS: Fhs,
    "dcc": Dcc,
    "ccc": Dcc,
}
"""Keyed by name, or by the part of a name before its colon. Any other name is `auto` or a GARCH model."""


def _forecaster_class(name: str) -> type[Forecaster]:
    return FORECASTERS.get(name.partition(":")[0], Garch)


class ModelList(NamedTuple):
    """The models of a job, by their canonical names, with the priors that they share."""

    names: Sequence[str]
    prior_spec: PriorSpec = PriorSpec()
    auto: Auto | None = Auto()
    """What `auto` stands for. It may be None if no model is `auto`."""

    def on(self, series: ReturnSeries) -> list[Forecaster]:
        """A forecaster for each name, set up for this series."""
        return [_forecaster_class(name).for_series(name, series, self.prior_spec, self.auto) for name in self.names]

    def over(self, series_list: Iterable[ReturnSeries]) -> list[Forecaster]:
        """Each distinct forecaster that any of these series needs."""
        return list({(model.name, model.spec): model for series in series_list for model in self.on(series)}.values())

    def warnings(self, series_list: Sequence[ReturnSeries], sampling: Sampling, window_size: int = 0) -> list[str]:
        """What the user should know about these series and these models. By default a window is a whole series."""
        notes = []
        for series in series_list:
            notes += [*series.notes, *sampler_warnings(sampling, series)]
            for model in self.on(series):
                notes += model.data_warnings(series, window_size or len(series))
        return notes


def read_garch_name(name: Any, suggestions: Sequence[str] = ()) -> str:
    """The canonical name of one GARCH model, or `auto`. A misspelt name is also compared with `suggestions`."""
    if expand([name])[0] in FORECASTERS:
        raise InputError(
            f"{quoted(name)} is a baseline or a portfolio method, not a GARCH model that can be fitted alone. List it"
            " in a backtest or a forecast."
        )
    return AUTO if expand([name]) == [AUTO] else canonical(parse(name, [AUTO, *suggestions]))


def _canonical(name: str) -> str:
    method, colon, asset_model = name.partition(":")
    if _forecaster_class(name).uses_assets:
        return f"{method}:{read_garch_name(asset_model if colon else AUTO)}"
    return name if name in FORECASTERS else read_garch_name(name, list(FORECASTERS))


def read_names(models: str | Iterable[str]) -> list[str]:
    """The canonical name of each distinct forecaster in some patterns."""
    return list(dict.fromkeys(map(_canonical, expand(models))))


def garch_names(names: Iterable[str]) -> list[str]:
    """Those names that stand for a GARCH model of the series itself."""
    return [name for name in names if _forecaster_class(name) is Garch]


def has_log_score(name: str, horizon: int) -> bool:
    return horizon <= _forecaster_class(name).scored_horizon


def uses_auto(names: Sequence[str]) -> bool:
    return AUTO in (*names, *asset_models_of(names))


def only_auto_reads_x(names: Sequence[str]) -> bool:
    """Whether x may be taken from a file's daily range. Any model but `auto` must be told what its x is."""
    names = asset_models_of(names) or garch_names(names)
    return AUTO in names and not any(parse(name).exog for name in names if name != AUTO)


def estimated(models: Iterable[Forecaster]) -> list[ModelSpec]:
    """The specifications of those forecasters that estimate parameters."""
    return [model.spec for model in models if model.is_estimated]
