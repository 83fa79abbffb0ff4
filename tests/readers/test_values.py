"""What the numbers in a column stand for: codes, midpoints, levels, splits, bad ticks and units."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from cases import garch_returns
from files import DAYS, EXPECTED, PRICES, assert_right, read, text

RETURNS = pd.Series(garch_returns(300), pd.bdate_range("2020-01-01", periods=300, name="Date"), name="r")


def csv(values, name="r", **others):
    return pd.DataFrame({name: values, **others}).set_axis(RETURNS.index[: len(values)]).to_csv()


def with_values(values, changes):
    values = np.array(values, dtype=object)
    values[list(changes)] = list(changes.values())
    return values


@pytest.mark.parametrize("code", [-99.99, -99, -999, -9999.0, 999.9, 99999, -88, "C", ".A"])
@pytest.mark.parametrize("scale", [1, 0.01])
def test_codes_far_outside_the_data_are_missing(code, scale):
    with pytest.warns(UserWarning, match="code for a missing value in 2 of its rows"):
        actual = read(csv(with_values(scale * RETURNS, {0: code, 40: code})))
    np.testing.assert_allclose(actual, scale * RETURNS.drop(RETURNS.index[[0, 40]]))


def test_codes_are_missing_in_prices_and_in_x_too():
    content = csv(with_values(PRICES, {5: -99}), "Close", vix=with_values(PRICES / 50, {7: 9999}))
    with pytest.warns(UserWarning, match="code for a missing value"):
        inputs = gg.read_inputs(io.StringIO(content), x="vix")
    np.testing.assert_allclose(inputs["returns"], 100 * np.diff(np.log(np.delete(PRICES, 5))))
    assert len(inputs["x"]) == 69 and inputs["x"]["vix"].max() < 30


def test_a_code_within_the_data_is_a_value_and_a_letter_among_prices_a_fault():
    assert read(csv(with_values(60 * RETURNS, {3: -99, 9: 99}), "pnl")).iloc[[3, 9]].tolist() == [-99, 99]
    assert len(read(csv(with_values(PRICES, {5: 999}), "Close"))) == 69
    with pytest.raises(gg.InputError, match='"C", which is not a number'):
        read(csv(with_values(PRICES, {5: "C"}), "Close"))


@pytest.mark.parametrize("published", [np.expm1(EXPECTED / 100), EXPECTED.round(2)], ids=["simple", "log percent"])
def test_a_negative_price_is_a_midpoint_only_where_returns_confirm_it(published):
    signed = with_values(PRICES, {0: -PRICES[0], 8: -PRICES[8], 9: -PRICES[9]})
    with pytest.warns(UserWarning, match="negative in 3 of its rows"):
        np.testing.assert_allclose(read(csv(signed, "PRC", RET=np.r_[np.nan, published])), EXPECTED)
    oil = with_values(PRICES / 50, {8: -37.63}).astype(float)
    for others in ({}, {"change": pd.Series(oil).pct_change().to_numpy()}):
        with pytest.raises(gg.InputError, match=r"line 10.*-37.63.*--kind levels"):
            read(csv(oil, "Close", **others))


def test_a_close_of_zero_is_no_trading_only_where_the_file_says_so():
    for zeros, others in (({4: 0, 5: 0}, {}), ({4: 0}, {"Volume": with_values([500] * 70, {4: 0})})):
        with pytest.warns(UserWarning, match=f"is 0 in {len(zeros)} of its rows"):
            actual = read(csv(with_values(PRICES, zeros), "Close", **others))
        np.testing.assert_allclose(actual, 100 * np.diff(np.log(np.delete(PRICES, list(zeros)))))
    rate = np.r_[np.arange(30, -1, -1), 0, np.arange(1, 20)] / 100
    with pytest.raises(gg.InputError, match="--kind levels"):
        read(csv(rate, "DGS1MO"))


def test_the_close_is_found_beside_its_own_lag_and_in_bars_with_no_header():
    before = np.r_[1000, PRICES[:-1]]
    for name in ("pre_close", "y_close"):
        frame = pd.DataFrame({name: before, "close": PRICES}, DAYS.rename("date"))
        assert_right(read(frame[::-1].to_csv()))
    bars = {"open": before + 0.2, "high": np.maximum(before, PRICES) + 1, "low": np.minimum(before, PRICES) - 1}
    bars = pd.DataFrame(bars | {"close": PRICES, "volume": np.arange(70) % 7 + 5000}, DAYS)
    for order in (list(bars), ["low", "high", "open", "close", "volume"], ["close", "open", "high", "low"]):
        inputs = gg.read_inputs(io.StringIO(bars[order][::-1].to_csv(header=False)), x_range=True)
        assert_right(inputs["returns"])
        np.testing.assert_allclose(inputs["x"].iloc[:, 0], gg.range_volatility(bars["high"], bars["low"]))


def test_levels_give_changes_and_no_money():
    levels = RETURNS.cumsum() - RETURNS.cumsum().median()
    for options in ({}, {"kind": "returns"}, {"kind": "prices"}):
        with pytest.raises(gg.InputError, match="--kind levels"):
            read(csv(levels), **options)
    with pytest.raises(gg.InputError, match="looks like levels"):
        gg.maximize(levels, "garch")
    changes = read(csv(levels), kind="levels")
    np.testing.assert_allclose(changes, RETURNS[1:], atol=1e-12)
    for options in ({"position": 1e6}, {"position": 1e6, "units": "percent"}):
        with pytest.raises(gg.InputError, match="changes in levels"):
            gg.maximize(100 * changes, "garch").forecast(**options)
    with pytest.warns(UserWarning, match="read as prices.*--kind levels"):
        read(csv(PRICES, "10y yield"))


def jumped(*ratios):
    return text(row=lambda d, p: f"{d:%Y-%m-%d},{p * np.prod(ratios[: max(DAYS.get_loc(d) - 39, 0)])}")


@pytest.mark.parametrize("ratio", [1 / 1.5, 1 / 2, 1 / 7, 1 / 20, 10])
def test_a_split_is_warned_of(ratio):
    with pytest.warns(UserWarning, match="1999-12-27, like an unadjusted split"):
        read(jumped(ratio))


@pytest.mark.parametrize("ratios", [(1 / 1.59,), (1.59,), (1.5,), (1 / 2.23,), (2.23,), (2, 0.5), (0.5, 1.4, 0.8)])
def test_other_jumps_are_not_called_splits(ratios):
    with warnings.catch_warnings(action="always", record=True) as caught:
        assert len(read(jumped(*ratios))) == 69
    assert ["split" in str(warning.message) for warning in caught] == [False] * (not 0.6 < ratios[0] < 1.6)


def test_a_return_that_no_market_could_have_is_warned_of_by_date():
    with pytest.warns(UserWarning, match="1999-12-27 .*bad tick"):
        read(jumped(0.01, 100))
    for scale, wild in ((1, -250), (0.01, 7)):
        returns = (scale * RETURNS).where(RETURNS.index != "2020-03-02", wild)
        with pytest.warns(UserWarning, match=f"return of {wild} on 2020-03-02"):
            read(csv(returns))
        assert "2020-03-02" in gg.backtest(returns, "ewma", windows=5).warnings[0]


@pytest.mark.parametrize(("scale", "units", "other"), [(0.01, "percent", "decimals"), (1, "decimal", "percent")])
def test_units_that_do_not_suit_the_returns_are_warned_of(scale, units, other):
    message = f"looks like {other}.*100 times"
    with pytest.warns(UserWarning, match=message):
        read(csv(scale * RETURNS), units=units)
    with pytest.warns(UserWarning, match=message):
        gg.maximize(scale * RETURNS, "garch").forecast(position=100, units=units)
    assert f"looks like {other}" in gg.backtest(scale * RETURNS, "ewma", windows=5, units=units).warnings[0]
    assert not gg.backtest(RETURNS * 0.01 / scale, "ewma", windows=5, units=units).warnings


def test_small_percent_returns_are_not_doubted_over_minutes():
    minutes = (RETURNS / 40).set_axis(pd.date_range("2020-01-01", periods=300, freq="min"))
    assert not gg.backtest(minutes, "ewma", windows=5, units="percent").warnings


HIGH = 100 * np.exp(np.abs(RETURNS) / 100 + 0.005)
LOW = pd.Series(100.0, RETURNS.index)


@pytest.mark.parametrize("tick", [0.01, 30, 0, -5, 200])
def test_a_range_that_cannot_be_right_is_replaced_from_earlier_days(tick):
    clean, low = gg.range_volatility(HIGH, LOW), LOW.where(LOW.index != "2020-03-02", tick)
    with pytest.warns(UserWarning, match="2020-03-02.*cannot be right"):
        actual, so_far = (gg.range_volatility(HIGH[:end], low[:end]) for end in (None, "2020-03-02"))
    assert actual["2020-03-02"] == so_far.iloc[-1] == clean[:"2020-02-28"].tail(20).median()
    assert actual.drop("2020-03-02").equals(clean.drop("2020-03-02"))
    assert "2020-03-02" in gg.maximize(RETURNS, "garch+x", x=actual).warnings[0]


def test_a_run_saved_with_a_bad_tick_keeps_it_and_extends(tmp_path):
    low = LOW.where(LOW.index != "2020-03-02", 0.01)
    raw = 100 * np.log(HIGH / low) / np.sqrt(4 * np.log(2))
    options = {"models": "garch+x", "estimator": "ml", "window_size": 280, "windows": "all"}
    gg.backtest(RETURNS[:-5], x=raw, out=tmp_path / "run.h5", **options)
    with pytest.warns(UserWarning, match="cannot be right"):
        x = gg.range_volatility(HIGH, low)
    x = x.where(x.index == "2020-03-02", raw)
    longer = gg.backtest(RETURNS, x=x, out=tmp_path / "run.h5", extend=True, **options)
    assert longer.forecasts.equals(gg.backtest(RETURNS, x=raw, **options).forecasts)
    assert any("keeps the x" in warning for warning in longer.warnings)
