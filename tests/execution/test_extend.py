"""Extending a saved backtest after a purchase, or after a doubted price has been corrected."""

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from fund import DAYS, PLAIN, PRICES

OPTIONS = {"first": DAYS[330], "window_size": 250, "estimator": "ml"}
FIGURES = ["VaR", "ES", "realized"]


def extended_and_fresh(folder, old, new, models, held=({}, {})):
    prices, out = folder / "prices.csv", folder / "run.h5"
    old.to_csv(prices)
    first = gg.backtest(prices, models, out=out, **OPTIONS, **held[0]).forecasts
    new.to_csv(prices)
    longer = gg.backtest(prices, models, out=out, extend=True, **OPTIONS, **held[1])
    fresh = gg.backtest(prices, models, **OPTIONS, **held[1])
    np.testing.assert_allclose(longer.forecasts[FIGURES], fresh.forecasts[FIGURES], rtol=1e-4)
    assert longer.forecasts["status"].equals(fresh.forecasts["status"]) and gg.load(out).forecasts.equals(
        longer.forecasts
    )
    return first, longer


def dated(bought, day):
    return pd.DataFrame([PLAIN | {bought: 0.0}, PLAIN | {bought: 5e5}], DAYS[[0, day]])


@pytest.mark.parametrize(
    ("models", "bought"),
    [(["garch+t", "dcc:garch+t"], "INDEX"), (["fhs:garch+t", "ewma"], "INDEX"), ("fhs:garch+t", "NEW")],
)
def test_a_dated_book_may_buy_a_new_name(tmp_path, models, bought):
    held = ({"positions": dated(bought, -6)[:1].drop(columns=bought)}, {"positions": dated(bought, -6)})
    first, longer = extended_and_fresh(tmp_path, PRICES[:-5], PRICES, models, held)
    np.testing.assert_allclose(longer.forecasts["VaR"][longer.forecasts["target"] <= DAYS[-6]], first["VaR"], rtol=1e-9)


def test_a_recent_listing_that_is_bought_does_not_cut_the_run(tmp_path):
    options = OPTIONS | {"models": "ewma", "out": tmp_path / "run.h5", "units": "percent"}
    returns = 100 * np.log(PRICES).diff()[1:]
    first = gg.backtest(returns[:-5], positions=dated("NEW", -6)[:1], **options).forecasts
    longer = gg.backtest(returns, positions=dated("NEW", -6), extend=True, **options).forecasts
    assert len(longer) == len(first) + 2 * 5 and longer["VaR"].notna().all()
    with pytest.raises(gg.InputError, match="its holdings first differ"):
        gg.backtest(returns, positions=dated("NEW", -20), extend=True, **options)


def spoilt(row, price):
    prices = PRICES.copy()
    prices.iloc[row, 0] = price
    return prices


@pytest.mark.parametrize("is_book", [False, True])
@pytest.mark.parametrize(("row", "price"), [(400, 2500.0), (400, -999.0), (200, -999.0)])
def test_a_tick_that_was_doubted_or_left_out_may_be_corrected(tmp_path, row, price, is_book):
    columns, held = (list(PLAIN), [{"positions": PLAIN}] * 2) if is_book else (["AAA"], ({}, {}))
    old, new = spoilt(row, price)[columns][:-5], PRICES[columns]
    _, longer = extended_and_fresh(tmp_path, old, new, "fhs:garch+t" if is_book else "garch+t", held)
    assert set(longer.forecasts["status"]) == {"ok"} and any("had been corrected" in text for text in longer.warnings)


def test_a_bad_tick_may_be_removed_but_a_sound_price_may_not_change(tmp_path):
    extended_and_fresh(tmp_path, spoilt(400, 2500.0)[["AAA"]][:-5], PRICES[["AAA"]].drop(DAYS[400]), "ewma")
    for changed in (spoilt(100, 1.01 * PRICES["AAA"].iloc[100]).drop(DAYS[400]), PRICES.drop(DAYS[[100, 400]])):
        changed[["AAA"]].to_csv(tmp_path / "prices.csv")
        with pytest.raises(gg.InputError, match="cannot be extended"):
            gg.backtest(tmp_path / "prices.csv", "ewma", out=tmp_path / "run.h5", extend=True, **OPTIONS)


def test_a_bar_that_was_screened_out_may_be_corrected(tmp_path):
    spread = np.random.default_rng(0).uniform(1.005, 1.02, len(DAYS))
    bars = pd.DataFrame({"Close": PRICES["AAA"], "High": PRICES["AAA"] * spread, "Low": PRICES["AAA"] / spread})
    first, longer = extended_and_fresh(
        tmp_path, bars.assign(Low=bars["Low"].where(DAYS[400] != DAYS, 0.01))[:-5], bars, "auto"
    )
    assert "replaced bar" in first["doubts"].iloc[-1] and longer.doubts.empty
