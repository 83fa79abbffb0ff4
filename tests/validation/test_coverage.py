"""The tests of a backtest, against other implementations, worked examples and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import vartests
from arch import bootstrap, univariate
from scipy import optimize, stats

import gpu_garch as gg
from cases import NEEDS_ARCH_9
from gpu_garch.validation import ranking


def run_on(hits, level=0.05):
    return gg.coverage_tests(np.where(hits, -2.0, 0.0), np.full(len(hits), -1.0), level)


HITS = np.random.default_rng(0).random(500) < 0.07
HITS[100:104] = True


@NEEDS_ARCH_9
@pytest.mark.parametrize(
    "hits", [HITS, HITS[:30], np.zeros(250, bool), np.ones(250, bool), np.tile(HITS, 200)], ids=len
)
def test_coverage_tests_match_arch(hits):
    actual, data = run_on(hits), (np.where(hits, -2.0, 0.0), np.ones(len(hits)))  # arch's VaR is a positive loss
    peers = {
        "kupiec": univariate.kupiec_pof(*data, p=0.05),
        "independence": univariate.christoffersen_independence(*data),
        "conditional": univariate.christoffersen_conditional_coverage(*data, p=0.05),
    }
    for name, peer in peers.items():
        assert (actual[name], actual[f"{name}_p"]) == pytest.approx((peer.stat, peer.pval), abs=1e-8)
    assert actual["traffic_light"] == univariate.traffic_light(*data, p=0.05, window=len(hits)).zone


def test_var_given_as_a_positive_loss_is_warned_of():
    with pytest.warns(UserWarning, match="negative for a loss"):
        gg.coverage_tests([0.1, -0.2], [1.0, 1.0], 0.05)


def test_kupiec_and_duration_match_vartests():
    actual = run_on(HITS)
    assert actual["kupiec"] == pytest.approx(vartests.kupiec_test(HITS.astype(int), risk_conf_level=0.95)["statistic"])
    assert actual["duration"] == pytest.approx(vartests.duration_test(HITS.astype(int))["statistic"], abs=1e-4)


def test_independence_is_the_g_test_of_the_transitions():
    actual, table = run_on(HITS), pd.crosstab(HITS[:-1], HITS[1:])
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert (actual["independence"], actual["independence_p"]) == pytest.approx((expected.statistic, expected.pvalue))
    assert actual["conditional_p"] == pytest.approx(stats.chi2.sf(actual["kupiec"] + actual["independence"], 2))


def test_dynamic_quantile_matches_a_regression():
    value_at_risk = -1 - np.random.default_rng(1).random(500) / 2
    actual, hit = gg.coverage_tests(np.where(HITS, -2.0, 0.0), value_at_risk, 0.05), pd.Series(HITS - 0.05)
    design = sm.add_constant(pd.concat([hit.shift(lag) for lag in range(1, 5)] + [pd.Series(value_at_risk)], axis=1))[
        4:
    ]
    expected = (sm.OLS(hit[4:], design.to_numpy()).fit().fittedvalues ** 2).sum() / (0.05 * 0.95)
    assert (actual["dq"], actual["dq_p"]) == pytest.approx((expected, stats.chi2.sf(expected, 6)))


@pytest.mark.parametrize(("breaches", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")])
def test_the_traffic_light_is_basels(breaches, zone):
    assert run_on(np.arange(250) < breaches, 0.01)["traffic_light"] == zone


def test_the_exact_kupiec_p_value_of_a_worked_example():
    """Of 250 days at 1%, no breach and seven or more are each at least as extreme as none."""
    assert run_on(np.zeros(250, bool), 0.01)["kupiec_p_exact"] == pytest.approx(
        0.99**250 + stats.binom.sf(6, 250, 0.01)
    )


def test_es_statistics_of_a_worked_example():
    realized, pit = np.r_[-3.0, -1.5, np.zeros(18)], np.r_[0.02, 0.08, np.full(18, 0.5)]
    actual = gg.coverage_tests(realized, -1.0, 0.1, expected_shortfall=-2.0, pit=pit)
    assert actual["acerbi_szekely"] == pytest.approx(1 - (1.5 + 0.75) / 2)
    assert actual["du_escanciano"] == pytest.approx(0, abs=1e-12)  # (0.8 + 0.2) / 20 is half the level
    centred = np.r_[0.75, 0.15, np.full(18, -0.05)]
    correlations = [np.mean(centred[lag:] * centred[:-lag]) / np.mean(centred**2) for lag in range(1, 6)]
    assert actual["du_escanciano_conditional"] == pytest.approx(20 * np.sum(np.square(correlations)))


@pytest.mark.parametrize(
    "hits", [np.zeros(250, bool), np.ones(250, bool), np.arange(100_000) % 19 == 0], ids=["none", "all", "long"]
)
def test_extreme_series_give_finite_statistics(hits):
    names = [name + suffix for name in ("kupiec", "independence", "conditional") for suffix in ("", "_p")]
    actual = run_on(hits)
    assert np.isfinite(actual[names].astype(float)).all() and actual["verdict"] != "pass"


def test_a_test_that_cannot_be_computed_says_why():
    actual = run_on(np.arange(30) == 5, 0.01)
    assert np.isnan(actual["duration_p"]) and "duration needs two breaches" in actual["untested"]
    assert actual["verdict"] == "too few days"
    assert gg.coverage_tests([0.1, 0.2], [np.nan, np.nan], 0.05)["verdict"] == "untested"


def test_days_with_no_forecast_break_the_pairs():
    actual = gg.coverage_tests([-2, 0, -2, -2, 0, 0, 0], [-1, np.nan, -1, -1, -1, -1, -1], 0.05)
    assert (actual["forecasts"], actual["breaches"], actual["no_forecast"]) == (6, 3, 1)
    assert actual["independence"] == pytest.approx(2 * (2 * np.log(0.5) - np.log(0.25) - 3 * np.log(0.75)))


def test_series_are_matched_by_date():
    realized = pd.Series(np.where(HITS, -2.0, 0.0), pd.bdate_range("2020-01-01", periods=500))
    value_at_risk = pd.Series(np.linspace(-3, -1, 500), realized.index)
    assert gg.coverage_tests(realized[::-1], value_at_risk, 0.05).equals(
        gg.coverage_tests(realized, value_at_risk, 0.05)
    )


P_VALUES = ["kupiec_p_exact", "independence_p_mc", "conditional_p_mc", "dq_p_mc", "duration_p_mc"]
P_VALUES += ["du_escanciano_p_mc", "du_escanciano_conditional_p_mc", "acerbi_szekely_p_mc"]


def rejections(true_scale, runs):
    distribution, generator = stats.t(6), np.random.default_rng(5)
    quantile = distribution.ppf(0.05)
    forecasts = {
        "expected_shortfall": distribution.expect(ub=quantile, conditional=True),
        "value_at_risk": quantile,
        "level": 0.05,
    }
    samples = (true_scale * distribution.rvs(len(true_scale), random_state=generator) for _ in range(runs))
    return sum(
        (gg.coverage_tests(sample, pit=distribution.cdf(sample), **forecasts)[P_VALUES] < 0.05).astype(int)
        for sample in samples
    )


def test_right_forecasts_are_rejected_about_one_time_in_twenty():
    # Discrete statistics make an exact test a little cautious, and a null of 999 samples has an error of its own.
    counts = rejections(np.ones(400), 400)
    assert counts.between(stats.binom.ppf(1e-3, 400, 0.035), stats.binom.ppf(1 - 1e-3, 400, 0.06)).all(), counts


def test_wrong_forecasts_are_rejected_far_more_often():
    assert (rejections(np.where(np.arange(400) % 200 < 30, 6.0, 0.9), 30) > 15).all()


def test_losses_are_least_at_the_true_var_and_es():
    returns = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    best = optimize.minimize(
        lambda risk: ranking.joint_loss(returns, *risk, 0.05).mean(), [-1, -3], method="Nelder-Mead"
    ).x
    assert best == pytest.approx([stats.norm.ppf(0.05), -stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05], abs=2e-3)
    assert optimize.minimize_scalar(lambda q: ranking.quantile_loss(returns, q, 0.05).mean()).x == pytest.approx(
        stats.norm.ppf(0.05), abs=1e-3
    )


def test_diebold_mariano_matches_statsmodels():
    differences = np.convolve(np.random.default_rng(0).normal(0.1, size=300), [1, 0.5], "valid")
    expected = sm.OLS(differences, np.ones(299)).fit(cov_type="HAC", cov_kwds={"maxlags": 5, "use_correction": False})
    assert ranking.diebold_mariano(differences) == pytest.approx((expected.tvalues[0], expected.pvalues[0]))


def test_the_confidence_set_drops_a_worse_model_and_copes_with_twins():
    losses = np.random.default_rng(0).normal(size=(500, 3)) + np.array([1, 0, 0.01])
    p = ranking.confidence_set(losses[:, [0, 1, 2, 1]])
    assert p[0] < 0.01 < min(p[1:]) and p[1] == p[3]


def test_the_confidence_set_is_archs_on_the_same_resamples(monkeypatch):
    losses = np.random.default_rng(1).normal(size=(300, 4)) + np.array([0.15, 0, 0.05, 0.25])
    ours = ranking.confidence_set(losses)
    peer = bootstrap.MCS(losses, size=0.1, reps=1000, block_size=17, seed=0)
    peer.compute()
    expected = peer.pvalues["Pvalue"].sort_index()
    np.testing.assert_allclose(ours, expected, atol=4 * np.sqrt(0.5 / 1000))
    draws = bootstrap.StationaryBootstrap(17, np.arange(300), seed=0)
    counts = np.array([np.bincount(draws.update_indices(), minlength=300) for _ in range(1000)])
    monkeypatch.setattr(ranking, "_resamples", lambda *_: counts)
    np.testing.assert_allclose(ranking.confidence_set(losses), expected)
