"""VaR and ES against numerical integration and closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import gpu_garch as gg
import reference
from cases import garch_returns, inputs, parameters
from garch_kernels.cpu.backend import CpuBackend
from gpu_garch.forecasting import simulation
from gpu_garch.forecasting.origins import Origins
from gpu_garch.forecasting.predictive import Predictive
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.windows import Windows
from gpu_garch.model.names import parse
from gpu_garch.model.priors import PriorSpec

RETURNS = garch_returns(600)


@pytest.fixture(scope="module")
def fit():
    return gg.fit(RETURNS, "garch+t", units="percent")


def integral(function, low, high):
    cuts = [low, *(cut for cut in (-30, -5, 0, 5, 30) if low < cut < high), high]
    return sum(integrate.quad(function, a, b, epsabs=1e-12, limit=200)[0] for a, b in itertools.pairwise(cuts))


@pytest.mark.parametrize("side", ["long", "short"])
@pytest.mark.parametrize(
    "model",
    [
        "garch",
        "garch+t",
        "garch+sged",
        "garch+fst-raw",
        "garch+jsu",
        "garch+hst+returns:tukey",
        "garch+t+returns:exp",
        "garch+returns:boxcox",
    ],
)
def test_var_and_es_of_a_mixture_match_integration(model, side):
    transform, sign = parse(model).returns, 1 if side == "long" else -1
    draws = [{name: value * factor for name, value in parameters(model).items()} for factor in (0.7, 1.0, 1.1)]
    variances, means = [0.6, 1.0, 2.5], [0.1, -0.05, 0.0]

    def density(r, values, variance, mean):
        if transform == "exp" and abs(r) > 5000:
            return 0.0
        power = values.get("lambda_returns")
        z = (reference.transform(transform, sign * r, power) - mean) / variance**0.5
        return (
            np.exp(
                reference.log_density(reference.errors_of(model), z, values)
                + reference.log_slope(transform, sign * r, power)
            )
            / variance**0.5
        )

    parts = list(zip(draws, variances, means))
    masses = [integral(lambda r, part=part: density(r, *part), -np.inf, np.inf) for part in parts]

    def mixed(r):
        return np.mean([density(r, *part) / mass for part, mass in zip(parts, masses)])

    def quantile(p):
        return optimize.brentq(lambda q: integral(mixed, -np.inf, q) - p, -200, 200, xtol=1e-10)

    array = np.array([[*values.values(), 0.0, variance, mean] for values, variance, mean in parts]).T[None]
    actual = Predictive.of(CpuBackend(), parse(model), array.copy()).measures([0.025], side, np.array([-1.3]))
    found_var, found_es = actual.VaR[0, 0], actual.ES[0, 0]
    expected, far = quantile(0.025), quantile(0.025e-3) if transform else -np.inf
    assert found_var == pytest.approx(expected, rel=1e-6)
    assert found_es == pytest.approx(
        integral(lambda r: r * mixed(r), far, expected) / integral(mixed, far, expected), rel=1e-5
    )
    assert np.exp(actual.log_score[0]) == pytest.approx(mixed(-1.3), rel=1e-6)
    assert actual.pit[0] == pytest.approx(integral(mixed, -np.inf, -1.3), rel=1e-6)
    if transform:
        low, high = quantile(1e-4), quantile(1 - 1e-4)
        first, second = (
            integral(lambda r, k=k: r**k * mixed(r), low, high) + 1e-4 * (low**k + high**k) for k in (1, 2)
        )
        assert actual.volatility[0] == pytest.approx(np.sqrt(second - first**2), rel=1e-3)


def test_a_fits_forecast_mixes_its_draws():
    fit = gg.fit(RETURNS[:200], "garch+t", draws=25)
    draws = pd.DataFrame({name: values.ravel() for name, values in fit.draws.items()})
    sigma = np.sqrt([reference.run(RETURNS[:200], "garch+t", values)[1][-1] for values in draws.to_dict("records")])
    distributions = stats.t(draws["nu"], scale=sigma * np.sqrt(1 - 2 / draws["nu"]))
    row = fit.forecast(levels=0.01).iloc[0]
    assert distributions.cdf(row["VaR"]).mean() == pytest.approx(0.01, rel=1e-6) and row["volatility"] == pytest.approx(
        np.median(sigma)
    )
    assert (
        (distributions.ppf(0.01) >= row["VaR_low"] - 1e-9) & (distributions.ppf(0.01) <= row["VaR_high"] + 1e-9)
    ).mean() >= 0.95
    mean = draws.mean()
    distribution = stats.t(
        mean["nu"], scale=np.sqrt(reference.run(RETURNS[:200], "garch+t", mean.to_dict())[1][-1] * (1 - 2 / mean["nu"]))
    )
    row = fit.forecast(levels=0.01, method="plugin").iloc[0]
    assert (row["VaR"], row["ES"]) == pytest.approx(
        (distribution.ppf(0.01), distribution.expect(ub=distribution.ppf(0.01), conditional=True)), rel=1e-6
    )


def test_plugin_warns_near_two_degrees_of_freedom():
    fit = gg.fit(np.random.default_rng(0).standard_t(1.5, 400), "garch+t")
    with pytest.warns(UserWarning, match="nu below 2.1"):
        fit.forecast(method="plugin")


def test_decimal_returns_give_a_hundredth_of_the_var(sp500):
    percent, decimal = (
        gg.backtest(sp500[-600:] / scale, "garch+t", windows=8, seed=scale).forecasts for scale in (1, 100)
    )
    row = gg.fit(sp500[-600:-8], "garch+t").forecast(levels=0.01).iloc[0]
    error = (
        (row["VaR_high"] - row["VaR_low"]) / 4 / abs(row["VaR"]) * np.sqrt(2 / 500)
    )  # at least 500 effective draws in each
    np.testing.assert_allclose(100 * decimal["VaR"], percent["VaR"], rtol=4 * error)


def test_many_days_match_the_closed_form_variance():
    best = gg.maximize(RETURNS, "garch")
    (omega, alpha, beta), table = best.params, best.forecast(levels=0.05, horizon=20, paths=400_000)
    long_run = omega / (1 - alpha - beta)
    expected = np.cumsum(long_run + (alpha + beta) ** np.arange(20) * (table["volatility"][0] ** 2 - long_run))
    # Four standard errors at a kurtosis of 5, and 0.3% for the clipped tails.
    np.testing.assert_allclose(table["volatility"] ** 2, expected, rtol=4 * np.sqrt(4 / 400_000) + 0.003)
    np.testing.assert_allclose(table["volatility_day"] ** 2, np.diff(expected, prepend=0), rtol=4 / np.sqrt(400_000))


@pytest.mark.parametrize(
    "model",
    [
        "garch+t",
        "gjr+fst+const+returns:yj+lag:exp",
        "garch+ged+reg+returns:exp",
        "tarch+jsu+x+ma(2)+inmean",
        "gjr+t+regimes",
    ],
)
def test_one_simulated_day_matches_the_exact_quantile(model):
    spec, values = parse(model), parameters(model)
    values |= {"lambda_returns": -0.3, "omega": 0.6} if "returns:exp" in model else {}  # so that truncation matters
    data, theta = np.c_[RETURNS, *inputs(model, 600).values()], np.array(list(values.values()))[:, None]
    engine = Engine(CpuBackend(), Windows.whole(spec, data, 599), PriorSpec())
    draw = np.concatenate([theta[None], engine.reports(np.array([0]), theta[None])], axis=1)
    exact = Predictive.of(engine.backend, spec, draw).measures([0.01, 0.3], "long").VaR[0]
    how, first = ForecastRequest(paths=200_000), np.array([0])
    outcomes = simulation.simulate_paths(engine, Origins.at_ends(engine), draw, first, how)[0].ravel()
    for level, quantile in zip((0.01, 0.3), exact):
        assert stats.binomtest(int((outcomes < quantile).sum()), 200_000, level).pvalue > 1e-3


def test_the_figures_of_paths_match_numpy(backend):
    totals, squares = np.random.default_rng(0).standard_t(4, (2, 30_000))
    values = backend.upload(np.array([totals, squares**2])[:, None, None])
    actual = simulation.measure_paths(backend, values, [0.05], np.array([0.01]), np.array([-1.0]))
    tail = np.sort(totals)[1:1500]
    expected = {
        "volatility": np.clip(totals, *np.quantile(totals, [1e-4, 1 - 1e-4])).std(),
        "volatility_day": np.sqrt(np.minimum(squares**2, np.sort(squares**2)[-6]).mean()),
        "pit": ((totals < -1).sum() + 0.5) / 30_001,
        "exploded": 0,
        "VaR": np.quantile(totals, 0.05),
        "ES": tail.mean(),
        "mean_loss": 1 - np.exp(tail / 100).mean(),
    }
    assert {name: values.item() for name, values in actual._asdict().items()} == pytest.approx(expected, rel=1e-9)


def test_exploded_paths_are_counted_as_the_worst(backend):
    outcomes = np.r_[np.linspace(-10, 10, 9960), np.full(40, np.nan)]
    actual = simulation.measure_paths(
        backend, backend.upload(outcomes[None, None, None]), (0.01, 0.05), np.zeros(1), np.zeros(1)
    )
    strict, loose = actual.VaR.ravel()
    assert np.isnan(strict) and actual.exploded.ravel() == pytest.approx(0.004)
    assert loose == pytest.approx(outcomes[460], abs=0.01)


@pytest.mark.parametrize("side", ["long", "short"])
@pytest.mark.parametrize("model", ["garch+t", "garch+ged+reg+returns:exp", "gjr+t+regimes"])
def test_the_interval_is_of_each_draws_own_var(model, side):
    spec, backend = parse(model), CpuBackend()
    theta = np.array(list(parameters(model).values()))[:, None] * np.random.default_rng(0).uniform(0.6, 1, (1, 1, 60))
    engine = Engine(backend, Windows.whole(spec, np.c_[RETURNS, *inputs(model, 600).values()], 599), PriorSpec())
    draws, levels = np.concatenate([theta, engine.reports(np.array([0]), theta)], axis=1), [0.001, 0.3]
    whole, each = (Predictive.of(backend, spec, np.ascontiguousarray(layout)) for layout in (draws, draws.T))
    each_var = np.sort(each.measures(levels, side).VaR, axis=0)
    first = (each_var[54:] - each_var[:6]).argmin(axis=0)
    actual = whole.interval(levels, side, whole.measures(levels, side), 0.9)[:, 0]
    np.testing.assert_allclose(actual, [each_var[first, [0, 1]], each_var[first + 54, [0, 1]]], rtol=1e-6)


def test_money(fit):
    best = gg.maximize(RETURNS, "garch", units="percent")
    long, short = (best.forecast(levels=0.01, position=1e6, side=side).iloc[0] for side in ("long", "short"))
    distribution = stats.norm(scale=long["volatility"] / 100)
    assert long["VaR_money"] == pytest.approx(1e6 * (1 - np.exp(distribution.ppf(0.01))))
    assert long["ES_money"] == pytest.approx(
        1e6 * distribution.expect(lambda r: 1 - np.exp(r), ub=distribution.ppf(0.01), conditional=True), rel=1e-5
    )
    assert short["VaR_money"] == pytest.approx(1e6 * np.expm1(distribution.ppf(0.99)))
    assert short["ES_money"] == pytest.approx(
        1e6 * distribution.expect(np.expm1, lb=distribution.ppf(0.99), ub=distribution.ppf(1 - 1e-5), conditional=True),
        rel=1e-5,
    )
    row = fit.forecast(levels=0.01, horizon=[10], position=50).iloc[0]
    assert row["VaR_money"] == pytest.approx(50 * (1 - np.exp(row["VaR"] / 100))) and row["ES_money"] > row["VaR_money"]


def test_money_needs_units_that_still_hold(sp500):
    assert gg.maximize(sp500[-300:], "garch").units == "percent"
    with pytest.raises(gg.InputError, match="units"):
        gg.maximize(sp500[-300:] / 100, "garch").forecast(position=1e6)


def test_future_inputs_are_asked_for_and_used():
    x = inputs("garch+x", 600)
    best = gg.maximize(RETURNS, "garch+x", fixed={"exog": 0.1}, **x)
    with pytest.raises(gg.InputError, match=r"next 4 returns.*future_x"):
        best.forecast(horizon=5)
    calm, wild = (best.forecast(levels=0.05, horizon=2, future_x=[value])["volatility"] for value in (0, 30))
    assert calm[0] == wild[0] and wild[1] ** 2 - calm[1] ** 2 == pytest.approx(3, rel=0.05)
    model = "garch+ged+reg+returns:exp"
    best = gg.maximize(RETURNS, model, fixed={"coef": 2, "lambda_returns": 0}, starts=1, **inputs(model, 600))
    with pytest.raises(gg.InputError, match="future_regressors"):
        best.forecast()
    assert best.forecast(future_regressors=1)["VaR"][0] - best.forecast(future_regressors=0)["VaR"][0] == pytest.approx(
        2
    )
