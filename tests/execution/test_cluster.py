"""A real Dask scheduler and worker processes, on loopback."""

import itertools
import logging
import os
import signal
import socket
import sys
import threading
import time

import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker
from test_long_runs import ARGUMENTS, started

import gpu_garch as gg
from cases import cli
from gpu_garch.execution import backends
from gpu_garch.execution.dask import worker as on_worker

LOOPBACK = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def shared_client():
    with LocalCluster(n_workers=2, **LOOPBACK) as cluster, Client(cluster) as opened:
        yield opened


@pytest.fixture
def client(shared_client):
    """With two workers or more. Dask does not always restart one that an earlier test has killed."""
    try:
        shared_client.wait_for_workers(2, timeout=30)
    except TimeoutError:
        shared_client.cluster.scale(len(shared_client.cluster.workers) + 1)
        shared_client.wait_for_workers(2, timeout=60)
    return shared_client


@pytest.fixture
def threaded():
    """Workers in this process, which see its fake GPU and its patches."""
    options = {"n_workers": 3, "processes": False, "protocol": "tcp://", "silence_logs": logging.CRITICAL}
    with LocalCluster(**options, **LOOPBACK) as cluster, Client(cluster, set_as_default=False) as opened:
        yield opened


def test_workers_run_an_equation_that_only_the_client_has_defined(client, sp500):
    import own_equations  # noqa: F401

    expected = gg.backtest(sp500[:600], "qgarch+t", windows=70).forecasts
    assert gg.backtest(sp500[:600], "qgarch+t", windows=70, client=client).forecasts.equals(expected)
    assert not any(client.run(lambda: "own_equations" in sys.modules).values())


def test_a_cluster_gives_the_in_process_result_even_if_a_worker_dies(client, sp500, tmp_path):
    panel, options = pd.DataFrame({"a": sp500[:800], "b": sp500[600:1300]}), {"windows": "all", "window_size": 450}
    expected = gg.backtest(panel, ["garch+t", "ewma"], **options).forecasts
    victim, killed = min(client.run(os.getpid).values()), []

    def kill_once_work_is_saved():
        while not list(tmp_path.glob("*.parts/*.npz")):
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        killed.append(not (tmp_path / "run.h5").exists())

    threading.Thread(target=kill_once_work_is_saved, daemon=True).start()
    assert gg.backtest(panel, ["garch+t", "ewma"], client=client, out=tmp_path / "run.h5", **options).forecasts.equals(
        expected
    )
    assert killed == [True]


def test_a_cluster_carries_draws_and_simulates_paths_as_one_process_does(client, sp500):
    options = {"first": "2018-06", "window_size": 300, "refit_every": 10, "horizon": 3, "paths": 1000}
    actual, expected = (gg.backtest(sp500, "garch+t", client=where, **options).forecasts for where in (client, None))
    assert actual.equals(expected)


def test_a_killed_client_loses_no_saved_work(client, sp500, tmp_path):
    path, scheduler = tmp_path / "run.h5", ["--scheduler", client.scheduler.address]
    process = started(path, *scheduler)
    process.kill()
    process.communicate()
    assert "already done" in cli(*ARGUMENTS, "--out", path, *scheduler).stderr
    assert gg.load(path).forecasts.equals(
        gg.backtest(sp500[:"2002-12-31"], "garch+t", windows=700, window_size=300).forecasts
    )


def test_a_worker_with_another_version_is_refused_by_name(client, sp500):
    def set_version(version, dask_worker):
        __import__("gpu_garch").__version__ = version
        return dask_worker.name

    worker = [next(iter(client.nthreads()))]
    (name,) = client.run(set_version, "0.0.1", workers=worker).values()
    try:
        with pytest.raises(gg.InputError, match=rf'worker "{name}" has gpu-garch 0\.0\.1'):
            gg.backtest(sp500, "ewma", client=client)
    finally:
        client.run(set_version, gg.__version__, workers=worker)


def test_an_unreachable_scheduler_is_an_input_error(sp500, monkeypatch):
    monkeypatch.setattr("gpu_garch.execution.dask.cluster.PATIENCE", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(gg.InputError, match="cannot be reached"):
            gg.backtest(sp500, "ewma", client=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_a_scheduler_with_another_version_is_refused(client, sp500, monkeypatch):
    """The scheduler is in this process, so the client is the one that is made to differ."""
    monkeypatch.setattr("gpu_garch.execution.dask.worker_pool.__version__", "0.0.1")
    with pytest.raises(gg.InputError, match=rf"scheduler has gpu-garch {gg.__version__}, and this process has 0\.0\.1"):
        gg.backtest(sp500, "ewma", client=client)


def test_a_worker_that_dies_as_it_is_set_up_is_left_out(client, sp500):
    def doom():
        import gpu_garch.execution.backends

        gpu_garch.execution.backends.select_backend = lambda *_, **__: os._exit(1)

    client.run(doom, workers=[victim := min(client.nthreads())])
    assert gg.backtest(sp500, "ewma", client=client).forecasts.equals(gg.backtest(sp500, "ewma").forecasts)
    assert victim not in client.nthreads()


def test_losing_every_worker_is_an_error_that_keeps_the_work(threaded, sp500, monkeypatch, tmp_path):
    started = itertools.count()

    def close_all_after_a_task(*arguments, run_task=on_worker.run_task):
        if next(started):
            deadline = time.monotonic() + 10
            while not list(tmp_path.glob("*.parts/*.npz")) and time.monotonic() < deadline:
                time.sleep(0.01)
            threaded.loop.add_callback(get_worker().close, executor_wait=False)
            time.sleep(1)
        return run_task(*arguments)

    monkeypatch.setattr("gpu_garch.execution.dask.cluster.PATIENCE", 0.25)
    monkeypatch.setattr(on_worker, "run_task", close_all_after_a_task)
    with pytest.raises(gg.InputError, match=r"worker has stopped.*finished work is kept"):
        gg.backtest(sp500, "ewma", windows="all", window_size=100, client=threaded, out=tmp_path / "run.h5")


@pytest.fixture
def openings(fake, monkeypatch):
    """The worker, the thread and the device of each opening of the GPU, which `auto` now takes for any job."""
    seen = []

    def noted(*arguments, open_device=backends.open_device):
        seen.append((get_worker().address, threading.current_thread().name, arguments[0]))
        return open_device(*arguments)

    monkeypatch.setattr(backends, "open_device", noted)
    monkeypatch.setattr(backends, "START_SECONDS", -float("inf"))
    return seen


@pytest.mark.parametrize(("backend", "name"), [("auto", "cpu and cuda"), ("cuda", "cuda")])
def test_one_worker_opens_each_gpu_and_not_on_its_event_loop(openings, threaded, sp500, backend, name):
    run = gg.backtest(sp500, "historical", windows=64, window_size=100, client=threaded, backend=backend)
    devices = {(address, number) for address, _, number in openings}
    assert run.backend == name and all("Dask-Default" in thread for _, thread, _ in openings)
    assert len(dict(devices)) == 2 and sorted(number for _, number in devices) == [0, 1]  # three workers see two


@pytest.mark.parametrize(("uuids", "used"), [("abc", 3), ("aab", 2), ("aaa", 1)])
def test_workers_that_each_see_a_gpu_as_number_0_are_told_apart_by_its_uuid(
    openings, threaded, sp500, monkeypatch, uuids, used
):
    """As under Slurm, where each job on a machine is shown only its own device."""
    shown = dict(zip(threaded.nthreads(), uuids))
    monkeypatch.setattr("garch_kernels.cuda.device_uuids", lambda: [shown[get_worker().address]])
    gg.backtest(sp500, "historical", windows=64, window_size=100, client=threaded, backend="cuda")
    addresses, _, numbers = map(set, zip(*openings))
    assert len(addresses) == len({shown[address] for address in addresses}) == used and numbers == {0}


def test_a_named_device_is_the_only_one_opened(openings, threaded, sp500):
    gg.backtest(sp500, "historical", windows=64, window_size=100, client=threaded, backend="cuda:1")
    addresses, _, numbers = map(set, zip(*openings))
    assert len(addresses) == 1 and numbers == {1}


def test_a_gpu_that_joins_late_is_used_and_recorded(openings, threaded, sp500, monkeypatch, tmp_path):
    threaded.cluster.scale(1)
    while len(threaded.nthreads()) > 1:
        time.sleep(0.05)
    (first,), joined = threaded.nthreads(), threading.Event()
    monkeypatch.setattr(backends, "gpu_works", lambda *_: get_worker().address != first)

    def slow_without_a_gpu(backend, *arguments, run_task=on_worker.run_task):
        if not joined.is_set():
            joined.set()
            threaded.cluster.scale(2)
        time.sleep(0.2 * (backend.name == "cpu"))
        return run_task(backend, *arguments)

    monkeypatch.setattr(on_worker, "run_task", slow_without_a_gpu)
    monkeypatch.setattr("gpu_garch.execution.dask.cluster.task_size", lambda *_: 8)
    run = gg.backtest(sp500, "historical", windows=400, window_size=100, client=threaded, out=tmp_path / "run.h5")
    assert run.backend == "cpu and cuda" and openings
    pd.testing.assert_frame_equal(
        run.forecasts, gg.backtest(sp500, "historical", windows=400, window_size=100, backend="cpu").forecasts
    )
