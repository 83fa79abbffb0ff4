"""Faults in prices and bars: each is mended or takes the status `ok` away, and real crashes keep it."""

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from cases import garch_returns
from misread import scaled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SP500 = pd.DataFrame(gg.read_table("example:sp500", columns=["Open", "High", "Low", "Close"], end="2017-10-31"))
BARS, OPEN_HIGH_LOW = SP500[-1500:], ["Open", "High", "Low"]
RETURNS = pd.Series(garch_returns(1500), pd.bdate_range("2015-01-01", periods=1500), name="r")


@pytest.fixture
def forecast(tmp_path):
    def of(table, models="auto"):
        table.to_csv(tmp_path / "prices.csv")
        return gg.forecast(tmp_path / "prices.csv", models, levels=0.01)

    return of


def forward_filled(days, columns):
    table = BARS.copy()
    table.loc[table.index[-days:], columns] = np.nan
    return table.ffill()


def with_cell(text):
    table = BARS.astype(object)
    table.iloc[-1, 1] = text
    return table


IMPOSSIBLE = {
    "low": scaled(BARS, [-1], 0.55, "Low"),
    "high": scaled(BARS, [-1], 1.9, "High"),
    "open and low": scaled(BARS, [-1], 0.8, ["Open", "Low"]),
    "another scale": scaled(BARS, [-1], 2, OPEN_HIGH_LOW),
    "slightly another scale": scaled(BARS, [-1], 0.98, OPEN_HIGH_LOW),
    "forward-filled": forward_filled(2, OPEN_HIGH_LOW),
    "a word": with_cell("halted"),
    "a code": with_cell(-999),
}


@pytest.mark.parametrize("fault", IMPOSSIBLE)
def test_a_bar_that_cannot_be_right_is_replaced_and_the_others_are_used(fault, forecast):
    actual = forecast(IMPOSSIBLE[fault])
    assert actual["VaR"][0] == pytest.approx(forecast(BARS)["VaR"][0], rel=0.05) and "range and gap" in actual.auto
    assert actual["status"][0] == "ok" and "replaced bar in Close" in actual["doubts"][0]
    assert actual.doubts[["last", "material"]].to_numpy().tolist() == [[pd.Timestamp("2017-10-31"), False]]


def test_the_whole_history_with_a_bad_last_low_gives_the_clean_var(forecast):
    assert forecast(scaled(SP500, [-1], 0.55, "Low"))["VaR"][0] == pytest.approx(-1.12, abs=0.03)


DOUBTED = {
    "a mild low": (scaled(BARS, [-1], 0.95, "Low"), "unlikely bar"),
    "a mild high, days ago": (scaled(BARS, [-3], 1.08, "High"), "unlikely bar"),
    "months forward-filled": (forward_filled(60, OPEN_HIGH_LOW), "replaced bar"),
    "a close": (scaled(BARS, [-1], 0.9, "Close"), "close outside its bar"),
    "two copied rows": (forward_filled(2, [*OPEN_HIGH_LOW, "Close"]), "copied row"),
}


@pytest.mark.parametrize("fault", DOUBTED)
def test_a_forecast_that_rests_on_an_unlikely_bar_is_not_ok(fault, forecast):
    table, kind = DOUBTED[fault]
    actual = forecast(table)
    assert actual["status"][0] != "ok" and list(actual.doubts.query("material")["kind"]) == [kind]


def test_a_bar_bears_only_on_the_models_that_read_it_and_only_while_it_matters(forecast):
    both = forecast(scaled(BARS, [-1], 0.95, "Low"), ["auto", "ewma"])
    assert both[["status", "doubts"]].to_numpy().tolist() == [
        ["doubtful data", "unlikely bar in Close, 2017-10-31"],
        ["ok", ""],
    ]
    old = forecast(scaled(BARS, [-45], 0.95, "Low"))
    assert old["status"][0] == "ok" and old["doubts"][0].endswith("(not material)")
    assert old["VaR"][0] == pytest.approx(forecast(BARS)["VaR"][0], rel=0.1)


def changed(day, values):
    returns = RETURNS.copy()
    returns.iloc[np.arange(len(values)) + day] = values
    return returns


@pytest.mark.parametrize("days", [100, 1500])
@pytest.mark.parametrize("zeros", [3, 15])
def test_staleness_depends_on_the_last_days_and_not_on_the_windows_length(days, zeros):
    stale = changed(-zeros, np.zeros(zeros))[-days:]
    assert set(gg.forecast(stale, ["garch+t", "historical"])["status"]) == {"stale prices"}


def test_zeros_are_stale_unless_the_size_of_a_tick_explains_them():
    filled = RETURNS.mask(np.arange(1500) % 7 == 0, 0.0)
    coarse, too_coarse = ((RETURNS / tick).round() * tick for tick in (0.4, 1.5))
    assert (coarse == 0).mean() > (filled == 0).mean() > 0.1
    statuses = [gg.forecast(returns, "ewma")["status"][0] for returns in (coarse, filled, too_coarse)]
    assert statuses == ["ok", "stale prices", "stale prices"]


@pytest.mark.parametrize("ratio", [0.01, 100, 1 / 2, 2 / 3, 3 / 4, 0.37, 10])
@pytest.mark.parametrize("scale", [1, 0.01], ids=["percent", "decimal"])
def test_a_split_or_a_change_of_units_near_the_end_is_not_ok(ratio, scale):
    returns = scale * changed(-8, [100 * np.log(ratio) + 0.4])
    actual = gg.forecast(returns, "ewma", levels=0.01)
    ((first, material),) = actual.doubts[["first", "material"]].to_numpy()
    assert (actual["status"][0], first, material) == ("doubtful data", RETURNS.index[-8], True)


@pytest.mark.parametrize("factor", [0.01, 100])
def test_percent_joined_to_decimals_is_not_ok(factor):
    returns = changed(-30, factor * RETURNS[-30:]) / max(factor, 1)
    assert set(gg.forecast(returns, "historical")["status"]) == {"doubtful data"}


def test_an_older_split_is_material_to_just_the_forecasts_that_it_moves():
    options = {"models": ["ewma", "historical"], "windows": 400, "window_size": 300, "levels": 0.01}
    run = gg.backtest(changed(-390, [-69.0]), **options)
    actual, clean = run.forecasts, gg.backtest(RETURNS, **options).forecasts
    moved = (actual[["VaR", "ES"]] / clean[["VaR", "ES"]] - 1).abs().max(axis=1)
    is_ok = actual["status"] == "ok"
    assert moved[is_ok].max() < 0.11 and moved[~is_ok].min() > 0.09 and 100 < (~is_ok).sum() < 500
    has_it = actual["origin"].between(*RETURNS.index[[-390, -91]])
    assert actual["doubts"].str.startswith("split in r").equals(has_it)
    assert actual["doubts"].str.endswith("(not material)").equals(has_it & is_ok)
    assert list(run.summary()["doubts"]) == ["split in r, 2019-04-04"] * 2


@pytest.mark.parametrize("values", [[-69.0], [-69.0, 69.0], [25.0, -25.0], [-69.0, 20.0, -15.0, 9.0], [0.0] * 25])
def test_no_status_depends_on_a_later_day(values):
    returns = changed(-40, values)
    run = gg.backtest(returns, "ewma", windows=42, expanding=True, levels=0.01).forecasts
    at_the_time = [gg.forecast(returns[:day], "ewma", levels=0.01)["status"][0] for day in run["origin"]]
    assert list(run["status"]) == at_the_time and len(set(at_the_time)) == 2


def test_every_estimate_has_the_status_and_the_doubts_and_saves_them(tmp_path):
    returns = changed(-10, [-69.0])[-400:]
    fit = gg.fit(returns, "garch+t")
    results = [fit, gg.maximize(returns, "garch+t"), gg.converge(returns, "garch+t", chains=8, sweeps=40)]
    assert [result.status for result in results] == ["doubtful data"] * 3
    table = gg.compare(returns, "garch+t")
    assert list(table["status"]) == ["doubtful data"] and fit.forecast()["doubts"][0] == "split in r, 2020-09-17"
    for result in (*results, table):
        result.save(tmp_path / "result.h5", force=True)
        assert gg.load(tmp_path / "result.h5").doubts.equals(fit.doubts)
    assert list(fit.doubts) == ["kind", "series", "first", "last", "material", "message"] and fit.doubts["material"][0]


def test_a_split_between_a_fit_and_its_new_days_is_seen():
    fit = gg.maximize(RETURNS[:-2], "garch+t")
    assert (fit.filter(RETURNS[-2:]).status, fit.filter(changed(-2, [-69.0])[-40:]).status) == ("ok", "doubtful data")


def test_wrong_units_are_material_only_to_money():
    plain, money = (gg.forecast(RETURNS / 100, "ewma", units="percent", position=size) for size in (None, 1e6))
    assert (plain["status"][0], money["status"][0]) == ("ok", "doubtful data")


OCTOBER_1987 = [-0.54, 1.65, -3.0, -2.37, -5.3, -22.9, 5.2, 8.71, -4.0, -0.01, -8.64, 2.4, 0.04, 4.81, 2.83]
"""The S&P 500's percent log returns from the 12th on."""
MARCH_2020 = [4.5, -2.85, 4.13, -3.45, -1.72, -7.9, 4.82, -5.01, -9.99, 8.88, -12.77, 5.82, -5.32, 0.47, -4.43, -2.97]
"""And from the 2nd on."""


@pytest.mark.parametrize("crash", [OCTOBER_1987, MARCH_2020, [-22.9]], ids=["1987", "2020", "out of the blue"])
def test_a_real_crash_after_a_calm_market_stays_ok(crash):
    run = gg.backtest(changed(-30, crash), ["auto", "ewma"], windows=35, window_size=500)
    assert set(run.forecasts["status"]) == {"ok"} and run.doubts.empty


@pytest.mark.parametrize("name", ["sp500", "nasdaq", "wti"])
def test_the_examples_have_no_doubt_and_autumn_2008_stays_ok(name):
    run = gg.backtest(f"example:{name}", first="2008-09", last="2008-12", window_size=500)
    assert set(run.forecasts["status"]) == {"ok"} and run.doubts.empty


def test_a_var_far_beyond_every_move_in_its_window_is_implausible():
    fixed = {"omega": 100, "alpha": 0.1, "beta": 0.8, "nu": 8}
    actual = gg.forecast(RETURNS, "garch+t", fixed=fixed, levels=0.01)
    assert actual["status"][0] == actual.doubts["kind"][0] == "implausible VaR" and "own history" in actual.warnings[0]
