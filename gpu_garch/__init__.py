"""Bayesian GARCH models and value-at-risk backtests.

The names in `__all__` are public. Every module below this one is internal, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpu_garch.errors import InputError
from gpu_garch.version import __version__

if TYPE_CHECKING:
    from gpu_garch.api.backtest import backtest
    from gpu_garch.api.compare import compare
    from gpu_garch.api.converge import converge
    from gpu_garch.api.correlate import correlate
    from gpu_garch.api.doctor import doctor
    from gpu_garch.api.equation import equation
    from gpu_garch.api.fit import fit, maximize
    from gpu_garch.api.forecast import forecast
    from gpu_garch.api.hypothesis_tests import coverage_tests, lm_test, lr_test
    from gpu_garch.api.load import load
    from gpu_garch.api.model_names import model_names
    from gpu_garch.api.read import describe, read_inputs, read_panel, read_returns, read_table
    from gpu_garch.api.risk import risk
    from gpu_garch.api.simulate import log_likelihood, simulate
    from gpu_garch.api.validate import validate
    from gpu_garch.api.volatility import range_volatility, realized_volatility
    from gpu_garch.arguments.equations.declarations import Parameter
    from gpu_garch.results.backtest import Backtest
    from gpu_garch.results.book_risk import BookRisk
    from gpu_garch.results.comparison import Comparison
    from gpu_garch.results.convergence import Convergence
    from gpu_garch.results.correlation import Correlation
    from gpu_garch.results.fit import Fit
    from gpu_garch.results.forecast import Forecast
    from gpu_garch.results.maximum import Maximum
    from gpu_garch.results.validation import Validation

__all__ = [
    "Backtest",
    "BookRisk",
    "Comparison",
    "Convergence",
    "Correlation",
    "Fit",
    "Forecast",
    "InputError",
    "Maximum",
    "Parameter",
    "Validation",
    "__version__",
    "backtest",
    "compare",
    "converge",
    "correlate",
    "coverage_tests",
    "describe",
    "doctor",
    "equation",
    "fit",
    "forecast",
    "lm_test",
    "load",
    "log_likelihood",
    "lr_test",
    "maximize",
    "model_names",
    "range_volatility",
    "read_inputs",
    "read_panel",
    "read_returns",
    "read_table",
    "realized_volatility",
    "risk",
    "simulate",
    "validate",
]

_SHARED_MODULES = {
    **dict.fromkeys(("read_inputs", "read_panel", "read_returns", "read_table", "describe"), "read"),
    "BookRisk": "book_risk",
    "maximize": "fit",
    "Parameter": "equation",
    "log_likelihood": "simulate",
    **dict.fromkeys(("coverage_tests", "lm_test", "lr_test"), "hypothesis_tests"),
    **dict.fromkeys(("range_volatility", "realized_volatility"), "volatility"),
}
"""Any other public name has a module of the same name."""


def _on_first_use(name: str) -> Any:
    """Import a public name when it is first used, so that `gpu-garch --help` loads neither numba nor pandas."""
    if name not in __all__:
        raise AttributeError(f"module 'gpu_garch' has no attribute {name!r}")
    package = "results" if name[0].isupper() and name != "Parameter" else "api"
    return getattr(import_module(f"gpu_garch.{package}.{_SHARED_MODULES.get(name, name.lower())}"), name)


if not TYPE_CHECKING:  # a type checker would take it for leave to use any name
    __getattr__ = _on_first_use


def __dir__() -> list[str]:
    return __all__
