"""Real processes, real signals, and a disk that really refuses."""

import os
import resource
import signal
import subprocess
import time

import pytest

import gpu_garch as gg
from cases import COMMAND, cli, python

ARGUMENTS = [
    "backtest",
    "example:sp500",
    "garch+t",
    "--end",
    "2002-12-31",
    "--windows",
    "700",
    "--window-size",
    "300",
    "--backend",
    "cpu:1",
]


@pytest.fixture(scope="module")
def unbroken(sp500):
    return gg.backtest(sp500[:"2002-12-31"], "garch+t", windows=700, window_size=300).forecasts


def started(path, *extra):
    """A run that has saved some of its work."""
    before = len(list(path.parent.glob("*.parts/*.npz")))
    process = subprocess.Popen(
        [*COMMAND, *ARGUMENTS, "--out", path, *extra], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    while len(list(path.parent.glob("*.parts/*.npz"))) == before:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return process


def assert_resumes(path, unbroken):
    done = cli(*ARGUMENTS, "--out", path)
    assert done.returncode == 0 and "windows are already done" in done.stderr
    assert gg.load(path).forecasts.equals(unbroken) and list(path.parent.iterdir()) == [path]


def test_a_killed_or_interrupted_run_resumes_to_the_same_result(tmp_path, unbroken):
    path = tmp_path / "run.h5"
    for sent, status in ((signal.SIGKILL, -9), (signal.SIGINT, 130)):
        process = started(path)
        process.send_signal(sent)
        assert "Traceback" not in process.communicate()[1] and process.returncode == status and not path.exists()
    for change, named in (
        (["--seed", "1"], "seed was 0 and is now 1"),
        (["--start", "1999-01-06"], "returns of Adj Close"),
    ):
        refused = cli(*ARGUMENTS, "--out", path, *change)
        assert refused.returncode == 2 and named in refused.stderr
    with pytest.raises(gg.InputError, match="has not finished"):
        gg.load(path)
    part = next(tmp_path.glob("*.parts/*.npz"))
    part.write_bytes(part.read_bytes()[:100])
    assert_resumes(path, unbroken)


def test_a_second_process_is_turned_away(tmp_path, unbroken):
    process = started(tmp_path / "run.h5")
    process.send_signal(signal.SIGSTOP)
    second = cli(*ARGUMENTS, "--out", tmp_path / "run.h5", "--force")
    process.send_signal(signal.SIGCONT)
    process.communicate()
    assert second.returncode == 2 and "Another process" in second.stderr
    assert gg.load(tmp_path / "run.h5").forecasts.equals(unbroken)


def test_a_full_disk_loses_nothing(tmp_path, unbroken):
    """The parts fit under the limit on a file's size, and the run file does not."""
    path = tmp_path / "run.h5"
    full = cli(
        *ARGUMENTS, "--out", path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2 << 20, 2 << 20))
    )
    assert full.returncode == 2 and "cannot be written" in full.stderr and "finished work is kept" in full.stderr
    assert "Traceback" not in full.stderr
    assert_resumes(path, unbroken)


def test_paths_are_checked_before_the_work(tmp_path, sp500, monkeypatch):
    monkeypatch.setattr("gpu_garch.execution.tasks.run_task", lambda *_, **__: pytest.fail("the work began"))
    (tmp_path / "old.h5").write_text("precious")
    for name, message in (("missing/run.h5", "cannot be written"), ("old.h5", "already exists"), (".", "is a folder")):
        with pytest.raises(gg.InputError, match=message):
            gg.backtest(sp500, "ewma", out=tmp_path / name)
    assert (tmp_path / "old.h5").read_text() == "precious"
    monkeypatch.undo()
    assert len(gg.backtest(sp500, "ewma", windows=2, out=tmp_path / "old.h5", force=True).forecasts) == 4


def test_ctrl_c_in_python_stops_the_threads():
    code = """
import os, signal, threading, gpu_garch as gg
returns = gg.read_returns("example:sp500")
gg.fit(returns, "garch+t", sampler="arwm", draws=4, warmup=0)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits an ignored SIGINT
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    gg.backtest(returns, "garch+t", sampler="arwm", warmup=10**7, backend="cpu:2")
except KeyboardInterrupt:
    print("stopped")
"""
    assert python(code) == "stopped\n"


def test_it_runs_with_no_writable_cache():
    """Only a folder that cannot exist is offered, which stops root too."""
    environment = os.environ | {
        "NUMBA_CACHE_DIR": "/dev/null/cache",
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    call = "gg.log_likelihood([1, -1, 2], 'garch', dict(omega=1, alpha=0, beta=0))"
    assert float(python(f"import gpu_garch as gg; print({call})", env=environment)) == pytest.approx(-5.756815599614018)
