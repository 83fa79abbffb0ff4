"""Lists the kernels that a job will need, so that new ones can be compiled in parallel before it starts.

Any that is not named here is compiled on first use.
"""

import logging
from collections.abc import Sequence
from enum import Flag, auto

from garch_kernels.backend import Backend, Kernel, Recipe
from garch_kernels.steps import criteria, optimize
from garch_kernels.steps.forecast.risk_measures import shortest_span
from garch_kernels.steps.likelihood.window_stats import summarise_window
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
from gpu_garch.forecasting.pipeline import Forecaster
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.inference.samplers.importance import STRICT, rule_for
from gpu_garch.reporting import progress as bars
from gpu_garch.reporting.labels import joined

logger = logging.getLogger("gpu_garch")


class Need(Flag):
    """The steps of a job that need kernels of their own."""

    IMPORTANCE = auto()
    MIXTURE = auto()
    ARWM = auto()
    STUDY = auto()
    """A convergence study."""
    MAXIMUM = auto()
    DRAWS = auto()
    """Keeping every draw."""
    DIAGNOSTICS = auto()
    CRITERIA = auto()
    """What a comparison takes from the draws."""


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
    optimize.take_step: Need.MAXIMUM,
    scatter_start: Need.MAXIMUM | Need.ARWM,
    independence.weigh: PROPOSALS,
    psis.pareto_k: Need.MIXTURE,
    autocorrelation.autocorrelation_times: CHAINS,
    autocorrelation.power_spectra: CHAINS,
    arwm.describe_steps: Need.STUDY,
    importance.resample: Need.IMPORTANCE,
    draws.thin: Need.DRAWS,
    criteria.describe: Need.CRITERIA,
    shortest_span: Need.DIAGNOSTICS | Need.CRITERIA,
    criteria.add_day: Need.CRITERIA,
    criteria.sum_weights: Need.CRITERIA,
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
"""Both tables are in order of the time that each kernel takes to compile, so that the cores finish together."""


def _with_estimator(needs: Need, models: Sequence[Forecaster], sampling: Sampling | None) -> Need:
    if not any(len(model.prior_spec.support(model.spec).free) for model in models):
        return needs & ~(Need.MAXIMUM | Need.DIAGNOSTICS)
    if sampling is None:
        return needs | Need.MAXIMUM
    needs |= SAMPLER_NEEDS.get(sampling.sampler, Need.ARWM)
    # Under the usual rule, most backtests have no window that goes on to the chains.
    strict = Need.IMPORTANCE in needs and any(rule_for(model.spec) is STRICT for model in models)
    return needs | Need.MIXTURE if strict else needs


def prepare(
    backend: Backend,
    models: Sequence[Forecaster],
    sampling: Sampling | None,
    needs: Need,
    progress: bool,
    more: Sequence[Recipe] = (),
) -> None:
    """Compile the kernels that estimate these models, those for the job's other `needs`, and any `more`."""
    if not (models := [model for model in models if model.is_estimated]):
        return
    if any(model.spec.definition and not model.spec.definition.program for model in models):
        return  # an equation from a saved file, which the engine will match with the user's own
    needs = _with_estimator(needs, models, sampling)
    slow = [Recipe(kernel) for kernel, need in SLOW_STEPS.items() if need & needs]
    quick = [Recipe(kernel) for kernel, need in QUICK_STEPS.items() if need & needs]
    likelihoods = [recipe for model in models for recipe in backend.likelihood_recipes(model.spec)]
    if missing := backend.uncompiled(
        list(dict.fromkeys([*likelihoods, *slow, *more, Recipe(summarise_window), *quick]))
    ):
        new = [model for model in models if backend.likelihood_recipes(model.spec)[0] in missing]
        names = list(dict.fromkeys(model.name for model in new))
        count = "1 kernel" if len(missing) == 1 else f"{len(missing)} kernels"
        logger.info("Compiling %s%s, once.", count, f", for {joined(names)}" if names else "")
        with bars.progress(progress, len(missing), "kernels") as tick:
            backend.compile(missing, tick)


def prepare_forecasts(backend: Backend, models: Sequence[Forecaster], request: ForecastRequest, progress: bool) -> None:
    """Compile the kernels that these forecasters need for a request."""
    recipes = [recipe for model in models for recipe in model.recipes(backend, request)]
    prepare(backend, models, request.sampling, Need(0), progress, recipes)
