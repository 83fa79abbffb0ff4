"""The importance sampler: its kernels against ArviZ and NumPy, its forecasts against chains, and who gets it."""

import arviz
import numpy as np
import pytest
from scipy import stats

import gpu_garch as gg
import monte_carlo_error
from cases import garch_returns
from garch_kernels.steps.likelihood.jobs import VARIANCE
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers import importance, independence, proposal
from gpu_garch.inference.samplers.proposal import WeightedPool
from gpu_garch.inference.windows import Windows
from gpu_garch.model.names import parse
from gpu_garch.model.priors import PriorSpec

RETURNS = garch_returns(400)


def made_up(backend, log_weights):
    """An engine with a window for each row of these, and their pool. An invalid lane's omega is NaN."""
    (rows, lanes), generator = log_weights.shape, np.random.default_rng(1)
    theta, reports = generator.gamma(2, size=(1, 4, lanes)), generator.gamma(2, size=(rows, 3, lanes))
    theta[0, 0, np.isinf(log_weights).all(axis=0)] = np.nan
    windows = Windows(parse("garch+t"), RETURNS[:, None], np.zeros(rows, int), np.full(rows, 99), np.arange(rows))
    pool = WeightedPool(theta, np.zeros(rows, int), reports, log_weights[:, None])
    return Engine(backend, windows, PriorSpec()), WeightedPool(*map(backend.upload, pool))


def heavy_tails(lanes):
    logs = np.log([stats.genpareto(shape).rvs(lanes, random_state=0) for shape in (-0.4, 0.2, 0.6, 1.3)]) - 5000
    logs[:, ::50] = -np.inf
    return logs


@pytest.mark.parametrize("lanes", [128, 2048, 6144])
def test_smoothed_weights_and_pareto_k_equal_arvizs(backend, lanes):
    logs = heavy_tails(lanes)
    weights, (ess, pareto_k, _, _) = importance._assessed(*made_up(backend, logs))
    weights, (expected, expected_k) = backend.download(weights), arviz.psislw(logs.copy())
    np.testing.assert_allclose(weights / weights.sum(axis=1, keepdims=True), np.exp(expected), rtol=1e-9)
    np.testing.assert_allclose(pareto_k, expected_k, rtol=1e-9)
    np.testing.assert_allclose(ess, 1 / np.exp(2 * expected).sum(axis=1), rtol=1e-9)


def test_tied_sparse_and_empty_weights_are_judged_as_arviz_does(backend):
    logs = np.full((4, 1024), -np.inf)
    logs[0], logs[1, :40], logs[2, :3] = heavy_tails(1024)[1].round(1), np.linspace(0, 3, 40) ** 2, 0.0
    weights, (ess, pareto_k, _, _) = importance._assessed(*made_up(backend, logs))
    weights, (expected, expected_k) = backend.download(weights), arviz.psislw(logs[:3].copy())
    actual = np.sort(weights[:3] / weights[:3].sum(axis=1, keepdims=True))  # ties take their places in any order
    np.testing.assert_allclose(actual, np.sort(np.exp(expected)), rtol=1e-9)
    np.testing.assert_allclose(pareto_k, [*expected_k, np.inf], rtol=1e-9)
    assert ess[3] < 1


def test_rhat_and_the_least_ess_match_their_definitions(backend):
    logs = heavy_tails(2048)[:2]
    logs[1, ::4] += 2 * np.sqrt(
        backend.download(made_up(backend, logs)[1].theta)[0, 1, ::4]
    )  # one part is pulled aside
    engine, pool = made_up(backend, logs)
    weights, (ess, _, rhat, least) = importance._assessed(engine, pool)
    theta = np.nan_to_num(backend.download(pool.theta)[0])
    for row, smoothed in enumerate(backend.download(weights)):
        apart = theta - np.average(theta, axis=1, weights=smoothed)[:, None]
        variance = np.average(apart**2, axis=1, weights=smoothed)
        parts = np.array([np.average(apart[:, k::4], axis=1, weights=smoothed[k::4]) for k in range(4)])
        assert rhat[row] == pytest.approx(np.sqrt(1 + (parts**2).sum(axis=0) / 3 / variance).max())
        assert least[row] == pytest.approx(
            min(ess[row], *variance / ((smoothed / smoothed.sum() * apart) ** 2).sum(axis=1))
        )
    assert rhat[0] < 1.01 < rhat[1]


def test_resampling_takes_each_lane_as_often_as_its_weight_and_in_no_order(backend):
    engine, pool = made_up(backend, heavy_tails(2048))
    (weights, _), rows = importance._assessed(engine, pool), np.array([0, 1, 3])
    attempt = proposal.Attempt(engine, proposal.STAGES[0], np.arange(4), np.zeros(4, int), None)
    picks = backend.download(importance._resampled(attempt, pool, weights, rows, 1500).picks)[rows, 0]
    for smoothed, lanes, reports in zip(backend.download(weights)[rows], picks, backend.download(pool.reports)[rows]):
        assert (np.abs(np.bincount(lanes, minlength=2048) - 1500 * smoothed / smoothed.sum()) < 1).all()
        variances = reports[VARIANCE, lanes]
        # The strata leave the mean far nearer than the standard error of as many independent draws.
        assert (
            abs(variances.mean() - np.average(reports[VARIANCE], weights=smoothed))
            < variances.std() / np.sqrt(1500) / 2
        )
        assert abs(np.corrcoef(variances[1:], variances[:-1])[0, 1]) < 4.5 / np.sqrt(1500)


def test_the_first_draw_of_many_windows_is_a_fair_sample_of_their_weights(backend):
    """The draws that a run keeps are in the same places in every window, so no place may favour a stratum."""
    engine, pool = made_up(backend, np.random.default_rng(0).normal(0, 0.3, (200, 128)))
    (weights, _), rows = importance._assessed(engine, pool), np.arange(200)
    attempt = proposal.Attempt(engine, proposal.STAGES[0], rows, np.zeros(200, int), None)
    firsts = backend.download(importance._resampled(attempt, pool, weights, rows, 128).picks)[:, 0, 0]
    variances = backend.download(pool.reports)[:, VARIANCE]
    ranks = np.average(variances < variances[rows, firsts, None], axis=1, weights=backend.download(weights))
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("case", [0, 2], ids=["garch+t on 1000 days", "gjr+t on 252 days"])
def test_the_error_of_var_and_es_through_2008_is_within_a_tenth_of_the_chains(case):
    """Against long runs. The full trial, with more windows and models, is experiments/monte_carlo_error.py."""
    autumn = {"first": "2008-09-15", "last": "2008-11-14"}
    table = monte_carlo_error.errors(*monte_carlo_error.CASES[case][:3], autumn, seeds=12, long_ess=8000)
    assert (table.loc["importance", ["VaR", "ES"]] < 1.1 * table.loc["mixture", ["VaR", "ES"]]).all()
    assert table.loc["importance", "ok"] >= table.loc["mixture", "ok"] - 0.1


@pytest.fixture
def by_chains(monkeypatch):
    """The numbers of the windows that `mixture` finished."""
    numbers, settle = set(), independence.settle

    def watched(sampling, attempt):
        left = yield from settle(sampling, attempt)
        numbers.update(attempt.engine.windows.number[np.setdiff1d(attempt.window_ids, left)])
        return left

    monkeypatch.setattr(independence, "settle", watched)
    return numbers


def test_weights_do_not_settle_windows_whose_second_mode_they_miss(by_chains, monkeypatch):
    """The right VaRs are by brute force, from 20 million points in a box, as in experiments/monte_carlo_error.py."""
    right = np.array([-4.79, -4.50, -5.13])

    def errors(seed):
        options = {"first": "2008-09-01", "last": "2008-10-07", "window_size": 252, "levels": 0.01, "seed": seed}
        table = gg.backtest("example:nasdaq", monte_carlo_error.TUKEY, **options).forecasts[-3:]
        return np.abs(table["VaR"] / right - 1)[table["status"] == "ok"].tolist()

    strict = [error for seed in range(4) for error in errors(seed)]
    assert by_chains >= {23, 24, 25}
    monkeypatch.setattr(importance, "STRICT", importance.Rule(efficiency=0.0, share=0.0, stages=4))
    lax = [error for seed in range(4) for error in errors(seed)]
    assert np.mean(lax) > 0.04 and np.mean(strict) < np.mean(lax)


def test_a_window_that_weights_cannot_settle_goes_on_to_the_chains(by_chains, monkeypatch):
    options = {"windows": 3, "levels": 0.01, "ess": 4000}
    expected = gg.backtest(RETURNS, "garch+t", **options).forecasts
    assert not by_chains and (expected["pareto_k"] <= 0.7).all() and (expected["ess"] >= 4000).all()
    monkeypatch.setattr(importance, "PARETO_LIMIT", -np.inf)
    actual = gg.backtest(RETURNS, "garch+t", **options).forecasts
    assert by_chains == {0, 1, 2} and (actual["status"] == "ok").all() and actual["pareto_k"].notna().all()
    np.testing.assert_allclose(actual["VaR"], expected["VaR"], rtol=0.01)


@pytest.mark.parametrize(
    ("options", "sampler"),
    [
        ({}, "importance"),
        ({"ess": 200}, "importance"),
        ({"chains": 2}, "mixture"),
        ({"draws": 50}, "mixture"),
        ({"warmup": 0}, "mixture"),
        ({"sampler": "mixture"}, "mixture"),
    ],
)
def test_a_backtest_weighs_unless_it_is_told_of_chains(options, sampler):
    run = gg.backtest(RETURNS, ["garch+t", "ewma"], windows=1, levels=0.01, **options)
    assert run._document(whole=True).settings["sampler"].startswith(f"{sampler}:")
    assert run.forecasts["pareto_k"].notna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("job", "options", "message"),
    [
        (gg.backtest, {"sampler": "importance", "draws": 9}, "no use for draws"),
        (gg.backtest, {"arwm": {"eta": 0.6}}, 'the sampler is "importance"'),
        (gg.backtest, {"sampler": "importance", "estimator": "ml"}, "no sampler"),
        (gg.backtest, {"sampler": "weights"}, '"auto", "importance", "mixture"'),
        (gg.fit, {"sampler": "importance"}, "is for backtests"),
        (gg.forecast, {"sampler": "importance"}, "is for backtests"),
    ],
)
def test_options_that_importance_cannot_use_are_refused(job, options, message):
    with pytest.raises(gg.InputError, match=message):
        job(RETURNS, "garch+t", **options)


@pytest.mark.parametrize("sampler", ["importance", "mixture"])
def test_a_saved_run_extends_with_the_sampler_that_it_had(sampler, tmp_path):
    options, other = {"window_size": 200, "out": tmp_path / "run.h5"}, ({"importance", "mixture"} - {sampler}).pop()
    gg.backtest(RETURNS[:390], "garch+t", windows=20, sampler=sampler, **options)
    with pytest.raises(gg.InputError, match=f"sampler was {sampler} and is now {other}"):
        gg.backtest(RETURNS, "garch+t", windows=20, extend=True, sampler=other, **options)
    extended = gg.backtest(RETURNS, "garch+t", windows=20, extend=True, **options)
    fresh = gg.backtest(RETURNS, "garch+t", windows=30, window_size=200, sampler=sampler)
    assert extended.forecasts.equals(fresh.forecasts)
