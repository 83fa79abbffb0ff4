"""Which kernels a job will need, so that those which are new can be compiled side by side before it starts."""

import logging
from collections.abc import Sequence

from garch_kernels.backend import Backend, Recipe
from garch_kernels.steps import adaptation, diagnostics, independence, pareto, summaries, survey
from garch_kernels.steps.likelihood import likelihood_kernel
from garch_kernels.steps.measures import measures_kernel
from gpu_garch.forecasting.lineup import Forecaster
from gpu_garch.forecasting.predictive import kind_of
from gpu_garch.inference.sampling import Sampling
from gpu_garch.reporting import progress as bars
from gpu_garch.reporting.words import joined

logger = logging.getLogger("gpu_garch")
SLOW_STEPS = (independence.propose, adaptation.refit, diagnostics.judge)
QUICK_STEPS = (independence.weigh, pareto.pareto_k, independence.accept, adaptation.copy_mixture, independence.arrange)
"""Of the mixture sampler, by the time that they take to compile."""


def _own(backend: Backend, model: Forecaster, forecasts: bool) -> list[Recipe]:
    likelihood = Recipe(likelihood_kernel, (model.structure, backend.width, backend.vector))
    return [likelihood] + [Recipe(measures_kernel, ((kind_of(model.structure),),))] * (forecasts and not model.joint)


def prepare(
    backend: Backend, models: Sequence[Forecaster], sampling: Sampling | None, progress: bool, forecasts: bool = False
) -> None:
    """`forecasts` says whether the next day's are wanted. Kernels that are not named here compile on first use."""
    fitted = [model for model in models if not model.is_baseline]
    is_sampled = any(len(model.assumptions.support(model.structure).free) for model in fitted)
    is_sampled &= bool(sampling and sampling.sampler == "mixture")
    slow = SLOW_STEPS * is_sampled
    quick = (survey.survey, *[summaries.summarise] * (forecasts and bool(fitted)), *QUICK_STEPS * is_sampled)
    own = {model.name: _own(backend, model, forecasts) for model in fitted}
    every = [*map(Recipe, slow), *(recipe for recipes in own.values() for recipe in recipes), *map(Recipe, quick)]
    if missing := backend.uncompiled(list(dict.fromkeys(every))):
        names = [name for name, recipes in own.items() if recipes[0] in missing]
        count = f"{len(missing)} kernel{'s' * (len(missing) > 1)}"
        logger.info("Compiling %s%s, once.", count, f", for {joined(names)}" * bool(names))
        with bars.progress(progress, len(missing), "kernels") as tick:
            backend.compile(missing, tick)
