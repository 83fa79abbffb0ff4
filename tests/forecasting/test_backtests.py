"""Windows, determinism, baselines, the average and panels."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gpu_garch as gg
import reference
from cases import garch_returns, inputs
from gpu_garch.inference.samplers import importance, independence, proposal

DAYS = pd.bdate_range("2015-01-01", periods=700)
RETURNS = pd.Series(garch_returns(700), DAYS, name="a")
X = pd.Series(inputs("garch+x", 700)["x"], DAYS)
FORECAST = ["volatility", "VaR", "ES", "ess", "rhat", "pareto_k", "status"]


def test_the_table_has_the_promised_days_and_columns():
    run = gg.backtest(RETURNS, "T + garch", windows=10)
    table = run.forecasts
    assert list(table)[:13] == [
        "series",
        "model",
        "origin",
        "target",
        "level",
        "realized",
        "volatility",
        "VaR",
        "ES",
        "breach",
        "ess",
        "rhat",
        "status",
    ]
    assert list(run.summary())[:11] == [
        "series",
        "model",
        "level",
        "forecasts",
        "breaches",
        "kupiec",
        "kupiec_p",
        "independence",
        "independence_p",
        "conditional",
        "conditional_p",
    ]
    assert list(table["target"][::2]) == list(DAYS[-10:]) and list(table["origin"][::2]) == list(DAYS[-11:-1])
    assert list(table["realized"][::2]) == list(RETURNS[-10:]) and set(table["model"]) == {"garch+t"}
    assert (table["breach"] == (table["realized"] < table["VaR"])).all() and (
        table["breach"] == (table["pit"] < table["level"])
    ).all()
    assert (table["status"] == "ok").all() and table["ess"].min() >= 1000 and table["rhat"].max() <= 1.01


@pytest.mark.parametrize("expanding", [False, True])
@pytest.mark.parametrize("side", ["long", "short"])
def test_each_forecast_comes_from_its_own_window(expanding, side):
    model = "gjr+t+x+variance:tukey"
    run = gg.backtest(
        RETURNS, model, x=X, windows=5, window_size=450, expanding=expanding, method="plugin", levels=0.05, side=side
    )
    estimates = run.parameters().pivot(index="origin", columns="parameter", values="estimate")
    for k, row in run.forecasts.iterrows():
        days, values = slice(245 + k * (not expanding), 695 + k), estimates.iloc[k].to_dict()
        sigma = np.sqrt(reference.run(RETURNS[days], model, values, X[days])[1][-1])
        distribution, outcome = (
            stats.t(values["nu"], scale=sigma * np.sqrt(1 - 2 / values["nu"])),
            RETURNS.iloc[695 + k] * (1 if side == "long" else -1),
        )
        expected = (sigma, distribution.ppf(0.05), outcome, distribution.cdf(outcome), distribution.logpdf(outcome))
        assert tuple(row[["volatility", "VaR", "realized", "pit", "log_score"]]) == pytest.approx(expected, rel=1e-6)


def test_a_late_window_of_a_group_has_the_posterior_of_a_fresh_fit(sp500):
    run, fit = (
        gg.backtest(sp500[:1064], "garch+t", windows=64, keep_draws=1000),
        gg.fit(sp500[63:1063], "garch+t", ess=20_000),
    )
    for name, draws in run.draws().items():
        assert abs(draws[-1].mean() - fit.draws[name].mean()) < 4.5 * fit.draws[name].std() / np.sqrt(500)


@pytest.mark.parametrize("size", [120, 500])
@pytest.mark.parametrize(
    "options",
    [{}, {"sampler": "mixture"}, {"sampler": "arwm", "chains": 8, "draws": 20, "warmup": 10}, {"estimator": "ml"}],
    ids=["importance", "mixture", "arwm", "ml"],
)
def test_no_look_ahead(size, options):
    models = ["garch+t+x", "garch+t+variance:yj", "historical", "ewma", "filtered-historical"]

    def forecasts(returns, x, windows):
        table = gg.backtest(returns, models, x=x, windows=windows, window_size=size, average=True, **options).forecasts
        return table[table["target"] <= DAYS[680]].reset_index(drop=True)[FORECAST]

    later = DAYS[680] <= DAYS
    expected = forecasts(RETURNS, X, 40)
    pd.testing.assert_frame_equal(
        forecasts(RETURNS.mask(later, -9 * RETURNS), X.mask(later, 50.0), 40), expected, check_exact=True
    )
    pd.testing.assert_frame_equal(forecasts(RETURNS[:681], X[:681], 21), expected, check_exact=True)


@pytest.mark.parametrize("sampler", [importance, independence], ids=["importance", "mixture"])
def test_windows_that_refit_together_are_right_and_see_no_later_day(sp500, monkeypatch, sampler):
    """Windows 11 and later are made to fail the first stage, so they share a proposal refitted to window 11."""
    returns, settle, seen = sp500[2000:2680], sampler.settle, {}

    def forced(sampling, attempt):
        seen.setdefault(
            proposal.STAGES.index(attempt.stage), (list(np.unique(attempt.owner)), list(attempt.window_ids))
        )
        failing = (attempt.window_ids >= 11) & (attempt.stage is proposal.STAGES[0])
        return [*(yield from settle(sampling, attempt.select(np.flatnonzero(~failing)))), *attempt.window_ids[failing]]

    monkeypatch.setattr(sampler, "settle", forced)
    options = {"window_size": 640, "levels": 0.05, "sampler": "importance" if sampler is importance else "mixture"}
    run = gg.backtest(returns, "garch+t", windows=32, **options)
    assert seen[1] == ([11], list(range(11, 32)))
    last = max(set(range(12, 32)) - set(seen.get(2, ([], []))[1]))  # the last that needed no refit of its own
    shorter = gg.backtest(returns[:668], "garch+t", windows=20, **options)
    pd.testing.assert_frame_equal(shorter.forecasts, run.forecasts[:20], check_exact=True)
    fresh = gg.fit(returns[8 + last : 648 + last], "garch+t", ess=20_000).summary()
    means = run.parameters()["estimate"].to_numpy().reshape(32, -1)[last]
    assert (abs(means - fresh["mean"]) < 4.5 * fresh["sd"] / np.sqrt(1000)).all()


@pytest.mark.parametrize("sampler", ["importance", "mixture"])
@pytest.mark.parametrize("size", [100, 500])
def test_one_seed_gives_one_result_however_the_work_is_cut(size, sampler, monkeypatch):
    def forecasts(backend, seed=3, models="garch+t"):
        options = {"windows": 70, "window_size": size, "sampler": sampler}
        table = gg.backtest(RETURNS, models, seed=seed, backend=backend, **options).forecasts
        return table[table["model"] == "garch+t"].reset_index(drop=True)

    expected = forecasts("cpu:1")
    assert forecasts("cpu:2").equals(expected) and forecasts("cpu:5", models="garch+{normal,t}").equals(expected)
    assert not forecasts("cpu:1", seed=4).equals(expected)
    monkeypatch.setattr("garch_kernels.cpu.backend.BUDGET", 3 << 20)
    assert forecasts("cpu:1").equals(expected)


@pytest.mark.parametrize("sampler", ["mixture", "arwm"])
def test_a_fit_is_the_same_on_one_thread_or_two(sampler):
    first, second = (
        gg.fit(RETURNS, "garch+t", sampler=sampler, chains=600, draws=8, warmup=4, backend=name)
        for name in ("cpu:1", "cpu:2")
    )
    assert (first.draws["beta"] == second.draws["beta"]).all()


def test_a_bad_window_gets_its_reason_and_the_rest_finish():
    returns = RETURNS[:200].copy()
    returns.iloc[100:145] = 0
    run = gg.backtest(returns, ["garch+t", "ewma"], windows=120, window_size=40, levels=0.05, draws=100, average=True)
    table = run.forecasts[run.forecasts["model"] == "garch+t"]
    constant = table["status"] == "constant returns"
    assert constant.sum() == 6 and table["VaR"].isna().equals(constant) and table["breach"].isna().equals(constant)
    assert "stale prices" in set(table["status"]) and list(run.summary()["no_forecast"]) == [6, 6, 6]
    assert "18 had no forecast" in " ".join(repr(run).split())


def test_baselines_match_their_definitions():
    table = gg.backtest(
        RETURNS, ["historical", "ewma", "filtered-historical"], windows=1, window_size=300, levels=0.05
    ).forecasts
    window = RETURNS[-301:-1].to_numpy()
    sigma = np.sqrt(pd.Series(np.r_[np.mean(window**2), window**2]).ewm(alpha=0.06, adjust=False).mean().to_numpy())
    scaled = window / sigma[:-1] * sigma[-1]
    assert list(table["VaR"]) == pytest.approx(
        [np.quantile(window, 0.05), stats.norm.ppf(0.05) * sigma[-1], np.quantile(scaled, 0.05)]
    )
    assert list(table["ES"][::2]) == pytest.approx([np.sort(scenarios)[:15].mean() for scenarios in (window, scaled)])


def test_the_average_weights_by_past_log_scores():
    run = gg.backtest(RETURNS, ["garch", "ewma", "historical"], windows=30, levels=0.05, estimator="ml", average=True)
    wide = run.forecasts.pivot(index="target", columns="model")
    scores, sigma = (wide[name][["garch+normal", "ewma"]].to_numpy(float) for name in ("log_score", "volatility"))
    weights = np.array([special.softmax(0.99 ** np.arange(day)[::-1] @ scores[:day]) for day in range(30)])
    np.testing.assert_allclose(
        (weights * stats.norm.cdf(wide["VaR"][["average"]].to_numpy(float) / sigma)).sum(axis=1), 0.05, rtol=1e-6
    )
    np.testing.assert_allclose(
        np.log((weights * np.exp(scores)).sum(axis=1)), wide["log_score"]["average"].astype(float)
    )
    assert any("leaves out" in warning for warning in run.warnings)


def test_the_average_of_unlike_distributions_has_their_mixed_tail():
    models = ["garch+t", "garch+fst-raw+returns:tukey+lag:tukey", "ewma"]
    run = gg.backtest(RETURNS, models, windows=5, levels=0.05, draws=25, average=True, side="short")
    wide = run.forecasts.pivot(index="target", columns="model")
    scores, pits = (wide[name][models].to_numpy(float) for name in ("log_score", "pit"))
    weights = np.array([special.softmax(0.99 ** np.arange(day)[::-1] @ scores[:day]) for day in range(5)])
    # A model's own PIT repeats its 100 draws unevenly to make 1024, and the average takes each once.
    np.testing.assert_allclose(wide["pit"]["average"].astype(float), (weights * pits).sum(axis=1), atol=1e-3)
    member_vars = wide["VaR"][models].to_numpy(float)
    assert wide["VaR"]["average"].astype(float).between(member_vars.min(axis=1), member_vars.max(axis=1)).all()


def test_the_summary_ranks_against_a_chosen_model(sp500):
    run = gg.backtest(sp500[:2600], ["historical", "ewma"], windows=1500, levels=0.05)
    summary = run.summary(benchmark="ewma").set_index("model")
    assert (
        list(summary["rank"]) == [2, 1] and summary.loc["historical", "dm"] > 2 and np.isnan(summary.loc["ewma", "dm"])
    )
    assert summary.loc["historical", "mcs_p"] < 0.1 and list(run.ranking()["model"]) == ["ewma", "historical"]


def test_the_default_table_fits_in_100_columns():
    models = ["garch+normal+x+variance:tukey", "filtered-historical"]
    text = repr(gg.backtest(RETURNS, models, x=X, windows=30, estimator="ml"))
    assert max(map(len, text.splitlines())) <= 100 and "verdict" in text


def test_a_series_gets_the_same_forecasts_alone_as_in_a_panel():
    other = pd.Series(garch_returns(700, seed=1), DAYS).mask(np.arange(700) % 9 == 0)[:650]
    panel = pd.DataFrame({"short": RETURNS[:50], "b": other, "a": RETURNS, "flat": 0.0, "no x": RETURNS})
    options = {"windows": "all", "window_size": 560}
    run = gg.backtest(panel, "garch+t+x", x={"a": X, "b": X**2, "short": X, "flat": X}, **options)
    assert (
        run.series == ["b", "a"] and set(run.skipped) == {"short", "flat", "no x"} and "too few" in run.skipped["short"]
    )
    for name, x in (("a", X), ("b", X**2)):
        alone = gg.backtest(panel[name].dropna(), "garch+t+x", x=x, **options).forecasts
        assert run.forecasts[run.forecasts["series"] == name].reset_index(drop=True).equals(alone)
        assert len(alone) == 2 * (panel[name].count() - 560)
