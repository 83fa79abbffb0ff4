"""Turns the arguments of `fit`, `maximize` and `converge` into a problem, and chooses its backend."""

from collections.abc import Callable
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


def read_problem(series: ReturnSeries, model: str, priors: Any, fixed: Any, stationary: bool, seed: int) -> Problem:
    """The problem is on the CPU until `on_backend` moves it."""
    names = [read_garch_name(model)]
    (forecaster,) = read_model_list(names, [check_inputs(names, series)], priors, fixed, stationary, "bayes").on(series)
    check_estimable(forecaster.spec, series, forecaster.prior_spec)
    seed, cpu = read_seed(seed), select_backend("cpu")
    origin = {"backend": cpu.name, "versions": hdf5.versions()}
    return Problem(series, forecaster.spec, forecaster.prior_spec, seed, cpu, origin, is_auto=forecaster.name == AUTO)


def on_backend(
    problem: Problem, backend: str, size: Callable[..., cost.Work], *settings: Any, command: str = ""
) -> Problem:
    """Move a problem to the backend that suits its work, which is `size(spec, days, *settings)`."""
    chosen = select_backend(backend, size(problem.spec, len(problem.series), *settings))
    return replace(problem, backend=chosen, origin=problem.origin | {"backend": chosen.name}, command=command)
