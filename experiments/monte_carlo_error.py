"""The Monte Carlo error of the 99% VaR and ES under `importance` and `mixture`, against long runs of `mixture`.

The error is the root mean square, in percent, over seeds and the windows that are `ok`. A window counts only if every
long run found it `ok`. With --brute-force it also works out some of the hardest windows with no fitted proposal at all.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

import gpu_garch as gg
import user_equations  # noqa: F401  (it defines user_qgarch)
from garch_kernels.cpu.backend import CpuBackend
from garch_kernels.steps.likelihood.jobs import VARIANCE
from garch_kernels.steps.sampling.independence import Pool
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers import proposal
from gpu_garch.inference.windows import Windows
from gpu_garch.model.names import parse
from gpu_garch.model.priors import PriorSpec

YEAR, AUTUMN = {"first": "2008-06-01", "last": "2009-06-01"}, {"first": "2008-09-01", "last": "2008-12-31"}
TUKEY = "garch+t+variance:tukey"
CASES = [
    ("sp500", "garch+t", 1000, YEAR),
    ("sp500", "auto", 1000, YEAR),
    ("sp500", "gjr+t", 252, YEAR),
    ("sp500", "auto", 252, YEAR),
    ("sp500", "user_qgarch+t", 1000, YEAR),
    ("sp500", "user_qgarch+t", 252, YEAR),
    ("nasdaq", TUKEY, 252, AUTUMN),
    ("nasdaq", "garch+t+regimes", 252, AUTUMN),
    ("nasdaq", "egarch+sged+lag:yj", 252, AUTUMN),
]
HARD_DAYS = ("2008-10-03", "2008-10-06", "2008-10-07", "2008-10-08")


def runs(seeds: range, *arguments: Any, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES as [seed, window, 2], and whether each window is ok."""
    tables = [gg.backtest(*arguments, levels=0.01, keep_draws=0, seed=seed, **options).forecasts for seed in seeds]
    return np.array([table[["VaR", "ES"]] for table in tables]), np.array([table["status"] == "ok" for table in tables])


def errors(series: str, model: str, size: int, days: dict[str, str], seeds: int, long_ess: int) -> pd.DataFrame:
    """A row for each sampler."""
    job, rows = {"returns": f"example:{series}", "models": model, "window_size": size, **days}, {}
    long, settled = runs(range(100, 103), sampler="mixture", ess=long_ess, **job)
    for sampler in ("mixture", "importance"):
        figures, ok = runs(range(seeds), sampler=sampler, **job)
        error = 100 * np.abs(figures / long.mean(axis=0) - 1)[ok & settled.all(axis=0)]
        rows[sampler] = [*np.sqrt(np.square(error).mean(axis=0)), *np.quantile(error, 0.95, axis=0), 100 * ok.mean()]
    table = pd.DataFrame(rows, ["VaR", "ES", "VaR, 95th percentile", "ES, 95th percentile", "ok"]).T
    return table.assign(counted=100 * settled.all(axis=0).mean())


def brute_force(target: str, batches: int) -> tuple[float, float]:
    """The Nasdaq's VaR on a day by `TUKEY`, from weighted points spread over the whole of a box, and their ESS."""
    days = gg.read_returns("example:nasdaq")[:target][-253:].to_numpy()[:, None]
    engine, first = Engine(CpuBackend(), Windows.whole(parse(TUKEY), days, 252), PriorSpec()), np.zeros(1, int)
    generator, count, kept = np.random.default_rng(0), 500_000, []
    for _ in range(batches):
        log_omega, log_excess, power = generator.uniform([-6, -3, 0.05], [7, 7, 11], (count, 3)).T
        (alpha, beta, _), nu = generator.dirichlet([1, 1, 1], count).T, 2 + np.exp(log_excess)
        pool = Pool(np.array([[np.exp(log_omega), alpha, beta, nu, power]]), np.array([-log_omega - log_excess]))
        reports = engine.evaluator(first)(pool.theta)
        (logs,) = proposal.weigh(engine, first, first, pool, reports)
        kept.append(np.c_[logs, reports[0, VARIANCE], nu][logs > logs.max() - 18])
    logs, variance, nu = np.concatenate(kept).T
    weights, distribution = np.exp(logs - logs.max()), stats.t(nu, scale=np.sqrt(variance * (nu - 2) / nu))
    value_at_risk = optimize.brentq(
        lambda value: np.average(distribution.cdf(value), weights=weights) - 0.01, -60, -1, xtol=1e-3
    )
    return value_at_risk, weights.sum() ** 2 / np.square(weights).sum()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--models", nargs="+", default=[case[1] for case in CASES])
    parser.add_argument("--brute-force", action="store_true")
    parser.add_argument("--small", action="store_true", help="a quick run")
    options = parser.parse_args()
    for series, model, size, days in (
        CASES[:1] if options.small else [case for case in CASES if case[1] in options.models]
    ):
        days, seeds = ({"windows": 8}, 2) if options.small else (days, options.seeds)
        table = errors(series, model, size, days, seeds, long_ess=8000)
        print(f"\n{series}, {model}, {size} days\n{table.round(2).to_string()}", flush=True)
    for day in HARD_DAYS if options.brute_force else ():
        print("{}: VaR {:.2f}, from an ESS of {:,.0f}".format(day, *brute_force(day, batches=40)), flush=True)
