"""Turns the arguments of `fit`, `maximize`, `compare` and `converge` into problems, and chooses their backend."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from gpu_garch.arguments.checks import check_estimable, read_seed
from gpu_garch.arguments.plan import check_inputs, read_model_list
from gpu_garch.data.series import ReturnSeries
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.problem import Problem
from gpu_garch.forecasting.models import read_garch_name
from gpu_garch.inference import cost
from gpu_garch.reserved import AUTO
from gpu_garch.storage import hdf5


def read_problems(
    series: ReturnSeries, models: Sequence[str], priors: Any, fixed: Any, stationary: bool, seed: int
) -> list[Problem]:
    """A problem for each distinct model, on the CPU until `on_backend` moves it.

    A single model is checked against the series here. If there are several, each is checked as it runs.
    """
    names = list(dict.fromkeys(map(read_garch_name, models)))
    forecasters = read_model_list(names, [check_inputs(names, series)], priors, fixed, stationary, "bayes").on(series)
    if len(forecasters) == 1:
        check_estimable(forecasters[0].spec, series, forecasters[0].prior_spec)
    seed, cpu = read_seed(seed), select_backend("cpu")
    origin = {"backend": cpu.name, "versions": hdf5.versions()}
    return [
        Problem(series, model.spec, model.prior_spec, seed, cpu, origin, is_auto=model.name == AUTO)
        for model in forecasters
    ]


def on_backend(
    problems: Sequence[Problem], backend: str, size: Callable[..., cost.Work], *settings: Any, command: str = ""
) -> list[Problem]:
    """Move the problems to the backend that suits their total work. Each one's is `size(spec, days, *settings)`."""
    work = cost.total(size(problem.spec, len(problem.series), *settings) for problem in problems)
    chosen = select_backend(backend, work)
    origin = problems[0].origin | {"backend": chosen.name}
    return [replace(problem, backend=chosen, origin=origin, command=command) for problem in problems]
