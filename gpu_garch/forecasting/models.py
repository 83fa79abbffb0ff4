"""The models and baselines of a job, and what each is on one series."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from garch_kernels.model.spec import ModelSpec
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, listed
from gpu_garch.forecasting.forecasters.historical import EWMA_STRUCTURE
from gpu_garch.forecasting.risk import record_type
from gpu_garch.forecasting.settings import BacktestSettings
from gpu_garch.inference.dcc import DccSpec
from gpu_garch.model.auto import Auto
from gpu_garch.model.names import canonical, expand, parse
from gpu_garch.model.priors import PriorSpec
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.reserved import AUTO, BASELINES, CORRELATIONS, margin_of, margins_of


class JointModel(NamedTuple):
    dependence: DccSpec
    margins: "ModelList"
    """Of one model."""


class Forecaster(NamedTuple):
    """A model or a baseline, sized for a series."""

    name: str
    spec: ModelSpec
    prior_spec: PriorSpec
    joint: JointModel | None = None
    """Where it forecasts a portfolio through its assets. The structure and assumptions are then their margins'."""

    @property
    def parameters(self) -> list[str]:
        return self.joint.dependence.parameters if self.joint else self.spec.parameters

    @property
    def is_baseline(self) -> bool:
        return self.name in BASELINES

    def record_type(self, settings: BacktestSettings) -> np.dtype:
        sampled = settings.estimator == "bayes" and not self.is_baseline
        return record_type(settings, self.spec, len(self.parameters), settings.keep_draws * sampled)


class ModelList(NamedTuple):
    names: Sequence[str]
    prior_spec: PriorSpec = PriorSpec()
    auto: Auto | None = Auto()
    """It may be None where no name is `auto`."""

    def on(self, series: ReturnSeries) -> list[Forecaster]:
        return [self._joint(name, series) if margin_of(name) else self._single(name, series) for name in self.names]

    def _single(self, name: str, series: ReturnSeries) -> Forecaster:
        return Forecaster(name, series.sized(self.spec(name, series)), self._assumptions(name))

    def _joint(self, name: str, series: ReturnSeries) -> Forecaster:
        """Its errors are t, unless the margins' are normal."""
        assert isinstance(series, Portfolio)
        margins = self._replace(names=[margin_of(name)])
        first = max(margins.over(series.assets), key=lambda own: len(own.parameters))
        dependence = DccSpec(name.partition(":")[0], "normal" if first.spec.errors == "normal" else "t")
        return first._replace(name=name, joint=JointModel(dependence, margins))

    def spec(self, name: str, series: ReturnSeries) -> ModelSpec:
        """As it is named, whether or not the sample has the x and regressors that it needs."""
        if name != AUTO or self.auto is None:
            return EWMA_STRUCTURE if name in BASELINES else _parsed(name)
        if len(series.x_names) > 1:
            raise InputError(
                f"auto takes one x, which is each day's volatility, and x has {listed(series.x_names)}. Keep one, or"
                " name a model."
            )
        return _parsed(self.auto.model(has_x=bool(series.x_names)))

    def _assumptions(self, name: str) -> PriorSpec:
        if name in BASELINES:
            return PriorSpec()
        return self.auto.prior_spec(self.prior_spec) if self.auto and name == AUTO else self.prior_spec

    def over(self, series_list: Iterable[ReturnSeries]) -> list[Forecaster]:
        """Each distinct one."""
        return list({(own.name, own.spec): own for series in series_list for own in self.on(series)}.values())


_parsed = cache(parse)


def _canonical(name: str) -> str:
    if name in CORRELATIONS:
        name += f":{AUTO}"
    if margin := margin_of(name):
        return name.removesuffix(margin) + (margin if margin == AUTO else canonical(parse(margin, [AUTO])))
    return name if name in (AUTO, *BASELINES) else canonical(parse(name, (AUTO, *BASELINES)))


def read_names(models: str | Iterable[str]) -> list[str]:
    """The canonical name of each distinct model or baseline in some patterns."""
    return list(dict.fromkeys(map(_canonical, expand(models))))


def uses_auto(names: Iterable[str]) -> bool:
    return any(AUTO in (name, margin_of(name)) for name in names)


def estimated(models: Iterable[Forecaster]) -> list[ModelSpec]:
    return [model.spec for model in models if not model.is_baseline]


def only_auto_reads_x(names: Sequence[str]) -> bool:
    """Then x is the range, where a file has one. Any other model must be told what its x is."""
    names = margins_of(names) or names
    return AUTO in names and not any(_parsed(name).exog for name in names if name not in (AUTO, *BASELINES))
