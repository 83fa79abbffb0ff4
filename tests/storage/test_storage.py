"""Saved files: round trips, ArviZ, old formats, damage, and extending a run."""

import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_garch as gg
from cases import garch_returns
from gpu_garch.storage.hdf5 import FORMAT_VERSION

RETURNS = pd.Series(garch_returns(520), pd.bdate_range("2019-01-01", periods=520, tz="Asia/Tokyo"), name="../a/b\0<c>")
SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def fit():
    return gg.fit(
        RETURNS, "garch+t+x", x=RETURNS.abs(), priors={"beta": stats.beta(20, 2)}, fixed={"nu": 8}, units="percent"
    )


def test_a_fit_comes_back_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.h5")
    loaded = gg.load(tmp_path / "fit.h5")
    assert (
        loaded.summary().equals(fit.summary())
        and loaded.returns.equals(RETURNS)
        and loaded.returns.name == RETURNS.name
    )
    assert (
        str(loaded.returns.index.tz) == "Asia/Tokyo"
        and loaded._document(False).settings == fit._document(False).settings
    )
    options = {"horizon": 3, "future_x": 1, "position": 100, "paths": 2000}
    assert loaded.forecast(**options).equals(fit.forecast(**options))


def test_arviz_opens_a_saved_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.h5")
    posterior = arviz.from_netcdf(tmp_path / "fit.h5").posterior
    assert posterior["alpha"].dims == ("chain", "draw") and (posterior["alpha"] == fit.draws["alpha"]).all()
    assert float(arviz.ess(posterior)["beta"]) == pytest.approx(fit.summary().loc["beta", "ess"])


@pytest.mark.parametrize(
    "job",
    [
        lambda: gg.maximize(RETURNS, "garch+t"),
        lambda: gg.compare(RETURNS, "garch+{normal,t}"),
        lambda: gg.converge(RETURNS, "garch+t", chains=8, sweeps=40),
        lambda: gg.backtest(RETURNS, ["garch+t", "ewma"], windows=9, average=True),
    ],
    ids=["maximum", "comparison", "convergence", "backtest"],
)
def test_every_other_result_comes_back_whole(job, tmp_path):
    result = job()
    result.save(tmp_path / "result.h5")
    loaded = gg.load(tmp_path / "result.h5")
    assert (
        type(loaded) is type(result)
        and repr(loaded) == repr(result)
        and loaded._document(False).settings == result._document(False).settings
    )
    with pytest.raises(gg.InputError, match="already exists"):
        result.save(tmp_path / "result.h5")
    loaded.save(tmp_path / "result.h5", force=True)
    assert [path.name for path in tmp_path.iterdir()] == ["result.h5"]


def test_a_run_file_holds_what_a_run_in_memory_does(tmp_path):
    saved, held = (
        gg.backtest(RETURNS, "garch+t", windows=9, keep_draws=7, out=out) for out in (tmp_path / "run.h5", None)
    )
    assert gg.load(tmp_path / "run.h5").forecasts.equals(held.forecasts) and saved.parameters().equals(
        held.parameters()
    )
    assert saved.draws()["nu"].shape == (9, 7) and (saved.draws()["nu"] == held.draws()["nu"]).all()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_files_of_every_released_format_open(version, tmp_path):
    """The files are never remade. Beside each is the table that it gave when it was written."""
    kinds = ["fit", "maximum", "comparison", "convergence", "backtest"]
    kinds += ["filtered", "validation", "backtest-of-many-days", "correlation"] if version > 1 else []
    kinds += ["book"] if version > 2 else []
    for kind in kinds:
        result = gg.load(SAVED / f"format-{version}" / f"{kind}.h5")
        table = result if kind == "comparison" else result.forecasts if "backtest" in kind else result.summary()
        expected = pd.read_csv(SAVED / f"format-{version}" / f"{kind}.csv")
        np.testing.assert_allclose(table[expected.columns].to_numpy(float), expected, rtol=1e-9)
        result.report(tmp_path / f"{kind}.html")


def external_link(path):
    with h5py.File(path, "a") as file:
        del file["posterior"]
        file["posterior"] = h5py.ExternalLink("other.h5", "/posterior")


def external_storage(path):
    with h5py.File(path, "a") as file:
        file.create_dataset("extra", (4,), "u1", external=[("other.bin", 0, 4)])


def newer(path):
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99


DAMAGE = {
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:5000]),
    "not HDF5": lambda path: path.write_text("date,close"),
    "another program": lambda path: h5py.File(path, "w").close(),
    "newer format 99": newer,
    'outside itself at "posterior"': external_link,
    'outside itself at "extra"': external_storage,
    "No such file": Path.unlink,
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_bad_file_says_which_kind_of_bad(fit, tmp_path, message):
    fit.save(tmp_path / "fit.h5")
    DAMAGE[message](tmp_path / "fit.h5")
    with pytest.raises(gg.InputError, match=message):
        gg.load(tmp_path / "fit.h5")


MODELS = ["garch+t", "ewma"]


@pytest.mark.parametrize("size", [100, 420])
def test_an_extended_run_equals_a_fresh_one(tmp_path, size, caplog):
    path, options = tmp_path / "run.h5", {"window_size": size, "average": True}
    gg.backtest(RETURNS[:490], MODELS, windows=70, out=path, **options)
    with caplog.at_level("INFO"):
        extended = gg.backtest(RETURNS, MODELS, windows=70, out=path, extend=True, **options)
    fresh = gg.backtest(RETURNS, MODELS, windows=100, **options)
    assert extended.forecasts.equals(fresh.forecasts) and (extended.draws()["beta"] == fresh.draws()["beta"]).all()
    assert "128 of 200 windows are already done" in caplog.text


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_run_of_every_released_format_extends(version, tmp_path):
    path = Path(shutil.copy(SAVED / f"format-{version}" / "backtest.h5", tmp_path))
    old, returns = gg.load(path), gg.load(SAVED / f"format-{version}" / "maximum.h5").returns
    later = pd.Series([0.3, -1.1], returns.index[-2:] + pd.offsets.BDay(2), name=returns.name)
    options = {"windows": 3, "average": True, "keep_draws": 50}
    new = gg.backtest(pd.concat([returns, later]), old.models[:-1], out=path, extend=True, **options).forecasts
    assert new["target"].nunique() == 5 and new["VaR"].notna().all()
    assert old.forecasts["pareto_k"].notna().any() == (version > 2)
    assert gg.load(path)._plan.settings.sampling.sampler == ("importance" if version > 2 else "mixture")
    np.testing.assert_allclose(new["VaR"][new["target"] <= returns.index[-1]], old.forecasts["VaR"], rtol=0.03)


def test_a_run_extends_where_the_libraries_round_another_way(tmp_path):
    """These are SciPy 1.15's quartiles of a t. Later ones differ in the twelfth digit, and have a median of 0."""
    options = {"windows": 5, "out": tmp_path / "run.h5", "priors": {"mu": stats.t(5)}}
    gg.backtest(RETURNS[:500], "garch+t+const", **options)
    with h5py.File(options["out"], "a") as file:
        about = json.loads(file.attrs["about"])
        about["settings"]["assumptions"]["priors"]["mu"][-1] = [-0.7266868437979397, 7e-17, 0.7266868437979397]
        file.attrs["about"] = json.dumps(about)
    assert len(gg.backtest(RETURNS + 1e-13, "garch+t+const", extend=True, **options).forecasts) == 2 * 25
    with pytest.raises(gg.InputError, match="revised"):
        gg.backtest(RETURNS + 1e-8, "garch+t+const", extend=True, **options)


def test_extending_names_what_changed(tmp_path, monkeypatch):
    options = {"windows": 5, "out": tmp_path / "run.h5"}
    gg.backtest(RETURNS[:500], "ewma", **options)
    before = options["out"].read_bytes()
    with pytest.raises(gg.InputError, match="revised: its returns first differ at 2019-01-04"):
        gg.backtest(RETURNS.mask(np.arange(520) == 3, 0.5), "ewma", extend=True, **options)
    with pytest.raises(gg.InputError, match="side was long and is now short"):
        gg.backtest(RETURNS, "ewma", extend=True, side="short", **options)
    assert options["out"].read_bytes() == before
    monkeypatch.setattr("gpu_garch.storage.hdf5.__version__", "99.0")
    assert "is now 99.0" in gg.backtest(RETURNS, "ewma", extend=True, **options).warnings[0]


def test_a_denied_folder_is_tried_once(tmp_path, monkeypatch):
    """As under a Windows ACL, where the folder claims to be writable."""
    result, tries = gg.backtest(garch_returns(300), "ewma", windows=2), []

    def denied(*arguments):
        tries.append(arguments)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr("os.open", denied)
    monkeypatch.setattr("tempfile._os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr("tempfile._O_TMPFILE_WORKS", False)
    monkeypatch.setattr("tempfile.TMP_MAX", 50)
    with pytest.raises(gg.InputError, match="Access is denied"):
        result.save(tmp_path / "run.h5")
    assert len(tries) == 1
