"""Maximum likelihood, model comparison, and what a fit says about its series."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import optimize, special, stats

import gpu_garch as gg
import reference
from cases import garch_returns, parameters

RETURNS = garch_returns(1500)


@pytest.fixture(scope="module")
def fit():
    return gg.fit(RETURNS, "garch+t")


@pytest.mark.parametrize("method", ["newton", "bhhh"])
def test_the_maximum_and_its_errors_match_arch(method):
    best = gg.maximize(RETURNS, "garch+t", method=method)
    options = {"disp": "off", "backcast": np.mean(RETURNS**2), "tol": 1e-13}
    classic, robust = (
        arch_model(RETURNS, mean="Zero", dist="t").fit(cov_type=kind, **options) for kind in ("classic", "robust")
    )
    assert best.status == "ok" and not best.on_bound
    assert (best.loglik, best.aic, best.bic) == pytest.approx(
        (classic.loglikelihood, classic.aic, classic.bic), abs=1e-6
    )
    np.testing.assert_allclose(best.params, classic.params, rtol=1e-4)
    np.testing.assert_allclose(
        best.standard_errors[["hessian", "robust"]], np.c_[classic.std_err, robust.std_err], rtol=1e-2
    )
    scores = optimize.approx_fprime(
        best.params.to_numpy(), lambda theta: reference.run(RETURNS, "garch+t", dict(zip(best.params.index, theta)))[0]
    )
    np.testing.assert_allclose(
        best.standard_errors["opg"], np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))), rtol=1e-4
    )


def test_a_maximum_on_the_boundary_is_reached_and_named(sp500):
    best, held = gg.maximize(sp500, "gjr+t"), gg.maximize(sp500, "gjr+t", fixed={"alpha": 0})
    assert best.status == "ok" and best.on_bound == ["alpha"] and "on a bound" in repr(best)
    assert best.loglik == pytest.approx(held.loglik, abs=1e-8)
    np.testing.assert_allclose(best.standard_errors, held.standard_errors, rtol=1e-3)


def test_the_stationarity_bound_binds_until_it_is_lifted():
    returns = RETURNS[:600] * np.exp(np.arange(600) / 100)
    bound, free = (gg.maximize(returns, "garch", stationary=stationary) for stationary in (True, False))
    assert bound.on_bound == ["alpha + beta < 1"] and bound.status == free.status == "ok"
    assert free.params["alpha"] + free.params["beta"] > 1 and free.loglik > bound.loglik


def test_the_higher_of_two_modes_is_found():
    returns = RETURNS[:300]
    first, best = (gg.maximize(returns, "garch+t", starts=count) for count in (1, 3))
    assert (
        best.loglik == pytest.approx(gg.maximize(returns, "garch+t", starts=100).loglik)
        and best.loglik > first.loglik + 0.4
    )
    assert best.params["beta"] == 0


def test_a_search_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr("gpu_garch.inference.mle.MAX_STEPS", 1)
    assert gg.maximize(RETURNS, "garch+t").status == "not converged"


def test_a_likelihood_backtest_forecasts_from_each_windows_maximum():
    table = gg.backtest(RETURNS[:505], "garch+t", windows=5, estimator="ml", levels=0.01).forecasts
    expected = [gg.maximize(RETURNS[k : 500 + k], "garch+t").forecast(levels=0.01)["VaR"][0] for k in range(5)]
    np.testing.assert_allclose(table["VaR"], expected, rtol=1e-5)


def test_the_lm_test_has_its_size_and_some_power():
    model, truth = "garch+returns:tukey", parameters("garch")
    null = [gg.lm_test(gg.simulate("garch", truth, 1500, seed=seed), model)["p"] for seed in range(300)]
    assert stats.binomtest(int(np.sum(np.array(null) < 0.05)), 300, 0.05).pvalue > 1e-3
    returns = gg.simulate(model, truth | {"lambda_returns": 0.85}, 1500)
    lm, lr = gg.lm_test(returns, model), gg.lr_test(gg.maximize(returns, "garch"), gg.maximize(returns, model))
    assert lm["p"] < 1e-4 and lr["p"] == pytest.approx(stats.chi2.sf(lr["statistic"], 1)) and lr["p"] < 1e-4


def test_the_lm_test_of_box_cox_is_that_of_tukey():
    """With a constant the two are one model, in other parameters."""
    actual, expected = (gg.lm_test(RETURNS, f"garch+ar(1)+returns:{name}")["statistic"] for name in ("boxcox", "tukey"))
    assert actual == pytest.approx(expected, rel=1e-3)


def test_models_that_are_not_nested_are_refused():
    plain, student, other = (
        gg.maximize(RETURNS, "gjr"),
        gg.maximize(RETURNS, "garch+t"),
        gg.maximize(RETURNS[1:], "gjr+t"),
    )
    with pytest.raises(gg.InputError, match="not nested"):
        gg.lr_test(plain, student)
    with pytest.raises(gg.InputError, match="different data"):
        gg.lr_test(plain, other)


def test_criteria_match_their_definitions():
    returns = RETURNS[:300]
    table, fitted = gg.compare(returns, "garch+{normal,t}{,+variance:tukey}", rank_by="bic"), gg.fit(returns, "garch+t")
    assert table["bic"].is_monotonic_increasing and isinstance(table, pd.DataFrame)
    row, flat = table.loc["garch+t"], pd.DataFrame({name: values.ravel() for name, values in fitted.draws.items()})
    some = flat.iloc[np.arange(512) * len(flat) // 512].to_dict("records")
    terms = np.array([reference.run(returns, "garch+t", draw)[0] for draw in some])
    assert row["waic"] == pytest.approx(
        -2 * (special.logsumexp(terms, axis=0) - np.log(512) - terms.var(axis=0, ddof=1)).sum()
    )
    mean = gg.log_likelihood(returns, "garch+t", flat).mean()
    assert row["dic"] == pytest.approx(-4 * mean + 2 * reference.log_likelihood(returns, "garch+t", flat.mean()))
    assert (row["aic"], row["bic"]) == pytest.approx(
        (8 - 2 * gg.maximize(returns, "garch+t").loglik, 4 * np.log(300) - 2 * row["loglik"])
    )
    wide = table.loc["garch+t+variance:tukey"]
    assert wide["lr"] == pytest.approx(2 * (wide["loglik"] - row["loglik"])) and wide["lr_p"] == pytest.approx(
        stats.chi2.sf(wide["lr"], 1)
    )


def test_one_models_failure_keeps_the_others():
    table = gg.compare(RETURNS[:400], ["garch", "gjr"], fixed={"gamma": 2.5})
    assert table.loc["garch+normal", "status"] == "ok" and "no room" in table.loc["gjr+normal", "status"]


def test_the_summary_says_which_intervals_exclude_no_effect(sp500):
    summary = gg.fit(sp500, "gjr+t+variance:tukey").summary()
    assert summary.loc["gamma", ["excludes_90", "excludes_95", "excludes_99"]].all() and pd.isna(
        summary.loc["beta", "excludes_95"]
    )
    assert not gg.fit(RETURNS, "gjr+t").summary().loc["gamma", "excludes_99"]


def test_volatility_and_residuals_match_the_reference(fit):
    model = "gjr(2,2)+normal+ar(2)+returns:boxcox"
    best = gg.maximize(RETURNS, model, starts=1)
    _, variances, shocks, *_ = reference.run(RETURNS, model, best.params.to_dict())
    np.testing.assert_allclose(best.volatility()["volatility"], np.sqrt(variances[:-1]), rtol=1e-9)
    np.testing.assert_allclose(best.residuals(), shocks / np.sqrt(variances[:-1]), atol=1e-9)
    band, truth = (
        fit.volatility(probability=0.99),
        np.sqrt(reference.run(RETURNS, "garch+t", {"omega": 0.05, "alpha": 0.1, "beta": 0.85, "nu": 7})[1][:-1]),
    )
    assert ((band["low"] < truth) & (truth < band["high"])).mean() > 0.9


def test_persistence_follows_from_the_draws(fit):
    phi = (fit.draws["alpha"] + fit.draws["beta"]).ravel()
    expected = [
        np.median(values) for values in (phi, np.log(0.5) / np.log(phi), fit.draws["omega"].ravel() / (1 - phi))
    ]
    np.testing.assert_allclose(fit.persistence()["median"], expected, rtol=1e-3)
    transformed = gg.maximize(RETURNS, "garch+t+variance:yj")
    with pytest.raises(gg.InputError, match="nominal"):
        transformed.persistence()
    assert transformed.persistence(nominal=True)["nominal"].all()


def test_residual_checks_find_what_a_model_missed(fit):
    independence = ["ljung_box_squares", "arch_lm", "bds"]
    constant = gg.maximize(RETURNS, "garch", fixed={"alpha": 0, "beta": 0}).residual_checks()
    assert (constant.loc[independence, "p"] < 1e-3).all() and (
        fit.residual_checks().loc[independence, "p"] > 1e-3
    ).all()
    assert constant.loc["jarque_bera", "statistic"] == pytest.approx(stats.jarque_bera(RETURNS).statistic)


def test_the_lagrange_multiplier_tests_match_least_squares(sp500):
    """On these residuals, statsmodels 0.14's Breusch-Godfrey statistic is 5% too small."""
    fit = gg.fit(sp500, "garch+t")
    checks, z = fit.residual_checks(), fit.residuals()
    for name, values in (("arch_lm", z**2), ("breusch_godfrey", z - z.mean())):
        table = pd.concat([values.shift(lag) for lag in range(11)], axis=1).assign(constant=1.0)
        y, *columns = (table.dropna() if name == "arch_lm" else table.fillna(0)).to_numpy().T
        statistic = len(y) - np.linalg.lstsq(np.transpose(columns), y)[1].item() / y.var()
        assert tuple(checks.loc[name]) == pytest.approx((statistic, stats.chi2.sf(statistic, 10)), rel=1e-9)


def test_describe_matches_scipy():
    row = gg.describe(RETURNS).iloc[0]
    expected = (1500, stats.tstd(RETURNS), stats.skew(RETURNS), stats.kurtosis(RETURNS, fisher=False))
    assert tuple(row[["n", "sd", "skewness", "kurtosis"]]) == pytest.approx(expected)


def test_realized_volatility_has_no_overnight_return():
    times = pd.to_datetime(
        [
            "2020-01-02 09:30",
            "2020-01-02 09:34",
            "2020-01-02 09:40",
            "2020-01-02 09:47",
            "2020-01-03 09:30",
            "2020-01-03 09:40",
        ]
    )
    prices = pd.Series(np.exp(np.array([0, 9, 3, 7, 50, 52]) / 100), times)
    assert list(gg.realized_volatility(prices)) == pytest.approx([5, 2])
    assert gg.realized_volatility(prices, interval="1min").iloc[0] == pytest.approx(np.sqrt(81 + 36 + 16))


def test_range_volatility_estimates_a_brownian_motions():
    paths = np.random.default_rng(0).normal(0, 0.02 / 100, (500, 10_000)).cumsum(axis=1)
    squares = gg.range_volatility(np.exp(paths.max(axis=1)), np.exp(paths.min(axis=1))) ** 2
    assert abs(squares.mean() - 4) < 4 * squares.sem()


def test_the_models_to_compare_may_be_an_iterator():
    returns, models = gg.read_returns("example:sp500")[-500:], ["garch+normal", "garch+t"]
    assert sorted(gg.compare(returns, iter(models), draws=20).index) == models
