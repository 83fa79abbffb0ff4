"""`forecast` for many series and models, and how a forecast reads."""

import copy
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_garch as gg
from cases import garch_returns, inputs

DAYS = pd.bdate_range("2015-01-01", periods=600)
PANEL = pd.DataFrame({name: garch_returns(600, seed) for seed, name in enumerate("abc")}, DAYS)
QUESTION = {"horizon": [1, 4], "position": 1e6, "paths": 2000, "side": "short", "units": "percent"}


@pytest.mark.parametrize("method", ["predictive", "plugin"])
@pytest.mark.parametrize(("estimator", "alone"), [("bayes", gg.fit), ("ml", gg.maximize)])
def test_each_series_gets_its_own_fits_forecast(estimator, alone, method):
    panel = PANEL.assign(b=PANEL["b"][50:-3])
    table = gg.forecast(panel, ["garch+t", "ewma"], estimator=estimator, method=method, **QUESTION)
    assert isinstance(table, gg.Forecast) and list(table)[:6] == [
        "series",
        "model",
        "origin",
        "side",
        "horizon",
        "level",
    ]
    for name, returns in panel.items():
        rows = table[(table["series"] == name) & (table["model"] == "garch+t")]
        expected = alone(returns.dropna(), "garch+t").forecast(method=method, **QUESTION)
        np.testing.assert_allclose(rows[list(expected)], expected, rtol=1e-9)
        assert set(rows["origin"]) == {returns.last_valid_index()} and set(rows["side"]) == {"short"}
    assert 'The data of "b" end before' in table.warnings[0] and set(table["status"]) == {"ok"}


def test_a_bad_series_keeps_its_rows_and_the_rest_run():
    panel, x = PANEL.assign(flat=0.0, short=PANEL["a"][-12:]), pd.Series(inputs("garch+x", 600)["x"], DAYS)
    table = gg.forecast(panel, ["garch+t+x", "historical"], x=x, horizon=[2], future_x={"a": 1, "b": 2}, paths=1000)
    assert set(table.skipped) == {"c", "flat", "short"} and "future_x" in table.skipped["c"]
    assert table["VaR"].isna().equals(table["status"].str.startswith("not run")) and len(table) == 5 * 2 * 2
    assert "4 ok, 3 not run" in repr(table) and "constant" in repr(table)


def test_baselines_match_their_definitions_and_grow_with_the_root_of_time():
    window = PANEL["a"].to_numpy()
    options = {"levels": 0.05, "horizon": [1, 9], "position": 100, "units": "percent"}
    historical, ewma = (gg.forecast(window, name, **options) for name in ("historical", "ewma"))
    sigma = np.sqrt(pd.Series(np.r_[np.mean(window**2), window**2]).ewm(alpha=0.06, adjust=False).mean().iloc[-1])
    for row, root in enumerate((1, 3)):
        tail, distribution = root * np.sort(window)[:30], stats.norm(scale=root * sigma)
        actual = historical.iloc[row][["VaR", "ES", "ES_money"]]
        assert list(actual) == pytest.approx(
            [root * np.quantile(window, 0.05), tail.mean(), -100 * np.expm1(tail / 100).mean()]
        )
        loss = -100 * distribution.expect(lambda r: np.expm1(r / 100), ub=distribution.ppf(0.05), conditional=True)
        assert list(ewma.iloc[row][["VaR", "ES_money"]]) == pytest.approx([distribution.ppf(0.05), loss], rel=1e-5)


@pytest.mark.parametrize(("step", "per_year"), [("B", 261), ("D", 365), ("W", 52), ("ME", 12)])
def test_the_year_is_taken_from_the_dates(step, per_year):
    dates = pd.date_range("1950-01-01", periods=2900, freq=step).delete(range(300, 400))
    table = gg.forecast(pd.Series(garch_returns(2800), dates), "ewma", horizon=2)
    np.testing.assert_allclose(table["volatility_annual"], table["volatility_day"] * np.sqrt(per_year))


def test_a_forecast_reads_in_words(sp500, tmp_path):
    table = gg.fit(sp500, "garch+t").forecast(horizon=3, position=1e6, paths=2000)
    table.report(tmp_path / "page.html")
    page = re.sub('src="data:.*?"', "", (tmp_path / "page.html").read_text())  # an image's code can spell anything
    for text in (" ".join(repr(table).split()), page):
        assert "log returns in percent" in text and "1,000,000" in text and "252 days a year" in text
        assert f"{table['ES_money'][4]:,.0f}" in text and f"{table['VaR_money'][0] / 1e4:.2f}%" in text
        assert "exploded" not in text and "n/a" not in text
    assert max(map(len, repr(table).splitlines())) <= 100 and (table["exploded"] == 0).all()
    assert repr(copy.deepcopy(table)) == repr(pickle.loads(pickle.dumps(table))) == repr(table)
    table["desk"] = "rates"
    assert "rates" in repr(table) and type(table[:2]) is pd.DataFrame


def test_an_undated_maximum_prints_no_empty_column():
    text = repr(gg.maximize(PANEL["a"].to_numpy(), "garch+t").forecast())
    assert "annualised" not in text and "interval" not in text and "n/a" not in text
