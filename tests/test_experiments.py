"""What the experiments print on the example data, against NumPy, SciPy, arch and `reference.py`."""

import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from pytest import approx
from scipy import optimize, stats

import calibration
import gpu_garch as gg
import learn_prior
import other_versions
import overlap
import reference
import same_numbers
import verdicts
from markets import LEVELS

pytestmark = pytest.mark.slow

EXPERIMENTS = Path(__file__).parents[1] / "experiments"
RETURNS = gg.read_returns("example:sp500")[-600:].to_numpy()
Z = 4.5
MONTE_CARLO = Z / np.sqrt(400)
"""The room for a posterior mean, in posterior standard deviations. A fit that is `ok` has an ESS of at least 400."""


def run(script, *arguments):
    command = [sys.executable, EXPERIMENTS / f"{script}.py", *(arguments or ["--small"])]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def after(text, label):
    """The numbers that follow the first occurrence of a label, up to the end of its line."""
    rest = re.search(r"(?<!\S)" + r"\s+".join(map(re.escape, label.split())) + r"\s(.*)", text)[1]
    return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", rest)]


def maximum(returns, model, start, x=None):
    """The highest log L of `reference.py`, by SciPy. GARCH is kept stationary."""

    def loss(values):
        return -reference.log_likelihood(returns, model, dict(zip(start, values)), x)

    persistence = optimize.LinearConstraint([name in ("alpha", "beta") for name in start], ub=1)
    bounds = [(1e-9, None)] * len(start)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")  # an older SciPy says that it clips them
        best = optimize.minimize(loss, list(start.values()), bounds=bounds, constraints=persistence, tol=1e-9)
    return dict(zip(start, best.x)), -best.fun


def posterior(errors, long_run_start=False):
    """The posterior mean and standard deviation of log L and of nu for GARCH(1,1), from Sobol points in a wide box."""
    points = stats.qmc.scale(stats.qmc.Sobol(4, rng=0).random_base2(18), [0, 0, 0.4, 2.1], [0.12, 0.5, 1, 9])
    omega, alpha, beta, nu = points[points[:, 1] + points[:, 2] < 1].T
    variance = omega / (1 - alpha - beta) if long_run_start else omega + (alpha + beta) * np.mean(RETURNS**2)
    loglik = len(RETURNS) * (
        stats.t.logpdf(0, nu, scale=np.sqrt(1 - 2 / nu)) if errors == "t" else stats.norm.logpdf(0)
    )
    for square in RETURNS**2:
        misfit = (nu + 1) * np.log1p(square / variance / (nu - 2)) if errors == "t" else square / variance
        loglik = loglik - (np.log(variance) + misfit) / 2
        variance = omega + alpha * square + beta * variance
    weights = np.exp(loglik - loglik.max() - nu / 100)  # the other priors are flat across the box
    return [(np.average(values, weights=weights), np.cov(values, aweights=weights) ** 0.5) for values in (loglik, nu)]


def test_garch_x_2023():
    printed = run("garch_x_2023")
    described = {
        "mean": RETURNS.mean(),
        "sd": RETURNS.std(ddof=1),
        "kurtosis": stats.kurtosis(RETURNS, fisher=False),
        "jarque_bera": stats.jarque_bera(RETURNS).statistic,
    }
    assert {name: after(printed, f"sp500 {name}")[1] for name in described} == approx(described, rel=1e-6)
    start = {name: after(printed, f"garch+t+x {name}")[2] for name in ("omega", "alpha", "beta", "exog", "nu")}
    _, loglik = maximum(RETURNS, "garch+t+x", start, np.abs(RETURNS))
    assert after(printed, "maximum log L: garch+t+x")[0] == approx(loglik, abs=0.01)
    published, _, ours, deviation, difference = after(printed, "garch+t+x nu")
    assert (published, difference) == (6.97, approx((6.97 - ours) / deviation, rel=1e-5))


def test_transformed_returns_2021():
    printed, ((loglik, deviation), _) = run("transformed_returns_2021"), posterior("normal")
    assert after(printed, "garch+normal mean_loglik")[1] == approx(loglik, abs=MONTE_CARLO * deviation)
    _, highest = maximum(RETURNS, "garch+normal", {"omega": 0.03, "alpha": 0.15, "beta": 0.8})
    assert after(printed, "garch+normal bic")[1] == approx(3 * np.log(600) - 2 * highest, abs=0.01)


def test_lagged_variance_2021():
    printed = run("lagged_variance_2021")
    ours = after(printed, "garch+t mean_loglik")[1], after(printed, "garch+t nu")[2]
    assert list(ours) == [approx(mean, abs=MONTE_CARLO * deviation) for mean, deviation in posterior("t")]


def test_tukey_2019():
    printed = run("tukey_2019")
    estimates, loglik = maximum(RETURNS[-300:], "garch+normal", {"omega": 0.03, "alpha": 0.15, "beta": 0.8})
    expected = estimates | {"loglik": loglik}
    assert {name: after(printed, f"{name} ml")[1] for name in expected} == approx(expected, abs=1e-3)


def test_box_cox_2000():
    printed, logliks = run("box_cox_2000"), []
    for model, more in (("garch+normal+ar(1)", []), ("garch+normal+ar(1)+returns:boxcox", ["lambda_returns"])):
        estimates = {name: after(printed, f"{model} {name}")[-3] for name in ("ar", "omega", "alpha", "beta", *more)}
        estimates["mu"] = gg.maximize(RETURNS / 100, model).params["mu"]  # the study does not print it
        expected = reference.run(RETURNS / 100, model, estimates)
        logliks.append(expected.terms.sum())
        assert after(printed, f"{model} loglik")[1] == approx(logliks[-1], abs=1e-3)
        residuals = expected.shocks / np.sqrt(expected.variances[:-1])
        assert after(printed, f"{model} kurtosis")[1] == approx(stats.kurtosis(residuals, fisher=False), rel=1e-5)
    ratio = after(printed, "Likelihood-ratio test of no transform, on 600 returns:")[0]
    assert ratio == approx(2 * (logliks[1] - logliks[0]), abs=0.01)


def test_misses_finds_the_aic_under_each_start_of_the_recursion():
    aics = after(run("misses"), "garch+normal")[:2]
    means = [posterior("normal", long_run_start)[0] for long_run_start in (True, False)]
    assert aics == [approx(6 - 2 * mean, abs=2 * Z * deviation / np.sqrt(4000)) for mean, deviation in means]


def test_burn_in_finds_no_bias_in_the_kept_draws_and_the_error_that_their_ess_implies():
    printed, chains = run("burn_in"), 8
    fit = gg.fit(RETURNS[-300:], "garch+t", priors="study-2023", sampler="arwm-published", chains=chains, seed=1)
    for name, draws in fit.draws.items():
        *_, bias, error, _ = after(printed, name)
        implied = np.sqrt(chains / arviz.ess(draws, method="mean"))
        assert abs(bias) < Z * implied / np.sqrt(chains)
        assert 1e-4 < stats.chi2.cdf((chains - 1) * (error / implied) ** 2, chains - 1) < 1 - 1e-4


def test_forecast_quality():
    printed, returns = run("forecast_quality"), gg.read_returns("example:sp500")[-1099:].to_numpy()
    breaches = []
    for day in range(1000, 1099):
        if (day - 1000) % 21 == 0:
            estimates = arch_model(returns[day - 1000 : day], mean="Zero", dist="t").fit(disp="off").params
        fixed = arch_model(returns[day - 1000 : day], mean="Zero", dist="t").fix(estimates)
        variance, nu = fixed.forecast().variance.iloc[-1, 0], estimates["nu"]
        breaches.append(returns[day] < stats.t.ppf(LEVELS, nu, scale=np.sqrt(variance * (1 - 2 / nu))))
    assert after(printed, "garch+t")[:3] == approx(100 * np.mean(breaches, axis=0), abs=0.005)

    def quantile_losses(model, **options):
        options |= {"windows": 99, "window_size": 1000, "refit_every": 21, "levels": LEVELS}
        table = gg.backtest("example:sp500", model, **options).forecasts
        gap = table["realized"] - table["VaR"]
        return np.maximum(table["level"] * gap, (table["level"] - 1) * gap).groupby(table["level"]).mean()

    excess = quantile_losses("auto") / quantile_losses("garch+t", estimator="ml") - 1
    assert after(printed, "auto")[3] == approx(100 * excess.mean(), abs=0.005)


def test_learn_prior_centres_on_the_estimates_in_their_windows_units():
    """The small mode has one window."""
    ((model, rows),) = json.loads(run("learn_prior")).items()
    bars = gg.read_table("example:nasdaq")[-1100:].rename(columns=str.lower)
    returns = 100 * np.log(bars["close"]).diff()[1:1001]
    x = gg.range_volatility(*(bars[name] for name in ("high", "low", "open", "close")))[returns.index]
    estimates, size = gg.maximize(returns, model, x=x).params, np.sqrt(np.mean(returns**2))
    units = {"omega": size, "mu": size, "exog": size / np.sqrt(np.mean(x**2)), "gamma": 1, "beta": 1, "skew": 1}
    expected = {name: estimates[name] / unit for name, unit in units.items()}
    assert {name: rows[name][1] for name in units} == approx(expected, rel=5e-3)  # it keeps three digits


def test_learn_prior_takes_its_scale_from_the_spread_of_the_estimates():
    estimates = pd.DataFrame({"beta": stats.norm(0.8, 0.05).ppf(np.arange(0.5, 5000) / 5000)})
    (_, centre, scale, freedom, _) = learn_prior.prior({"garch+t": estimates}, 4, 0.9).rows["garch+t"]["beta"]
    assert (centre, scale, freedom) == (0.8, 0.045, 4)


def test_overlap_tabulates_the_true_ten_day_distribution():
    (forecasts,) = overlap.right_forecasts(overlap.PROCESSES["independent normal"], 252, 0.05, samples=1)
    total = stats.norm(scale=np.sqrt(10))
    error = Z * np.sqrt(0.05 * 0.95 / 200_000) / total.pdf(total.ppf(0.05))
    np.testing.assert_allclose(forecasts["value_at_risk"], total.ppf(0.05), atol=error)
    np.testing.assert_allclose(forecasts["expected_shortfall"], total.expect(ub=total.ppf(0.05)) / 0.05, atol=error)
    np.testing.assert_allclose(forecasts["pit"], total.cdf(forecasts["realized"]), atol=0.001 + Z * 0.5 / 200_000**0.5)


def test_overlap_counts_about_one_false_alarm_in_twenty_unless_the_overlap_is_ignored():
    shares = overlap.rejections(overlap.PROCESSES["independent normal"], 252, 0.05, samples=60)
    assert shares["verdict"] <= stats.binom.isf(1e-4, 60, 0.05) / 60 < shares["as if daily"]


@pytest.mark.parametrize(
    ("fault", "breaches", "depth"),
    [
        ("VaR 20% too small", 0.0941, 0.584),
        ("VaR 30% too large", 0.0162, 0.275),
        ("bursts", 0.05, 0.418),
        ("deep tail", 0.05, 1.254),
    ],
)
def test_verdicts_plants_the_faults_that_it_names(fault, breaches, depth):
    """The share of breaches of the 95% VaR, and how far beyond it they go on average, are the normal distribution's."""
    returns, reason = verdicts.FAULTS[fault]
    beyond = stats.norm.ppf(0.05) - returns(np.random.default_rng(0), 10**6, 0.05)
    assert np.mean(beyond > 0) == approx(breaches, abs=Z * np.sqrt(breaches / 10**6))
    assert beyond[beyond > 0].mean() == approx(depth, rel=Z / np.sqrt(breaches * 10**6))
    assert verdicts.verdicts(returns, 2500, 0.05, runs=3).to_dict() == {reason: 1.0}


def test_portfolios_counts_the_breaches_of_historical_simulation():
    prices = pd.concat([gg.read_table(f"example:{name}")["Close"] for name in ("nasdaq", "sp500")], axis=1)[-1100:]
    changes, tables = prices.pct_change().to_numpy()[1:], run("portfolios").strip().split("\n\n")
    for table, weights in zip(tables, ([0.5, 0.5], [1, -1], [1, -1]), strict=True):
        book = changes @ weights
        breaches = [book[day] < np.quantile(book[day - 1000 : day], LEVELS) for day in range(1000, 1099)]
        assert after(table, "historical")[:3] == approx(100 * np.mean(breaches, axis=0), abs=0.005)


def test_peer_maxima():
    start = {"omega": 0.03, "alpha": 0.01, "gamma": 0.15, "beta": 0.9}
    _, loglik = maximum(gg.read_returns("example:sp500"), "tarch", start)
    assert after(run("peer_maxima"), "tarch: log L") == approx([loglik, 0], abs=1e-3)


def test_the_monte_carlo_error_of_var_is_what_its_posterior_spread_implies():
    printed, last = (
        run("monte_carlo_error"),
        gg.forecast(gg.read_returns("example:sp500")[-1000:], "garch+t", levels=0.01),
    )
    spread = 100 * ((last["VaR_high"] - last["VaR_low"]) / -last["VaR"]).item() / (2 * 1.96)
    for sampler in ("mixture", "importance"):
        error, *_, ok, counted = after(printed, sampler)
        assert spread / np.sqrt(100_000) < error < 2 * spread / np.sqrt(400) and ok == counted == 100


def test_the_benchmarks_ratios_are_those_of_its_times():
    printed = run("benchmark")
    assert after(printed, "main job:")[0] == 100
    for label in ("8 windows:", "garch+t:", "garch+t+variance:tukey:"):
        ratio, _, _, theirs, ours = after(printed, label)
        assert ratio == approx(theirs / ours, rel=0.015)  # each has three digits


def test_same_numbers_sees_one_bit_a_type_and_a_missing_array():
    old = {"VaR": np.array([1.0, np.nan]), "days": np.array([1, 2]), "status": np.array(["ok", None])}
    assert same_numbers.differences(old, {name: values.copy() for name, values in old.items()}) == []
    new = {"VaR": np.nextafter(old["VaR"], 2), "days": old["days"].astype(float), "ES": old["VaR"]}
    assert same_numbers.differences(old, new) == ["VaR", "days", "status", "ES"]


def test_other_versions_allows_rounding_and_nothing_else():
    values, text = np.array([2.0, -1.0, np.nan, np.inf]), np.array('{"mean": 0.25, "days": 3}')
    assert other_versions.distance(values, values + 1e-9) == approx(5e-10, rel=1e-6)
    assert other_versions.distance(text, np.char.replace(text, "0.25", "0.2")) == approx(0.2)
    for first, second in ((values, values[::-1]), (values, values[:3]), (text, np.char.replace(text, "3", "4"))):
        assert other_versions.distance(first, second) == np.inf
    ours = {"column status": np.array(["ok", "stale prices"]), "column VaR": np.array([-1.0, -2.0])}
    changes = (
        {"column VaR": np.array([-1.0, -3.0])},
        {"column VaR": np.array([-1.1, -2.0])},
        {"column ES": values[:2]},
    )
    assert [other_versions.report({"job": ours}, {"job": ours | change}) for change in changes] == [True, False, False]


def test_the_gpu_hosts_share_ends_with_its_four_figures(program):
    program("g++")
    words = run("gpu_host", "4", "100").splitlines()[-1].split()
    figures = dict(zip(words[::2], map(float, words[1::2])))
    assert list(figures) == ["ceiling", "launches", "bytes_a_window", "difference"]
    assert 5600 < figures["bytes_a_window"] < 12_000 and figures["difference"] < 1e-9


def test_the_samplers_are_calibrated_and_planted_faults_are_not():
    importance, mixture, arwm, *faulty = calibration.check("garch+t", 252, 400, calibration.SOUND + calibration.FAULTY)
    assert min(importance, mixture, arwm) > 1e-3 > max(faulty)


def test_the_count_of_doubts_has_every_window_of_autumn_2008():
    days = gg.read_returns("example:nasdaq", start="2006", end="2008")
    assert after(run("doubts"), "all") == [len(days) - 500, 0, 0, 0, 0, len(days["2008-09":]) - 1, 0, 0, 0]


def test_the_scale_benchmark_gives_shares_and_the_ratios_of_its_times():
    printed = run("scale", "--only", "lock", "reader", "--small")
    assert 0 < after(printed, "lock held, bayes:")[0] < 100
    ratio, lowest, highest, ours, theirs = after(printed, "returns in full:")
    assert lowest <= min(ratio, 1.01 * ours / theirs) and highest >= max(ratio, 0.99 * ours / theirs)


def test_books_scores_the_breaches_of_a_long_short_book():
    returns = gg.read_panel(["example:sp500", "example:nasdaq"])[-1099:]
    pnl = np.expm1(returns / 100) @ pd.Series({"sp500": 2e6, "nasdaq": -1e6})
    breaches = [100 * (pnl < pnl.rolling(1000).quantile(level).shift())[1000:].mean() for level in LEVELS]
    printed = run("books")
    assert after(printed, "historical")[:3] == approx(breaches, abs=0.005) and after(printed, "auto")[3] == 0


def test_the_benchmark_of_a_book_gives_the_ratios_of_its_times():
    printed = run("book_speed", "--holdings", "2", "--times", "2", "--repeats", "1", "--layouts", "folder of bars")
    few, arch, ratio, status, _ = after(printed, "folder of bars, 2 holdings:")
    assert few / (arch + 0.006) <= ratio <= few / (arch - 0.006) and status == 0
    many, growth, *_ = after(printed, "folder of bars, 4 holdings:")
    assert growth == approx(many / few, abs=0.02)


def test_earnings():
    returns = gg.read_returns("example:sp500")[-1099:]
    is_event = np.arange(1099) % 63 == 0
    how = {"windows": 99, "window_size": 1000, "refit_every": 21, "levels": LEVELS, "estimator": "ml"}
    table = gg.backtest(returns * np.where(is_event, 3, 1), "gjr+hst+const", **how).forecasts
    breaches = (table["realized"] < table["VaR"])[table["level"] == 0.01].to_numpy()
    expected = [100 * breaches[days].mean() for days in (is_event[1000:], ~is_event[1000:])]
    printed = run("earnings")
    assert after(printed[printed.index("Percent of breaches") :], "gjr+hst+const")[:2] == approx(expected, abs=0.005)


def test_long_horizons():
    inputs = gg.read_inputs("example:sp500", models="auto")
    returns = inputs["returns"][-1099:]
    table = gg.forecast(returns, x=inputs["x"][-1099:], horizon=[250], levels=0.01, paths=2000)
    printed = run("long_horizons", "--small", "--horizons", "10")
    assert after(printed, "sp500")[0] == approx(table["volatility_day"][0] / returns.std(), abs=0.01)
