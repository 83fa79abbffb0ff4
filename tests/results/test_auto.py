"""The model name `auto`, the prior `markets`, and paths that draw their own x."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_garch as gg
from cases import cli
from gpu_garch.model import auto
from gpu_garch.model.priors import LearntPrior, markets

WITH_X, WITHOUT_X = "tarch+hst+x+const", "tarch+hst+const"
FEW = {"windows": 8, "window_size": 300, "draws": 100}


@pytest.fixture(scope="module")
def bars():
    return gg.read_table("example:sp500")[-401:]


@pytest.fixture(scope="module")
def data(bars):
    x = gg.range_volatility(bars["High"], bars["Low"], bars["Open"], bars["Close"])
    return {"returns": (100 * np.log(bars["Close"]).diff().dropna()), "x": x, "units": "percent"}


@pytest.fixture
def path(bars, tmp_path):
    bars.to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


def test_it_is_the_model_and_prior_that_it_names(data, path):
    for actual, named in [
        (gg.fit(path), gg.fit(model=WITH_X, priors="markets", **data)),
        (gg.fit(data["returns"]), gg.fit(data["returns"], WITHOUT_X, priors="markets")),
    ]:
        assert (actual.model, actual.prior, named.auto) == (named.model, "markets", "")
        assert named.model in actual.auto and "markets" in actual.auto and "auto is" in repr(actual)
        np.testing.assert_allclose(actual.summary()["mean"], named.summary()["mean"], rtol=1e-6)


def test_its_prior_is_its_own_unless_a_preset_is_named(data):
    def value_at_risk(models, **options):
        table = gg.backtest(data["returns"], models, **FEW, **options).forecasts
        return table.groupby("model")["VaR"].sum()

    both = value_at_risk(["auto", WITHOUT_X])
    assert both[WITHOUT_X] == value_at_risk(WITHOUT_X)[WITHOUT_X] == value_at_risk("auto", priors="default")["auto"]
    assert both[WITHOUT_X] != both["auto"] == value_at_risk(WITHOUT_X, priors="markets")[WITHOUT_X]
    assert "prior" not in gg.forecast(data["returns"], estimator="ml").auto
    assert gg.fit(data["returns"], fixed={"nu": 8}).prior == "markets"


def test_each_series_of_a_panel_takes_its_own_range(bars, path, tmp_path):
    bars[["Close"]].to_csv(plain := tmp_path / "plain.csv")
    run = gg.backtest([path, plain], ["auto", "ewma"], average=True, out=tmp_path / "run.h5", **FEW)
    assert f"{WITH_X}, with" in run.auto and f"{WITHOUT_X}, from the returns alone, for" in run.auto
    assert "exog" in run.draws("auto", series="prices") and "exog" not in run.draws("auto", series="plain")
    table, tomorrow = gg.load(tmp_path / "run.h5").forecasts, gg.forecast([path, plain])
    for name, file in (("prices", path), ("plain", plain)):
        rows = table[(table["series"] == name) & (table["model"] == "auto")]
        np.testing.assert_array_equal(rows["VaR"], gg.backtest(file, **FEW).forecasts["VaR"])
        np.testing.assert_array_equal(tomorrow[tomorrow["series"] == name]["VaR"], gg.forecast(file)["VaR"])


def test_a_saved_run_extends_with_what_auto_stood_for_then(data, tmp_path, monkeypatch):
    options = {"first": "2018-12-01", "window_size": 300, "draws": 100}
    whole = gg.backtest(data["returns"], **options)
    gg.backtest(data["returns"][:-5], out=tmp_path / "run.h5", **options)
    later_release = replace(auto.read_auto(None, "bayes"), without_x="garch+t", learnt={})
    monkeypatch.setattr("gpu_garch.arguments.plan.read_auto", lambda *_: later_release)
    longer = gg.backtest(data["returns"], out=tmp_path / "run.h5", extend=True, **options)
    pd.testing.assert_frame_equal(longer.forecasts, whole.forecasts)
    assert longer.auto == whole.auto != gg.backtest(data["returns"], **options).auto


def test_the_command_line_needs_no_model_and_reads_the_range(bars, path, tmp_path):
    def value_at_risk(*words):
        done = cli("forecast", *words, "--format", "csv")
        assert done.returncode == 0, done.stderr
        return pd.read_csv(io.StringIO(done.stdout))["VaR"], done.stderr

    actual, notes = value_at_risk(path)
    assert WITH_X in notes and actual.tolist() == pytest.approx(gg.forecast(path)["VaR"].tolist())
    assert WITHOUT_X in value_at_risk(path, "--no-x-bars")[1]
    bars[:-3].to_csv(tmp_path / "old.csv")
    bars[-3:].to_csv(tmp_path / "new.csv")
    assert cli("fit", tmp_path / "old.csv", "--out", tmp_path / "fit.h5").returncode == 0
    expected = gg.load(tmp_path / "fit.h5").filter(path).forecast()["VaR"].tolist()
    assert value_at_risk(tmp_path / "fit.h5", tmp_path / "new.csv")[0].tolist() == pytest.approx(expected)


def test_what_it_cannot_do_is_refused(data, path):
    with pytest.raises(gg.InputError, match="auto takes one x"):
        gg.fit(data["returns"], x=np.ones((400, 2)))
    with pytest.raises(gg.InputError, match="name a model"):
        gg.simulate("auto", {}, 10)
    with pytest.raises(gg.InputError, match="no data were given"):
        gg.backtest(path, ["auto", "garch+x"])


def test_the_prior_does_not_depend_on_units(data):
    percent, decimal = (gg.forecast(data["returns"] / size, x=data["x"] * size)["VaR"] * size for size in (1, 100))
    np.testing.assert_allclose(decimal, percent, rtol=1e-4)


def test_the_preset_has_the_densities_that_scipy_gives(data):
    fixed = {"omega": 0.03, "alpha": 0.01, "gamma": 0.15, "beta": 0.88, "skew": 0, "mu": 0}
    _, low, scale, shape, _ = markets().rows[WITHOUT_X]["nu"]
    returns, grid = data["returns"][:40], 2 + np.geomspace(0.01, 1000, 4000)
    loglik = gg.log_likelihood(returns, WITHOUT_X, fixed | {"nu": grid})
    weights = np.exp(loglik - loglik.max()) * stats.fisk(shape, low, scale).pdf(grid) * (grid - 2)
    logs = np.log(gg.fit(returns, fixed=fixed, ess=10_000).draws["nu"] - 2)
    assert abs(logs.mean() - np.average(np.log(grid - 2), weights=weights)) < 4 * logs.std() / 100


def test_unusual_data_overrule_the_prior_with_a_warning(data):
    truth = {"omega": 0.3, "alpha": 0.35, "gamma": 0.0, "beta": 0.4, "nu": 7, "skew": 0.4, "mu": 0}
    returns = gg.simulate(WITHOUT_X, truth, 3000)
    fit = gg.fit(returns)
    table = fit.summary()
    assert (abs(table["mean"] - pd.Series(truth)) < 4 * table["sd"]).all()
    for result in (fit, gg.forecast(returns), gg.backtest(returns, windows=2)):
        (warning,) = [text for text in result.warnings if "conflicts with the prior" in text]
        assert "alpha is 0.3" in warning and "nu is" not in warning
    assert not gg.fit(**data).warnings
    assert "not learnt for" in gg.fit(data["returns"], priors=LearntPrior({})).warnings[0]


def test_a_drawn_x_that_is_the_size_of_the_return_acts_as_alpha_does(data):
    returns, shared = data["returns"], {"omega": 0.04, "gamma": 0.1, "beta": 0.8, "nu": 7, "skew": -0.1, "mu": 0}
    drawn = gg.forecast(returns, WITH_X, x=returns.abs(), fixed=shared | {"alpha": 0.02, "exog": 0.15}, horizon=[10])
    plain = gg.forecast(returns, WITHOUT_X, fixed=shared | {"alpha": 0.17}, horizon=[10])
    np.testing.assert_allclose(drawn["VaR"], plain["VaR"], rtol=1e-3)


def test_a_drawn_x_has_the_mean_and_spread_of_the_windows_ratios():
    omega, beta, exog, rng = 0.05, 0.45, 0.5, np.random.default_rng(0)
    errors, ratios = rng.standard_normal(20_000), rng.lognormal(-0.2, 0.6, 20_000)
    sigma = [1.0]
    for ratio in ratios:
        sigma.append(omega + (beta + exog * ratio) * sigma[-1])
    fixed = {"omega": omega, "alpha": 0, "gamma": 0, "beta": beta, "exog": exog, "nu": 500, "skew": 0, "mu": 0}
    fit = gg.fit(sigma[:-1] * errors, WITH_X, x=sigma[:-1] * ratios, fixed=fixed)
    second_day = np.sqrt(np.mean((omega + (beta + exog * ratios) * sigma[-1]) ** 2))
    assert fit.forecast(horizon=[2])["volatility_day"][0] == pytest.approx(second_day, rel=0.01)
    given = omega + beta * sigma[-1] + exog * 3
    assert fit.forecast(horizon=[2], future_x=3)["volatility_day"][0] == pytest.approx(given)
    persistence = fit.persistence().loc["persistence_with_x", "median"]
    assert persistence == pytest.approx(beta + exog * ratios.mean(), abs=0.01)


def test_a_drawn_x_keeps_a_part_that_does_not_follow_sigma():
    omega, beta, exog, rng = 0.02, 0.55, 0.5, np.random.default_rng(0)
    errors, noises, sigma, x = rng.standard_normal(20_000), rng.lognormal(-0.08, 0.4, 20_000), [1.0], []
    noises[-3:] = 4
    for error, noise in zip(errors, noises):
        x.append((0.3 + sigma[-1] * (0.3 + 0.4 * abs(error))) * noise)
        sigma.append(omega + beta * sigma[-1] + exog * x[-1])
    fixed = {"omega": omega, "alpha": 0, "gamma": 0, "beta": beta, "exog": exog, "nu": 500, "skew": 0, "mu": 0}
    table = gg.forecast(sigma[:-1] * errors, WITH_X, x=x, fixed=fixed, horizon=[1, 250], levels=0.01, paths=20_000)
    level = np.sqrt(np.mean(np.square(sigma)))
    assert sigma[-1] > 3 * level and table["volatility_day"].tolist() == pytest.approx([sigma[-1], level], rel=0.03)


@pytest.mark.parametrize("name", ["sp500", "nasdaq"])
def test_a_years_paths_settle_near_the_samples_volatility(name):
    table = gg.forecast(f"example:{name}", horizon=[250], levels=0.01, paths=10_000)
    assert table["volatility_day"][0] == pytest.approx(gg.read_returns(f"example:{name}").std(), rel=0.2)


def test_horizons_give_the_same_figures_in_any_blocks(data, monkeypatch):
    fit = gg.fit(data["returns"], x=data["x"])
    whole = fit.forecast(horizon=12, paths=2000)
    monkeypatch.setattr("gpu_garch.forecasting.simulation.BLOCK_BYTES", 4 * 48 * 2000)
    pd.testing.assert_frame_equal(pd.DataFrame(fit.forecast(horizon=12, paths=2000)), pd.DataFrame(whole))


@pytest.mark.parametrize("size", [1, 100])
def test_an_x_that_marks_days_is_not_simulated(data, size):
    returns, values = data["returns"], {"omega": 0.1, "alpha": 0, "gamma": 0, "beta": 0.5, "exog": 2 / size}
    options = {"x": size * (np.arange(len(returns)) % 20 == 0), "fixed": values | {"nu": 7, "skew": 0, "mu": 0}}
    with pytest.raises(gg.InputError, match=r"Pass future_x .* events \(--events\)"):
        gg.forecast(returns, WITH_X, horizon=3, **options)
    with pytest.raises(gg.InputError, match=r"no backtest at a horizon .* events \(--events\)"):
        gg.backtest(returns, WITH_X, horizon=3, **options)
    first, second, third = gg.forecast(returns, WITH_X, horizon=3, future_x=[size, 0], levels=0.01, **options)[
        "volatility_day"
    ]
    assert (second, third) == pytest.approx((2.1 + first / 2, 0.1 + second / 2))


def test_a_backtest_of_many_days_sees_no_later_x(data):
    wild = data["x"].copy()
    wild.iloc[-5:] *= 5
    options = FEW | {"horizon": 5, "paths": 1000, "levels": 0.05}
    calm, changed = (gg.backtest(data["returns"], x=x, **options).forecasts for x in (data["x"], wild))
    pd.testing.assert_frame_equal(calm, changed)
    assert calm["VaR"].notna().all()


def test_a_fit_names_the_users_own_priors(sp500):
    fit = gg.fit(sp500[-300:], priors={"beta": stats.beta(20, 2)})
    assert (
        fit.prior.startswith("beta ~ beta(a=20") and fit.prior.endswith("otherwise markets") and fit.prior in fit.auto
    )
