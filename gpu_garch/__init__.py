"""Bayesian GARCH models and value-at-risk backtests.

The names in `__all__` are public. Every module below this one is internal, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpu_garch.version import __version__

if TYPE_CHECKING:
    from gpu_garch.api.backtesting import backtest
    from gpu_garch.api.comparing import Comparison, compare
    from gpu_garch.api.converging import Convergence, converge
    from gpu_garch.api.coverage import coverage_tests
    from gpu_garch.api.describing import describe
    from gpu_garch.api.doctor import doctor
    from gpu_garch.api.fitting import Fit, fit
    from gpu_garch.api.likelihood import log_likelihood
    from gpu_garch.api.loading import load
    from gpu_garch.api.maximizing import Maximum, maximize
    from gpu_garch.api.nested import lm_test, lr_test
    from gpu_garch.api.reading import read_inputs, read_panel, read_returns, read_table
    from gpu_garch.api.runs import Backtest
    from gpu_garch.api.simulating import simulate
    from gpu_garch.data.volatility import range_volatility, realized_volatility
    from gpu_garch.errors import InputError

__all__ = [
    "Backtest",
    "Comparison",
    "Convergence",
    "Fit",
    "InputError",
    "Maximum",
    "__version__",
    "backtest",
    "compare",
    "converge",
    "coverage_tests",
    "describe",
    "doctor",
    "fit",
    "lm_test",
    "load",
    "log_likelihood",
    "lr_test",
    "maximize",
    "range_volatility",
    "read_inputs",
    "read_panel",
    "read_returns",
    "read_table",
    "realized_volatility",
    "simulate",
]

_MODULES = {
    "api.backtesting": ("backtest",),
    "api.comparing": ("compare", "Comparison"),
    "api.converging": ("converge", "Convergence"),
    "api.coverage": ("coverage_tests",),
    "api.describing": ("describe",),
    "api.doctor": ("doctor",),
    "api.fitting": ("fit", "Fit"),
    "api.likelihood": ("log_likelihood",),
    "api.loading": ("load",),
    "api.maximizing": ("maximize", "Maximum"),
    "api.nested": ("lm_test", "lr_test"),
    "api.reading": ("read_table", "read_returns", "read_panel", "read_inputs"),
    "api.runs": ("Backtest",),
    "api.simulating": ("simulate",),
    "data.volatility": ("realized_volatility", "range_volatility"),
    "model.errors": ("InputError",),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `gpu-garch --help` loads neither numba nor pandas."""
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"gpu_garch.{module}"), name)
    raise AttributeError(f"module 'gpu_garch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
