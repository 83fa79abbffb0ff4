"""How a job is cut up changes none of its numbers."""

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from garch_kernels.cpu import backend as cpu
from gpu_garch.execution import tasks

MODELS = ["garch+t", "ewma"]


@pytest.fixture(scope="module")
def panel(sp500):
    """Series of three lengths, and so with groups of three sizes. One has a bad tick whose effect is measured."""
    spoilt = sp500[:500].copy()
    spoilt.iloc[[400, 401]] = 40.0, -40.0
    return pd.DataFrame({"spoilt": spoilt, "late": sp500[200:500], "short": sp500[330:490]})


def test_tasks_of_any_size_on_any_threads_give_what_each_series_gives_alone(panel, monkeypatch):
    options = {"windows": 75, "average": True}
    alone = [gg.backtest(panel[[name]], MODELS, backend="cpu:1", **options).forecasts for name in panel]
    expected = pd.concat(alone, ignore_index=True)
    assert set(expected["status"]) == {"ok", "doubtful data"}
    for size, threads in ((1, 1), (40, 3), (100, 16), (10_000, 1)):
        monkeypatch.setattr(tasks, "task_size", lambda *_, size=size: size)
        monkeypatch.setattr("gpu_garch.execution.backtests.BLOCK_BYTES", size << 12)
        actual = gg.backtest(panel, MODELS, backend=f"cpu:{threads}", **options).forecasts
        pd.testing.assert_frame_equal(actual, expected, check_exact=True)


def test_a_run_resumes_with_tasks_of_another_size_and_repeats_no_window(panel, monkeypatch, tmp_path):
    options, run_task, done = {"windows": 75, "backend": "cpu:1", "out": tmp_path / "run.h5"}, tasks.run_task, []

    def stop_at_the_fourth(backend, task, **rest):
        done.append(task.windows * (len(done) != 3))
        if len(done) == 4:
            raise KeyboardInterrupt
        return run_task(backend, task, **rest)

    expected = gg.backtest(panel, MODELS, windows=75).forecasts
    monkeypatch.setattr(tasks, "run_task", stop_at_the_fourth)
    monkeypatch.setattr(tasks, "task_size", lambda *_: 32)
    with pytest.raises(KeyboardInterrupt):
        gg.backtest(panel, MODELS, **options)
    first = min(tmp_path.glob("*.parts/*.npz"))
    first.unlink()  # which leaves a gap before the windows that are kept
    monkeypatch.setattr(tasks, "task_size", lambda *_: 100)
    assert gg.backtest(panel, MODELS, **options).forecasts.equals(expected)
    assert sum(done) == 3 * 2 * 75 + done[0]


def test_the_table_is_there_after_the_file_has_gone(sp500, tmp_path):
    run = gg.backtest(sp500, "ewma", windows=5, out=tmp_path / "run.h5")
    (tmp_path / "run.h5").unlink()
    assert run.forecasts.equals(gg.backtest(sp500, "ewma", windows=5).forecasts)


def test_a_result_keeps_its_own_copy_of_a_panel_and_of_its_draws(sp500):
    table = pd.DataFrame({"a": sp500[:200], "b": sp500[:200]})
    run = gg.backtest(table, "garch+t", windows=3)
    table.iloc[:] = 0.0
    run.draws(series="a")["beta"][:] = 0.0
    assert run.draws(series="a")["beta"].all()
    assert run.forecasts["realized"][:6:2].tolist() == sp500[197:200].tolist()


@pytest.mark.parametrize(
    "job",
    [
        lambda returns, backend: gg.maximize(returns, "gjr+t", backend=backend).params.to_numpy(),
        lambda returns, backend: gg.fit(
            returns, "garch+t", sampler="arwm", chains=100, draws=20, warmup=10, backend=backend
        ).draws["beta"],
    ],
    ids=["the optimiser", "ARWM, whose last tile is not full"],
)
def test_a_compiled_cycle_gives_what_its_launches_give_one_by_one(sp500, monkeypatch, job):
    compiled = [job(sp500[:400], backend) for backend in ("cpu:1", "cpu:3")]
    monkeypatch.setattr(
        cpu.CpuBackend, "cycle", lambda backend, steps, parts: lambda turns: backend.run(*steps * turns)
    )
    assert all(np.array_equal(values, job(sp500[:400], "cpu:1")) for values in compiled)


@pytest.fixture(scope="module")
def book():
    pair = gg.read_panel(["example:sp500", "example:nasdaq"])[:400]
    return pair.assign(other=pair["sp500"].to_numpy()[::-1])


@pytest.mark.parametrize("estimator", ["bayes", "ml"])
def test_a_dcc_backtest_in_batches_agrees_with_a_fit_of_each_window_alone(book, estimator, monkeypatch):
    """The posteriors differ by Monte Carlo error, which for this VaR is about 0.1%."""
    options = {"weights": {"sp500": 0.5, "nasdaq": -0.2, "other": 0.7}, "estimator": estimator, "levels": 0.01}
    options |= {"units": "percent"}
    run = gg.backtest(book, "dcc:garch+t", windows=40, window_size=330, **options).forecasts
    for window in (0, 17, 39):
        alone = gg.forecast(book[30 + window : 360 + window], "dcc:garch+t", **options)
        assert run["VaR"][window] == pytest.approx(alone["VaR"][0], rel=0.005 if estimator == "bayes" else 1e-5)
    monkeypatch.setattr(cpu, "BUDGET", 1 << 20)
    earlier = gg.backtest(book[:-3], "dcc:garch+t", windows=37, window_size=330, backend="cpu:3", **options).forecasts
    pd.testing.assert_frame_equal(earlier, run[:37], check_exact=True)


def test_a_dcc_backtests_launches_do_not_grow_with_its_windows_or_its_trades(book, monkeypatch):
    weights = pd.DataFrame(np.random.default_rng(0).uniform(0.1, 0.5, book.shape), book.index, book.columns)
    launches, run = [], cpu.CpuBackend.run
    monkeypatch.setattr(cpu.CpuBackend, "run", lambda backend, *steps: launches.extend(steps) or run(backend, *steps))
    counts = []
    for windows in (1, 32):
        launches.clear()
        gg.backtest(
            book, "dcc:garch+t", weights=weights, windows=windows, window_size=330, units="percent", backend="cpu:1"
        )
        counts.append(len(launches))
    assert counts[1] < 4 * counts[0]
