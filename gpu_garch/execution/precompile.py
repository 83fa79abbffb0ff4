"""Which kernels a job will need, so that those which are new can be compiled side by side before it starts.

Any that is not named here is compiled on first use.
"""

import logging
from collections.abc import Iterator, Sequence
from enum import Flag, auto

from garch_kernels.backend import Backend, Kernel, Recipe
from garch_kernels.steps import optimize
from garch_kernels.steps.forecast import intervals
from garch_kernels.steps.forecast.path_risk import path_measures
from garch_kernels.steps.forecast.risk_measures import measures_kernel
from garch_kernels.steps.forecast.simulation import simulation_kernel
from garch_kernels.steps.likelihood.window_stats import survey
from garch_kernels.steps.sampling import (
    adaptation,
    arwm,
    autocorrelation,
    diagnostics,
    draws,
    importance,
    independence,
    psis,
)
from garch_kernels.steps.sampling.starts import scatter_start
from garch_kernels.steps.sampling.summaries import summarise
from gpu_garch.forecasting.models import Forecaster
from gpu_garch.forecasting.predictive import kind_of
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.inference.samplers.importance import STRICT, rule_for
from gpu_garch.reporting import progress as bars
from gpu_garch.reporting.labels import joined

logger = logging.getLogger("gpu_garch")


class Need(Flag):
    """What a job does."""

    IMPORTANCE = auto()
    MIXTURE = auto()
    ARWM = auto()
    STUDY = auto()
    """Of convergence."""
    MAXIMUM = auto()
    DRAWS = auto()
    """It keeps them all."""
    DIAGNOSTICS = auto()
    SUMMARIES = auto()
    CARRYING = auto()
    NEXT_DAY = auto()
    INTERVALS = auto()
    PATHS = auto()


PROPOSALS, CHAINS = Need.IMPORTANCE | Need.MIXTURE, Need.MIXTURE | Need.ARWM
SAMPLER_NEEDS = {"importance": Need.IMPORTANCE, "mixture": Need.MIXTURE}
SLOW_STEPS: dict[Kernel, Need] = {
    independence.propose: PROPOSALS,
    optimize.plan_step: Need.MAXIMUM,
    adaptation.refit: PROPOSALS,
    importance.assess: Need.IMPORTANCE,
    arwm.arwm_step: Need.ARWM,
}
QUICK_STEPS: dict[Kernel, Need] = {
    path_measures: Need.PATHS,
    optimize.take_step: Need.MAXIMUM,
    scatter_start: Need.MAXIMUM | Need.ARWM,
    summarise: Need.SUMMARIES,
    independence.weigh: PROPOSALS,
    psis.pareto_k: Need.MIXTURE,
    autocorrelation.autocorrelation_times: CHAINS,
    autocorrelation.power_spectra: CHAINS,
    arwm.describe_steps: Need.STUDY,
    importance.resample: Need.IMPORTANCE,
    draws.with_reports: Need.CARRYING,
    draws.thin: Need.DRAWS,
    intervals.shortest_span: Need.DIAGNOSTICS | Need.INTERVALS,
    independence.accept: Need.MIXTURE,
    diagnostics.group_moments: Need.DIAGNOSTICS | Need.ARWM,
    diagnostics.gather: CHAINS,
    diagnostics.normal_scores: CHAINS,
    diagnostics.moments: CHAINS,
    diagnostics.fold: CHAINS,
    adaptation.copy_mixture: PROPOSALS,
    draws.append: PROPOSALS | CHAINS,
    independence.arrange: PROPOSALS,
}
"""Both are in order of the time that they take to compile, so that the cores finish together."""


def forecasting(horizons: Sequence[int], next_day: Need = Need.NEXT_DAY) -> Need:
    needs = Need.SUMMARIES
    if horizons[0] == 1:
        needs |= next_day
    if horizons[-1] > 1:
        needs |= Need.PATHS
    return needs


def _with_estimator(needs: Need, models: Sequence[Forecaster], sampling: Sampling | None) -> Need:
    if not any(len(model.prior_spec.support(model.spec).free) for model in models):
        return needs & ~(Need.MAXIMUM | Need.DIAGNOSTICS | Need.INTERVALS)
    if sampling is None:
        return needs & ~Need.INTERVALS | Need.MAXIMUM
    needs |= SAMPLER_NEEDS.get(sampling.sampler, Need.ARWM)
    # Under the usual rule, most backtests have no window that goes on to the chains.
    strict = Need.IMPORTANCE in needs and any(rule_for(model.spec) is STRICT for model in models)
    return needs | Need.MIXTURE if strict else needs


def _recipes(backend: Backend, models: Sequence[Forecaster], needs: Need) -> Iterator[Recipe]:
    yield from (recipe for model in models for recipe in backend.likelihood_recipes(model.spec))
    yield from (Recipe(kernel) for kernel, need in SLOW_STEPS.items() if need & needs)
    for spec in (model.spec for model in models if not model.joint):
        if Need.PATHS in needs:
            yield Recipe(simulation_kernel, (spec, backend.width))
        if Need.NEXT_DAY in needs:
            yield Recipe(measures_kernel, ((kind_of(spec),),))
        if Need.INTERVALS in needs:
            yield Recipe(intervals.own_quantiles_kernel, (kind_of(spec),))
    yield Recipe(survey)
    yield from (Recipe(kernel) for kernel, need in QUICK_STEPS.items() if need & needs)


def prepare(
    backend: Backend, models: Sequence[Forecaster], sampling: Sampling | None, needs: Need, progress: bool
) -> None:
    """`needs` are those beside the estimator's own. With no `sampling`, that is maximum likelihood."""
    if not (fitted := [model for model in models if not model.is_baseline]):
        return
    recipes = dict.fromkeys(_recipes(backend, fitted, _with_estimator(needs, fitted, sampling)))
    if missing := backend.uncompiled(list(recipes)):
        new = [model for model in fitted if backend.likelihood_recipes(model.spec)[0] in missing]
        names = list(dict.fromkeys(model.name for model in new))
        count = "1 kernel" if len(missing) == 1 else f"{len(missing)} kernels"
        logger.info("Compiling %s%s, once.", count, f", for {joined(names)}" if names else "")
        with bars.progress(progress, len(missing), "kernels") as tick:
            backend.compile(missing, tick)
