"""Filtered historical simulation of a book, against plain NumPy, and in `forecast` and `backtest`."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gpu_garch as gg
import reference
from cases import parameters
from fund import DAYS, LISTED, PLAIN, PRICES, QUICK, RETURNS, write_fund

FIXED = {"omega": 0.1, "alpha": 0.1, "beta": 0.85, "nu": 8}
THREE = RETURNS[list(PLAIN)]
AMOUNTS = np.array(list(PLAIN.values()))
OPTIONS = {"positions": PLAIN, "units": "percent", "levels": [0.01, 0.05]}


def variances(returns, omega, alpha, beta, **_):
    """[day, series], with a last row for the day after."""
    path = [omega + (alpha + beta) * np.mean(returns**2, axis=0)]
    for today in returns:
        path.append(omega + alpha * today**2 + beta * path[-1])
    return np.array(path)


def scenarios(returns, variance, amounts):
    """The residuals, and each scenario's P&L by series and its factor."""
    z = returns / np.sqrt(variance[:-1])
    z = z / np.sqrt(np.mean(z**2, axis=0))
    parts = amounts * np.expm1(z * np.sqrt(variance[-1]) / 100)
    squares = parts.sum(axis=1) ** 2
    filtered = [squares.mean()]
    for square in squares:
        filtered.append(0.02 * squares.mean() + 0.02 * square + 0.96 * filtered[-1])
    return z, parts, np.sqrt(filtered[-1] / np.array(filtered[:-1]))


def tail(pnl, level):
    return np.quantile(pnl, level), pnl[pnl <= np.quantile(pnl, level)].mean()


def test_one_day_equals_numpy_and_so_do_the_contributions_to_es():
    fits = pd.DataFrame({name: gg.maximize(THREE[name], "garch+t").params for name in THREE})
    returns = THREE.to_numpy()
    _, parts, factors = scenarios(returns, variances(returns, **dict(zip(fits.index, fits.to_numpy()))), AMOUNTS)
    pnl, book = factors * parts.sum(axis=1), gg.risk(PRICES, PLAIN, **QUICK)
    np.testing.assert_allclose(book.summary()[["VaR", "ES"]], [tail(pnl, 0.01), tail(pnl, 0.025)], rtol=1e-4)
    shares = (factors[:, None] * parts)[pnl <= np.quantile(pnl, 0.025)].mean(axis=0)
    np.testing.assert_allclose(book.contributions().set_index("series")["ES"][list(PLAIN)], shares, rtol=1e-3)


@pytest.mark.parametrize("side", ["long", "short"])
def test_weights_give_the_log_return_of_the_same_scenarios(side):
    returns, weights = THREE.to_numpy(), dict(zip(PLAIN, AMOUNTS / 1e6))
    _, parts, factors = scenarios(returns, variances(returns, **FIXED), AMOUNTS / 1e6)
    outcomes = (100 if side == "long" else -100) * np.log1p(factors * parts.sum(axis=1))
    table = gg.forecast(THREE, "fhs:garch+t", weights=weights, units="percent", fixed=FIXED, side=side, levels=0.05)
    assert table[["VaR", "ES"]].iloc[0].tolist() == approx(tail(outcomes, 0.05), rel=1e-9)


@pytest.mark.parametrize("model", ["tarch+jsu+x+ma(2)+inmean", "realized+normal", "gjr+t+regimes"])
def test_any_model_filters_the_holdings_as_the_reference_does(model):
    values, x = parameters(model), THREE.abs() + 0.5
    has_x = "+x" in model or model.startswith("realized")
    variance = np.array([reference.run(THREE[name], model, values, x[name] if has_x else None)[1] for name in THREE]).T
    _, parts, factors = scenarios(THREE.to_numpy(), variance, AMOUNTS)
    table = gg.forecast(
        THREE, f"fhs:{model}", x=dict(x) if has_x else None, fixed=values, horizon=2, paths=2000, **OPTIONS
    )
    assert table["VaR"][0] == approx(np.quantile(factors * parts.sum(axis=1), 0.01), rel=1e-7)
    assert 1.1 < table["VaR"][3] / table["VaR"][1] < 1.8


def test_many_days_match_a_numpy_simulation_that_runs_each_recursion():
    returns, count = THREE.to_numpy() + 0.2, 200_000
    path = variances(returns, **FIXED)
    z, _, factors = scenarios(returns, path, AMOUNTS)
    variance, total = path[-1], np.zeros(count)
    for ahead, days in enumerate(np.random.default_rng(0).integers(len(z), size=(10, count))):
        today, drift = z[days] * np.sqrt(variance), z.mean(axis=0) * np.sqrt(variance) * (ahead > 0)
        total += factors[days] * (np.expm1((today - drift) / 100) @ AMOUNTS)
        variance = FIXED["omega"] + FIXED["alpha"] * today**2 + FIXED["beta"] * variance
    table = gg.forecast(THREE + 0.2, "fhs:garch+t", fixed=FIXED, horizon=[10], paths=count, **OPTIONS)
    for level, value_at_risk in zip(table["level"], table["VaR"]):
        assert (total < value_at_risk).mean() == approx(level, abs=4.5 * np.sqrt(2 * level / count))


def test_a_books_paths_settle_though_its_holdings_have_ranges():
    files, held = ["example:sp500", "example:nasdaq"], {"sp500": 100.0}
    table = gg.forecast(files, "fhs:auto", positions=held, horizon=[1, 250], levels=0.01, paths=5000)
    first, last = table["volatility_day"] / gg.read_returns(files[0])[-1000:].std()
    assert first > 2 and last == approx(1, abs=0.3)


def test_risk_forecast_and_backtest_give_one_number(tmp_path):
    prices, fund = write_fund(tmp_path)
    options = {"base": "USD", "levels": 0.01, "paths": 2000}
    book = gg.risk(prices, fund, **options).summary()
    table = gg.forecast(prices, "fhs:auto", positions=fund, horizon=[1, 10], **options)
    assert table[["VaR", "ES"]].to_numpy().tolist() == book[["VaR", "ES"]].to_numpy().tolist()
    run = gg.backtest(
        prices, "fhs:garch+t", positions=fund, base="USD", levels=0.01, estimator="ml", windows=3, window_size=300
    )
    for origin, target, value_at_risk, realized in run.forecasts[["origin", "target", "VaR", "realized"]].to_numpy():
        night = gg.risk(prices, fund, base="USD", end=origin, window_size=300, **QUICK)
        assert value_at_risk == approx(night.summary()["VaR"][0], rel=1e-3)
        amounts = night.holdings.groupby("series")["exposure"].sum()
        ratios = PRICES.loc[target] / PRICES.loc[origin]
        ratios["NIPPON"], ratios["JPY cash"] = ratios["NIPPON"] / ratios["USDJPY"], 1 / ratios["USDJPY"]
        assert realized == approx((amounts * (ratios - 1)).sum())


def test_a_forecast_uses_the_last_1000_days():
    files, held = ["example:sp500", "example:nasdaq"], {"sp500": 1.0, "nasdaq": -0.4}
    table = gg.forecast(files, "fhs:garch+t", positions=held, estimator="ml", levels=0.01)
    assert table["VaR"][0] == gg.risk(files, held, **QUICK).summary()["VaR"][0]
    last = gg.read_panel(files)[-1000:]
    assert table["VaR"][0] == gg.forecast(last, "fhs:garch+t", positions=held, estimator="ml", levels=0.01)["VaR"][0]


@pytest.mark.parametrize("options", [{}, {"refit_every": 7, "horizon": 3, "paths": 1000}])
def test_no_forecast_sees_a_later_day_even_while_a_short_history_is_learnt(options):
    held, cut = PLAIN | {"NEW": 5e5}, LISTED + 25
    options = options | {"first": DAYS[LISTED - 3], "last": DAYS[cut + 6], "window_size": 250, "units": "percent"}
    other = RETURNS.copy()
    other.iloc[cut:] = RETURNS.iloc[cut:].to_numpy()[::-1, ::-1] * 1.5
    one, two = (
        gg.backtest(returns, "fhs:garch+t", positions=held, **options).forecasts for returns in (RETURNS, other)
    )
    is_before = one["origin"] <= DAYS[cut]
    assert one["VaR"][is_before].tolist() == two["VaR"][is_before].tolist() and one["VaR"].notna().all()
    assert (one["VaR"] != two["VaR"])[~is_before].all()
    assert set(one["status"][one["origin"] == DAYS[LISTED + 5]]) == {"doubtful data"} and one["status"].iloc[-1] == "ok"


def test_a_book_that_trades_every_day_is_fitted_no_more_often(monkeypatch):
    from gpu_garch.forecasting.forecasters import fhs

    fitted, fit_assets = [], fhs.fit_assets
    monkeypatch.setattr(fhs, "fit_assets", lambda *given: fitted.extend(fits := fit_assets(*given)) or fits)
    daily = pd.DataFrame(np.outer(np.linspace(1, 2, len(DAYS)), AMOUNTS), DAYS, list(PLAIN))
    options = {"windows": 40, "window_size": 300, "refit_every": 20, "estimator": "ml", "units": "percent"}
    moving = gg.backtest(THREE, "fhs:garch+t", positions=daily, **options).forecasts
    assert len(fitted) == 2 * 3
    still = gg.backtest(THREE, "fhs:garch+t", positions=PLAIN, **options).forecasts
    np.testing.assert_allclose(moving["VaR"], still["VaR"] * daily["AAA"][still["origin"]].to_numpy() / 1e6)


def test_the_gpu_matches_the_cpu(device, tmp_path):
    options = QUICK | {"base": "USD", "horizon": [1, 3], "paths": 1000}
    cpu, gpu = (gg.risk(*write_fund(tmp_path), backend=backend, **options) for backend in ("cpu", "cuda"))
    assert gpu.backend != cpu.backend
    np.testing.assert_allclose(gpu.summary()[["VaR", "ES"]], cpu.summary()[["VaR", "ES"]], rtol=1e-4)
    np.testing.assert_allclose(*(book.contributions(horizon=3)["ES"] for book in (gpu, cpu)), rtol=1e-3)


def test_a_holding_with_no_fit_keeps_its_plain_returns_and_counts_by_its_size():
    """A variance that doubles every day is soon out of range."""
    wild = {"fixed": FIXED | {"beta": 0.999, "alpha": 0.0, "omega": 1e12}, "stationary": False}
    table = gg.forecast(THREE, "fhs:garch+t", **OPTIONS, **wild)
    returns = THREE.to_numpy()
    _, parts, factors = scenarios(returns, np.tile(np.mean(returns**2, axis=0), (len(returns) + 1, 1)), AMOUNTS)
    assert table["VaR"][0] == approx(np.quantile(factors * parts.sum(axis=1), 0.01)) and table["status"][0] != "ok"


def test_each_method_says_what_it_is_and_the_others_point_to_risk():
    text = " ".join(str(gg.forecast(THREE, ["garch+t", "dcc:garch+t"], estimator="ml", **OPTIONS)).split())
    assert "3 holdings: long 1,400,000, short -600,000, net 800,000" in text and "use risk" in text
    assert "garch+t uses the portfolio's own returns, as one series; dcc:garch+t uses a correlation model" in text
    run = gg.backtest(THREE, "fhs:garch+t", estimator="ml", windows=5, **OPTIONS)
    assert "filtered historical simulation" in " ".join(str(run).split()) and "use risk" not in str(run)


def test_a_backtest_is_saved_and_reported(tmp_path):
    prices, fund = write_fund(tmp_path)
    run = gg.backtest(prices, ["fhs:garch+t", "ewma"], positions=fund, base="USD", windows=20, out=tmp_path / "run.h5")
    loaded = gg.load(tmp_path / "run.h5")
    assert loaded.forecasts.equals(run.forecasts)
    loaded.report(tmp_path / "run.html")
    assert "filled history" in (tmp_path / "run.html").read_text()


@pytest.mark.parametrize(
    ("cause", "model", "options"),
    [
        ("takes no method", "fhs:garch+t", {"method": "plugin"}),
        ("needs x on the days ahead", "fhs:garch+x", {"horizon": 2, "x": dict(THREE.abs())}),
        ("needs regressors", "fhs:garch+reg", {}),
    ],
)
def test_what_it_cannot_do_is_refused(cause, model, options):
    with pytest.raises(gg.InputError, match=cause):
        gg.forecast(THREE, model, **OPTIONS, **options)


def test_paths_are_refused_if_all_their_days_do_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr("gpu_garch.model.limits.free_memory", lambda: 2e8)
    with pytest.raises(gg.InputError, match=r"100,000 paths would need about 0\.5 GB"):
        gg.forecast(THREE, "fhs:garch+t", fixed=FIXED, horizon=250, paths=100_000, **OPTIONS)
