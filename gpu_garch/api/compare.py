"""`compare`: many models on one series, ranked."""

from typing import Any

import pandas as pd

from gpu_garch.commands import command
from gpu_garch.data.inputs import as_sample
from gpu_garch.errors import one_of
from gpu_garch.inference import criteria, work
from gpu_garch.inference.posterior import read_sampling
from gpu_garch.model.names import canonical, expand, untransformed
from gpu_garch.model.parameters import NEAR_2
from gpu_garch.reporting import progress as bars
from gpu_garch.reporting.captions import auto_text
from gpu_garch.results.comparison import COLUMNS, CRITERIA, Comparison
from gpu_garch.running.assessment import assess
from gpu_garch.running.checks import check_sampling_fits, sampler_warnings
from gpu_garch.running.problem import placed, pose
from gpu_garch.running.threads import side_by_side
from gpu_garch.storage.settings import as_json


def compare(
    returns: Any,
    models: Any,
    *,
    rank_by: str = "aic",
    x: Any = None,
    regressors: Any = None,
    missing_x: str = "error",
    sampler: str = "mixture",
    ess: int = 1000,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    arwm: Any = None,
    priors: Any = None,
    fixed: Any = None,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
    progress: bool = False,
) -> Comparison:
    """A DataFrame with a row for each model, best first by `rank_by`. `models` is a pattern or a list of them.

    `lr` and `lr_p` test a model against itself without transforms, where that is in the list. A model that fails
    keeps its row, with the reason as its status. The other options are those of `fit`.
    """
    asked = command(compare, locals())
    one_of("rank_by", rank_by, CRITERIA)
    problems = pose(
        as_sample(returns, x, regressors, missing_x=missing_x), expand(models), priors, fixed, stationary, seed
    )
    structures = [problem.structure for problem in problems]
    sampling = read_sampling(structures, sampler, ess, chains, draws, warmup, arwm)
    check_sampling_fits(structures, sampling)
    problems, rows = placed(problems, backend, work.of_posteriors, sampling, command=asked), {}
    with bars.progress(progress, len(problems), "models") as tick:
        for problem, row in side_by_side(problems[0].backend, lambda problem: assess(problem, sampling), problems):
            rows[problem.forecaster.name] = row
            tick(1)
    names = pd.Index([problem.forecaster.name for problem in problems], name="model")
    table = pd.DataFrame([rows[name] for name in names], names, COLUMNS)
    for name, structure in zip(names, structures):
        if structure.transformed and (plain := canonical(untransformed(structure))) in rows:
            gain, extra = table.loc[name, ["loglik", "parameters"]] - table.loc[plain, ["loglik", "parameters"]]
            if extra > 0:
                table.loc[name, ["lr", "lr_p"]] = 2 * gain, criteria.chi_squared(2 * gain, extra)["p"]
    warnings = [warning for problem in problems for warning in problem.warnings] + sampler_warnings(
        sampling, problems[0].sample
    )
    warnings += [f"{name} {NEAR_2}, so its DIC is unreliable." for name in names if rows[name].get("near_2")]
    warnings += [
        f"{name} also models x. Its figures are of the returns alone, without the parameters of that part."
        for name, structure in zip(names, structures)
        if structure.record.measurement
    ]
    about = {
        "models": list(names),
        "rank_by": rank_by,
        "auto": auto_text([(problems[0].sample, [own.forecaster for own in problems])], has_prior=True),
        "sampling": as_json(sampling),
        "warnings": list(dict.fromkeys(warnings)),
    }
    widest = max(problems, key=lambda problem: (not problem.is_auto, len(problem.structure.kinds)))
    return Comparison._of(table.sort_values(rank_by, kind="stable"), widest, about)
