"""A real Dask scheduler and worker processes, on loopback."""

import os
import signal
import socket
import threading
import time

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import gpu_garch as gg
from cases import cli
from test_long_runs import ARGUMENTS, started


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as own:
        yield own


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
    client.wait_for_workers(2)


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
    monkeypatch.setattr("gpu_garch.api.cluster.PATIENCE", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(gg.InputError, match="cannot be reached"):
            gg.backtest(sp500, "ewma", client=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
