"""`compare`: many models on one series, ranked."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.api.explanations import explained
from gpu_garch.arguments.checks import check_estimable
from gpu_garch.arguments.events import with_events
from gpu_garch.arguments.problems import on_backend, read_problems
from gpu_garch.arguments.sampling import check_sampling_fits, read_sampling
from gpu_garch.arguments.types import EventDates, Missing, Models, Numbers, Priors, Sampler, Values
from gpu_garch.commands import command
from gpu_garch.data.coerce import as_series
from gpu_garch.errors import InputError, one_of
from gpu_garch.execution.precompile import Need, prepare
from gpu_garch.execution.problem import Problem
from gpu_garch.execution.tasks import run_concurrently
from gpu_garch.forecasting.model_warnings import sampler_warnings
from gpu_garch.inference import cost
from gpu_garch.inference.diagnostics import criteria
from gpu_garch.inference.mle import maximise
from gpu_garch.inference.samplers.base import Sampling, thinned
from gpu_garch.model.names import canonical, expand, untransformed
from gpu_garch.model.parameters import MAX_NEAR_2, NEAR_2, share_near_2
from gpu_garch.reporting import progress as bars
from gpu_garch.reporting.captions import auto_text
from gpu_garch.results.comparison import COLUMNS, CRITERIA, Comparison
from gpu_garch.statuses import NOT_CONVERGED, OK
from gpu_garch.storage.settings import as_json


@explained(
    models='A pattern such as "{garch,gjr}+{normal,t}", or a list of names or patterns.',
    rank_by='The criterion: "aic", "bic", "dic" or "waic".',
)
def compare(
    returns: Numbers,
    models: Models,
    *,
    rank_by: Literal["aic", "bic", "dic", "waic"] = "aic",
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    events: EventDates | None = None,
    missing_x: Missing = "error",
    sampler: Sampler = "mixture",
    ess: int = 1000,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    arwm: Mapping[str, Any] | None = None,
    priors: Priors | None = None,
    fixed: Values | None = None,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
    progress: bool = False,
) -> Comparison:
    """A table with a row for each model, best first.

    `lr` and `lr_p` test a model against itself without transforms, where that is in the list. A model that fails keeps
    its row, with the reason as its status.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> returns = gg.read_returns("example:sp500")
    >>> list(gg.compare(returns, "garch+{normal,t}").index)
    ['garch+t', 'garch+normal']
    """
    call = command(compare, locals())
    one_of("rank_by", rank_by, CRITERIA)
    series, models = as_series(returns, x, regressors, missing_x=missing_x), expand(models)
    series = with_events(series, events, models)
    problems = read_problems(series, models, priors, fixed, stationary, seed)
    specs = [problem.spec for problem in problems]
    sampling = read_sampling(specs, sampler, ess, chains, draws, warmup, arwm)
    check_sampling_fits(specs, sampling)
    problems, rows = on_backend(problems, backend, cost.of_posteriors, sampling, command=call), {}
    chosen, forecasters = problems[0].backend, [problem.forecaster for problem in problems]
    prepare(chosen, forecasters, sampling, Need.DRAWS | Need.MAXIMUM, progress)
    with bars.progress(progress, len(problems), "models") as tick:
        for problem, row in run_concurrently(chosen, lambda problem: assess(problem, sampling), problems):
            rows[problem.forecaster.name] = row
            tick(1)
    names = pd.Index([model.name for model in forecasters], name="model")
    table = pd.DataFrame([rows[name] for name in names], names, COLUMNS)
    for name, spec in zip(names, specs):
        if spec.transformed and (plain := canonical(untransformed(spec))) in rows:
            gain, extra = table.loc[name, ["loglik", "parameters"]] - table.loc[plain, ["loglik", "parameters"]]
            if extra > 0:
                table.loc[name, ["lr", "lr_p"]] = 2 * gain, criteria.chi_squared(2 * gain, extra)["p"]
    warnings = [warning for problem in problems for warning in problem.warnings] + sampler_warnings(sampling, series)
    warnings += [f"{name} {NEAR_2}, so its DIC is unreliable." for name in names if rows[name].get("near_2")]
    warnings += [
        f"{name} also models x. Its figures are of the returns alone, without the parameters of that part."
        for name, spec in zip(names, specs)
        if spec.variance_equation.measurement
    ]
    about = {
        "models": list(names),
        "rank_by": rank_by,
        "auto": auto_text([(series, forecasters)], has_prior=True),
        "sampling": as_json(sampling),
        "warnings": list(dict.fromkeys(warnings)),
    }
    widest = max(problems, key=lambda problem: (not problem.is_auto, len(problem.spec.kinds)))
    return Comparison._of(table.sort_values(rank_by, kind="stable"), widest, about)


WAIC_DRAWS = 512


def assess(problem: Problem, sampling: Sampling) -> dict[str, Any]:
    """Sample one model, and return its row of criteria. A model that fails gets only a status."""
    try:
        check_estimable(problem.spec, problem.series, problem.prior_spec)
        draws, logliks, status = problem.posterior(sampling)
    except (InputError, MemoryError) as error:
        return {"status": str(error) or "out of memory"}
    if not logliks.size:
        return {"status": status}
    engine, theta = problem.engine(), draws.reshape(len(draws), -1)
    maxima = maximise(engine, starts=1, given=theta[None, :, logliks.argmax()])
    ranked, measurement = problem.of_returns(), problem.spec.variance_equation.measurement
    loglik, at_mean = ranked.reports(np.c_[maxima.theta[0], theta.mean(axis=1)])[LOGLIK]
    mean_loglik = (ranked.reports(theta)[LOGLIK] if measurement else logliks).mean()
    free = {problem.spec.parameters[place] for place in engine.free}
    count = len(free.difference(measurement.parameters if measurement else ()))
    return {
        "loglik": loglik,
        "mean_loglik": mean_loglik,
        "aic": criteria.aic(loglik, count),
        "bic": criteria.bic(loglik, count, len(problem.series)),
        "dic": -4 * mean_loglik + 2 * at_mean if np.isfinite(at_mean) else np.nan,
        "waic": criteria.waic(ranked.engine(), thinned(draws, min(WAIC_DRAWS, theta.shape[1]))),
        "parameters": count,
        "status": NOT_CONVERGED if status == OK and not maxima.converged[0] else status,
        "near_2": share_near_2(problem.spec, theta) > MAX_NEAR_2,
    }
