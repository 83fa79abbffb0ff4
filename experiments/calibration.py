"""Simulation-based calibration (Talts and others, 2018) of the samplers. It needs no data.

Draw parameters from a proper prior, simulate a series, and fit it. If the sampler is right, the rank of each true
value among the draws is uniform. This uses the engine below the public interface, to fit all series in one batch and
to plant faults.
"""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

import gpu_garch as gg
from garch_kernels.cpu.backend import CpuBackend
from gpu_garch.arguments.sampling import read_backtest_sampling
from gpu_garch.inference import posterior
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers import proposal
from gpu_garch.inference.windows import Windows
from gpu_garch.model.names import parse
from gpu_garch.model.priors import read_prior_spec
from gpu_garch.model.support import no_effect_values, support

MODELS = [
    "garch+t",
    "garch+fst-raw",
    "arch(2)+normal+ar(1)+reg+returns:boxcox",
    "gjr+hst+x+variance:tukey",
    "egarch+fst+lag:yj",
    "garch(2,1)+sged+const+returns:exp",
    "tarch+hst+x",
    "component+t",
    "gas+t",
    "garch+t+regimes",
]
BINS, ARWM_WARMUP = 9, 300
NO_CHAINS = dict.fromkeys(("chains", "draws", "warmup"))
SAMPLERS = {
    "importance": (NO_CHAINS, 11 * BINS - 1),
    "mixture": (NO_CHAINS, 11 * BINS - 1),
    "arwm": ({"chains": BINS - 1, "warmup": ARWM_WARMUP, "draws": 4}, BINS - 1),
}
"""Each sampler's options, and the draws to rank among. ARWM gives one from each independent chain."""


OWN_PRIORS = {
    "egarch": {"omega": stats.norm(-0.1, 0.05)},
    "gas": {"omega": stats.norm(0, 0.05), "gamma": stats.norm(-0.05, 0.04)},
    "component": {"omega": stats.gamma(10, scale=0.01), "rho": stats.beta(90, 10), "phi": stats.beta(3, 60)},
}
"""Where an equation's parameter means something other than garch's of that name."""

REGIME_PRIORS = {
    "omega_high": stats.gamma(10, scale=0.08),
    "alpha_high": stats.beta(6, 40),
    "gamma_high": stats.norm(0.05, 0.04),
    "beta_high": stats.beta(24, 16),
    "stay": stats.beta(200, 2),
    "stay_high": stats.beta(200, 2),
}


def priors_of(model: str) -> dict[str, Any]:
    spec = parse(model)
    kinds = {
        "omega": stats.gamma(10, scale=0.02 if spec.variance_lags else 0.06),
        "alpha": stats.beta(6, 40),
        "gamma": stats.norm(0.05, 0.04),
        "beta": stats.beta(24, 16),
        "nu": stats.gamma(2, loc=4, scale=4),
        "kappa": stats.lognorm(0.15, scale=1.5),
        "exog": stats.gamma(4, scale=0.02),
        "mu": stats.norm(-1 if spec.returns == "boxcox" else 0, 0.1),
    }
    kinds |= REGIME_PRIORS | OWN_PRIORS.get(spec.equation, {})
    kinds |= {
        name: stats.norm(value, 0.02 if spec.returns == "exp" else 0.08)
        for name, value in no_effect_values(spec).items()
        if not name.startswith("gamma")
    }
    return {name: kinds.get(kind, stats.norm(0, 0.1)) for name, kind in zip(spec.parameters, spec.kinds)}


def simulated(model: str, days: int, count: int) -> tuple[np.ndarray, Windows]:
    """The true parameters, [series, parameter], and the series."""
    spec, priors, generator = parse(model), priors_of(model), np.random.default_rng(days)
    truths = np.array([prior.rvs(2 * count + 20, random_state=generator) for prior in priors.values()]).T
    truths = truths[support(spec).contains(truths)]
    inputs = {"x": generator.lognormal(0, 0.5, days)} if spec.exog else {}
    inputs |= {"regressors": generator.normal(size=days)} if spec.reg else {}
    kept, series = [], []
    for seed, truth in enumerate(truths):
        if len(kept) < count:
            with suppress(gg.InputError):  # a variance: model now and then explodes, and has no series to fit
                series.append(gg.simulate(model, dict(zip(priors, truth)), days, seed=seed, backend="cpu", **inputs))
                kept.append(seed)
    if exploded := kept[-1] + 1 - count:
        print(f"{model}, {days} days: {exploded} series exploded and were replaced")
    data = np.concatenate([np.column_stack([returns, *inputs.values()]) for returns in [*series, series[0]]])
    numbers = np.arange(count)
    return truths[kept], Windows(spec, data, numbers * days, (numbers + 1) * days, numbers)


def rank_histograms(model: str, truths: np.ndarray, windows: Windows, sampler: str) -> np.ndarray:
    """[parameter, bin]"""
    (options, kept), specs = SAMPLERS[sampler], [windows.spec]
    engine = Engine(CpuBackend(), windows, read_prior_spec(priors_of(model), None, True, specs), seed=2**40)
    counts = np.zeros((truths.shape[1], BINS), int)
    sampling = read_backtest_sampling(specs, sampler, 1000, rule=None, usual=sampler, **options)
    for fits in posterior.estimate(engine, sampling):
        ranks = (fits.thinned(engine.backend, kept)[:, : len(counts)] < truths[fits.windows, :, None]).sum(axis=2)
        np.add.at(counts, (np.arange(len(counts)), ranks * BINS // (kept + 1)), 1)
    return counts


def uniformity(counts: np.ndarray) -> float:
    """The smallest χ² p-value among the parameters, times their number."""
    return min(1.0, len(counts) * stats.chisquare(counts, axis=1).pvalue.min())


@contextmanager
def fault(name: str) -> Iterator[None]:
    """Drop the Jacobian or the proposal density from the weights of the proposals for garch+t."""
    draw = proposal.draw

    def faulty(*arguments: Any) -> Any:
        drawn = draw(*arguments)
        theta, log_density = drawn.pool
        log_jacobian = np.log(np.abs(drawn.points[:, :3].prod(axis=1)) * theta[:, 3])
        log_density[:] = log_density + log_jacobian if name == "Jacobian" else -log_jacobian
        return drawn

    with mock.patch.object(proposal, "draw", faulty):
        yield


def check(model: str, days: int, count: int, cases: list[tuple[str, str]]) -> list[float]:
    """A p-value for each (sampler, fault to plant)."""
    truths, windows = simulated(model, days, count)
    p_values = []
    for sampler, dropped in cases:
        with fault(dropped) if dropped else nullcontext():
            counts = rank_histograms(model, truths, windows, sampler)
        p_values.append(uniformity(counts))
        worst = stats.chisquare(counts, axis=1).pvalue.argmin()
        label = sampler + (f" without its {dropped}" if dropped else "")
        print(
            f"{model}, {days} days, {label}: p = {p_values[-1]:.2g}; least uniform {windows.spec.parameters[worst]}"
            f" {counts[worst]}",
            flush=True,
        )
    return p_values


SOUND = [(sampler, "") for sampler in SAMPLERS]
FAULTY = [(sampler, dropped) for sampler in ("importance", "mixture") for dropped in ("Jacobian", "proposal density")]

if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--series", type=int, default=1000)
    arguments.add_argument("--days", type=int, nargs="+", default=[252, 2000])
    arguments.add_argument("--models", nargs="+", default=MODELS)
    arguments.add_argument("--samplers", nargs="+", default=list(SAMPLERS))
    arguments.add_argument(
        "--warmup", type=int, default=ARWM_WARMUP, help="ARWM's warm-up; that of a user's fit is 1000"
    )
    options = arguments.parse_args()
    SAMPLERS["arwm"][0]["warmup"] = options.warmup
    sound, faulty = ([case for case in cases if case[0] in options.samplers] for cases in (SOUND, FAULTY))
    for length in options.days:
        for name in options.models:
            check(name, length, options.series, sound + (faulty if (name, length) == ("garch+t", 252) else []))
