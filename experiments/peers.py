"""What the benchmark holds the product against. Each is warm-started, and is given its best honest settings."""

import math
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numba import njit
from scipy import special

ARCH_SCRIPT = """
import numpy as np
from arch import arch_model
from arch.data import sp500
returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
print(arch_model(returns, mean="Zero", dist="t").fit(disp="off"))
"""


def _value_at_risk(variance: float, nu: float) -> np.ndarray:
    return np.sqrt(variance * (nu - 2) / nu) * special.stdtrit(nu, [0.01, 0.05])


def arch_equation(name: str) -> Any:
    """arch's volatility process for one of our equations."""
    from arch import univariate as arch

    return {
        "garch": arch.GARCH,
        "gjr": partial(arch.GARCH, o=1),
        "egarch": partial(arch.EGARCH, o=1),
        "tarch": partial(arch.GARCH, o=1, power=1.0),
        "aparch": arch.APARCH,
        "ngarch": lambda: arch.NGARCH(),  # only from arch 9
        "figarch": arch.FIGARCH,
    }[name]()


def sp500_high_and_low() -> tuple[pd.Series, pd.Series]:
    from arch.data import sp500

    prices = sp500.load()
    return prices["High"], prices["Low"]


def arch_loop(returns: np.ndarray, size: int, targets: range, equation: str = "garch") -> list[np.ndarray]:
    """Refit with t errors and forecast, each time from the last estimate."""
    from arch.univariate import StudentsT, ZeroMean

    forecasts, last = [], None
    with warnings.catch_warnings(action="ignore"):
        for target in targets:
            window, volatility = returns[target - size : target], arch_equation(equation)
            model = ZeroMean(window, volatility=volatility, distribution=StudentsT(), rescale=False)
            result = model.fit(disp="off", starting_values=last, show_warning=False)
            last = result.params.to_numpy()
            forecasts.append(_value_at_risk(result.forecast(reindex=False).variance.iloc[-1, 0], last[-1]))
    return forecasts


def arch_skewed_var(window: np.ndarray, equation: str, level: float) -> float:
    """The next day's, with a constant mean and skewed t errors."""
    from arch.univariate import APARCH, ConstantMean, SkewStudent

    volatility = APARCH(o=1) if equation == "aparch" else arch_equation(equation)
    model = ConstantMean(window, volatility=volatility, distribution=SkewStudent(), rescale=False)
    with warnings.catch_warnings(action="ignore"):
        result = model.fit(disp="off", show_warning=False)
        sigma = math.sqrt(result.forecast(reindex=False).variance.iloc[-1, 0])
    return result.params["mu"] + sigma * model.distribution.ppf(level, result.params.to_numpy()[-2:])


def arch_paths(returns: np.ndarray, size: int, origins: range, horizon: int, paths: int) -> list[np.ndarray]:
    """Refit garch+t, each time from the last estimate, and take the VaR of simulated totals."""
    from arch import arch_model

    forecasts, last = [], None
    with warnings.catch_warnings(action="ignore"):
        for stop in origins:
            model = arch_model(returns[stop - size : stop], mean="Zero", dist="t", rescale=False)
            result = model.fit(disp="off", starting_values=last, show_warning=False)
            last = result.params.to_numpy()
            future = result.forecast(horizon=horizon, method="simulation", simulations=paths, reindex=False)
            forecasts.append(np.quantile(future.simulations.values[-1].sum(axis=1), [0.01, 0.05]))
    return forecasts


def arch_list(panel: pd.DataFrame) -> list[np.ndarray]:
    """Tomorrow's VaR of each column, by gjr+t."""
    days = range(len(panel), len(panel) + 1)
    return [arch_loop(returns, len(panel), days, "gjr")[0] for returns in panel.to_numpy().T.copy()]


def scivol_loop(returns: np.ndarray, size: int, targets: range) -> list[np.ndarray]:
    import scivol

    scivol.settings.show_progress = False
    model, forecasts, last = scivol.GARCH(1, 1) + scivol.StudentT(), [], None
    with warnings.catch_warnings(action="ignore"):
        for target in targets:
            last = model.fit(returns[target - size : target], **({} if last is None else {"initial_params": last}))
            omega, alpha, beta, nu = last.params
            forecasts.append(_value_at_risk(omega + alpha * returns[target - 1] ** 2 + beta * last.sigma2[-1], nu))
    return forecasts


def nuts_ess_per_second(returns: np.ndarray, draws: int) -> float:
    """NumPyro's smallest ESS a second on garch+t, with a dense mass matrix. Warm-up is timed, and compiling is not."""
    import jax
    import numpyro
    from numpyro import distributions, infer

    numpyro.enable_x64()
    mean_square = np.mean(returns**2)

    def model() -> None:
        omega = numpyro.sample("omega", distributions.HalfNormal(math.sqrt(1000) * mean_square))
        alpha, beta, _ = numpyro.sample("shares", distributions.Dirichlet(np.ones(3)))
        nu = 2 + numpyro.sample("excess", distributions.Exponential(0.01))
        _, variances = jax.lax.scan(
            lambda h, square: (omega + alpha * square + beta * h, h), omega + (alpha + beta) * mean_square, returns**2
        )
        numpyro.sample("returns", distributions.StudentT(nu, 0, (variances * (nu - 2) / nu) ** 0.5), obs=returns)

    start = infer.init_to_value(values={"omega": 0.02, "shares": np.array([0.09, 0.89, 0.02]), "excess": 6.0})
    kernel, warmup = infer.NUTS(model, dense_mass=True, init_strategy=start), 300
    state = kernel.init(jax.random.PRNGKey(0), warmup, None, (), {})

    def step(state: object, _: None) -> tuple[object, object]:
        state = kernel.sample(state, (), {})
        return state, state.z

    run = jax.jit(lambda state: jax.lax.scan(step, state, length=warmup + draws)[1]).lower(state).compile()
    began = time.perf_counter()
    chain = jax.block_until_ready(run(state))
    seconds = time.perf_counter() - began
    samples = jax.vmap(kernel.postprocess_fn((), {}))(chain)
    return (
        min(
            np.min(numpyro.diagnostics.effective_sample_size(np.asarray(sample)[None, warmup:]))
            for sample in samples.values()
        )
        / seconds
    )


@njit
def scalar_garch_t(returns: np.ndarray, omega: float, alpha: float, beta: float, nu: float, power: float) -> float:
    """garch+t, and variance:tukey unless the power is 1, as one would write it for a single parameter vector."""
    mean_square = np.mean(returns**2)
    h = omega + alpha * mean_square + beta * mean_square**power
    total = len(returns) * (math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2)
    for value in returns:
        variance = h if power == 1 else h ** (1 / power)
        total -= math.log(variance) / 2 + (nu + 1) / 2 * math.log1p(value * value / (variance * (nu - 2)))
        h = omega + alpha * value * value + beta * h
    return total


@njit
def _yeo_johnson(value: float, power: float) -> float:
    power = power if value >= 0 else 2 - power
    return math.copysign(((1 + abs(value)) ** power - 1) / power, value)


@njit
def scalar_egarch_sged_yj(
    returns: np.ndarray, omega: float, alpha: float, gamma: float, beta: float, kappa: float, skew: float, power: float
) -> float:
    a = math.gamma(2 / kappa) / math.sqrt(math.gamma(1 / kappa) * math.gamma(3 / kappa))
    spread = math.sqrt(1 + (3 - 4 * a * a) * skew * skew)
    width = math.sqrt(math.gamma(1 / kappa) / math.gamma(3 / kappa)) / spread
    h = omega + alpha + beta * _yeo_johnson(math.log(np.mean(returns**2)), power)
    total = len(returns) * math.log(kappa / (2 * width * math.gamma(1 / kappa)))
    for value in returns:
        z = value * math.exp(-h / 2)
        u = z + 2 * skew * a / spread
        total -= h / 2 + (abs(u) / ((1 + skew * np.sign(u)) * width)) ** kappa
        h = omega + alpha * abs(z) + gamma * z + beta * _yeo_johnson(h, power)
    return total
