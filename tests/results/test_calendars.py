"""A book's days: local dates, weekends, prices that have not come, and series that are not held."""

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from misread import DAYS, HALVES, closes, two_clocks, with_weekends

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def returns_of(prices):
    return {name: 100 * np.log(column.dropna()).diff().dropna() for name, column in prices.items()}


PRICES = pd.DataFrame({name: closes(seed) for seed, name in enumerate("ABC", 1)})
RETURNS = returns_of(PRICES)
ML = {"model": "garch+t", "estimator": "ml", "units": "percent"}


def history(returns, weights=HALVES, **options):
    options = {"windows": "all", "window_size": 30, "levels": 0.05, "units": "percent"} | options
    return gg.backtest(returns, "ewma", weights=weights, **options).forecasts


def assert_same(actual, expected):
    pd.testing.assert_frame_equal(actual, expected, rtol=1e-9)


def stamped(name, hours=0, zone=None):
    return RETURNS[name].shift(hours, freq="h").tz_localize(zone)


@pytest.mark.parametrize(
    "returns",
    [
        {"A": stamped("A"), "B": stamped("B", 5)},
        {"A": stamped("A", 16, "America/New_York"), "B": stamped("B", 0, "Asia/Tokyo")},
        {"A": stamped("A"), "B": stamped("B", 0, "Australia/Sydney")},
        pd.concat(
            {
                name: stamped(name, 0, zone).tz_convert("UTC")
                for name, zone in (("A", "Europe/London"), ("B", "Asia/Tokyo"))
            },
            axis=1,
            sort=True,
        ),
    ],
    ids=["hours", "zones", "one zone", "midnights in UTC"],
)
def test_daily_series_are_matched_by_their_local_dates(returns):
    assert_same(history(returns), history(RETURNS))


@pytest.mark.parametrize("is_long", [False, True])
def test_so_are_those_of_a_file(is_long, tmp_path):
    table = two_clocks().melt(ignore_index=False, var_name="Ticker", value_name="Close").dropna()
    (table if is_long else two_clocks()).to_csv(tmp_path / "prices.csv")
    assert_same(history(tmp_path / "prices.csv"), history(RETURNS))


def test_series_with_several_rows_a_day_keep_their_times():
    hours = pd.date_range("2021-01-04", periods=319, freq="h")
    assert list(history({name: RETURNS[name].set_axis(hours) for name in "AB"})["target"]) == list(hours[30:])


@pytest.mark.parametrize("is_filled", [False, True])
def test_weekend_moves_are_folded_into_the_next_trading_day(is_filled):
    prices, weights = with_weekends(), {"COIN": 0.05, "STOCK": 0.95}
    actual = history(returns_of(prices.ffill() if is_filled else prices), weights)
    assert_same(actual, history(returns_of(prices.dropna()), weights))


def test_a_book_that_all_trades_at_weekends_keeps_them_and_one_that_ends_on_a_sunday_is_ok():
    coin = with_weekends()["COIN"]
    assert len(history(returns_of({"A": coin, "B": coin**2}))) == len(coin) - 31
    sunday = gg.forecast(returns_of(with_weekends()[:"2022-03-20"]), "ewma", weights={"COIN": 0.5, "STOCK": 0.5})
    assert (sunday["origin"][0], sunday["status"][0]) == (pd.Timestamp("2022-03-18"), "ok")


@pytest.mark.parametrize("step", [1, 5], ids=["daily", "weekly on another day"])
def test_a_weekly_series_among_others_is_not_ok(step):
    weekly = returns_of({"A": PRICES["A"][::step], "B": PRICES["B"][4::5]})
    assert list(gg.forecast(weekly, "ewma", weights=HALVES).doubts.query("material")["kind"])[-1] == "calendar"


@pytest.mark.parametrize("late", [1, 4, 30])
def test_every_holding_whose_last_prices_have_not_come_is_named(late):
    returns = RETURNS | {"A": RETURNS["A"][:-late], "C": RETURNS["C"][: -late - 1]}
    actual = gg.forecast(returns, "historical", positions={"A": 1, "B": 1e6, "C": 1}, levels=0.01)
    assert actual["status"][0] == "stale prices" and list(actual.doubts.query("material")["series"]) == ["A", "C"]
    assert "in A" in actual["doubts"][0] and "in C" in actual["doubts"][0]


def test_a_run_takes_the_prices_that_come_late_when_it_is_extended(tmp_path):
    options = {"out": tmp_path / "run.h5", "first": DAYS[-17], "windows": None}
    early = history({"A": RETURNS["A"][:-2], "B": RETURNS["B"][:-1]}, **options)
    assert list(early["status"][-2:]) == ["ok", "stale prices"]
    assert_same(history(RETURNS, **options, extend=True), history(RETURNS, first=DAYS[-17], windows=None))


def test_a_split_in_a_small_holding_is_material_only_if_it_moves_the_book():
    returns = RETURNS | {"B": RETURNS["B"].mask(RETURNS["B"].index == DAYS[-2], -69.0)}
    books = (gg.forecast(returns, "ewma", weights={"A": 0.9, "B": weight}) for weight in (0.001, 0.09))
    assert [book["status"][0] for book in books] == ["ok", "doubtful data"]


DELISTED = RETURNS | {"C": RETURNS["C"][:200]}


@pytest.mark.parametrize("weights", [HALVES, HALVES | {"C": 0}])
def test_series_that_are_not_held_have_no_effect_on_correlates_book(weights, tmp_path):
    alone = gg.correlate({name: RETURNS[name] for name in "AB"}, weights=HALVES, **ML)
    given, plain = gg.correlate(DELISTED, weights=weights, **ML), gg.correlate(DELISTED, **ML)
    plain.save(tmp_path / "joint.h5")
    for forecast in (given.forecast(), plain.forecast(weights), gg.load(tmp_path / "joint.h5").forecast(weights)):
        assert_same(pd.DataFrame(forecast), pd.DataFrame(alone.forecast()))
    assert_same(given.contributions()[:2], alone.contributions())
    assert list(given.matrix()) == ["A", "B", "C"] and (given.status, plain.status) == ("ok", "stale prices")
    assert "as of 2021-10-11" in repr(given)


def test_nor_does_one_that_no_matrix_can_have():
    joint = gg.correlate(RETURNS | {"C": RETURNS["C"][-9:]}, weights=HALVES, **ML)
    assert joint.series == ["A", "B"] and joint.status == "ok" and "only the series that are held" in joint.warnings[0]


@pytest.mark.parametrize("model", ["ewma", "dcc:garch+t"])
def test_a_series_that_was_sold_does_not_stop_the_book_at_its_delisting(model):
    weights = pd.DataFrame([{"A": 0.4, "B": 0.3, "C": 0.3}, HALVES | {"C": 0}], DAYS[[0, 190]])
    options = {"models": model, "estimator": "ml", "levels": 0.05}
    for job in (gg.forecast, lambda *given, **more: gg.backtest(*given, windows=3, **more).forecasts):
        actual, expected = job(DELISTED, weights=weights, **options), job(RETURNS, weights=HALVES, **options)
        assert_same(actual[["origin", "VaR", "status"]], expected[["origin", "VaR", "status"]])


def test_a_correlation_models_var_far_from_the_books_own_history_is_implausible():
    simple = np.expm1(pd.DataFrame(RETURNS) / 100).mean(axis=1)
    returns = RETURNS | {"INDEX": 100 * np.log1p(simple) + np.random.default_rng(0).normal(0, 0.002, 319)}
    hedged = dict.fromkeys("ABC", 1 / 3) | {"INDEX": -1}
    actual = gg.forecast(returns, ["dcc:garch+t", "ewma"], weights=hedged, estimator="ml", levels=0.01)
    assert list(actual["status"]) == ["implausible VaR", "ok"] and actual["VaR"][0] < 5 * actual["VaR"][1]
    assert gg.correlate(returns, weights=hedged, **ML).status == "implausible VaR"
