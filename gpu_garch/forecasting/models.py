"""The models and baselines of a job, and what each is on one series."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from garch_kernels.model.spec import Structure
from gpu_garch.data.series import Sample
from gpu_garch.errors import InputError, listed
from gpu_garch.forecasting.forecasters.historical import EWMA_STRUCTURE
from gpu_garch.forecasting.risk import record_type
from gpu_garch.forecasting.settings import Settings
from gpu_garch.inference.dcc import Dependence
from gpu_garch.model.auto import Auto
from gpu_garch.model.names import canonical, expand, parse
from gpu_garch.model.priors import Assumptions
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.reserved import AUTO, BASELINES, CORRELATIONS, margin_of, margins_of


class JointModel(NamedTuple):
    dependence: Dependence
    margins: "Lineup"
    """Of one model."""


class Forecaster(NamedTuple):
    """A model or a baseline, sized for a series."""

    name: str
    structure: Structure
    assumptions: Assumptions
    joint: JointModel | None = None
    """Where it forecasts a portfolio through its assets. The structure and assumptions are then their margins'."""

    @property
    def parameters(self) -> list[str]:
        return self.joint.dependence.parameters if self.joint else self.structure.parameters

    @property
    def is_baseline(self) -> bool:
        return self.name in BASELINES

    def record_type(self, settings: Settings) -> np.dtype:
        sampled = settings.estimator == "bayes" and not self.is_baseline
        return record_type(settings, self.structure, len(self.parameters), settings.keep_draws * sampled)


class Lineup(NamedTuple):
    names: Sequence[str]
    assumptions: Assumptions = Assumptions()
    auto: Auto | None = Auto()
    """It may be None where no name is `auto`."""

    def on(self, sample: Sample) -> list[Forecaster]:
        return [self._joint(name, sample) if margin_of(name) else self._single(name, sample) for name in self.names]

    def _single(self, name: str, sample: Sample) -> Forecaster:
        return Forecaster(name, sample.sized(self.structure(name, sample)), self._assumptions(name))

    def _joint(self, name: str, sample: Sample) -> Forecaster:
        """Its errors are t, unless the margins' are normal."""
        assert isinstance(sample, Portfolio)
        margins = self._replace(names=[margin_of(name)])
        first = max(margins.over(sample.assets), key=lambda own: len(own.parameters))
        dependence = Dependence(name.partition(":")[0], "normal" if first.structure.errors == "normal" else "t")
        return first._replace(name=name, joint=JointModel(dependence, margins))

    def structure(self, name: str, sample: Sample) -> Structure:
        """As it is named, whether or not the sample has the x and regressors that it needs."""
        if name != AUTO or self.auto is None:
            return EWMA_STRUCTURE if name in BASELINES else _parsed(name)
        if len(sample.x_names) > 1:
            raise InputError(
                f"auto takes one x, which is each day's volatility, and x has {listed(sample.x_names)}. Keep one, or"
                " name a model."
            )
        return _parsed(self.auto.model(has_x=bool(sample.x_names)))

    def _assumptions(self, name: str) -> Assumptions:
        if name in BASELINES:
            return Assumptions()
        return self.auto.assumptions(self.assumptions) if self.auto and name == AUTO else self.assumptions

    def over(self, samples: Iterable[Sample]) -> list[Forecaster]:
        """Each distinct one."""
        return list({(own.name, own.structure): own for sample in samples for own in self.on(sample)}.values())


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


def estimated(models: Iterable[Forecaster]) -> list[Structure]:
    return [model.structure for model in models if not model.is_baseline]


def only_auto_reads_x(names: Sequence[str]) -> bool:
    """Then x is the range, where a file has one. Any other model must be told what its x is."""
    names = margins_of(names) or names
    return AUTO in names and not any(_parsed(name).exog for name in names if name not in (AUTO, *BASELINES))
