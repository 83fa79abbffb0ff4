"""A day's volatility from its whole bar."""

import math

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg

NIGHT, DAY = 0.6, 0.8
DATE = "2020-03-02"


def brownian_bars(days, steps):
    rng = np.random.default_rng(0)
    moves = rng.standard_normal((days, steps)) * np.r_[NIGHT, np.full(steps - 1, DAY / math.sqrt(steps - 1))]
    prices = 100 * np.exp(moves.cumsum().reshape(days, steps) / 100)
    columns = {"open": prices[:, 0], "high": prices.max(axis=1), "low": prices.min(axis=1), "close": prices[:, -1]}
    return pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=days))


BARS = brownian_bars(100, 200)


def published(opening, high, low, close, last):
    within = math.log(high / low) ** 2 / 2 - (2 * math.log(2) - 1) * math.log(close / opening) ** 2
    return 100 * math.sqrt(math.log(opening / last) ** 2 + within)


def changed(**values):
    bars = BARS.copy()
    bars.loc[DATE, list(values)] = list(values.values())
    return bars


def test_it_is_the_gap_and_garman_and_klass_on_the_days_of_the_returns():
    actual = gg.range_volatility(**BARS)
    expected = [published(*bar, last) for bar, last in zip(BARS.to_numpy()[1:], BARS["close"])]
    assert actual.index.equals(BARS.index[1:])
    np.testing.assert_allclose(actual, expected, rtol=1e-9)


def test_it_estimates_the_variance_of_night_and_day():
    squares = gg.range_volatility(**brownian_bars(2000, 5000)) ** 2
    assert abs(squares.mean() - NIGHT**2 - DAY**2) < 4 * squares.sem()


@pytest.mark.parametrize("factor", [7, 0.1, 1.02])
def test_splits_and_dividends_change_nothing_given_the_adjusted_close(factor):
    raw = BARS.mul(np.where(BARS.index < DATE, factor, 1), axis=0)
    actual = gg.range_volatility(**raw, adjusted_close=BARS["close"])
    np.testing.assert_allclose(actual, gg.range_volatility(**BARS), rtol=1e-9)


def test_an_open_that_copies_the_last_close_gives_way_to_the_nearest_price_in_the_range():
    last = BARS["close"].shift()
    nearest = last.clip(BARS["low"], BARS["high"])
    assert (nearest != last).sum() > 10
    expected = [published(*bar) for bar in BARS.assign(open=nearest, last=last).to_numpy()[1:]]
    np.testing.assert_allclose(gg.range_volatility(**BARS.assign(open=last)), expected, rtol=1e-9)


@pytest.mark.parametrize("tick", [0.01, 0, -1, 5000, np.nan])
def test_a_bad_open_is_not_taken_for_a_gap(tick):
    copied = changed(open=BARS["close"].shift()[DATE])
    np.testing.assert_allclose(gg.range_volatility(**changed(open=tick)), gg.range_volatility(**copied), rtol=1e-9)


@pytest.mark.parametrize("tick", [{"low": 0.01}, {"low": 0}, {"high": 5000}, {"high": 1}])
def test_a_bad_extreme_is_replaced_with_no_look_ahead(tick):
    with pytest.warns(UserWarning, match=f"{DATE}.*cannot be right"):
        actual, so_far = (gg.range_volatility(**changed(**tick)[:end]) for end in (None, DATE))
    clean = gg.range_volatility(**BARS)
    assert actual[DATE] == so_far.iloc[-1]
    assert clean.min() < actual[DATE] < clean.max()
    assert actual.drop(DATE).equals(clean.drop(DATE))


@pytest.mark.parametrize("price", [np.nan, BARS["close"][DATE]])
def test_a_day_with_no_range_takes_the_size_of_its_return(price):
    with pytest.warns(UserWarning, match=f"{DATE}.*no range"):
        actual = gg.range_volatility(**changed(open=price, high=price, low=price))
    assert actual[DATE] == pytest.approx(abs(100 * np.log(BARS["close"]).diff()[DATE]))


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (dict(BARS.drop(columns="close")), "needs close"),
        (dict(BARS.assign(close=BARS["close"] * 0.9)), "only one of them is adjusted"),
        (dict(BARS) | {"open": BARS["open"].to_numpy()}, "same index"),
    ],
)
def test_prices_that_do_not_make_bars_are_refused(prices, cause):
    with pytest.raises(gg.InputError, match=cause):
        gg.range_volatility(**prices)


def read_x(table, tmp_path, **options):
    table.rename_axis("date").to_csv(tmp_path / "prices.csv")
    return gg.read_inputs(tmp_path / "prices.csv", **{"models": "auto"} | options)


@pytest.mark.parametrize(
    "names",
    [
        ["Open", "High", "Low", "Close"],
        ["1. open", "2. high", "3. low", "4. close"],
        ["SPY.Open", "SPY.High", "SPY.Low", "SPY.Close"],
        ["Open Price", "High Price", "Low Price", "Close/Last"],
        ["Apertura", "Máximo", "Mínimo", "Último"],
    ],
)
def test_the_reader_finds_the_bars_for_auto(names, tmp_path):
    table = BARS.set_axis(names, axis=1).assign(**{"52 Week High": 200.0})
    np.testing.assert_allclose(read_x(table, tmp_path)["x"].squeeze(), gg.range_volatility(**BARS), rtol=1e-9)


def test_the_reader_takes_each_series_own_bars_and_the_adjusted_close(tmp_path):
    raw = BARS.mul(np.where(BARS.index < DATE, 7, 1), axis=0).assign(adj_close=BARS["close"])
    np.testing.assert_allclose(read_x(raw, tmp_path)["x"].squeeze(), gg.range_volatility(**BARS), rtol=1e-9)
    wide = pd.concat([BARS.add_suffix(" 7203.T"), (BARS**2).add_suffix(" 6758.T"), BARS[["close"]]], axis=1)
    x = read_x(wide, tmp_path, columns=["close 7203.T", "close 6758.T", "close"])["x"]
    assert list(x) == ["close 7203.T", "close 6758.T"]
    np.testing.assert_allclose(x["close 6758.T"], 2 * x["close 7203.T"])


def test_bars_are_left_alone_unless_auto_can_use_them(tmp_path):
    for options in ({"models": "garch"}, {"models": ["auto", "garch+x"]}, {"x_bars": False}, {"columns": "open"}):
        assert "x" not in read_x(BARS, tmp_path, **options)
    assert list(read_x(BARS, tmp_path, x="open")["x"]) == ["open"]
    assert "x" not in read_x(BARS.assign(high=BARS["close"], low=BARS["close"]), tmp_path)
    with pytest.raises(gg.InputError, match="a high and a low"):
        read_x(BARS[["close"]], tmp_path, x_bars=True)


def test_bars_that_do_not_fit_their_close_are_left_out_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="range of .* was not used.*only one of them is adjusted"):
        assert "x" not in read_x(BARS.assign(close=BARS["close"] / 2), tmp_path)
