"""`fit`: the posterior of one model on one series."""

from typing import Any

from gpu_garch.commands import command
from gpu_garch.data.inputs import as_sample
from gpu_garch.inference import posterior, work
from gpu_garch.model.auto import AUTO
from gpu_garch.results.fit import Fit
from gpu_garch.running.checks import check_sampling_fits, read_name
from gpu_garch.running.problem import placed, pose
from gpu_garch.running.sources import from_files


def fit(
    returns: Any,
    model: str = AUTO,
    *,
    x: Any = None,
    regressors: Any = None,
    missing_x: str = "error",
    units: str | None = None,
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
) -> Fit:
    """Sample the posterior of `model`, such as "gjr+t", given a Series, array or list of returns, or a file.

    Sampling goes on until every parameter has a bulk ESS of `ess` and an R-hat of at most 1.01, or reaches a cap.
    `draws` and `warmup` count for each chain, and with `draws` set the run is never extended. `priors` maps parameter
    names to frozen SciPy distributions, or names a preset, and `fixed` maps them to values. See docs/python.md.
    """
    asked = command(fit, locals())
    sample = as_sample(*from_files(returns, x, regressors, units, [read_name(model)]), missing_x)
    (problem,) = pose(sample, [model], priors, fixed, stationary, seed)
    sampling = posterior.read_sampling([problem.structure], sampler, ess, chains, draws, warmup, arwm)
    check_sampling_fits([problem.structure], sampling)
    (problem,) = placed([problem], backend, work.of_posteriors, sampling, command=asked)
    return Fit(problem, sampling, *problem.posterior(sampling, progress))
