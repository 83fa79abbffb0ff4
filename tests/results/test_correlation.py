"""Dynamic correlation, against slow references and simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_garch as gg
from cases import cli

POSITIONS = {"s0": 3e6, "s1": -2e6, "s2": 1e6}
ML = {"model": "garch+t", "estimator": "ml", "units": "percent"}


def correlation_of(q):
    return q / np.sqrt(np.outer(np.diag(q), np.diag(q)))


def simulated(series, days, a=0.04, b=0.93, nu=8.0):
    """DCC over GARCH, without the package."""
    generator, level = np.random.default_rng(0), 0.5 + 0.5 * np.eye(series)
    q, variance, rows = level, np.ones(series), []
    for _ in range(days):
        z = np.linalg.cholesky(correlation_of(q)) @ generator.standard_normal(series)
        z *= np.sqrt((nu - 2) / generator.chisquare(nu))
        rows.append(np.sqrt(variance) * z)
        q, variance = (1 - a - b) * level + a * np.outer(z, z) + b * q, 0.05 + 0.1 * rows[-1] ** 2 + 0.85 * variance
    return pd.DataFrame(rows, pd.bdate_range("2010-01-01", periods=days)).add_prefix("s")


PANEL = simulated(3, 600)


@pytest.fixture(scope="module")
def joint():
    return gg.correlate(PANEL, **ML)


def slow(panel, margins, a, b, nu=None):
    """log L, and R on each day and the next."""
    fits = [gg.fit(returns, "garch+t", fixed=margins.loc[name].drop("status")) for name, returns in panel.items()]
    sigma = np.transpose([fit.volatility()["volatility"] for fit in fits])
    z = panel.to_numpy() / sigma
    q = level = np.cov(z.T)
    matrices = []
    for last in [np.zeros(z.shape[1]), *z]:
        q = (1 - a - b) * level + a * np.outer(last, last) + b * q
        matrices.append(correlation_of(q))
    distributions = (
        stats.multivariate_t(shape=matrice * (nu - 2) / nu, df=nu) if nu else stats.multivariate_normal(cov=matrice)
        for matrice in matrices
    )
    return sum(distribution.logpdf(day) for distribution, day in zip(distributions, z)) - np.log(sigma).sum(), np.array(
        matrices
    )


@pytest.mark.parametrize(("correlation", "errors"), [("dcc", "t"), ("dcc", "normal"), ("ccc", "t"), ("ccc", "normal")])
def test_the_likelihood_and_the_correlations_match_a_slow_reference(correlation, errors):
    actual = gg.correlate(PANEL, correlation=correlation, errors=errors, **ML)
    loglik, matrices = slow(PANEL, actual.margins, **actual.params)
    assert actual.loglik == pytest.approx(loglik, abs=1e-6) and (actual.params["a"] > 0) == (correlation == "dcc")
    np.testing.assert_allclose(actual.matrix(), matrices[-1], atol=1e-10)
    np.testing.assert_allclose(actual.history("s2", "s0"), matrices[:-1, 2, 0], atol=1e-10)


def test_the_margins_are_each_series_own_and_the_order_changes_nothing(joint):
    alone = gg.maximize(PANEL["s1"], "garch+t")
    np.testing.assert_allclose(joint.margins.loc["s1", alone.params.index].astype(float), alone.params, rtol=1e-4)
    assert joint.matrix("covariance").loc["s1", "s1"] == pytest.approx(alone.forecast()["volatility"][0] ** 2, rel=1e-4)
    turned = gg.correlate(PANEL[["s2", "s0", "s1"]], **ML)
    assert turned.params.equals(joint.params) and turned.matrix().equals(joint.matrix())


def test_a_posterior_recovers_the_parameters_that_were_simulated():
    actual = gg.correlate(simulated(4, 3000), "garch+t", units="percent")
    table = actual.summary()
    assert actual.status == "ok" and (abs(table["estimate"] - [0.04, 0.93, 8]) < 3.5 * table["sd"]).all()
    assert (table["sd"] < [0.01, 0.02, 1]).all()


def test_more_series_than_days_have_the_composite_likelihood_of_neighbours():
    panel = simulated(60, 50)
    actual = gg.correlate(panel, **ML)
    pairs = [panel[list(pair)] for pair in zip(actual.series, actual.series[1:])]
    assert actual.loglik == pytest.approx(
        sum(slow(pair, actual.margins, **actual.params)[0] for pair in pairs), abs=1e-5
    )
    assert actual.composite and "composite likelihood" in actual.warnings[0] and not actual.draws
    assert np.isfinite(actual.contributions(dict.fromkeys(panel, 1 / 60))).all().all()


def test_the_same_series_twice_is_refused():
    with pytest.raises(gg.InputError, match='"s0" and "twin" have the same returns'):
        gg.correlate(PANEL.assign(twin=PANEL["s0"]), **ML)


@pytest.mark.parametrize("option", ["weights", "positions"])
def test_a_portfolios_risk_matches_simulation(option):
    wild = gg.correlate(3 * PANEL, **ML)
    amounts, nu = np.array([0.9, -0.6, 0.3]), wild.params["nu"]
    distribution = stats.multivariate_t(shape=wild.matrix("covariance") * (nu - 2) / nu, df=nu, seed=0)
    gains = np.expm1(distribution.rvs(2_000_000) / 100) @ amounts
    outcomes = np.sort(100 * np.log1p(gains) if option == "weights" else gains)
    (actual,) = wild.forecast(**{option: dict(zip(wild.series, amounts))}, levels=0.025).itertuples()
    assert (actual.VaR, actual.ES) == pytest.approx((outcomes[50_000], outcomes[:50_000].mean()), rel=0.01)


def test_one_series_held_whole_keeps_its_own_distribution(joint):
    alone = gg.backtest(
        pd.concat([PANEL, PANEL[-1:].shift(freq="B")]),
        "dcc:garch+t",
        weights={"s1": 1},
        windows=1,
        estimator="ml",
        units="percent",
    )
    nu, sigma = alone.parameters()["estimate"].iloc[-1], np.sqrt(joint.matrix("covariance").loc["s1", "s1"])
    (actual,) = joint.forecast({"s1": 1}, levels=0.01).itertuples()
    assert (actual.VaR, actual.diversification) == pytest.approx(
        (sigma * stats.t.ppf(0.01, nu) * np.sqrt(1 - 2 / nu), 0)
    )


def test_contributions_are_the_slopes_of_the_total_and_add_up_to_it(joint):
    def total(**changes):
        return joint.forecast(positions=POSITIONS | changes, levels=0.025).loc[0, ["VaR", "ES"]].to_numpy(float)

    actual = joint.contributions(positions=POSITIONS)
    slopes = [
        (total(**{name: 1.001 * position}) - total(**{name: 0.999 * position})) / 0.002
        for name, position in POSITIONS.items()
    ]
    np.testing.assert_allclose(actual[["VaR", "ES"]], slopes, rtol=1e-4)
    np.testing.assert_allclose(
        total(**{name: 2 * position for name, position in POSITIONS.items()}), 2 * total(), rtol=1e-6
    )
    weights = {"s0": 0.5, "s2": 0.5}
    (whole,), parts = joint.forecast(weights, levels=0.025).itertuples(), joint.contributions(weights)
    assert parts[["VaR", "ES", "share"]].sum().tolist() == pytest.approx([whole.VaR, whole.ES, 1])
    assert (
        parts.loc["s1", "VaR"] == 0 < whole.diversification == pytest.approx(1 - whole.VaR / parts["VaR_alone"].sum())
    )


def test_a_backtest_is_each_origins_own_forecast_and_sees_no_later_day():
    options = {"positions": POSITIONS, "estimator": "ml", "units": "percent", "levels": 0.05}
    actual, changed = (
        gg.backtest(panel, "dcc:garch+t", windows=6, window_size=400, refit_every=3, **options).forecasts
        for panel in (PANEL, PANEL.mul(np.where(np.arange(600) >= 598, 3, 1), axis=0))
    )
    assert actual["VaR"][:5].equals(changed["VaR"][:5]) and changed["VaR"][5] != actual["VaR"][5]
    window = PANEL[197:597]
    assert actual["VaR"][3] == pytest.approx(gg.forecast(window, "dcc:garch+t", **options)["VaR"][0], rel=1e-4)
    assert actual["VaR"][3] == pytest.approx(
        gg.correlate(window, **ML).forecast(positions=POSITIONS)["VaR"][1], rel=1e-4
    )
    assert ((actual["pit"] < 0.5) == (actual["realized"] < 0)).all() and actual["VaR"].nunique() == 6


def test_the_gpu_matches_the_cpu(device):
    actual, expected = (gg.correlate(PANEL[:100], backend=name, **ML) for name in ("cuda+thread", "cpu"))
    assert actual.loglik == pytest.approx(expected.loglik, abs=1e-4)
    np.testing.assert_allclose(*(fit.contributions(positions=POSITIONS) for fit in (actual, expected)), rtol=1e-3)


def test_it_is_saved_copied_and_reported(joint, tmp_path):
    PANEL.to_csv(tmp_path / "returns.csv")
    pairs = ",".join(f"{name}={amount}" for name, amount in POSITIONS.items())
    options = ["--estimator", "ml", "--units", "percent", "--positions", pairs, "--out", "joint.h5"]
    done = cli("correlate", "returns.csv", "garch+t", *options, cwd=tmp_path)
    assert done.returncode == 0 and "Contributions to the 99% VaR" in done.stdout, done.stderr
    loaded = pickle.loads(pickle.dumps(gg.load(tmp_path / "joint.h5")))
    np.testing.assert_allclose(loaded.contributions(), joint.contributions(positions=POSITIONS), rtol=1e-4)
    loaded.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert all(text in page for text in ("3,000,000", "Shares of the 99% VaR", "The next day&#39;s correlations"))
