"""`fit`: the posterior of one model on one series."""

from collections.abc import Mapping
from typing import Any

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.problems import placed, pose
from gpu_garch.arguments.sampling import check_sampling_fits, read_sampling
from gpu_garch.arguments.series import from_files
from gpu_garch.arguments.types import Data, Missing, Numbers, Priors, Sampler, Units, Values
from gpu_garch.commands import command
from gpu_garch.data.coerce import as_series
from gpu_garch.execution.precompile import Need, prepare
from gpu_garch.forecasting.models import read_garch_name
from gpu_garch.inference import cost
from gpu_garch.reserved import AUTO
from gpu_garch.results.fit import Fit


@explained(returns="Log returns, or a file of prices or returns. `auto` takes the range from a file that has one.")
def fit(
    returns: Data,
    model: str = AUTO,
    *,
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    missing_x: Missing = "error",
    units: Units | None = None,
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
) -> Fit:
    """The posterior of one model on one series.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> fit = gg.fit("example:sp500", "garch+t")
    >>> fit.summary()["mean"][["alpha", "beta"]].round(1).to_dict()
    {'alpha': 0.1, 'beta': 0.9}
    >>> tomorrow = fit.forecast(position=1_000_000)
    """
    asked = command(fit, locals())
    series = as_series(*from_files(returns, x, regressors, units, [read_garch_name(model)]), missing_x)
    (problem,) = pose(series, [model], priors, fixed, stationary, seed)
    sampling = read_sampling([problem.spec], sampler, ess, chains, draws, warmup, arwm)
    check_sampling_fits([problem.spec], sampling)
    (problem,) = placed([problem], backend, cost.of_posteriors, sampling, command=asked)
    prepare(problem.backend, [problem.forecaster], sampling, Need.DRAWS | Need.DIAGNOSTICS, progress)
    return Fit(problem, sampling, *problem.posterior(sampling, progress))
