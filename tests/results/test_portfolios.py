"""Portfolios as one series: weights, positions, calendars, and holdings that change."""

import io

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from cases import cli, garch_returns

DAYS = pd.bdate_range("2020-01-01", periods=400)
PANEL = pd.DataFrame({name: garch_returns(400, seed) for seed, name in enumerate("abc")}, DAYS)
WEIGHTS, MODELS = {"a": 0.7, "b": -0.4, "c": 0.5}, ["garch+t", "historical"]
FEW = {"windows": 12, "window_size": 200, "estimator": "ml", "units": "percent"}


def log_returns(weights, panel=PANEL):
    return 100 * np.log(1 + sum(weight * (np.exp(panel[name] / 100) - 1) for name, weight in weights.items()))


def same(first, second, columns=("realized", "VaR", "ES")):
    np.testing.assert_allclose(first[list(columns)], second[list(columns)], rtol=1e-5)


@pytest.mark.parametrize("weights", [WEIGHTS, {"b": 1}])
def test_it_is_the_series_of_its_log_returns_in_any_order(weights):
    actual = gg.backtest(PANEL, MODELS, weights=weights, **FEW).forecasts
    same(actual, gg.backtest(log_returns(weights), MODELS, **FEW).forecasts)
    turned = gg.backtest(PANEL[["c", "b", "a"]], MODELS, weights=dict(reversed(weights.items())), **FEW).forecasts
    assert turned.equals(actual) and set(actual["series"]) == {"portfolio"}


def test_positions_give_money_and_need_no_net_value():
    once, twice = (
        gg.forecast(PANEL, MODELS, positions={"a": size, "b": -size}, units="percent", levels=0.05)
        for size in (1e6, 2e6)
    )
    np.testing.assert_allclose(twice["VaR"], 2 * once["VaR"], rtol=1e-6)
    gains = 1e6 * (np.exp(PANEL["a"] / 100) - np.exp(PANEL["b"] / 100))
    assert once["VaR"][1] == pytest.approx(gains.quantile(0.05)) and "profit and loss" in " ".join(repr(once).split())


@pytest.mark.parametrize("options", [{}, {"refit_every": 5}, {"horizon": 3, "paths": 1000}], ids=str)
def test_each_window_replays_the_weights_of_its_origin(options):
    later, change = {"a": 0.1, "b": 0.9, "c": 0.0}, DAYS[-8]
    dated = pd.DataFrame([WEIGHTS, later], [DAYS[0], change])
    actual = gg.backtest(PANEL, MODELS, weights=dated, **FEW, **options).forecasts
    before, is_early = (
        gg.backtest(PANEL, MODELS, weights=WEIGHTS, **FEW, **options).forecasts,
        actual["origin"] < change,
    )
    same(actual[is_early], before[is_early])
    first = actual["target"][~is_early].min()
    after = gg.backtest(PANEL, MODELS, weights=later, **FEW | {"windows": None}, first=first, **options).forecasts
    if "horizon" in options:  # paths are addressed by the window's number
        same(actual[~is_early].query("model == 'historical'"), after.query("model == 'historical'"))
    else:
        same(actual[~is_early][:4], after[:4])
    assert "refit_every" not in options or actual[~is_early]["fitted"].iloc[0] == change
    tomorrow = (gg.forecast(PANEL, "historical", weights=weights, units="percent") for weights in (dated, later))
    same(*tomorrow, columns=["VaR"])


def test_a_run_saves_and_extends_and_notices_revised_weights(tmp_path):
    dated = pd.DataFrame([WEIGHTS, {"a": 0.2, "b": 0.2, "c": 0.2}], DAYS[[0, -5]])
    options = FEW | {"windows": None, "first": DAYS[-12], "models": [*MODELS, "dcc:garch+t"], "refit_every": 4}
    gg.backtest(PANEL[:-4], weights=dated, out=tmp_path / "run.h5", **options)
    with pytest.raises(gg.InputError, match="its holdings first differ"):
        gg.backtest(PANEL, weights=2 * dated, out=tmp_path / "run.h5", extend=True, **options)
    gg.backtest(PANEL, weights=dated, out=tmp_path / "run.h5", extend=True, **options)
    loaded = gg.load(tmp_path / "run.h5")
    assert loaded.forecasts.equals(gg.backtest(PANEL, weights=dated, **options).forecasts)
    assert list(loaded.parameters("dcc:garch+t")["parameter"][:3]) == ["a", "b", "nu"]
    assert sorted(loaded.summary().query("level == 0.05")["rank"]) == [1, 2, 3]
    loaded.report(tmp_path / "run.html")
    assert "held at the end" in (tmp_path / "run.html").read_text()


def test_a_price_is_carried_over_its_holiday_and_no_move_is_lost():
    prices = 100 * np.exp(PANEL[["a", "b"]].cumsum() / 100)
    own_days = {"a": prices["a"].drop(DAYS[[-3, -7]]), "b": prices["b"][50:].drop(DAYS[-5])}
    returns = {name: 100 * np.log(own_day).diff() for name, own_day in own_days.items()}
    run = gg.backtest(returns, "historical", weights={"a": 0.5, "b": 0.5}, levels=0.05, **FEW)
    expected = 100 * np.log1p(pd.concat(own_days, axis=1, sort=True).ffill().pct_change().mean(axis=1))
    np.testing.assert_allclose(run.forecasts["realized"], expected[-12:])
    assert '"b" starts late, at 2020-03-12' in run.warnings[0] and '"a" on 2, "b" on 1, of 349' in run.warnings[1]


@pytest.mark.parametrize(
    ("cause", "options"),
    [
        ('Did you mean "a"', {"weights": {"aa": 1}}),
        ("look like percent", {"weights": {"a": 60, "b": 40}}),
        ("not both", {"weights": WEIGHTS, "positions": WEIGHTS}),
        ("holds nothing", {"weights": {"a": 0}}),
        ("finite number", {"weights": {"a": "half"}}),
        (
            "lose the whole portfolio",
            {"weights": {"a": 1}, "returns": PANEL.assign(a=PANEL["a"].where(DAYS[9] != DAYS, -9e3))},
        ),
        ("nothing is held until", {"weights": pd.DataFrame([WEIGHTS], DAYS[[-3]])}),
        ("Write 0", {"weights": pd.DataFrame([WEIGHTS, {"a": 1}], DAYS[:2])}),
        ("forecasts a portfolio", {"models": "dcc:garch"}),
        ("forecasts one day", {"models": "dcc:garch", "weights": WEIGHTS, "horizon": 2}),
        ("same returns", {"models": "dcc:garch", "weights": WEIGHTS, "returns": PANEL.assign(b=PANEL["a"])}),
    ],
)
def test_bad_holdings_name_their_cause(cause, options):
    with pytest.raises(gg.InputError, match=cause):
        gg.backtest(**{"returns": PANEL, "models": "historical"} | FEW | options)


def test_units_that_are_not_given_are_told_by_size_and_said():
    decimal = gg.forecast(PANEL / 100, "historical", weights=WEIGHTS)
    assert "log returns in decimal" in decimal.warnings[0]
    np.testing.assert_allclose(100 * decimal["VaR"], log_returns(WEIGHTS).quantile([0.01, 0.05]))


@pytest.mark.parametrize(
    "text",
    [
        "ticker,weight\na,0.7\nb,-0.4\nc,0.5\n",
        "a,b,c\n0.7,-0.4,0.5\n",
        "date,a,b,c\n2020-01-01,1,0,0\n2021-01-04,0.7,-0.4,0.5\n2030-01-01,0,1,0\n",
        "date,ticker,weight\n2020-01-01,a,1\n2021-01-04,a,0.7\n2021-01-04,b,-0.4\n2021-01-04,c,0.5\n",
    ],
    ids=["column", "row", "dated", "long"],
)
def test_weights_come_from_a_file(text, tmp_path):
    (tmp_path / "weights.csv").write_text(text)
    actual = gg.forecast(PANEL, "historical", weights=tmp_path / "weights.csv", units="percent")
    np.testing.assert_allclose(actual["VaR"], log_returns(WEIGHTS).quantile([0.01, 0.05]))


def test_the_command_line_takes_pairs(tmp_path):
    (100 * np.exp(PANEL.cumsum() / 100)).rename(columns={"c": "EURUSD=X"}).to_csv(tmp_path / "prices.csv")
    pairs = ["--weights", "a=0.7,b=-0.4", "--weights", "EURUSD=X=0.5"]
    done = cli("forecast", tmp_path / "prices.csv", "historical", *pairs, "--format", "csv")
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(done.stdout))["VaR"], log_returns(WEIGHTS)[1:].quantile([0.01, 0.05])
    )


def test_a_page_counts_the_files_of_a_portfolio_that_it_does_not_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("abcdef"):
        prices = pd.Series(np.exp(garch_returns(300, seed).cumsum() / 100), pd.bdate_range("2020-01-01", periods=300))
        prices.to_csv(f"{name}.csv", header=["Close"], index_label="Date")
    files = [f"{name}.csv" for name in "abcdef"]
    gg.forecast(files, "historical", weights=dict.fromkeys("abcdef", 0.1)).report("page.html")
    assert "a.csv, b.csv, c.csv and 3 more" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("model", ["historical", "dcc:garch+t", "fhs:garch+t"])
def test_a_book_that_ends_with_nothing_has_a_backtest_up_to_its_sale_and_no_forecast(model):
    sold = pd.DataFrame([WEIGHTS, dict.fromkeys(WEIGHTS, 0.0)], DAYS[[0, -5]])
    table = gg.backtest(PANEL, model, weights=sold, **FEW).forecasts
    same(table, gg.backtest(PANEL[: DAYS[-5]], model, weights=WEIGHTS, **FEW).forecasts)
    with pytest.raises(gg.InputError, match="nothing is held"):
        gg.forecast(PANEL, model, weights=sold, units="percent")
