"""The CUDA backend against the CPU's: on an emulated device, and with `pytest -m gpu` on a real one."""

import re
import sys

import numpy as np
import pytest

if sys.platform != "linux":
    pytest.skip("the emulated GPU needs Linux", allow_module_level=True)

import garch_kernels.cuda
import gpu_garch as gg
from cases import EVERY_PART, LINEAR_MODELS, garch_returns, inputs, parameters
from emulation import assembler, emulated_gpu
from emulation.raw_kernels import Diverged, RawKernel, parameter_types
from garch_kernels.cuda import backend as cuda_backend
from garch_kernels.cuda import scan
from gpu_garch.api import backends
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.sharing import group_evaluator
from gpu_garch.inference.windows import Windows
from gpu_garch.model.names import parse
from gpu_garch.model.priors import Assumptions

RETURNS = garch_returns(700)
SCANNED = [model for model in EVERY_PART if scan.serves(parse(model))]


@pytest.fixture
def emulated(program):
    with emulated_gpu(program("g++", "c++")) as cupy:
        backends.select_backend("cuda")
        cupy.counts.clear()
        cupy.launches.clear()
        yield cupy
    backends.gpu_works.cache_clear()


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def device(request):
    if request.param == "emulated":
        request.getfixturevalue("emulated")


def engine(model, backend, start, stop):
    tape = np.c_[RETURNS, *inputs(model, len(RETURNS)).values()]
    windows = Windows(parse(model), tape, np.array(start), np.array(stop), np.arange(len(start)))
    return Engine(backends.select_backend(backend), windows, Assumptions())


def scattered(model, rows, lanes):
    """Lane 3 explodes, lane 4 is NaN, and lane 5 has a variance of nothing."""
    values = parameters(model)
    theta = np.array(list(values.values()))[:, None] * np.random.default_rng(0).uniform(
        0.9, 1.05, (rows, len(values), lanes)
    )
    theta[:, 0, 3:5], theta[:, :3, 5] = (1e200, np.nan), -1e3 * model.startswith("egarch")
    return theta


def assert_same_reports(found, expected):
    valid = np.isfinite(expected[:, 0])
    assert valid.any() and not valid.all()
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-9)
    np.testing.assert_allclose(found.swapaxes(0, 1)[:, valid], expected.swapaxes(0, 1)[:, valid], rtol=1e-9, atol=1e-14)


def compare_likelihoods(model, backend):
    """Ragged windows, some shorter than a warp, and lanes that fill neither a warp nor a block."""
    start, stop = [0, 3, 50, 100, 7, 600], [699, 8, 81, 133, 39, 602]
    theta = scattered(model, len(start), 37)
    expected, found = (
        engine(model, name, start, stop).reports(np.arange(len(start)), theta) for name in ("cpu", backend)
    )
    assert_same_reports(found, expected)


@pytest.mark.parametrize("model", EVERY_PART)
def test_thread_kernel_matches_the_cpu(device, model):
    compare_likelihoods(model, "cuda+thread")
    theta = scattered(model, 1, 9)
    assert_same_reports(*(engine(model, name, [5], [90]).paths(0, theta[0]) for name in ("cuda+thread", "cpu")))


@pytest.mark.parametrize("model", ["garch+t", "egarch+hst+x+lag:yj"])
def test_followers_on_the_device_match_full_passes_on_the_cpu(device, model):
    start, stop, theta = np.arange(5) * 9, 600 + np.arange(5) * 9, scattered(model, 1, 37)
    gpu, who, source = engine(model, "cuda+thread", start, stop), np.arange(5), np.zeros(5, int)
    found = gpu.backend.download(group_evaluator(gpu, who, source, who[:1])(gpu.backend.upload(theta)))
    assert_same_reports(found, engine(model, "cpu", start, stop).reports(who, theta.repeat(5, axis=0)))


@pytest.mark.parametrize("model", EVERY_PART)
def test_simulation_matches_the_cpu(device, model):
    found, expected = (
        gg.simulate(model, parameters(model), 50, warmup=5, backend=name, **inputs(model, 50))
        for name in ("cuda", "cpu")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("model", SCANNED)
def test_warp_kernel_matches_the_cpu(device, model):
    compare_likelihoods(model, "cuda+warp")


@pytest.mark.parametrize("model", SCANNED)
def test_warp_kernel_matches_with_threads_in_reverse(emulated, model):
    emulated.reverse_threads = True
    compare_likelihoods(model, "cuda+warp")
    assert {type(kernel) for kernel in emulated.launches} == {RawKernel}


@pytest.mark.parametrize("nu", [2.001, 199.0, 201.0, 1e7])
def test_warp_kernel_matches_at_any_nu(device, nu):
    found, expected = (
        gg.log_likelihood(RETURNS, "garch+t", parameters("garch+t") | {"nu": nu}, backend=name)
        for name in ("cuda+warp", "cpu")
    )
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("right", "wrong", "failure"),
    [
        ("if (thread >= distance) {", "if (thread > distance) {", AssertionError),
        ("__shfl_up_sync(EVERY_THREAD, slope, distance)", "slope", AssertionError),
        ("if (item >= last) return;", "if (item >= last || thread == 7) return;", Diverged),
    ],
    ids=["off by one", "dropped shuffle", "divergent shuffle"],
)
def test_planted_faults_in_the_warp_kernel_are_caught(emulated, monkeypatch, right, wrong, failure):
    source = scan.source(parse("garch+t"))
    assert right in source
    monkeypatch.setattr(
        cuda_backend, "_scan_kernel", lambda _: emulated.RawKernel(source.replace(right, wrong), scan.ENTRY)
    )
    with pytest.raises(failure):
        compare_likelihoods("garch+t", "cuda+warp")


@pytest.mark.parametrize("model", EVERY_PART)
def test_every_part_compiles_to_a_cubin_without_spills(emulated, model):
    gg.log_likelihood(RETURNS, model, parameters(model), backend="cuda+thread", **inputs(model, len(RETURNS)))
    gg.simulate(model, parameters(model), 5, warmup=0, backend="cuda", **inputs(model, 5))
    for library in emulated.launches:
        for architecture in assembler.ARCHITECTURES:
            assert assembler.numba_usage(library, architecture).spilled_bytes == 0


@pytest.mark.parametrize("model", LINEAR_MODELS[::3])
def test_warp_kernel_compiles_through_nvrtc(model):
    source = scan.source(parse(model))
    for architecture in assembler.ARCHITECTURES:
        ptx = assembler.nvrtc_ptx(source, architecture)
        assert assembler.assemble(ptx, architecture).spilled_bytes == 0
        assert re.findall(rf"\.param \.(\w+) .*{scan.ENTRY}_param", ptx) == ["u64"] * len(
            parameter_types(source, scan.ENTRY)
        )


@pytest.mark.parametrize("sampler", ["mixture", "arwm", "arwm-published"])
def test_fits_and_backtests_match_the_cpu(device, sampler):
    options = {"sampler": sampler, "chains": 5, "draws": 60, "warmup": 10}
    found, expected = (gg.fit(RETURNS[:200], "garch+t", backend=name, **options) for name in ("cuda", "cpu"))
    assert found.backend == "cuda"
    for name in expected.draws:
        np.testing.assert_allclose(found.draws[name], expected.draws[name], rtol=1e-6)
    found, expected = (
        gg.backtest(RETURNS[:460], "garch+t", windows=3, backend=name, **options).forecasts
        for name in ("cuda+thread", "cpu")
    )
    np.testing.assert_allclose(found[["VaR", "ES"]], expected[["VaR", "ES"]], rtol=1e-6)


def test_other_jobs_match_the_cpu(device):
    returns = RETURNS[:200]
    found, expected = (gg.compare(returns, "garch+t", draws=50, backend=name) for name in ("cuda+thread", "cpu"))
    np.testing.assert_allclose(found[["loglik", "dic", "waic"]], expected[["loglik", "dic", "waic"]], rtol=1e-6)
    found, expected = (
        gg.converge(returns, "garch+t", chains=40, sweeps=20, backend=name).summary() for name in ("cuda+thread", "cpu")
    )
    np.testing.assert_allclose(found[["mean", "acceptance"]], expected[["mean", "acceptance"]], rtol=1e-6)


def test_every_sampler_kernel_runs_and_compiles(emulated, monkeypatch):
    monkeypatch.setattr("gpu_garch.inference.mixture.PARETO_LIMIT", -np.inf)  # every stage is tried
    found, expected = (gg.fit(RETURNS[:100], "garch+t", draws=40, backend=name) for name in ("cuda+thread", "cpu"))
    np.testing.assert_allclose(found.draws["beta"], expected.draws["beta"], rtol=1e-6)
    gg.fit(RETURNS[:100], "garch+t", sampler="arwm", draws=4, warmup=0, backend="cuda+thread")
    gpu, who = engine("garch+t", "cuda+thread", np.array([0, 1]), np.array([600, 601])), np.arange(2)
    group_evaluator(gpu, who, 0 * who, who[:1])(gpu.backend.upload(scattered("garch+t", 1, 37)))
    names = {re.match(r"[a-z_]+?(?=_garch|_[0-9a-f]{12})", library.name)[0] for library in emulated.launches}
    assert names == {
        "likelihood",
        "propose",
        "weigh",
        "accept",
        "propose_walk",
        "accept_walk",
        "flatten",
        "apportion",
        "refit",
        "arwm_step",
        "gather",
        "scatter",
    }
    for library in set(emulated.launches):
        assert all(assembler.numba_usage(library, own).registers <= 255 for own in assembler.ARCHITECTURES)


def test_steps_cost_two_launches_and_no_transfer_however_many_windows(emulated):
    def counted(warmup, windows):
        emulated.counts.clear()
        emulated.launches.clear()
        gg.backtest(
            RETURNS[:100],
            "garch+t",
            windows=windows,
            sampler="arwm-published",
            draws=4,
            warmup=warmup,
            backend="cuda+thread",
        )
        return len(emulated.launches), dict(emulated.counts)

    short, long, wide = counted(0, 2), counted(10, 2), counted(10, 12)
    assert long[0] - short[0] == 2 * 10 * 4 and long[1] == short[1]
    assert wide[0] == long[0]


def test_few_lanes_take_the_warp_kernel_and_many_do_not(emulated):
    for lanes in (127, 128):
        gg.log_likelihood(RETURNS, "garch+t", parameters("garch+t") | {"nu": np.full(lanes, 7.0)}, backend="cuda")
    assert [isinstance(kernel, RawKernel) for kernel in emulated.launches] == [True, False]


@pytest.mark.parametrize("kernel", ["thread", "warp"])
def test_long_launches_are_split(emulated, monkeypatch, kernel):
    monkeypatch.setattr(cuda_backend, "LONGEST_LAUNCH", 1.0)
    compare_likelihoods("garch+t", f"cuda+{kernel}")
    assert len(emulated.launches) == 2


def test_running_out_of_memory_halves_the_batch_and_changes_nothing(emulated):
    options = {
        "windows": 24,
        "window_size": 40,
        "sampler": "arwm-published",
        "draws": 50,
        "warmup": 0,
        "backend": "cuda+thread",
    }
    expected = gg.backtest(RETURNS, "garch+t", **options).forecasts
    emulated.largest_allocation = 8 * 7 * 4 * 50 * 7
    assert gg.backtest(RETURNS, "garch+t", **options).forecasts.equals(expected)
    assert emulated.counts["out of memory"] >= 2


def test_the_budget_follows_free_memory(emulated):
    emulated.free_bytes = 600 << 20
    assert backends.select_backend("cuda").budget == 300 << 20


def test_auto_takes_a_working_gpu(emulated):
    backends.gpu_works.cache_clear()
    assert backends.select_backend("auto").name == "cuda"


def test_auto_says_once_why_a_gpu_is_unusable(emulated, monkeypatch, caplog):
    backends.gpu_works.cache_clear()
    monkeypatch.setattr(garch_kernels.cuda, "driver_status", lambda: 803)
    assert [backends.select_backend("auto").name for _ in range(2)] == ["cpu", "cpu"]
    assert caplog.text.count("error 803") == 1


def test_what_is_missing_is_named(emulated, monkeypatch):
    with pytest.raises(gg.InputError, match="no device 3"):
        backends.select_backend("cuda:3")
    with pytest.raises(gg.InputError, match="warp kernel has garch and gjr"):
        gg.fit(RETURNS, "egarch", backend="cuda+warp")
    monkeypatch.setitem(sys.modules, "garch_kernels.cuda.backend", None)
    with pytest.raises(gg.InputError, match=r"CuPy or numba-cuda is missing.*pip install"):
        backends.select_backend("cuda")
    monkeypatch.setattr(garch_kernels.cuda, "driver_status", lambda: None)
    with pytest.raises(gg.InputError, match=r"no NVIDIA driver.*cuda12"):
        backends.select_backend("cuda")


def test_doctor_compares_every_kernel(device, monkeypatch):
    for name, size in {"DAYS": 100, "LANES": 200, "CHAINS": 40}.items():
        monkeypatch.setattr(f"gpu_garch.api.doctor.{name}", size)
    table = gg.doctor()
    assert table["ok"].all() and table["value"].str.contains("largest relative difference").sum() == 5
