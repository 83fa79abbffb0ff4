"""The CUDA backend against the CPU's: on a fake device, and with `pytest -m gpu` on a real one."""

import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest

if sys.platform != "linux":
    pytest.skip("the fake GPU needs Linux", allow_module_level=True)

import gpu_benchmark
import gpu_garch as gg
import own_equations  # noqa: F401
from cases import EVERY_PART, LINEAR_MODELS, garch_returns, inputs, parameters, python, simulated
from fake_gpu import assembler, library
from fake_gpu.raw_kernels import parameter_types
from garch_kernels.backend import Recipe
from garch_kernels.cuda import checks, scan
from garch_kernels.steps.sampling import diagnostics, draws
from gpu_garch.execution import backends
from gpu_garch.execution.tasks import run_concurrently
from gpu_garch.inference.dcc import DccEngine, DccSpec
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.shared_pass import group_evaluator
from gpu_garch.inference.windows import Windows
from gpu_garch.model.names import parse
from gpu_garch.model.priors import PriorSpec
from gpu_garch.storage.backtests import record_type
from replay import replayed

RETURNS, LONG = garch_returns(700), garch_returns(5400)
SCANNED = [model for model in EVERY_PART if scan.serves(parse(model))] + ["tarch+t+x"]
KNIFE_EDGE = "rhat"
"""The two middle draws are equally far from the median, so rounding decides their folded ranks, as it does in ArviZ.
test_diagnostics.py holds each backend's R-hat to ArviZ's on the same bits."""


def engine(model, backend, start, stop):
    data = np.c_[LONG, *inputs(model, len(LONG)).values()]
    windows = Windows(parse(model), data, np.array(start), np.array(stop), np.arange(len(start)))
    return Engine(backends.select_backend(backend), windows, PriorSpec())


def likelihoods(fake):
    return [name for name in fake.launched if "likelihood" in name]


def scattered(model, rows, lanes):
    """Lane 3 explodes, lane 4 is NaN, and lane 5 has a variance of nothing."""
    values = parameters(model)
    theta = np.array(list(values.values()))[:, None] * np.random.default_rng(0).uniform(
        0.9, 1.05, (rows, len(values), lanes)
    )
    theta[:, 0, 3:5], theta[:, :3, 5] = (1e200, np.nan), -1e3 * model.startswith("egarch")
    return theta


def assert_same_reports(actual, expected):
    valid = np.isfinite(expected[:, 0])
    assert valid.any() and not valid.all()
    np.testing.assert_allclose(actual[:, 0], expected[:, 0], rtol=1e-9)
    np.testing.assert_allclose(
        actual.swapaxes(0, 1)[:, valid], expected.swapaxes(0, 1)[:, valid], rtol=1e-9, atol=1e-14
    )


def compare_likelihoods(model, backend):
    """Ragged windows, from shorter than a warp to longer than shared memory, and lanes that fill no warp or block."""
    start, stop = [0, 3, 50, 100, 7, 600], [5399 if "warp" in backend else 699, 8, 81, 133, 39, 602]
    theta = scattered(model, len(start), 37)
    expected, actual = (
        engine(model, name, start, stop).reports(np.arange(len(start)), theta) for name in ("cpu", backend)
    )
    assert_same_reports(actual, expected)


@pytest.mark.parametrize(
    "model", [*EVERY_PART[:6], *(pytest.param(model, marks=pytest.mark.slow) for model in EVERY_PART[6:])]
)
def test_thread_kernel_matches_the_cpu(device, model):
    compare_likelihoods(model, "cuda+thread")
    theta = scattered(model, 1, 9)
    assert_same_reports(*(engine(model, name, [5], [90]).paths(0, theta[0]) for name in ("cuda+thread", "cpu")))


@pytest.mark.parametrize("model", ["garch+t", "egarch+hst+x+lag:yj", "component+normal", "gjr+t+x+events"])
def test_followers_on_the_device_match_full_passes_on_the_cpu(device, model):
    start, stop, theta = np.arange(5) * 9, 600 + np.arange(5) * 9, scattered(model, 1, 37)
    gpu, window_ids, source = engine(model, "cuda+thread", start, stop), np.arange(5), np.zeros(5, int)
    actual = gpu.backend.download(group_evaluator(gpu, window_ids, source, window_ids[:1])(gpu.backend.upload(theta)))
    assert_same_reports(actual, engine(model, "cpu", start, stop).reports(window_ids, theta.repeat(5, axis=0)))


@pytest.mark.slow
@pytest.mark.parametrize("model", EVERY_PART)
def test_simulation_matches_the_cpu(device, model):
    actual, expected = (simulated(model, 50, warmup=5, backend=name)[0] for name in ("cuda", "cpu"))
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("model", SCANNED)
def test_warp_kernel_matches_the_cpu(device, model):
    compare_likelihoods(model, "cuda+warp")


@pytest.mark.parametrize("model", SCANNED)
def test_warp_kernel_matches_with_threads_in_the_other_order(fake, model):
    fake.switches.reverse_threads = False
    compare_likelihoods(model, "cuda+warp")
    assert set(likelihoods(fake)) == {scan.ENTRY}


@pytest.mark.parametrize(("multiprocessors", "subwarp"), [(2, 4), (4, 8), (7, 16), (132, 32)])
def test_warp_kernel_matches_with_subwarps_of_every_size(fake, multiprocessors, subwarp):
    fake.plug_in(multiprocessors)
    compare_likelihoods("gjr+t+x+variance:tukey", "cuda+warp")
    threads = [operation.threads for operation in fake.operations if operation.name == scan.ENTRY]
    assert threads[-1] == 6 * scan.BLOCK * np.ceil(37 * subwarp / scan.BLOCK)


@pytest.mark.parametrize("model", EVERY_PART)
def test_the_check_of_a_models_likelihood_has_a_number_to_compare(model):
    assert np.isfinite(checks.typical_report(backends.select_backend("cpu"), parse(model))).all()


@pytest.mark.parametrize("nu", [2.001, 199.0, 201.0, 1e7])
def test_warp_kernel_matches_at_any_nu(device, nu):
    actual, expected = (
        gg.log_likelihood(RETURNS, "garch+t", parameters("garch+t") | {"nu": nu}, backend=name)
        for name in ("cuda+warp", "cpu")
    )
    assert actual == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("right", "wrong", "failure"),
    [
        ("if (member >= distance) map", "if (member > distance) map", "Not equal"),
        ("__shfl_up_sync(EVERY_THREAD, map.slope, distance, subwarp)", "map.slope", "Not equal"),
        ("if (start == stop) return;", "if (start == stop || threadIdx.x == 7) return;", "diverged"),
        ("if (start == stop) return;", "if (start == stop || threadIdx.x >= 96) return;", "diverged"),
        ("subwarp - 1, subwarp);\n        __syncthreads();", "subwarp - 1, subwarp);", "Not equal"),
    ],
    ids=["off by one", "dropped shuffle", "divergent shuffle", "divergent barrier", "dropped barrier"],
)
def test_planted_faults_in_the_warp_kernel_are_caught(fake, monkeypatch, right, wrong, failure):
    import cupy

    backends.select_backend("cuda+warp").refusal(parse("garch+t"))  # the check of the sound kernel, which is remembered
    source = scan.source(parse("garch+t"))
    assert right in source
    faulty = cupy.RawKernel(source.replace(right, wrong), scan.ENTRY)
    monkeypatch.setattr("garch_kernels.cuda.backend._scan_kernel", lambda _: faulty)
    with pytest.raises(Exception, match=failure):
        compare_likelihoods("garch+t", "cuda+warp")


@pytest.mark.slow
@pytest.mark.parametrize("model", EVERY_PART)
def test_every_part_compiles_to_a_cubin_without_spills(fake, model):
    gg.log_likelihood(RETURNS, model, parameters(model), backend="cuda+thread", **inputs(model, len(RETURNS)))
    simulated(model, 5, warmup=0, backend="cuda")
    for name in [launched for launched in set(fake.launched) if "summarise_window" not in launched]:
        ptx = fake.libraries[name].get_asm_str()  # the device's own, which is the oldest
        for architecture in assembler.ARCHITECTURES:
            assert assembler.assemble(ptx, architecture).spilled_bytes == 0


@pytest.mark.slow
@pytest.mark.parametrize("model", [*LINEAR_MODELS[::3], "tarch+normal", "tarch+t+x"])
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
    actual, expected = (gg.fit(RETURNS[:200], "garch+t", backend=name, **options) for name in ("cuda", "cpu"))
    assert actual.backend == "cuda"
    for name in expected.draws:
        np.testing.assert_allclose(actual.draws[name], expected.draws[name], rtol=1e-6)
    actual, expected = (
        gg.backtest(RETURNS[:460], "garch+t", windows=3, backend=name, **options).forecasts
        for name in ("cuda+thread", "cpu")
    )
    np.testing.assert_allclose(actual[["VaR", "ES"]], expected[["VaR", "ES"]], rtol=1e-6)


def records(run):
    names = record_type(run._plan.forecasters[0][0], run._plan.settings).names
    with run._store.fields() as field:
        return {f"{model}/{name}": field(0, model, name) for model in range(len(run.models)) for name in names}


@pytest.mark.parametrize(
    ("models", "options"),
    [
        (["garch+t", "historical", "ewma", "filtered-historical"], {"windows": 40, "window_size": 420, "ess": 1500}),
        ("garch+t", {"windows": 8, "window_size": 420, "sampler": "mixture", "ess": 1600}),
        ("garch+ged+reg+returns:exp", {"windows": 2, "window_size": 150, "side": "short", "draws": 50}),
        ("garch+t", {"windows": 20, "window_size": 200, "estimator": "ml"}),
        ("garch+t", {"windows": 5, "window_size": 100, "draws": 50, "refit_every": 3, "horizon": 2, "paths": 2000}),
    ],
    ids=["weights", "shared and doubled", "transformed", "ml", "carried paths"],
)
@pytest.mark.slow
def test_whole_records_match_the_cpu(device, models, options):
    options |= inputs(str(models), len(RETURNS))
    actual, expected = (
        records(gg.backtest(RETURNS, models, backend=name, **options)) for name in ("cuda+thread", "cpu")
    )
    assert list(actual.pop("0/status")) == list(expected["0/status"])
    # A maximum is flat, so rounding moves it by the square root.
    tolerances = {"rtol": 1e-4, "atol": 1e-6} if "estimator" in options else {"rtol": 1e-6}
    for name in [name for name in actual if name.split("/")[1] not in ("status", KNIFE_EDGE)]:
        np.testing.assert_allclose(actual[name], expected[name], err_msg=name, **tolerances)


def test_forecasts_of_a_list_match_the_cpu(device):
    panel, models = {"a": RETURNS[:150], "b": RETURNS[500:]}, ["garch+t", "filtered-historical"]
    options = {"horizon": 2, "paths": 1000, "position": 1, "units": "percent", "draws": 50}
    actual, expected = (gg.forecast(panel, models, backend=name, **options) for name in ("cuda+thread", "cpu"))
    np.testing.assert_allclose(actual.select_dtypes("number"), expected.select_dtypes("number"), rtol=1e-6)


def test_other_jobs_match_the_cpu(device):
    returns = RETURNS[:200]
    panel, figures = (
        {"a": returns, "b": RETURNS[200:320]},
        ["loglik", "dic", "waic", "log_evidence", "log_evidence_mcse"],
    )
    actual, expected = (gg.compare(panel, "garch+t", draws=50, backend=name) for name in ("cuda+thread", "cpu"))
    np.testing.assert_allclose(actual[figures], expected[figures], rtol=1e-6)
    np.testing.assert_allclose(*(table.estimates().select_dtypes("number") for table in (actual, expected)), rtol=1e-6)
    actual, expected = (gg.maximize(RETURNS, "garch+t", method="bhhh", backend=name) for name in ("cuda", "cpu"))
    np.testing.assert_allclose(actual.summary(), expected.summary(), rtol=1e-3)


@pytest.mark.parametrize(("name", "chains"), [("cuda+thread", 40), ("cuda+warp", 5)])
def test_a_convergence_study_matches_the_cpu(device, name, chains):
    actual, expected = (
        gg.converge(RETURNS[:200], "garch+t", chains=chains, sweeps=20, backend=where) for where in (name, "cpu")
    )
    np.testing.assert_allclose(
        *(values.summary().drop(columns=["parameter", KNIFE_EDGE]) for values in (actual, expected)), rtol=1e-6
    )
    np.testing.assert_allclose(actual.draws["beta"], expected.draws["beta"], rtol=1e-6)


@pytest.mark.slow
def test_every_stage_runs_and_assembles_without_spills(fake, monkeypatch):
    monkeypatch.setattr("gpu_garch.inference.samplers.independence.PARETO_LIMIT", -np.inf)  # every stage is tried
    actual, expected = (gg.fit(RETURNS[:100], "garch+t", draws=40, backend=name) for name in ("cuda+thread", "cpu"))
    np.testing.assert_allclose(actual.draws["beta"], expected.draws["beta"], rtol=1e-6)
    gg.backtest(RETURNS[:400], "garch+t", windows=1, backend="cuda+thread")
    for name in set(fake.launched) & set(fake.libraries):
        assert assembler.numba_usage(fake.libraries[name], assembler.ARCHITECTURES[-1]).spilled_bytes == 0, name


def test_a_comparison_takes_no_more_launches_or_transfers_for_more_series(fake):
    def counts(series):
        fake.reset_counts()
        gg.compare(dict.fromkeys("abcd"[:series], RETURNS[:40]), "garch+t", draws=20, priors="weak", backend="cuda")
        return fake.counts.launches, fake.counts.uploads, fake.counts.downloads

    counts(1)  # the first checks the device
    assert counts(1) == counts(4)


def test_a_users_equation_matches_the_cpu_and_assembles_without_spills(device, request):
    values = {"omega": 0.05, "alpha": 0.1, "beta": np.linspace(0.5, 0.85, 37), "speed": np.linspace(0, 3, 37)}
    actual, expected = (gg.log_likelihood(RETURNS, "smooth", values, backend=name) for name in ("cuda", "cpu"))
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(actual, expected, rtol=1e-9)
    if "fake" in request.fixturenames:
        fake = request.getfixturevalue("fake")
        (name,) = set(likelihoods(fake))
        assert assembler.numba_usage(fake.libraries[name], assembler.ARCHITECTURES[-1]).spilled_bytes == 0


def counted(fake, **options):
    fake.reset_counts()
    gg.backtest(RETURNS, "garch+t", **{"backend": "cuda", "window_size": 60} | options)
    return fake.counts.launches, fake.counts.uploads, fake.counts.downloads


def test_arwm_takes_no_more_launches_or_transfers_for_more_steps(fake):
    options = {"sampler": "arwm-published", "draws": 4}
    counted(fake, warmup=0, windows=2, **options)  # the first checks the device
    assert counted(fake, warmup=0, windows=2, **options) == counted(fake, warmup=200, windows=12, **options)


def test_a_convergence_study_makes_under_300_launches_and_replays(fake):
    """Their number does not depend on the chains or the days, which are few here so that the fake is quick."""
    fake.plug_in(multiprocessors=1)
    gg.converge(RETURNS[:30], "garch+t", chains=4, sweeps=16, backend="cuda")
    fake.reset_counts()
    gg.converge(RETURNS[:30], "garch+t", chains=32, sweeps=2000, backend="cuda")
    assert fake.counts.launches + fake.counts.replays < 300 and fake.launched.count(scan.ENTRY) > 8000


def threads_of(fake, *kernels):
    """The fewest in any launch of each."""
    return [min(operation.threads for operation in fake.operations if kernel in operation.name) for kernel in kernels]


def test_one_windows_chains_and_their_diagnostics_fill_a_large_device(fake):
    fake.plug_in(multiprocessors=132)
    gg.converge(RETURNS[:30], "garch+t", chains=4, sweeps=16, backend="cuda")
    fake.plug_in(multiprocessors=16)
    fake.reset_counts()
    gg.converge(RETURNS[:30], "garch+t", chains=512, sweeps=16, backend="cuda")
    assert min(threads_of(fake, "gather", "normal_scores", "fold", "power_spectra")) >= 4096
    assert max(operation.threads for operation in fake.operations if operation.name == scan.ENTRY) == 16 * 512


@pytest.mark.parametrize("series", [3, 17, 34])
def test_the_joint_likelihood_matches_the_cpu_and_is_spread_over_pairs_and_rows(device, request, series):
    z = np.random.default_rng(0).normal(size=(series + 1, 90))
    theta = np.linspace([1, 0.01, 0.95, 5], [1, 0.05, 0.8, 20], 19).T[None]
    actual, expected = (
        DccEngine.over(backends.select_backend(name), DccSpec("dcc", "t"), z[1:] + z[0], 89).reports(
            np.array([0]), theta
        )
        for name in ("cuda", "cpu")
    )
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(actual, expected, rtol=1e-10)
    if "fake" in request.node.name:
        fewest = 19 * (series if series < 30 else 2 * (series - 1))
        assert threads_of(request.getfixturevalue("fake"), "block_likelihood")[0] >= fewest


def test_a_correlation_matches_the_cpu(device):
    panel = {name: RETURNS[:120] + garch_returns(120, seed) for seed, name in enumerate("abc", 1)}
    actual, expected = (
        gg.correlate(panel, "garch+t", estimator="ml", units="percent", backend=name).matrix()
        for name in ("cuda", "cpu")
    )
    np.testing.assert_allclose(actual, expected, rtol=1e-4)


def test_tasks_in_flight_keep_to_their_own_streams_and_change_nothing(device, request, monkeypatch):
    options = {"windows": 32, "window_size": 150, "backend": "cuda"}
    models = ["garch+t", "ewma"]
    expected = gg.backtest(RETURNS, models, **options | {"backend": "cpu"}).forecasts
    gg.backtest(RETURNS, models, **options | {"windows": 1})  # the checks of the device come before what is watched
    monkeypatch.setattr("gpu_garch.execution.tasks.MAX_ON_GPU", 8)
    fake = request.getfixturevalue("fake") if "fake" in request.node.name else None
    if fake:
        fake.reset_counts()
    np.testing.assert_allclose(gg.backtest(RETURNS, models, **options).forecasts["VaR"], expected["VaR"], rtol=1e-6)
    if fake:
        streams = {operation.stream for operation in fake.operations}
        assert len(streams) == 3 and 0 not in streams


@pytest.fixture
def driver_with_no_device(program, monkeypatch):
    """For new processes. An older cuda.core asks the driver for its version before it links a kernel."""
    program("g++")
    monkeypatch.setenv("LD_PRELOAD", library.driver()._name)


def test_helpers_compile_for_the_device_without_opening_it(fake, driver_with_no_device, monkeypatch, tmp_path):
    """The helper has no device. What it leaves in the cache is loaded here, and is not compiled again."""
    from garch_kernels.jit import cuda_compiler

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cuda_compiler.cuda.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cuda_compiler, "_dispatcher", cache(cuda_compiler._dispatcher.__wrapped__))
    monkeypatch.setattr(cuda_compiler, "_loaded", {})
    monkeypatch.setattr("garch_kernels.cuda.backend.cores", lambda: 2)
    monkeypatch.setattr("garch_kernels.jit.precompile._next", lambda _: None)  # this process takes no share
    backend, ticks = backends.select_backend("cuda"), []
    recipes = [Recipe(kernel) for kernel in (diagnostics.fold, diagnostics.moments, draws.thin)]
    assert backend.uncompiled(recipes) == recipes
    backend.compile(recipes, ticks.append)
    assert ticks == [1, 1, 1] and backend.uncompiled(recipes) == []
    monkeypatch.setattr("numba.cuda.dispatcher._Kernel.__init__", None)
    values, out = np.arange(100.0).reshape(2, 50), backend.empty(2, 2)
    backend.launch(diagnostics.moments, 2, backend.upload(values), out, cost=1.0, scratch=(1, 1))
    np.testing.assert_allclose(backend.download(out), [values.mean(axis=1), values.var(axis=1)])


def test_numba_cuda_loads_where_numpy_has_no_row_stack(driver_with_no_device):
    """As in NumPy 2.5. NumPy is left as it was."""
    code = """
import numpy as np, numba.np.arrayobj  # an older numba needs the name itself, and so is never beside NumPy 2.5
vars(np).pop("row_stack", None)
np.__all__ = [name for name in np.__all__ if name != "row_stack"]
from garch_kernels.backend import Recipe
from garch_kernels.jit import cuda_compiler
from garch_kernels.steps.sampling.diagnostics import fold
cuda_compiler.compile_in_helper((7, 5), Recipe(fold))
print(cuda_compiler.is_compiled((7, 5), Recipe(fold)), hasattr(np, "row_stack"))
"""
    assert python(code).split() == ["True", "False"]


@pytest.mark.parametrize("options", [{}, {"estimator": "ml"}, {"sampler": "arwm", "draws": 8, "warmup": 0}], ids=str)
def test_the_host_gets_little_more_than_each_windows_record(fake, options):
    counted(fake, windows=16, window_size=400, backend="cuda+thread", **options)
    record = 8 * (7 * 100 if "estimator" not in options else 0) + 300
    assert fake.counts.bytes_down / 16 < record + 2000


def test_few_lanes_take_the_warp_kernel_and_many_do_not(fake):
    backends.select_backend("cuda").refusal(parse("garch+t"))  # its check takes both
    fake.reset_counts()
    for lanes in (256, 257):
        gg.log_likelihood(RETURNS, "garch+t", parameters("garch+t") | {"nu": np.full(lanes, 7.0)}, backend="cuda")
    assert [name == scan.ENTRY for name in likelihoods(fake)] == [True, False]


@pytest.mark.parametrize("kernel", ["thread", "warp"])
@pytest.mark.parametrize("watchdog", [False, True])
def test_long_launches_are_split_only_under_a_watchdog(fake, monkeypatch, kernel, watchdog):
    backends.select_backend(f"cuda+{kernel}").refusal(parse("garch+t"))
    fake.plug_in(multiprocessors=6, watchdog=watchdog)
    monkeypatch.setattr(scan, "LARGEST_SUBWARP", 4)
    fake.reset_counts()
    monkeypatch.setattr("garch_kernels.cuda.backend.LONGEST_LAUNCH", 1.0)
    compare_likelihoods("garch+t", f"cuda+{kernel}")
    assert len(likelihoods(fake)) == 1 + watchdog  # there are 12 blocks


@pytest.mark.slow
def test_running_out_of_memory_halves_the_batch_and_changes_nothing(fake, monkeypatch):
    options = {"windows": 24, "window_size": 40, "sampler": "arwm-published", "draws": 500, "warmup": 0}
    expected = gg.backtest(RETURNS, "garch+t", backend="cuda+thread", **options).forecasts
    import cupy

    chosen = backends.select_backend("cuda+thread")
    cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)
    chosen.budget, fake.switches.memory_bytes = 16 << 20, fake.counts.peak_bytes // 2  # another program took the rest
    monkeypatch.setattr("gpu_garch.api.backtest.select_backend", lambda *_: chosen)
    actual = gg.backtest(
        RETURNS, "garch+t", **options
    ).forecasts  # smaller batches have larger teams, which round apart
    pd.testing.assert_frame_equal(actual, expected, rtol=1e-12, atol=0)
    assert fake.counts.refused_allocations >= 1


def test_the_host_launches_by_its_downloads_alone_so_a_job_can_be_replayed_over_an_idle_device(fake):
    tables, options = [], {"windows": 20, "window_size": 150}
    replay = replayed(lambda: tables.append(gg.backtest(RETURNS, "garch+t", **options).forecasts))
    assert replay() > 0 and fake.counts.launches > 20 and set(fake.launched) == {"sort"}
    assert tables[-1].equals(gg.backtest(RETURNS, "garch+t", backend="cpu", **options).forecasts)


def test_under_cupy_14_0_a_sort_with_no_room_for_its_workspace_is_never_started(fake, monkeypatch):
    import cupy

    monkeypatch.setattr(cupy, "__version__", "14.0.1")
    backend, values = backends.select_backend("cuda"), np.random.default_rng(0).random((4, 50_000))
    on_device = backend.upload(values)
    fake.switches.memory_bytes = fake.counts.live_bytes + 5 * values.nbytes
    with pytest.raises(Exception, match="MemoryAllocation"):
        backend.argsort(on_device)
    assert "sort" not in fake.launched
    fake.switches.memory_bytes += 2 * values.nbytes
    assert (backend.download(backend.argsort(on_device)) == values.argsort()).all()


@pytest.mark.slow
def test_a_batch_with_long_trails_keeps_to_its_budget(fake):
    fake.plug_in(memory_bytes=fake.counts.live_bytes + (8 << 20))
    gg.backtest(RETURNS, "garch+t", windows=256, window_size=400, draws=100, keep_draws=0, backend="cuda+thread")
    assert fake.counts.refused_allocations == 0


def test_the_budget_follows_free_memory(fake):
    for free in (600 << 20, 78 << 30):
        fake.plug_in(memory_bytes=fake.counts.live_bytes + free)
        chosen = backends.select_backend("cuda")
        assert chosen.budget * chosen.tasks_at_once == free // 2


def test_a_lone_task_has_the_memory_that_several_would_share(fake):
    fake.plug_in(memory_bytes=12 << 30)
    backend = backends.select_backend("cuda")
    share = backend.budget
    for tasks, expected in (([0], [3 * share]), ([0, 1], [share, share])):
        assert [budget for _, budget in run_concurrently(backend, lambda _: backend.budget, tasks)] == expected


@pytest.mark.parametrize(("free", "streams"), [(600 << 20, 1), (78 << 30, 3)])
def test_a_workers_threads_run_no_more_tasks_than_its_memory_was_shared_among(fake, free, streams, monkeypatch):
    """As on a Dask worker, each task opens the device for itself, and has all of the budget."""
    fake.plug_in(memory_bytes=fake.counts.live_bytes + free)
    opened = [backends.select_backend("cuda") for _ in range(4)]
    module = sys.modules[type(opened[0]).__module__]
    make = module._idle_streams.__wrapped__
    # The streams are not yet made, and all the threads arrive while they are being made.
    monkeypatch.setattr(module, "_idle_streams", cache(lambda *key: time.sleep(0.1) or make(*key)))

    def stream_of_task(backend):
        with backend.task():
            time.sleep(0.2)  # so that the others ask for a stream meanwhile
            return backend._cupy.cuda.get_current_stream().ptr

    with ThreadPoolExecutor(4) as worker:
        assert len(set(worker.map(stream_of_task, opened))) <= streams == opened[0].tasks_at_once


def test_a_thread_can_change_devices_and_piles_up_no_contexts(fake):
    values = parameters("garch+t")
    with ThreadPoolExecutor(1) as other:
        names = ["cuda:0+thread", "cuda:1+thread", "cuda:1+warp", "cuda:0+warp"] * 2
        actual = list(other.map(lambda name: gg.log_likelihood(RETURNS, "garch+t", values, backend=name), names))
    assert actual == pytest.approx([gg.log_likelihood(RETURNS, "garch+t", values, backend="cpu")] * 8)
    assert fake.counts.deepest_context == 1


def test_doctor_compares_every_kernel(device, monkeypatch):
    for name, size in {"DAYS": 100, "LANES": 200, "CHAINS": 40, "WINDOWS": 2}.items():
        monkeypatch.setattr(f"gpu_garch.api.doctor.{name}", size)
    table = gg.doctor()
    assert table["ok"].all() and table["value"].str.contains("largest relative difference").sum() == 7


@pytest.mark.slow
def test_the_gpu_benchmark_gives_each_job_three_times_and_its_kernels(device, capsys):
    gpu_benchmark.main(["--small", "--only", "panel", "likelihood", "converge", "arwm", "correlate"])
    printed = capsys.readouterr().out
    assert [printed.count(words) for words in ("GPU:", "one core:")] == [5, 5]
    assert {"assess", "scan_likelihood", "arwm_step", "block_likelihood", "sort"} <= set(printed.split())
