"""The models that other packages have: their maxima, forecasts, persistence and checks."""

import arviz
import numpy as np
import pytest
import statsmodels.api as sm
from arch import univariate as arch
from scipy import optimize, stats

import gpu_garch as gg
import reference
from cases import EVERY_PART, NEEDS_ARCH_9, garch_returns, parameters, simulated
from gpu_garch.inference.diagnostics.stability import bridge_tail
from gpu_garch.model.names import parse
from peer_maxima import ON_THE_EXAMPLE

NEW_PARTS = EVERY_PART[EVERY_PART.index("tarch+jsu+x+ma(2)+inmean") :]


def held(model, days=400):
    """A maximum whose parameters are, but for omega, the usual ones of the tests."""
    returns, exogenous = simulated(model, days)
    fixed = {name: value for name, value in parameters(model).items() if name != "omega"}
    return gg.maximize(returns, model, fixed=fixed, starts=1, **exogenous), exogenous


@pytest.mark.parametrize(("model", "height"), ON_THE_EXAMPLE.items())
def test_each_reaches_the_known_maximum_and_its_fit_converges(sp500, model, height):
    best = gg.maximize(sp500, model, starts=3)
    assert best.status == gg.fit(sp500, model).status == "ok"
    assert height - 0.01 < best.loglik < height + 0.05


@pytest.mark.parametrize(
    ("model", "process", "tolerance"),
    [
        ("tarch", arch.GARCH(o=1, power=1.0), 0.01),
        ("aparch", arch.APARCH(o=1), 0.03),
        pytest.param("ngarch", getattr(arch, "NGARCH", object)(), 0.01, marks=NEEDS_ARCH_9),
        ("figarch", arch.FIGARCH(truncation=5000), 0.01),
    ],
)
def test_the_maxima_match_arch(sp500, model, process, tolerance):
    """arch's first day differs a little in aparch."""
    ours = gg.maximize(sp500, model, starts=3)
    start = ours.params.to_numpy() if model == "figarch" else None  # arch is slow on that one
    options = {"backcast": np.mean(sp500**2), "tol": 1e-8, "starting_values": start}
    theirs = arch.ZeroMean(sp500, volatility=process).fit(disp="off", **options)
    assert ours.loglik == pytest.approx(theirs.loglikelihood, abs=tolerance)


def test_the_premium_for_risk_matches_arch(sp500):
    model = arch.ARCHInMean(sp500, volatility=arch.GARCH(), form="vol")
    theirs, ours = model.fit(disp="off", backcast=sp500.var(), tol=1e-10), gg.maximize(sp500, "garch+inmean", starts=1)
    assert ours.loglik == pytest.approx(theirs.loglikelihood, abs=0.01)
    assert ours.params["premium"] == pytest.approx(theirs.params["kappa"], abs=1e-3)


@pytest.mark.parametrize("model", NEW_PARTS)
@pytest.mark.slow
def test_every_job_runs_on_every_new_part(model):
    returns, exogenous = simulated(model, 600)
    fit = gg.fit(returns[:-2], model, priors="weak", **{name: values[:-2] for name, values in exogenous.items()})
    future = {"future_x": 1.0} if "+x" in model else {}
    table = fit.forecast(levels=0.05, horizon=3, paths=4000, **future)
    assert fit.status == "ok" and table["VaR"].is_monotonic_decreasing and (table["ES"] < table["VaR"]).all()
    first = gg.backtest(returns, model, windows=2, levels=0.05, priors="weak", **exogenous).forecasts.iloc[0]
    assert first["VaR"] == pytest.approx(table["VaR"][0], abs=(table["VaR_high"][0] - table["VaR_low"][0]) / 20)
    assert np.isfinite(gg.converge(returns, model, chains=4, sweeps=16, **exogenous).summary()["mean"]).all()
    curve = fit.plot_news_impact().axes[0].lines[0].get_ydata()
    assert np.isfinite(curve).all() and np.ptp(curve) > 0


def test_news_reaches_a_realized_model_through_its_measurement():
    """Hansen, Huang and Shek's curve: z moves the next log variance by exog·(tau·z + tau_2·z²)."""
    best, _ = held("realized+normal")
    returns, volatility = best.plot_news_impact().axes[0].lines[0].get_data()
    z, (exog, tau, tau_2) = returns / best.volatility()["volatility"].iloc[-1], best.params[["exog", "tau", "tau_2"]]
    np.testing.assert_allclose(2 * np.log(volatility / volatility[20]), exog * (tau * z + tau_2 * z**2), atol=1e-9)


def test_the_forecast_of_two_regimes_is_their_mixture():
    best, _ = held("gjr+t+regimes")
    chances, variances = np.array(reference.run(best.returns, best.model, best.params.to_dict()).regimes[-1]).T
    distributions = stats.t(7, scale=np.sqrt(variances * 5 / 7))
    row = best.forecast(levels=0.01).iloc[0]
    assert row["VaR"] == pytest.approx(
        optimize.brentq(lambda q: chances @ distributions.cdf(q) - 0.01, -50, 0), rel=1e-6
    )
    assert row["volatility"] == pytest.approx(np.sqrt(chances @ variances))


def test_persistence_is_each_equations_own():
    z = stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000)
    expected = {
        "aparch+normal": 0.8 + 0.08 * np.mean((abs(z) - 0.4 * z) ** 1.4),
        "ngarch+normal": 0.8 + 0.08 * (1 + 0.7**2),
        "component+normal": 0.98,
        "gas+t": 0.93,
        "realized+normal": 0.6 + 1.05 * 0.3,
        "gjr+t+regimes": 0.8 + 0.08 + 0.06 / 2,
    }
    for model, phi in expected.items():
        actual = held(model)[0].persistence()["median"]
        assert (actual["persistence"], actual["half_life"]) == pytest.approx((phi, np.log(0.5) / np.log(phi)), rel=1e-4)
    assert actual["long_run_variance_high"] == pytest.approx(0.6 / (1 - 0.05 - 0.06 - 0.75))
    for model in ("igarch+t", "figarch+normal"):
        assert held(model)[0].persistence()["median"].to_dict() == {"persistence": 1}


def test_realized_is_ranked_by_its_returns_alone():
    returns, exogenous = simulated("realized+normal", 500)
    best, table = gg.maximize(returns, "realized", **exogenous), gg.compare(returns, ["realized", "garch"], **exogenous)
    run = reference.run(returns, best.model, best.params.to_dict(), exogenous["x"])
    row = table.loc["realized+normal"]
    assert (best.loglik, best.returns_loglik) == pytest.approx((run.terms.sum(), run.of_returns.sum()))
    assert (row["loglik"], row["parameters"]) == pytest.approx((best.returns_loglik, 3), abs=1e-3)
    assert abs(row[["dic", "waic"]] - row["aic"]).max() < 10 and "returns alone" in table.warnings[0]


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("gas+ged", "built on t errors"),
        ("aparch+x", "no term for x"),
        ("tarch+lag:exp", "not defined for tarch"),
        ("egarch+regimes", "regimes needs garch or gjr"),
        ("garch+regimes+inmean", "share one mean"),
        ("figarch(2,1)", "one lag of each kind"),
        ("csgarch+t", 'Did you mean "component"'),
    ],
)
def test_a_combination_that_is_not_offered_is_refused_with_its_reason(model, reason):
    with pytest.raises(gg.InputError, match=reason):
        parse(model)


def test_pointwise_log_l_matches_the_reference_and_serves_loo():
    returns = garch_returns(300)
    fit = gg.fit(returns, "garch+t")
    terms, draw = fit.pointwise_loglik(), {name: values[2, 40] for name, values in fit.draws.items()}
    np.testing.assert_allclose(terms[2, 40], reference.run(returns, "garch+t", draw).terms, atol=1e-9)
    loo = arviz.loo(arviz.from_dict(posterior=fit.draws, log_likelihood={"returns": terms}))
    assert -2 * loo.elpd_loo == pytest.approx(gg.compare(returns, "garch+t")["waic"].iloc[0], abs=1)


def test_sign_bias_is_engle_and_ngs_regression_and_finds_missing_asymmetry(sp500):
    best = gg.maximize(sp500, "garch+t")
    checks, z, last = best.residual_checks(), best.residuals().to_numpy(), sp500.to_numpy()[:-1]
    fitted = sm.OLS(z[1:] ** 2, sm.add_constant(np.c_[last < 0, last * (last < 0), last * (last >= 0)])).fit()
    np.testing.assert_allclose(checks["statistic"][-4:], [*fitted.tvalues[1:], 3 * fitted.fvalue])
    assert checks.loc["joint_bias", "p"] < 1e-4
    assert gg.maximize(garch_returns(3000), "garch+t").residual_checks().loc["joint_bias", "p"] > 1e-3


def test_the_stability_tests_null_matches_cramer_von_mises_and_simulation():
    for values in (stats.beta(1, 1.05).ppf((np.arange(20_000) + 0.5) / 20_000), np.linspace(0.01, 0.995, 20_000)):
        known = stats.cramervonmises(values, "uniform")
        assert bridge_tail(known.statistic, 1) == pytest.approx(known.pvalue, abs=1e-4)
    draws = np.random.default_rng(0).chisquare(5, (20_000, 500)) @ (np.pi * np.arange(1, 501)) ** -2.0
    assert stats.binomtest(int((draws > 1.47).sum()), 20_000, bridge_tail(1.47, 5)).pvalue > 1e-3


def test_the_stability_test_has_its_size_and_finds_a_break():
    tables = [gg.maximize(garch_returns(2000, seed), "garch+t", starts=1).stability() for seed in range(200)]
    rejected = sum(table.loc["joint", "p"] < 0.05 for table in tables)
    assert stats.binomtest(rejected, 200, 0.05).pvalue > 1e-3
    best = gg.maximize(np.r_[garch_returns(1500), 2 * garch_returns(1500, 1)], "garch+t")
    names, table = best.params.index, best.stability()
    scores = optimize.approx_fprime(
        best.params.to_numpy(), lambda theta: reference.run(best.returns, "garch+t", dict(zip(names, theta))).terms
    )
    sums = scores.cumsum(axis=0)
    joint = np.einsum("ti,ij,tj", sums, np.linalg.inv(scores.T @ scores), sums) / 3000
    each = (sums**2).sum(axis=0) / (scores**2).sum(axis=0) / 3000
    np.testing.assert_allclose(table["statistic"], [*each, joint], rtol=1e-2)
    assert gg.maximize(best.returns, "garch+t", fixed={"alpha": 0.1, "beta": 0.85}).stability()["p"]["omega"] < 1e-4
