"""A user's own VaR, scores of volatility, and periods that overlap."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_garch as gg
import overlap
from cases import garch_returns
from gpu_garch.validation import ranking

DAYS = pd.bdate_range("2015-01-01", periods=700)
RETURNS = pd.Series(garch_returns(700), DAYS, name="a")


@pytest.fixture(scope="module")
def run():
    return gg.backtest(RETURNS, ["ewma", "historical"], windows=300, levels=0.05)


@pytest.fixture(scope="module")
def desk(run):
    return run.forecasts[:300].set_index("target")[["realized", "VaR", "ES", "pit"]]


@pytest.mark.parametrize("sign", [1, -1])
def test_validate_gives_a_backtests_verdict(run, desk, sign, tmp_path):
    money = 1e6 * desk[::-1]
    result = gg.validate(money["realized"], sign * money["VaR"], 0.05, sign * money["ES"], desk["pit"])
    tests = run.summary().loc[0, "forecasts":"untested"]
    pd.testing.assert_series_equal(result.summary().loc[0, tests.index], tests)
    assert ["positive loss" in warning for warning in result.warnings] == [True, True] * (sign < 0)
    result.save(tmp_path / "own.h5")
    loaded = gg.load(tmp_path / "own.h5")
    loaded.report(tmp_path / "own.html")
    assert repr(loaded) == repr(result) and loaded.forecasts.equals(result.forecasts)
    assert list(result.plot().axes[0].lines[0].get_ydata()) == list(1e6 * desk["VaR"])


def test_validate_says_what_it_could_not_use(desk):
    result = gg.validate(desk["realized"][:-1], desk["VaR"].mask(desk.index == DAYS[500]) / 100, 0.05)
    row, said = result.summary().iloc[0], " ".join(result.warnings)
    assert (row["forecasts"], row["no_forecast"]) == (298, 1) and "needs a negative ES" in row["untested"]
    assert "1 days have a VaR and no outcome" in said and "other units" in said and "n/a" not in repr(result)


def test_validate_refuses_what_it_cannot_read(desk):
    for arguments, message in [
        ((desk["realized"], 0.05), "unclear which is a loss"),
        ((desk["ES"], 0.05, desk["VaR"]), "swapped"),
        ((desk["VaR"], 0.95), "use 0.05"),
        ((desk["VaR"], 0.05, None, desk["VaR"]), "between 0 and 1"),
        ((desk["VaR"].to_numpy()[1:], 0.05), "299 rows"),
    ]:
        with pytest.raises(gg.InputError, match=message):
            gg.validate(desk["realized"], *arguments)


def test_own_forecasts_are_ranked_among_the_models(run, desk, tmp_path):
    theirs, path = desk.drop(columns="realized").rename(columns={"VaR": "var95", "ES": "CVaR 95%"}), tmp_path / "run.h5"
    options = {"windows": 300, "levels": (0.01, 0.05), "out": path}
    gg.backtest(RETURNS, "historical", against=theirs * [-1, -1, 1], **options)
    actual, expected = gg.load(path).summary(benchmark="own"), run.summary()
    assert list(actual["model"]) == ["historical", "historical", "own"] and "positive loss" in repr(gg.load(path))
    columns = ["verdict", "du_escanciano", "acerbi_szekely", "quantile_loss", "joint_loss", "rank", "dm"]
    pd.testing.assert_frame_equal(actual.loc[[2, 1], columns].reset_index(drop=True), expected[columns])
    with pytest.raises(gg.InputError, match="it had against"):
        gg.backtest(RETURNS, "historical", extend=True, **options)


def test_a_panel_is_ranked_against_each_series_own(desk):
    panel = pd.DataFrame({"a": RETURNS, "b": -RETURNS})
    run = gg.backtest(panel, "historical", windows=300, levels=0.05, against={"a": desk["VaR"][10:]})
    assert list(run.summary()["forecasts"]) == [300, 290, 300] and "10 targets" in run.warnings[0]
    assert "own" in repr(run)


def test_against_refuses_to_guess(desk):
    for options, message in [
        ({"against": desk["VaR"]}, "names no level"),
        ({"against": desk["VaR"].rename("VaR_97.5")}, "no level 0.025"),
        ({"against": 1e4 * desk["VaR"], "levels": 0.05}, "other units"),
        ({"against": desk[["realized", "pit"]], "levels": 0.05}, "no column named as a VaR"),
        ({"proxy": 16 * RETURNS.abs()}, "not annualised"),
        ({"proxy": RETURNS}, "never negative"),
    ]:
        with pytest.raises(gg.InputError, match=message):
            gg.backtest(RETURNS, "ewma", **options)


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("proxy", [None, RETURNS.abs().rolling(2).mean()])
def test_volatility_is_scored(proxy, horizon):
    run = gg.backtest(RETURNS, "ewma", windows=100, levels=0.05, proxy=proxy, horizon=horizon)
    table, row = run.forecasts, run.summary().iloc[0]
    truth = RETURNS.rolling(horizon).sum() ** 2 if proxy is None else (proxy**2).rolling(horizon).sum()
    truth, variance = truth.to_numpy()[-100:], table["volatility"] ** 2
    expected = [np.log(variance) + truth / variance, (truth - variance) ** 2, table["VaR"], table["ES"]]
    assert list(row[["qlike", "squared_error", "mean_VaR", "mean_ES"]]) == pytest.approx(np.mean(expected, axis=1))
    assert "QLIKE" in repr(run)


@pytest.mark.parametrize("process", overlap.PROCESSES)
def test_p_values_keep_their_size_where_periods_overlap(process):
    rejected = overlap.rejections(overlap.PROCESSES[process], 150, 0.05, 120)
    most = stats.binom.ppf(0.999, 120, 0.05) / 120
    assert max(rejected[test] for test in overlap.TESTS) <= most < min(rejected["as if daily"], rejected["too small"])


def test_diebold_mariano_keeps_its_size_where_periods_overlap():
    days = np.random.default_rng(0).standard_normal((2000, 261))
    totals = np.lib.stride_tricks.sliding_window_view(days, 10, axis=1).sum(axis=2)
    allowed, ignored = (
        np.mean([ranking.diebold_mariano(total, horizon)[1] < 0.05 for total in totals]) for horizon in (10, 1)
    )
    assert allowed <= stats.binom.ppf(0.999, 2000, 0.05) / 2000 < ignored
