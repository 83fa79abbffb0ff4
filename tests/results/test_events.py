"""The model part `events`: its likelihood, its forecasts, its backtests and its books."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import gpu_garch as gg
import reference
from cases import cli, garch_returns, inputs, loglik_tolerance, parameters
from garch_kernels.equations import EQUATIONS
from gpu_garch.data.trading_days import day_numbers, days_after

MODEL = "gjr+t+events"
FIXED = {"omega": 0.05, "alpha": 0.06, "gamma": 0.08, "beta": 0.85, "nu": 7, "event_earnings": 1.0}
CALENDAR = gg.read_returns("example:sp500").index
DAYS = CALENDAR[CALENDAR <= "2018-01-12"][-1200:]
"""They end on the Friday before Martin Luther King Day."""
MARKS = np.arange(len(DAYS)) % 63 == 9
RETURNS = pd.Series(garch_returns(len(DAYS)) * np.where(MARKS, np.e, 1), DAYS, name="ABC")


def earnings(*later, ticker="ABC"):
    return pd.DataFrame({"ticker": ticker, "date": [*DAYS[MARKS], *pd.to_datetime(list(later))], "kind": "earnings"})


OTHER_PATHS = ["tarch+t+x+ma(1)+inmean", "garch+normal+regimes", "garch+normal+reg+returns:exp"]


@pytest.mark.parametrize(
    "model",
    [*OTHER_PATHS, *(pytest.param(f"{name}+t", marks=pytest.mark.slow) for name in EQUATIONS if name != "tarch")],
)
def test_two_kinds_of_event_match_the_reference_in_every_equation(model):
    returns, given = RETURNS[:300], inputs(model, 300)
    marks = np.c_[np.arange(301) % 15 == 0, np.arange(301) % 20 == 0]
    table = pd.DataFrame([{"date": DAYS[day], "kind": "ab"[kind]} for day, kind in np.argwhere(marks)])
    values = parameters(model) | {"event_a": 0.7, "event_b": -0.3}
    expected = reference.run(returns, model, values, given.get("x"), given.get("regressors"), marks)
    actual = gg.log_likelihood(returns, f"{model}+events", values, events=table, **given)
    assert actual == approx(expected.terms.sum(), abs=loglik_tolerance(model))
    if model in OTHER_PATHS[:2]:
        forecast = gg.forecast(returns, f"{model}+events", events=table, fixed=values, levels=0.01, **given)
        assert forecast["volatility"][0] == approx(np.sqrt(expected.variances[-1]), rel=2e-3)


def test_with_two_regimes_both_are_widened():
    model, marks = OTHER_PATHS[1], np.r_[MARKS, True]
    values = parameters(model) | {"event_earnings": 1.0, "event_other": 0.0}
    table = pd.concat([earnings("2018-01-16"), pd.DataFrame({"date": DAYS[:3], "kind": "other"})])
    var = gg.forecast(RETURNS, f"{model}+events", events=table, fixed=values, levels=0.01)["VaR"][0]
    regimes = reference.run(RETURNS, model, values, events=np.c_[marks, 0 * marks]).regimes[-1]
    assert sum(chance * stats.norm.cdf(var / np.sqrt(variance)) for chance, variance in regimes) == approx(0.01)


@pytest.fixture(scope="module")
def fit():
    return gg.fit(RETURNS, MODEL, events=earnings())


def test_the_posterior_of_k_matches_quadrature_under_each_prior():
    others, grid = {name: FIXED[name] for name in list(FIXED)[:-1]}, np.linspace(-1, 3, 81)
    logliks = [reference.log_likelihood(RETURNS[:300], MODEL, others | {"event": k}, events=MARKS[:300]) for k in grid]
    for events, name, prior in (
        (earnings(), "event_earnings", stats.t(4, 1, 0.3)),
        (DAYS[MARKS], "event", stats.norm(0, 1)),
    ):
        weights = np.exp(logliks - np.max(logliks)) * prior.pdf(grid)
        mean = np.average(grid, weights=weights)
        row = gg.fit(RETURNS[:300], MODEL, events=events, fixed=others, ess=8000).summary().loc[name]
        assert row["mean"] == approx(mean, abs=4.5 * row["mcse"])
        assert row["sd"] == approx(np.sqrt(np.average((grid - mean) ** 2, weights=weights)), rel=0.05)


def test_auto_adds_the_part_and_keeps_its_prior():
    fit = gg.fit(RETURNS, events=earnings())
    assert (fit.model, fit.prior, fit.status) == ("tarch+hst+const+events", "markets", "ok")
    assert not [warning for warning in fit.warnings if "not learnt" in warning]


@pytest.mark.parametrize(
    ("date", "time", "step", "day"),
    [
        ("2018-01-12", "after close", 1, "2018-01-16"),
        ("2018-01-15", "", 1, "2018-01-16"),
        ("2018-01-19", "16:05", 5, "2018-01-22"),
        ("2018-01-29", "BMO", 10, "2018-01-29"),
    ],
)
def test_an_event_ahead_widens_its_own_day_and_no_other(date, time, step, day):
    events = earnings(date).assign(time=[""] * MARKS.sum() + [time])
    options = {"fixed": FIXED, "horizon": 11, "levels": 0.01, "paths": 2000}
    table, plain = (gg.forecast(RETURNS, MODEL, events=own, **options) for own in (events, earnings()))
    assert (table["volatility_day"] / plain["volatility_day"]).tolist() == approx(
        np.where(table["horizon"] == step, np.e, 1)
    )
    text = f"earnings on day {step} ({day})"
    assert table["events"].tolist() == [""] * (step - 1) + [text] * (12 - step) and text in repr(table)


def test_ten_days_with_an_event_match_a_numpy_simulation():
    count, random = 200_000, np.random.default_rng(0)
    variance, total = reference.run(RETURNS, MODEL, FIXED, events=MARKS).variances[-1], 0
    for day in range(1, 11):
        shock = np.sqrt(variance * 5 / 7) * random.standard_t(7, count)
        total, variance = (
            total + shock * np.exp(day == 4),
            0.05 + (0.06 + 0.08 * (shock < 0)) * shock**2 + 0.85 * variance,
        )
    table = gg.forecast(RETURNS, MODEL, events=earnings("2018-01-19"), fixed=FIXED, horizon=[10], paths=count)
    for level, var in zip(table["level"], table["VaR"]):
        assert (total < var).mean() == approx(level, abs=4.5 * np.sqrt(2 * level / count))


def test_the_next_trading_days_are_the_exchanges_own():
    days = day_numbers(CALENDAR)
    unforeseen = day_numbers(pd.DatetimeIndex(["2012-10-29", "2012-10-30", "2018-12-05"]))  # a storm, and a funeral
    for stop in range(CALENDAR.searchsorted("2010"), len(days) - 250, 97):
        ahead = days_after(CALENDAR[:stop], 250)
        ahead = ahead[~np.isin(ahead, unforeseen)]
        assert ahead.tolist() == days[stop : stop + len(ahead)].tolist()
    every_day = pd.date_range("2020", "2023-12-23")
    assert np.diff(days_after(every_day, 20), prepend=day_numbers(every_day)[-1]).tolist() == [1] * 20


def test_dates_that_stop_are_warned_of_only_when_another_is_due(fit):
    def is_warned(returns, events, horizon):
        table = gg.forecast(returns, MODEL, events=events, fixed=FIXED, horizon=[horizon], paths=1000)
        return any("another is due" in warning for warning in table.warnings)

    assert is_warned(RETURNS, earnings(), 10) and not is_warned(RETURNS, earnings("2018-01-25"), 10)
    assert not is_warned(RETURNS[:-40], earnings(), 10) and is_warned(RETURNS[:-40], earnings(), 60)
    with pytest.warns(UserWarning, match=f"stop at {DAYS[MARKS][-1].date()}"):
        fit.forecast(horizon=[10], paths=1000)


@pytest.mark.parametrize("estimator", ["bayes", "ml"])
def test_an_event_of_unknown_size_is_not_ok(estimator):
    def status(events, horizon):
        return gg.forecast(RETURNS, MODEL, events=events, estimator=estimator, horizon=[horizon], paths=1000)["status"][
            0
        ]

    assert (status(["2018-01-18"], 2), status(["2018-01-18"], 3)) == ("ok", "too few events")
    assert status([*DAYS[MARKS][-3:], "2018-01-18"], 3) == "ok"
    assert status({"ABC": ["2018-01-18"]}, 3) == ("ok" if estimator == "bayes" else "too few events")


def test_a_saved_fit_keeps_its_dates_and_takes_later_ones(tmp_path):
    options = {"fixed": FIXED, "events": earnings("2018-01-16", "2018-01-18")}
    gg.fit(RETURNS[:-70], MODEL, **options).save(tmp_path / "fit.h5")
    later, expected = gg.load(tmp_path / "fit.h5").filter(RETURNS[-70:]), gg.forecast(RETURNS, MODEL, **options)
    assert later.forecast()["VaR"].tolist() == approx(expected["VaR"].tolist())
    moved = later.filter(events={"ABC": ["2018-01-17"]})
    assert moved.forecast(horizon=[5], paths=1000)["events"][0] == "earnings on day 2 (2018-01-17)"
    pd.testing.assert_frame_equal(moved.volatility(), later.volatility())
    with pytest.raises(gg.InputError, match="need their own dates"):
        later.filter(RETURNS.set_axis(DAYS[::-1]))
    with pytest.raises(gg.InputError, match='kind "earnings", and these have "event"'):
        later.filter(events=["2018-01-17"])


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_counts_the_breaches_on_event_days_apart(horizon, tmp_path):
    options = {"windows": 600, "window_size": 500, "refit_every": 50, "levels": 0.05, "horizon": horizon}
    run = gg.backtest(
        RETURNS, [MODEL, "historical"], events=earnings(), **options, **({"paths": 1000} if horizon > 1 else {})
    )
    has_event = pd.Series(MARKS).rolling(horizon).max().to_numpy()[-600:] > 0
    for row, (_, days) in zip(run.summary().itertuples(), run.forecasts.groupby("model", sort=False)):
        breaches = (days["realized"] < days["VaR"]).to_numpy()
        assert days["events"].tolist() == np.where(has_event, "earnings", "").tolist()
        assert (row.event_forecasts, row.event_breaches) == (has_event.sum(), breaches[has_event].sum())
        assert (row.other_forecasts, row.other_breaches) == ((~has_event).sum(), breaches[~has_event].sum())
        assert f"{row.event_breaches}/{row.event_forecasts} (" in repr(run)
    if horizon == 1:
        run.report(tmp_path / "page.html")
        assert "Breaches with and without an event" in (tmp_path / "page.html").read_text()


def test_each_window_of_a_backtest_has_its_own_next_days_event():
    run = gg.backtest(RETURNS, MODEL, events=earnings(), fixed={**FIXED}, windows=70, window_size=600, levels=0.01)
    expected = [
        reference.run(RETURNS[stop - 600 : stop], MODEL, FIXED, events=MARKS[stop - 600 : stop + 1]).variances[-1]
        for stop in range(1130, 1200)
    ]
    assert MARKS[1130:].any() and run.forecasts["volatility"].tolist() == approx(np.sqrt(expected))


def test_a_run_extends_when_later_dates_are_added(tmp_path):
    options = {"first": DAYS[1050], "window_size": 500, "out": tmp_path / "run.h5", "levels": 0.01}
    short = gg.backtest(RETURNS[:1170], MODEL, events=earnings()[:-1], **options)
    assert any("another was due" in warning for warning in short.warnings)
    with pytest.raises(gg.InputError, match=f"its events first differ at {DAYS[MARKS][3].date()}"):
        gg.backtest(RETURNS, MODEL, events=earnings().drop(3), extend=True, **options)
    extended = gg.backtest(RETURNS, MODEL, events=earnings("2018-01-25"), extend=True, **options)
    fresh = gg.backtest(RETURNS, MODEL, events=earnings(), **options | {"out": None})
    pd.testing.assert_frame_equal(gg.load(tmp_path / "run.h5").forecasts, fresh.forecasts)
    assert any(f"at {DAYS[MARKS][-1].date()} had been added or moved" in warning for warning in extended.warnings)


def test_each_series_of_a_panel_has_its_own_dates():
    panel = pd.DataFrame({"ABC": RETURNS, "FUND": garch_returns(len(DAYS), seed=1)})
    table = gg.forecast(panel, MODEL, events=earnings("2018-01-16"), levels=0.01, estimator="ml")
    alone = gg.forecast(RETURNS, MODEL, events=earnings("2018-01-16"), levels=0.01, estimator="ml")
    plain = gg.forecast(panel["FUND"], "gjr+t", levels=0.01, estimator="ml")
    assert table["VaR"].tolist() == [alone["VaR"][0], plain["VaR"][0]]
    assert 'No date in events (--events) has the ticker "FUND".' in table.warnings
    meetings = pd.DataFrame({"date": [*DAYS[::40], pd.Timestamp("2018-01-16")], "kind": "fomc"})
    events = pd.concat([earnings("2018-01-16"), meetings])
    both, fund = (gg.forecast(returns, MODEL, events=events, estimator="ml") for returns in (panel, panel["FUND"]))
    assert "Within the horizon: fomc on day 1 (2018-01-16) and ABC earnings on day 1 (2018-01-16)." in repr(both)
    assert fund["events"][0] == "fomc on day 1 (2018-01-16)"


@pytest.mark.parametrize(
    ("model", "events", "message"),
    [
        ("gjr+t", earnings(), "no model uses it"),
        (MODEL, None, "no dates were given"),
        (MODEL, earnings(ticker="XYZ"), 'dates for "XYZ", and none for "ABC"'),
        (MODEL, ["1990-01-02"], "is before"),
        (MODEL, [4, 9], "gives positions"),
        (MODEL, pd.DataFrame({"date": DAYS[:9], "kind": list("abcdefghi")}), "9 kinds"),
    ],
)
def test_dates_and_models_that_do_not_go_together_are_refused(model, events, message):
    for job in (gg.fit, gg.forecast, gg.backtest, gg.compare):
        with pytest.raises(gg.InputError, match=message):
            job(RETURNS, model, events=events)


def test_a_fall_of_a_quarter_on_an_earnings_day_is_no_split():
    returns = RETURNS / 3
    returns[DAYS[MARKS][-1]] = -100 * np.log(4 / 3)
    options = {"units": "percent", "estimator": "ml"}
    assert gg.forecast(returns, "gjr+t", **options).doubts["kind"].tolist() == ["split"]
    assert gg.forecast(returns, MODEL, events=earnings(), **options).doubts.empty


@pytest.fixture(scope="module")
def market():
    """Twenty stocks that are half market and half their own, of which the first ten report tomorrow."""
    random, days = np.random.default_rng(0), CALENDAR[-1002:]
    marks = (np.arange(1002)[:, None] - 1001 + np.r_[np.zeros(10, int), 1:11]) % 63 == 0
    own = random.standard_normal((1002, 20)) * np.sqrt(1 + 2 * (np.e**2 - 1) * marks)
    prices = pd.DataFrame(np.exp((random.standard_normal((1002, 1)) + own).cumsum(axis=0) / 100), days).add_prefix("S")
    return prices[:-1], {name: days[own_marks] for name, own_marks in zip(prices, marks.T)}


@pytest.mark.parametrize("model", ["fhs", "dcc"])
def test_earnings_add_each_holdings_own_risk_and_none_of_the_markets(market, model):
    prices, events = market
    returns = 100 * np.log(prices).diff()[1:]
    fixed = {"omega": 2.0, "alpha": 0, "gamma": 0, "beta": 0, "nu": 100, "event_earnings": 1.0}
    options = {"positions": dict.fromkeys(prices, 100.0), "fixed": fixed, "units": "percent", "estimator": "ml"}
    table = gg.forecast(returns, f"{model}:{MODEL}", events=events, **options)
    none_ahead = gg.forecast(
        returns,
        f"{model}:{MODEL}",
        events={name: days[days <= prices.index[-1]] for name, days in events.items()},
        **options,
    )
    added = 10 * 2 * (np.e**2 - 1) / (20**2 + 20)
    assert table["volatility"][0] / none_ahead["volatility"][0] == approx(np.sqrt(1 + added), rel=0.04)
    assert table["status"][0] == "ok"


def test_a_books_risk_has_each_holdings_event_on_its_day(market, backend, tmp_path):
    prices, events = market
    options = {"model": f"fhs:{MODEL}", "events": events, "horizon": [1, 2, 10], "levels": 0.01, "paths": 4000}
    options |= {"estimator": "ml", "backend": backend.name}
    book = gg.risk(prices, {"S0": 100.0, "S19": -100.0}, **options)
    assert book.status == "ok" and book.contributions(level=0.01)["series"][0] == "S0"
    assert book.summary()["events"].tolist() == [f"S0 earnings on day 1 ({CALENDAR[-1].date()})"] * 3
    on_cpu = gg.risk(prices, {"S0": 100.0, "S19": -100.0}, **options | {"backend": "cpu"})
    assert book.summary()["VaR"].tolist() == approx(on_cpu.summary()["VaR"].tolist(), rel=1e-4)
    book.save(tmp_path / "book.h5")
    after = gg.load(tmp_path / "book.h5").with_trades({"S0": -100.0})
    assert after.summary()["events"].tolist() == [""] * 3 and after.summary()["VaR"][0] > book.summary()["VaR"][0] / 2


def test_two_classes_of_one_company_still_hedge_each_other_on_its_day(market):
    prices, events = market
    twins = pd.DataFrame({"A": prices["S0"], "B": prices["S0"] * np.exp(1e-4 * np.sin(np.arange(len(prices))))})
    options = {"events": dict.fromkeys(twins, events["S0"]), "horizon": 1, "estimator": "ml"}
    hedged, alone = (gg.risk(twins, held, f"fhs:{MODEL}", **options) for held in ({"A": 1, "B": -1}, {"A": 1}))
    assert hedged.summary()["volatility"][0] < 0.02 * alone.summary()["volatility"][0]


def test_the_command_line_takes_a_file_of_dates(tmp_path):
    (100 * np.exp(RETURNS.cumsum() / 100)).rename("Close").to_csv(tmp_path / "abc.csv")
    earnings("2018-01-16").drop(columns="kind").to_csv(tmp_path / "dates.csv", index=False, date_format="%d/%m/%Y")
    done = cli("forecast", "abc.csv", MODEL, "--events", "dates.csv", "--estimator", "ml", cwd=tmp_path)
    assert done.returncode == 0 and "earnings on day 1 (2018-01-16)" in done.stdout
    assert "are taken as earnings" in done.stderr
