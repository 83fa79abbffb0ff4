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


def breaches(result):
    return result.summary()[["breaches", "forecasts"]].to_numpy().tolist()


def test_a_column_of_losses_is_positive_for_a_loss_if_its_var_is(desk):
    count, losses = (desk["realized"] < desk["VaR"]).sum(), -desk["realized"].rename("Daily Loss")
    result = gg.validate(losses, -desk["VaR"], 0.05)
    assert breaches(result) == [[count, 300]] and not result.doubts["material"].any()
    assert gg.validate(losses, desk["VaR"], 0.05).doubts["material"].all()
    for name in ("Profit/Loss", "gain_loss"):
        assert gg.validate(-losses.rename(name), -desk["VaR"], 0.05).forecasts["breach"].sum() == count


def own(given):
    """The summary's row and the doubts, from `validate` and from `against`."""
    run = gg.backtest(RETURNS, "ewma", windows=300, levels=0.05, against=given)
    result = gg.validate(RETURNS[-300:], given["VaR"], 0.05, given.get("ES"), given.get("pit"))
    return [(each.summary().iloc[-1], each.doubts, each.forecasts.query("model == 'own'")) for each in (run, result)]


def test_a_var_of_0_is_no_forecast(desk):
    count = (desk["realized"] < desk["VaR"])[100:].sum()
    for row, doubts, _ in own(desk[["VaR", "ES"]].mul(np.arange(300) >= 100, axis=0)):
        assert (row["breaches"], row["forecasts"], list(doubts["material"])) == (count, 200, [False])


def test_pits_of_the_loss_are_turned_and_those_that_contradict_the_breaches_are_not_used(desk):
    given = desk[["VaR", "ES", "pit"]]
    (right, *_), _ = own(given)
    for row, doubts, _ in own(given.assign(pit=1 - desk["pit"])):
        assert row["depth_p"] == pytest.approx(right["depth_p"]) and not doubts["material"].any()
    for row, doubts, days in own(given.assign(pit=np.roll(desk["pit"], 1))):
        assert "PIT" in row["untested"] and doubts["material"].all() and set(days["status"]) == {"doubtful data"}


def test_vars_that_are_blank_on_the_worst_days_do_not_pass(desk):
    narrow = 0.6 * desk[["VaR"]]
    worst = (desk["realized"] - narrow["VaR"]).nsmallest(25).index
    for row, doubts, _ in own(narrow.mask(narrow.index.isin(worst)[:, None])):
        assert row["verdict"] == "too many breaches" and list(doubts["material"]) == [True]
    assert all(doubts.empty for _, doubts, _ in own(narrow.mask(np.arange(300)[:, None] % 12 == 5)))


def test_every_column_of_a_table_is_tested_and_saved(desk, tmp_path):
    table = pd.DataFrame({"hs_99": 1.5, "hs_95": 1.0, "garch_99": 1.3, "garch_95": 0.8}, desk.index).mul(
        desk["VaR"], axis=0
    )
    result = gg.validate(desk["realized"], table, [0.01, 0.05] * 2)
    summary = result.summary()
    assert list(summary["breaches"]) == list(table.gt(desk["realized"], axis=0).sum())
    assert list(summary["model"]) == ["hs", "hs", "garch", "garch"] and list(summary["column"]) == list(table)
    assert sorted(summary["rank"]) == [1, 1, 2, 2]
    result.save(tmp_path / "own.h5")
    gg.load(tmp_path / "own.h5").report(tmp_path / "own.html")
    assert gg.load(tmp_path / "own.h5").summary().equals(summary)
    assert list(gg.validate(desk["realized"], table.iloc[:, 1::2], 0.05).summary()["model"]) == ["hs_95", "garch_95"]
    with pytest.raises(gg.InputError, match="one for each"):
        gg.validate(desk["realized"], table, [0.01, 0.05])


@pytest.mark.parametrize("name", ["VaR_5", "var5", "VaR 5pct", "VaR_05", "VaR95", "alpha(5%)", "q5"])
def test_a_column_is_never_tested_at_another_level_than_its_names(desk, name):
    column = desk["VaR"].rename(name)
    with pytest.raises(gg.InputError, match=r"level 0\.05"):
        gg.validate(desk["realized"], column, 0.01)
    with pytest.raises(gg.InputError, match=r"no level 0\.05"):
        gg.backtest(RETURNS, "ewma", levels=0.01, against=column)


@pytest.mark.parametrize("name", ["VaR_1d", "VaR_1_day", "VaR_250", "VaR_1", "prices_1"])
def test_other_numbers_in_a_name_are_not_levels(desk, name):
    assert breaches(gg.validate(desk["realized"], desk["VaR"].rename(name), 0.05))[0][1] == 300


def test_the_columns_of_an_array_name_no_level(desk):
    summary = gg.validate(desk["realized"], np.outer(desk["VaR"], [1, 2, 3, 4, 5]), 0.01).summary()
    assert list(summary["model"]) == [f"column {place}" for place in range(1, 6)]
