"""`converge`: a convergence study with many independent chains."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from gpu_garch.api.explanations import explained
from gpu_garch.arguments.checks import check_something_is_free
from gpu_garch.arguments.events import with_events
from gpu_garch.arguments.problems import on_backend, read_problem
from gpu_garch.arguments.sampling import read_sampling
from gpu_garch.arguments.types import EventDates, Missing, Numbers, Priors, Values
from gpu_garch.commands import command
from gpu_garch.data.coerce import as_series
from gpu_garch.errors import one_of, whole_number
from gpu_garch.execution.precompile import Need, prepare
from gpu_garch.inference import cost
from gpu_garch.inference.samplers.burn_in import run_study
from gpu_garch.model.limits import MAX_CHAINS, MAX_DRAWS
from gpu_garch.reporting import progress as bars
from gpu_garch.results.convergence import Convergence


@explained(
    sweeps="How long each chain runs.",
    sampler='"arwm", from scattered starts, or "arwm-published", from the studies\' one start.',
)
def converge(
    returns: Numbers,
    model: str,
    *,
    chains: int = 4096,
    sweeps: int = 2000,
    sampler: Literal["arwm", "arwm-published"] = "arwm",
    x: Numbers | None = None,
    regressors: Numbers | None = None,
    events: EventDates | None = None,
    missing_x: Missing = "error",
    arwm: Mapping[str, Any] | None = None,
    priors: Priors | None = None,
    fixed: Values | None = None,
    stationary: bool = True,
    seed: int = 0,
    backend: str = "auto",
    progress: bool = False,
) -> Convergence:
    """Run many independent random-walk chains, to find the burn-in that they need.

    The second half of the run is judged each time it doubles.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> returns = gg.read_returns("example:sp500")
    >>> gg.converge(returns[-500:], "garch+t", chains=32, sweeps=100).status
    'not converged'
    """
    call = command(converge, locals())
    series = with_events(as_series(returns, x, regressors, missing_x=missing_x), events, [model])
    problem = read_problem(series, model, priors, fixed, stationary, seed)
    check_something_is_free(problem.spec, problem.prior_spec)
    chains, sweeps = whole_number("chains", chains, 4, MAX_CHAINS), whole_number("sweeps", sweeps, 16, MAX_DRAWS)
    one_of("sampler", sampler, ("arwm", "arwm-published"))
    sampling = read_sampling([problem.spec], sampler, chains=chains, rule=arwm)
    sampling = replace(sampling, warmup=sweeps // 2, draws=sweeps - sweeps // 2, doublings=0)
    problem = on_backend(problem, backend, cost.of_posteriors, sampling, command=call)
    prepare(problem.backend, [problem.forecaster], sampling, Need.STUDY, progress)
    with bars.progress(progress, sweeps, "sweeps") as tick:
        engine = problem.engine()
        engine.tick = lambda finished, _: tick(finished)
        return Convergence(problem, sampling, run_study(engine, sampling, sweeps))
