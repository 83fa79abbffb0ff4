"""`converge`: a convergence study with many independent chains."""

from dataclasses import replace
from typing import Any

from gpu_garch.commands import command
from gpu_garch.data.inputs import as_sample
from gpu_garch.errors import one_of, whole_number
from gpu_garch.inference import work
from gpu_garch.inference.posterior import read_sampling
from gpu_garch.inference.study import run_study
from gpu_garch.model.limits import MOST_CHAINS, MOST_DRAWS
from gpu_garch.reporting import progress as bars
from gpu_garch.results.convergence import Convergence
from gpu_garch.running.checks import check_something_is_free
from gpu_garch.running.problem import placed, pose


def converge(
    returns: Any,
    model: str,
    *,
    chains: int = 4096,
    sweeps: int = 2000,
    sampler: str = "arwm",
    x: Any = None,
    regressors: Any = None,
    missing_x: str = "error",
    arwm: Any = None,
    priors: Any = None,
    fixed: Any = None,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
    progress: bool = False,
) -> Convergence:
    """Run independent ARWM chains from dispersed starts, and judge the second half of the run each time it doubles.

    With `sampler="arwm-published"` every chain has the studies' one start. The other options are those of `fit`.
    """
    asked = command(converge, locals())
    (problem,) = pose(as_sample(returns, x, regressors, missing_x=missing_x), [model], priors, fixed, stationary, seed)
    check_something_is_free(problem.structure, problem.assumptions)
    chains, sweeps = whole_number("chains", chains, 4, MOST_CHAINS), whole_number("sweeps", sweeps, 16, MOST_DRAWS)
    sampling = read_sampling(
        [problem.structure], one_of("sampler", sampler, ("arwm", "arwm-published")), chains=chains, rule=arwm
    )
    sampling = replace(sampling, warmup=sweeps // 2, draws=sweeps - sweeps // 2, doublings=0)
    (problem,) = placed([problem], backend, work.of_posteriors, sampling, command=asked)
    with bars.progress(progress, sweeps, "sweeps") as tick:
        engine = problem.engine()
        engine.tick = lambda finished, _: tick(finished)
        return Convergence(problem, sampling, run_study(engine, sampling, sweeps))
