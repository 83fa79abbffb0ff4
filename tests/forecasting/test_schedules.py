"""Backtests that refit now and then, that look many days ahead, and that name their targets."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_garch as gg
import reference
from cases import garch_returns

DAYS = pd.bdate_range("2015-01-01", periods=700)
RETURNS = pd.Series(garch_returns(700), DAYS, name="a")
FORECAST = ["origin", "volatility", "VaR", "ES", "ess", "rhat", "status"]


def test_draws_are_filtered_through_the_days_between_fits():
    run = gg.backtest(
        RETURNS, ["garch+t", "ewma"], windows=12, window_size=60, refit_every=5, draws=256, keep_draws=1024
    )
    table, draws = run.forecasts.query("model == 'garch+t' and level == 0.01").reset_index(), run.draws()
    assert list(table["fitted"]) == list(DAYS[687 + np.arange(12) // 5 * 5])
    assert (draws["beta"][5:10] == draws["beta"][5]).all() and (draws["beta"][5] != draws["beta"][4]).any()
    for window in (5, 9, 11):
        first, (omega, alpha, beta, nu) = 628 + window // 5 * 5, (draw[window] for draw in draws.values())
        variance = omega + (alpha + beta) * np.mean(RETURNS[first : first + 60] ** 2)
        for value in RETURNS[first : 688 + window]:
            variance = omega + alpha * value**2 + beta * variance
        distributions = stats.t(nu, scale=np.sqrt(variance * (1 - 2 / nu)))
        assert distributions.cdf(table["VaR"][window]).mean() == pytest.approx(0.01, rel=1e-6)
        assert distributions.cdf(table["realized"][window]).mean() == pytest.approx(table["pit"][window], rel=1e-6)
    daily = gg.backtest(RETURNS, "ewma", windows=12, window_size=60).forecasts
    assert list(run.forecasts["VaR"][24:]) == list(daily["VaR"])


@pytest.mark.parametrize("expanding", [False, True])
def test_a_maximum_between_fits_is_a_filtered_one(expanding):
    options = {"window_size": 450, "expanding": expanding, "estimator": "ml", "levels": 0.05}
    table = gg.backtest(RETURNS, "garch+t", windows=40, refit_every=33, **options).forecasts
    best = gg.maximize(RETURNS[210 + 33 * (not expanding) : 693], "garch+t")
    assert table["VaR"][39] == pytest.approx(best.filter(RETURNS[693:699]).forecast(levels=0.05)["VaR"][0], rel=1e-4)


def test_a_fit_that_fails_is_not_hidden_on_the_days_that_it_serves():
    returns = RETURNS[:200].mask((np.arange(200) >= 100) & (np.arange(200) < 141), 0.0)
    table = gg.backtest(
        returns, "garch+t", first=DAYS[130], window_size=40, refit_every=10, levels=0.05, draws=50
    ).forecasts
    assert list(table.index[table["status"] == "constant returns"]) == list(range(10, 20))
    assert table["VaR"].isna().sum() == 10


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("gjr(2,2)+normal+ar(2)+returns:boxcox", {"refit_every": 7, "draws": 50}),
        ("gjr(2,2)+normal+ar(2)+returns:boxcox", {"refit_every": 7, "estimator": "ml"}),
        ("garch+const", {"draws": 50}),
        ("garch+t", {"horizon": 5, "paths": 1000}),
        ("garch+t", {"refit_every": 7, "horizon": 5, "paths": 1000, "expanding": True}),
        ("garch+t", {"refit_every": 50, "horizon": 3, "paths": 1000, "method": "plugin"}),
    ],
)
def test_no_look_ahead(model, options):
    def forecasts(returns):
        run = gg.backtest(returns, [model, "ewma", "filtered-historical"], first=DAYS[660], window_size=420, **options)
        return run.forecasts[run.forecasts["origin"] <= DAYS[669]].reset_index(drop=True)[FORECAST]

    expected = forecasts(RETURNS)
    assert len(expected) >= 66 and expected["VaR"].notna().all()
    for other in (RETURNS.mask(DAYS[669] < DAYS, -3 * RETURNS), RETURNS[: 670 + options.get("horizon", 1)]):
        pd.testing.assert_frame_equal(forecasts(other), expected, check_exact=True)


@pytest.mark.parametrize("side", ["long", "short"])
def test_ten_days_agree_with_the_fits_own_forecast(side):
    run = gg.backtest(RETURNS, ["garch+t", "ewma"], windows=3, window_size=500, horizon=10, paths=200_000, side=side)
    table = run.forecasts[4:6]
    assert list(table.iloc[0][["origin", "target", "horizon"]]) == [DAYS[689], DAYS[699], 10]
    assert table["realized"].iloc[0] == pytest.approx(RETURNS[690:].sum() * (1 if side == "long" else -1))
    expected = gg.fit(RETURNS[190:690], "garch+t").forecast(horizon=[10], paths=200_000, side=side)
    # Each of the two has an error of 0.5% from its paths, and as much from its draws.
    np.testing.assert_allclose(table[["volatility", "VaR", "ES"]], expected[["volatility", "VaR", "ES"]], rtol=0.04)
    ewma, daily = run.forecasts.iloc[-1], gg.forecast(RETURNS[190:690], "ewma").iloc[-1]
    assert ewma["VaR"] == pytest.approx(np.sqrt(10) * daily["VaR"])
    assert ewma["pit"] == pytest.approx(stats.norm.cdf(ewma["realized"] / ewma["volatility"]))


def test_paths_between_fits_start_from_each_days_own_variance():
    fixed = {"omega": 0.05, "alpha": 0.15, "beta": 0.8, "nu": 12.0}
    options = {"windows": 6, "refit_every": 4, "horizon": 2, "paths": 200_000, "levels": 0.05}
    table = gg.backtest(RETURNS, "garch+t", fixed=fixed, **options).forecasts
    tomorrow = reference.run(RETURNS, "garch+t", fixed)[1][693:699]
    np.testing.assert_allclose(table["volatility"] ** 2, 0.05 + 1.95 * tomorrow, rtol=4 * np.sqrt(3 / 200_000) + 0.004)
    assert (table["breach"] == (table["pit"] < 0.05)).all()


def test_first_and_last_name_the_targets():
    options = {"window_size": 200, "estimator": "ml"}
    run = gg.backtest(RETURNS, "garch+t", first="2016-03", last="2016-03", **options)
    assert run.forecasts.equals(gg.backtest(RETURNS[:"2016-03"], "garch+t", windows=23, **options).forecasts)
    assert run.parameters()["origin"].iloc[-1] == pd.Timestamp("2016-03-30")
    assert gg.backtest(RETURNS, "ewma", last="2016").forecasts.equals(gg.backtest(RETURNS[:"2016"], "ewma").forecasts)
    zoned = gg.backtest(RETURNS.tz_localize("Asia/Tokyo"), "ewma", first=DAYS[600].date(), horizon=5).forecasts
    assert zoned["target"][0].tz_localize(None) == DAYS[600]
    assert set(gg.backtest(RETURNS.to_numpy(), "ewma", first=600, last=601).forecasts["target"]) == {600, 601}


@pytest.mark.parametrize("more", [{"refit_every": 6}, {"refit_every": 6, "horizon": 3, "paths": 1000}])
def test_such_a_run_extends_and_is_the_same_however_it_is_cut(more, tmp_path):
    options = {"first": DAYS[620], "window_size": 200, **more}
    gg.backtest(RETURNS, "garch+t", last=DAYS[660], out=tmp_path / "run.h5", backend="cpu:1", **options)
    with pytest.raises(gg.InputError, match="already goes past last"):
        gg.backtest(RETURNS, "garch+t", last=DAYS[650], out=tmp_path / "run.h5", extend=True, **options)
    with pytest.raises(gg.InputError, match="refit_every was 6 and is now 7"):
        gg.backtest(RETURNS, "garch+t", out=tmp_path / "run.h5", extend=True, **options | {"refit_every": 7})
    extended = gg.backtest(RETURNS, "garch+t", out=tmp_path / "run.h5", extend=True, **options)
    assert extended.forecasts.equals(gg.backtest(RETURNS, "garch+t", backend="cpu:3", **options).forecasts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first": "2017", "windows": 10}, "in place of windows"),
        ({"last": "2017", "windows": "all"}, "in place of windows"),
        ({"first": "2017", "last": "2016"}, "no row between first and last"),
        ({"first": "2015-03", "window_size": 100}, "Start at 2015-05-21"),
        ({"first": 2017}, "a year as text"),
        ({"refit_every": 0}, "refit_every is 0"),
        ({"horizon": 251}, "horizon is 251"),
        ({"paths": 5000}, "needs a horizon"),
        ({"horizon": 2, "average": True}, "only at a horizon of 1"),
        ({"horizon": 2, "models": "garch+x", "x": RETURNS.abs()}, "a backtest must not see"),
    ],
)
def test_options_that_cannot_go_together_are_refused(options, message):
    with pytest.raises(gg.InputError, match=message):
        gg.backtest(RETURNS, **{"models": ["garch", "ewma"]} | options)
