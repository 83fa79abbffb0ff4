"""Saved runs that the reader would now read otherwise, damaged files and caches, and files that cannot be written."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from cases import COMMAND, garch_returns, python
from misread import OLD_RUNS, SAVED_UNTIL, closes

SAVED = Path(__file__).parents[1] / "saved" / "format-2" / "misread"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", OLD_RUNS)
def test_a_released_run_keeps_its_x_column_and_calendar(name, tmp_path):
    make, options = OLD_RUNS[name]
    path, prices = shutil.copy(SAVED / f"{name}.h5", tmp_path), tmp_path / "prices.csv"
    old = gg.load(path)
    for end in ("2022-03-18", None):
        make().loc[:end].to_csv(prices)
        inputs = {"returns": prices} if end else gg.read_inputs(prices, models="auto", all_columns="weights" in options)
        inputs = {"returns": inputs["returns"]} if options["models"] != "auto" else inputs
        new = gg.backtest(**inputs, **options, windows=8, levels=0.01, keep_draws=0, out=path, extend=True)
    columns = ["series", "target", "realized", "VaR"]
    pd.testing.assert_frame_equal(new.forecasts[columns][:8], old.forecasts[columns], rtol=1e-4)
    (before,), (now,) = old._plan.series_list, new._plan.series_list
    assert np.array_equal(now.x[: len(before)], before.x) and len(now) - len(before) == {
        "weekends": 14,
        "two-clocks": 20,
    }.get(name, 10)
    assert "ok" not in set(new.forecasts["status"][8:]) or "weights" not in options
    assert any("afresh" in warning for warning in new.warnings)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [name for name, (_, options) in OLD_RUNS.items() if "weights" not in options])
def test_a_released_fit_keeps_its_x_and_column(name, tmp_path):
    OLD_RUNS[name][0]().to_csv(tmp_path / "prices.csv")
    old = gg.load(SAVED / f"{name}-fit.h5")
    new = old.filter(tmp_path / "prices.csv")
    assert len(new.returns) == 319 and new.returns[:SAVED_UNTIL].equals(old.returns)
    assert np.array_equal(new._problem.series.x[: len(old.returns)], old._problem.series.x)


def test_saved_data_keep_their_last_digits_but_take_a_real_change(tmp_path):
    """Another processor's logarithm can differ by one unit in the last place."""
    returns = pd.Series(garch_returns(320), pd.bdate_range("2020-01-01", periods=320), name="return")
    x = (returns.abs() + 0.5).rename("x")
    options = {"models": "garch+x", "estimator": "ml", "windows": 4, "out": tmp_path / "run.h5"}
    fit = gg.maximize(returns[:310], "garch+x", x=x[:310])
    gg.backtest(returns[:310], x=x[:310], **options)
    nudged_returns, nudged_x = np.nextafter(returns, np.inf), np.nextafter(x, np.inf)
    extended = gg.backtest(nudged_returns, x=nudged_x, extend=True, **options)
    for series in (fit.filter(nudged_returns, x=nudged_x)._problem.series, *extended._plan.series_list):
        assert np.array_equal(series.returns, np.r_[returns[:310], nudged_returns[310:]])
        assert np.array_equal(series.x[:, 0], np.r_[x[:310], nudged_x[310:]])
    for change in (1e-7, 5e-10):
        with pytest.raises(gg.InputError, match="was revised"):
            gg.backtest(returns * (1 + change), x=x, extend=True, **options)


@pytest.fixture(scope="module")
def run():
    return gg.backtest(garch_returns(500), "ewma", windows=300, levels=0.05)


@pytest.mark.parametrize(
    "damage", [lambda block: bytes(len(block)), lambda block: bytes([block[0] ^ 1]) + block[1:]], ids=["zeros", "a bit"]
)
def test_a_damaged_run_is_refused_or_unchanged(run, damage, tmp_path):
    run.save(path := tmp_path / "run.h5")
    content, refused = path.read_bytes(), 0
    for first, size in [(first, 512) for first in range(512, len(content), 1499)] + [
        (first, 8192) for first in range(4096, len(content), 4096)
    ]:
        path.write_bytes(content[:first] + damage(content[first : first + size]) + content[first + size :])
        try:
            assert gg.load(path).forecasts.equals(run.forecasts)
        except gg.InputError as error:
            assert "damaged" in str(error)
            refused += 1
    assert refused > 40


def test_a_wiped_chunk_is_refused_though_its_fletcher_checksum_is_right(run, tmp_path):
    run.save(path := tmp_path / "run.h5")
    with h5py.File(path) as file:
        chunk = file["results/0/0/VaR"].id.get_chunk_info(0)
    with path.open("r+b") as stream:
        stream.seek(chunk.byte_offset)
        stream.write(bytes(chunk.size))
    with pytest.raises(gg.InputError, match="damaged"):
        gg.load(path)


def test_text_that_hdf5_cannot_check_is_never_read(run, tmp_path):
    """HDF5 loops for ever on this damage to its heap of text."""
    run.save(path := tmp_path / "run.h5")
    content = path.read_bytes()
    first = content.index(b"GCOL") + 16
    path.write_bytes(content[:first] + bytes(512) + content[first + 512 :])
    assert python(f"import gpu_garch as gg; print(len(gg.load({str(path)!r}).forecasts))") == "300\n"


def test_a_file_that_h5py_has_open_is_not_called_damaged(run, tmp_path):
    options = {"models": "ewma", "windows": 5, "out": tmp_path / "run.h5"}
    gg.backtest(garch_returns(500)[:-9], **options)
    with h5py.File(options["out"]):
        assert len(gg.load(options["out"]).forecasts) == 10
        assert sys.platform == "win32" or len(gg.backtest(garch_returns(500), extend=True, **options).forecasts) == 28


@pytest.mark.slow
def test_a_damaged_kernel_is_compiled_again(tmp_path):
    code = (
        "import gpu_garch as gg; print(gg.log_likelihood([1, -2, .5] * 9, 'garch', dict(omega=1, alpha=.1, beta=.8)))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    expected = python(code, env=environment)
    damages = [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[:999] + bytes(99) + data[1098:]]
    for pattern in ("*.nbi", "*.nbc"):
        files = sorted(tmp_path.rglob(pattern))
        for number, file in enumerate(files, pattern == "*.nbc"):
            file.write_bytes(damages[number % 3](file.read_bytes()))
        assert len(files) > 1 and python(code, env=environment) == expected


def test_a_result_is_never_written_over_its_own_data(tmp_path):
    closes(1).to_csv(prices := tmp_path / "prices.csv")
    (link := tmp_path / "link.dat").hardlink_to(prices)
    with pytest.raises(gg.InputError, match="is an input"):
        gg.backtest(prices, "ewma", windows=2, out=link, force=True)
    result = gg.backtest(prices, "ewma", windows=2)
    for write in (result.save, result.report):
        with pytest.raises(gg.InputError, match="is an input"):
            write(prices, force=True)
    assert prices.read_text().startswith("Date,Close")


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.skipif(sys.platform == "win32", reason="it has no flock")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_with_no_locks_can_be_written(run, number, tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", failing(number))
    run.save(tmp_path / "run.h5")
    assert gg.load(tmp_path / "run.h5").forecasts.equals(run.forecasts) and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(("number", "cure"), [(errno.EACCES, "such as Excel"), (errno.ENOSPC, "Free some space")])
def test_the_cure_for_a_file_that_cannot_be_replaced_suits_the_cause(run, number, cure, tmp_path, monkeypatch):
    (path := tmp_path / "run.html").write_text("old")
    monkeypatch.setattr(Path, "replace", failing(number))
    with pytest.raises(gg.InputError, match=cure):
        run.save(path, force=True)
    assert path.read_text() == "old"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs /dev/full")
@pytest.mark.parametrize("words", ["describe example:wti", "describe example:wti --format json", "--help"])
def test_a_full_disk_under_standard_output_is_a_plain_error(words):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, *words.split()], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and done.stderr.splitlines()[-1].startswith("Error: standard output cannot be written")
