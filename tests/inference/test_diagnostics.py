"""The kernels that judge and summarise draws, against ArviZ and NumPy, on the CPU and on a GPU."""

import arviz
import numpy as np
import pytest
from scipy import signal, stats

from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import at
from garch_kernels.jit.teams import is_leader
from garch_kernels.numerics.order_statistics import order_statistic
from garch_kernels.steps.sampling import psis
from garch_kernels.steps.sampling.draws import BAND, Draws, Summaries, summarise
from gpu_garch.arguments.sampling import read_sampling
from gpu_garch.inference.diagnostics import convergence
from gpu_garch.inference.samplers.base import joined, split_to_fit, thinned
from gpu_garch.inference.windows import Windows, summarise_data
from gpu_garch.model.names import parse


def autoregression(rho, shape):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=shape))


def diagnose(backend, draws, groups=2):
    table = convergence.table(backend, convergence.as_draws(backend, draws[None]), np.array([0]), groups)
    return {name: values[0] for name, values in table.items()}


def assert_matches_arviz(backend, draws):
    actual = diagnose(backend, draws)
    expected = (arviz.ess(draws), arviz.rhat(draws), arviz.mcse(draws).item(), draws.mean(), draws.std(ddof=1))
    assert [actual[name] for name in ("ess", "rhat", "mcse", "mean", "sd")] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("shape", [(4, 1000), (3, 501), (2, 9), (16, 50), (70, 4)])
@pytest.mark.parametrize("rho", [-0.5, 0.0, 0.8, 0.995])
def test_diagnostics_match_arviz(backend, shape, rho):
    draws = np.exp(autoregression(rho, shape) / 5).round(2)  # skewed, and with ties
    assert_matches_arviz(backend, draws)
    assert convergence.hpd(backend, backend.upload(draws.reshape(1, -1)), 0.9)[:, 0] == pytest.approx(
        arviz.hdi(draws.ravel(), 0.9)
    )


def test_chains_that_never_mix_take_every_lag(backend):
    assert_matches_arviz(backend, autoregression(0.999, (3, 769)) + 30 * np.arange(3)[:, None])


def test_ranks_tell_apart_draws_that_differ_in_their_last_bits(backend):
    draws = 1 + 1e-14 * autoregression(0.7, (4, 500))
    actual = diagnose(backend, draws)
    assert (actual["ess"], actual["rhat"]) == pytest.approx((arviz.ess(draws), arviz.rhat(draws)), rel=1e-9)


def test_draws_that_never_move_have_no_diagnostics(backend):
    actual = diagnose(backend, np.full((4, 100), 0.1))
    assert np.isnan([actual["ess"], actual["rhat"], actual["iact"]]).all() and (actual["mean"], actual["sd"]) == (
        0.1,
        0,
    )


def pooled(seed, rows, steps):
    """Sticky chains on two shared pools, some of whose lanes are NaN and never picked."""
    generator, lanes = np.random.default_rng(seed), 4 * steps
    theta, reports = generator.gamma(2, size=(2, 3, lanes)) + 1, generator.normal(size=(rows, 3, lanes))
    moves = generator.uniform(size=(rows, 4, steps)) < np.linspace(0.1, 0.9, rows)[:, None, None]
    moves[..., 7::9], theta[:, 0, 4 * 7 :: 4 * 9] = False, np.nan
    picks = 4 * np.maximum.accumulate(np.arange(steps) * moves, axis=2) + np.arange(4)[:, None]
    return Draws(theta, np.arange(rows) * 2 // rows, reports, picks)


def written_out(draws):
    """[row, field, chain, draw]"""
    fields = np.concatenate([draws.theta[draws.source], draws.reports], axis=1)
    return np.array([field[:, picks] for field, picks in zip(fields, draws.picks)])


def test_shared_pools_that_were_doubled_are_judged_as_their_draws(backend):
    earlier, later, rows = pooled(0, 6, 101), pooled(1, 4, 100), np.array([0, 2, 3, 5])
    expected = np.concatenate([written_out(earlier)[rows], written_out(later)], axis=3)
    later = later._replace(picks=later.picks + earlier.theta.shape[2])
    earlier.reports[2, 0, earlier.picks[2, 3, 0]] = -np.inf
    draws = joined(backend, Draws(*map(backend.upload, earlier)), rows, Draws(*map(backend.upload, later)))
    backend.budget = 3 * convergence.DRAW_BYTES * expected[0, 0].size  # three series at a time, which splits a row
    valid, ess, rhat = convergence.diagnose(backend, draws, np.array([0, 2]), 2, ("valid", "ess", "rhat")).values()
    assert valid.tolist() == [[flag, flag] for flag in (True, False, True, True)]
    valid = valid[:, 0]
    for actual, function in ((ess, arviz.ess), (rhat, arviz.rhat)):
        np.testing.assert_allclose(actual[valid], [list(map(function, row[[0, 2]])) for row in expected[valid]], 1e-9)


@pytest.mark.parametrize(("kept", "mixed"), [(0, 1), (100, 1024), (1000, 77)])
def test_summaries_match_numpy(backend, kept, mixed):
    draws, rows, window_ids = pooled(0, 5, 150), np.array([1, 4]), np.array([1, 0])
    shapes = ((3, 1), (3, len(BAND)), (), (6, kept), (6, mixed))
    out = Summaries(*(backend.empty(2, *shape) for shape in shapes))
    arguments = (Draws(*map(backend.upload, draws)), backend.upload(rows), backend.upload(window_ids), 1, out)
    backend.launch(summarise, 2, *arguments, cost=1.0, scratch=(1, max(kept, mixed)))
    actual = Summaries(*map(backend.download, out))
    for window, fields in zip(window_ids, written_out(draws)[rows]):
        np.testing.assert_allclose(actual.mean[window, :, 0], fields[:3].mean(axis=(1, 2)), rtol=1e-13)
        assert (actual.kept[window] == thinned(fields, kept)).all() and (
            actual.mixed[window] == thinned(fields, mixed)
        ).all()
        assert (
            actual.band[window] == np.sort(thinned(fields[:3], mixed))[:, (np.array(BAND) * mixed).astype(int)]
        ).all()
        assert actual.near_2[window] == (fields[1] < 2.1).mean() > 0


def test_iact_matches_the_closed_form(backend):
    actual = diagnose(backend, autoregression(0.9, (16, 50_000)))["iact"]
    assert actual == pytest.approx(19, rel=4.5 * np.sqrt(12 * 19 / 800_000))


def test_a_long_iact_matches_its_definition(backend):
    draws = autoregression(0.999, (2, 6000))
    covariance = sum(np.correlate(chain, chain, "full")[5999:] for chain in draws - draws.mean())
    running = 2 * np.cumsum(covariance / covariance[0]) - 1
    cut = (np.arange(6000) > 3 * running).argmax()
    assert cut > 256 and diagnose(backend, draws)["iact"] == pytest.approx(running[cut], rel=1e-9)


@pytest.mark.parametrize("pieces", [1, 4])
@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_k_matches_arviz(backend, shape, pieces):
    logs = np.log(stats.genpareto(shape).rvs(4096, random_state=0))
    logs[::50] = -np.inf
    window_ids, largest, out = (
        backend.upload(np.array([1, 0])),
        backend.upload(np.full((2, 193), -np.inf)),
        backend.empty(2),
    )
    for piece in np.split(logs, pieces):
        weights, scratch = (
            backend.upload(np.array([piece, np.full(len(piece), -np.inf)])),
            psis.pareto_scratch(len(piece), 193),
        )
        backend.launch(psis.pareto_k, 2, window_ids, weights, largest, out, cost=1.0, scratch=scratch)
    assert list(backend.download(out)) == pytest.approx([arviz.psislw(logs)[1].item(), np.inf], abs=1e-6)


def test_nested_rhat_matches_its_definition(backend):
    draws = autoregression(0.5, (14, 20)) + np.arange(14)[:, None] % 3
    groups = [draws[group::3] for group in range(3)]
    within = np.mean([group.mean(axis=1).var(ddof=1) + group.var(axis=1, ddof=1).mean() for group in groups])
    between = np.var([group.mean() for group in groups], ddof=1)
    assert diagnose(backend, draws, 3)["nested_rhat"] == pytest.approx(np.sqrt(1 + between / within))


@pytest.mark.parametrize(("chains", "rhat"), [(4, "rhat"), (64, "nested_rhat")])
def test_chains_in_two_modes_are_not_converged(backend, chains, rhat):
    groups, draws = read_sampling([], "arwm", chains=chains).start_groups, autoregression(0.0, (chains, 2000))
    apart = draws + np.arange(chains)[:, None] % groups % 2
    assert diagnose(backend, draws, groups)[rhat] < 1.01 < diagnose(backend, apart, groups)[rhat]


@formula
def every_order_statistic(rank, scratch, values, out):
    value = order_statistic(at(values, 0), values.shape[0], rank)
    if is_leader():
        out[rank] = value


def test_order_statistics_of_ties_zeros_and_extremes_match_a_sort(backend):
    ordinary, wild = np.random.default_rng(0).normal(size=60).round(1), np.geomspace(1e-300, 1e300, 20)
    values = np.r_[ordinary, wild, -wild, -np.inf, -np.inf, np.inf, np.inf, 0.0, -0.0, 1 + 2e-16 * np.arange(5)]
    out = backend.empty(len(values))
    backend.launch(every_order_statistic, len(values), backend.upload(values), out, cost=1.0, scratch=(1, 1))
    assert (backend.download(out) == np.sort(values)).all()


def test_the_summary_of_each_window_matches_numpy(backend):
    data = np.random.default_rng(0).normal(size=(1000, 3))
    data[100:105, 0] = data[300:304, 0] = data[500:600:5, 0] = data[800:900, 0] = 0
    start, stop = np.array([(0, 200), (0, 300), (101, 200), (250, 400), (500, 600), (810, 880), (0, 790)]).T
    windows = Windows(parse("garch+x+reg+returns:tukey"), data, start, stop, np.arange(7))
    actual = summarise_data(backend, windows, backend.upload(data))
    assert list(np.flatnonzero(actual.constant)) == [5]
    for window in np.flatnonzero(~actual.constant):
        days = data[start[window] : stop[window]]
        assert actual.largest[window] == np.abs(days[:, 0]).max()
        roots, moves = np.sqrt((days**2).mean(axis=0)), np.sort(np.abs(days[days[:, 0] != 0, 0]))
        tick = moves[int(np.ceil(len(moves) / 100)) - 1] / 2
        expected = [roots[0] ** 2, days[:, 0].mean(), 1e-6 * roots[0], tick, days[:, 1].mean()]
        np.testing.assert_allclose(actual.window_stats[window], expected, rtol=1e-12)
        np.testing.assert_allclose(
            np.hstack([scale[window] for scale in actual.scales]), [*roots, expected[-1]], rtol=1e-12
        )


def test_portions_fit_their_budget():
    pieces = split_to_fit(np.arange(6), 10, np.array([4, 6, 1, 30, 5, 5]))
    assert [list(piece) for piece in pieces] == [[0, 1], [2], [3], [4, 5]] and split_to_fit(np.arange(0), 10, 3) == []
