"""The models and baselines of a job, and what each is on one series."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from garch_kernels.structure import Structure
from gpu_garch.data.sample import Sample
from gpu_garch.errors import InputError, listed
from gpu_garch.forecasting.baselines import BASELINES, EWMA_STRUCTURE
from gpu_garch.forecasting.records import record_type
from gpu_garch.forecasting.schedule import Settings
from gpu_garch.inference.windows import Windows
from gpu_garch.model.auto import AUTO, Auto
from gpu_garch.model.names import canonical, expand, parse
from gpu_garch.model.priors import Assumptions


class Forecaster(NamedTuple):
    """A model or a baseline, sized for a series."""

    name: str
    structure: Structure
    assumptions: Assumptions

    @property
    def is_baseline(self) -> bool:
        return self.name in BASELINES

    def ages(self, windows: Windows, settings: Settings) -> np.ndarray:
        """The days since each window's fit. A baseline has none to keep, and is made afresh each day."""
        return windows.number % (1 if self.is_baseline else settings.refit_every)

    def record_type(self, settings: Settings) -> np.dtype:
        sampled = settings.estimator == "bayes" and not self.is_baseline
        return record_type(settings, self.structure, settings.keep_draws * sampled)


class Lineup(NamedTuple):
    names: Sequence[str]
    assumptions: Assumptions = Assumptions()
    auto: Auto | None = Auto()
    """It may be None where no name is `auto`."""

    def on(self, sample: Sample) -> list[Forecaster]:
        return [
            Forecaster(name, sample.sized(structure), self._assumptions(name))
            for name, structure in zip(self.names, self.structures(sample))
        ]

    def structures(self, sample: Sample) -> list[Structure]:
        """As they are named, whether or not the sample has the x and regressors that they need."""
        if AUTO in self.names and len(sample.x_names) > 1:
            raise InputError(
                f"auto takes one x, which is each day's volatility, and x has {listed(sample.x_names)}. Keep one, or"
                " name a model."
            )
        chosen = {AUTO: self.auto.model(has_x=bool(sample.x_names))} if self.auto else {}
        return [EWMA_STRUCTURE if name in BASELINES else _parsed(chosen.get(name, name)) for name in self.names]

    def _assumptions(self, name: str) -> Assumptions:
        if name in BASELINES:
            return Assumptions()
        return self.auto.assumptions(self.assumptions) if self.auto and name == AUTO else self.assumptions

    def over(self, samples: Iterable[Sample]) -> list[Forecaster]:
        """Each distinct one."""
        return list({(own.name, own.structure): own for sample in samples for own in self.on(sample)}.values())


_parsed = cache(parse)


def read_names(models: str | Iterable[str]) -> list[str]:
    """The canonical name of each distinct model or baseline in some patterns."""
    plain = (AUTO, *BASELINES)
    return list(dict.fromkeys(name if name in plain else canonical(parse(name, plain)) for name in expand(models)))


def estimated(models: Iterable[Forecaster]) -> list[Structure]:
    return [model.structure for model in models if not model.is_baseline]


def only_auto_reads_x(names: Sequence[str]) -> bool:
    """Then x is the range, where a file has one. Any other model must be told what its x is."""
    return AUTO in names and not any(_parsed(name).exog for name in names if name not in (AUTO, *BASELINES))
