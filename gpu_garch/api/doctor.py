"""`doctor`: what is installed, what it runs on, and whether a GPU gives the CPU's numbers."""

import platform
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import PackageNotFoundError, version

import numpy as np
import pandas as pd

from garch_kernels.cuda import has_gpu
from garch_kernels.jit.cpu_compiler import TAKES_SHORTCUTS, check_compiler, cores, vector_bits
from gpu_garch.api.backtest import backtest
from gpu_garch.api.explanations import explained
from gpu_garch.api.fit import fit, maximize
from gpu_garch.api.simulate import log_likelihood, simulate
from gpu_garch.arguments.types import Sampler
from gpu_garch.errors import InputError
from gpu_garch.execution.backends import select_backend
from gpu_garch.storage.hdf5 import versions

MODEL, PARAMS = "garch+t", {"omega": 0.05, "alpha": 0.1, "beta": 0.85, "nu": 7.0}
DAYS, LANES, CHAINS, WINDOWS = 2000, 65_536, 4096, 256
TOLERANCE = 1e-7
"""It is looser than a likelihood needs, because a sampler's warm-up carries rounding from round to round."""


@explained(backend='The device to check, such as "cuda:1".')
def doctor(*, backend: str = "auto") -> pd.DataFrame:
    """A table of `item`, `value` and `ok`: versions, cores, vector width, compiler and device.

    With a GPU it also runs each kind of job there and on the CPU, and gives the largest difference and the speed ratio.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> bool(gg.doctor(backend="cpu")["ok"].all())
    True
    """
    rows = [(name, number, True) for name, number in versions().items()]
    for name in ("numba-cuda", "cupy-cuda12x", "cupy-cuda13x", "cuda-core", "distributed"):
        try:
            rows.append((name, version(name), True))
        except PackageNotFoundError:
            continue
    rows += [("system", f"{platform.system()} {platform.machine()}", True), ("cores", str(cores()), True)]
    rows.append(("vector width", f"{vector_bits()} bits", True))
    rows.append(_compiler())
    name = "cuda" if backend == "auto" else backend
    try:
        device = select_backend(name)
        rows.append(("device", device.description, True))
    except InputError as error:
        if backend != "auto":
            raise
        rows.append(("device", f"none, so jobs run on the CPU. {error}", not has_gpu()))
    else:
        rows += _comparisons(name.partition("+")[0]) if device.name != "cpu" else []
    return pd.DataFrame(rows, columns=["item", "value", "ok"])


def _compiler() -> tuple[str, str, bool]:
    try:
        check_compiler()
    except InputError as error:
        return "compiler", str(error), False
    slower = "on. gpu-garch has not been tested with this numba, and so compiles more slowly."
    return "compiler", "on" if TAKES_SHORTCUTS else slower, True


def _comparisons(device: str) -> list[tuple[str, str, bool]]:
    returns = simulate(MODEL, PARAMS, DAYS, backend="cpu")

    def likelihood(lanes: int, backend: str) -> np.ndarray:
        return log_likelihood(returns, MODEL, PARAMS | {"beta": np.linspace(0.5, 0.89, lanes)}, backend=backend)

    def draws(sampler: Sampler, chains: int, count: int, backend: str) -> np.ndarray:
        return fit(returns, MODEL, sampler=sampler, chains=chains, draws=count, warmup=8, backend=backend).draws["beta"]

    def value_at_risk(backend: str) -> np.ndarray:
        return backtest(returns, MODEL, windows=WINDOWS, backend=backend).forecasts["VaR"].to_numpy()

    checks: dict[str, tuple[Callable[[str], np.ndarray], str]] = {
        f"likelihood, a thread for each of {LANES:,} lanes": (partial(likelihood, LANES), "+thread"),
        "likelihood, a warp for each of 256 lanes": (partial(likelihood, 256), "+warp"),
        "mixture sampler": (partial(draws, "mixture", 4, CHAINS), ""),
        f"backtest, {WINDOWS} windows": (value_at_risk, ""),
        "maximum likelihood": (lambda backend: np.array(maximize(returns, MODEL, backend=backend).loglik), ""),
        f"arwm, {CHAINS:,} chains": (partial(draws, "arwm", CHAINS, 8), ""),
        "simulation, one path": (lambda backend: simulate(MODEL, PARAMS, DAYS, backend=backend).to_numpy(), ""),
    }
    rows = []
    for item, (run, kernel) in checks.items():
        (expected, cpu_seconds), (actual, gpu_seconds) = _timed(run, "cpu"), _timed(run, device + kernel)
        difference = np.abs(actual - expected).max() / np.abs(expected).max()
        value = f"largest relative difference {difference:.1e}; {cpu_seconds / gpu_seconds:.3g} times the CPU's speed"
        rows.append((item, value, bool(difference < TOLERANCE)))
    return rows


def _timed(run: Callable[[str], np.ndarray], backend: str) -> tuple[np.ndarray, float]:
    run(backend)  # compiles
    start = time.perf_counter()
    return run(backend), time.perf_counter() - start
