"""Which backend a job gets, and what is said when a GPU cannot be used."""

import multiprocessing
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import garch_kernels.cuda
import gpu_garch as gg
from cases import garch_returns, python
from garch_kernels.cuda import Driver
from gpu_garch.execution import backends, tasks
from gpu_garch.inference.cost import Work
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.windows import Windows
from gpu_garch.model.names import parse
from gpu_garch.model.priors import PriorSpec

RETURNS = garch_returns(120)
LARGE = Work(seconds=1e6, lanes=10**6)


def test_auto_takes_a_gpu_only_for_a_job_that_is_long_and_wide(fake):
    def chosen(seconds, lanes):
        return backends.select_backend("auto", Work(seconds, lanes), threads=16).name

    fake.plug_in(multiprocessors=132, single_to_double=1)  # an H100's rate, from the fake's 64 units a multiprocessor
    assert [chosen(60, 10**5), chosen(30, 10**5), chosen(1000, 4096), chosen(1000, 64)] == ["cuda", "cpu"] * 2


@pytest.mark.parametrize(("threads", "expected"), [(2, "cuda"), (32, "cpu")])
def test_auto_weighs_a_consumer_cards_double_precision_against_the_cores(fake, threads, expected):
    """1.3 TFLOP/s in double precision, as a GeForce RTX 4090 has."""
    fake.plug_in(multiprocessors=164, single_to_double=32)
    assert backends.select_backend("auto", LARGE, threads=threads).name == expected


class Chosen(Exception):
    pass


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        (lambda r: gg.fit(r, "garch+t"), "cpu"),
        (lambda r: gg.fit(r, "garch+t", sampler="arwm", draws=10**5), "cpu"),
        (lambda r: gg.maximize(r, "garch+t"), "cpu"),
        (lambda r: gg.converge(r, "garch+t"), "cuda"),
        (lambda r: gg.backtest(r, "garch+t"), "cpu"),
        (lambda r: gg.backtest(dict.fromkeys("abcdefgh", r), "garch+t", windows="all", window_size=1000), "cuda"),
        (lambda r: gg.backtest(dict.fromkeys("abcdefgh", r), "historical", windows="all", window_size=1000), "cpu"),
        (lambda r: gg.backtest(r, "egarch+t+lag:yj", windows=2000, estimator="ml"), "cuda"),
    ],
    ids=["fit", "few chains", "maximize", "converge", "one year", "a panel", "a baseline", "ml"],
)
def test_the_usual_jobs_go_where_the_manual_says(sp500, monkeypatch, job, expected):
    def stop(*arguments, preferred=backends.preferred):
        raise Chosen(preferred(*arguments))

    monkeypatch.setattr(backends, "cores", lambda: 2)
    monkeypatch.setattr(backends, "preferred", stop)
    with pytest.raises(Chosen, match=expected):
        job(sp500)


def beside_a_fake_gpu(code, **environment):
    """Runs in a process that has not imported CuPy."""
    start = (
        "import sys, gpu_garch as gg; from fake_gpu.library import Switches, driver\n"
        "switches = Switches.in_dll(driver(), 'fake_switches'); switches.devices = 1\n"
    )
    return python(start + code, env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])} | environment)


def test_a_small_fit_never_imports_cupy(fake):
    code = f"""
print(gg.fit({RETURNS.tolist()}, "garch+t").backend, "cupy" in sys.modules)
from garch_kernels.cuda import has_gpu
print(has_gpu())
"""
    assert beside_a_fake_gpu(code).split() == ["cpu", "False", "True"]


def test_cupy_loads_without_a_writable_home(fake):
    code = """
from garch_kernels import cuda
cuda._choose_cupy_cache()
from fake_gpu import fake_gpu
fake_gpu().plug_in()
print(cuda.open_device(0, None).name)
"""
    assert beside_a_fake_gpu(code, HOME="/dev/null/home") == "cuda\n"


def test_a_cache_folder_that_cannot_be_written_is_named(fake):
    code = """
try:
    gg.simulate("garch", dict(omega=1, alpha=0, beta=0), 5, backend="cuda")
except gg.InputError as error:
    print(error)
"""
    message = beside_a_fake_gpu(code, CUPY_CACHE_DIR="/dev/null/cache")
    assert "/dev/null/cache" in message and "CUPY_CACHE_DIR" in message and "extra" not in message


def choose_in_child(sending):
    try:
        refusal = backends.select_backend("cuda").name
    except gg.InputError as error:
        refusal = str(error)
    sending.send((backends.select_backend("auto", LARGE).name, refusal))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_uses_the_cpu(fake):
    fake.plug_in(multiprocessors=132)
    assert backends.select_backend("auto", LARGE).name == "cuda"
    receiving, sending = multiprocessing.Pipe(duplex=False)
    multiprocessing.get_context("fork").Process(target=choose_in_child, args=(sending,), daemon=True).start()
    assert receiving.poll(60)
    name, refusal = receiving.recv()
    assert name == "cpu" and "forked" in refusal and "spawn" in refusal


@pytest.mark.parametrize("first", ["cpu", "cuda+thread"])
def test_a_run_that_resumes_or_extends_keeps_its_backend(fake, monkeypatch, tmp_path, first):
    """The rule is bent so that, left to itself, it would choose the other."""
    monkeypatch.setattr(backends, "START_SECONDS", -np.inf if first == "cpu" else np.inf)
    options, run_task, calls = {"window_size": 60, "out": tmp_path / "run.h5"}, tasks.run_task, []

    def fail_second_task(backend, task, **rest):
        calls.append(backend.name)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return run_task(backend, task, **rest)

    monkeypatch.setattr(tasks, "run_task", fail_second_task)
    monkeypatch.setattr("garch_kernels.cuda.backend.CudaBackend.tasks_at_once", 1)  # so that the first is saved
    monkeypatch.setattr(tasks, "windows_at_once", lambda *_: 8)
    with pytest.raises(KeyboardInterrupt):
        gg.backtest(RETURNS[:100], "ewma", windows=16, backend=first.replace("cpu", "cpu:1"), **options)
    assert gg.backtest(RETURNS[:100], "ewma", windows=16, **options).backend == first
    extended = gg.backtest(RETURNS[:110], "ewma", windows=16, extend=True, **options)
    assert extended.backend == first and not extended.warnings and set(calls) == {first}

    fake.unplug()
    garch_kernels.cuda.driver.cache_clear()
    backends.gpu_works.cache_clear()
    assert gg.backtest(RETURNS, "ewma", windows=16, extend=True, **options).backend == "cpu"


def test_auto_says_once_why_a_gpu_is_unusable(fake, monkeypatch, caplog):
    fake.plug_in(multiprocessors=132)
    monkeypatch.setattr(garch_kernels.cuda, "driver", lambda: Driver(803, os.getpid()))
    assert [backends.select_backend("auto", LARGE).name for _ in range(2)] == ["cpu", "cpu"]
    assert caplog.text.count("error 803") == 1
    monkeypatch.undo()


def test_a_device_that_gives_wrong_numbers_is_not_used(fake, monkeypatch, caplog):
    from garch_kernels.cuda import backend

    fake.plug_in(multiprocessors=132)
    for check in ("_device_fault", "_summary_fault", "_likelihood_fault"):  # each is tried only once in a process
        monkeypatch.setattr(backend, check, getattr(backend, check).__wrapped__)
    chosen, download = backends.select_backend("cuda"), backend.CudaBackend.download
    monkeypatch.setattr(backend.CudaBackend, "download", lambda *arguments: download(*arguments) * (1 + 1e-7))
    assert backends.select_backend("auto", LARGE).name == "cpu" and "failed a check" in caplog.text
    with pytest.raises(gg.InputError, match=r"cannot run garch\+t: it gave .* where the CPU gives"):
        Engine(chosen, Windows.whole(parse("garch+t"), RETURNS[:, None], 100), PriorSpec()).reports(
            np.array([0]), np.full((1, 4, 1), 0.3)
        )


def test_what_is_missing_is_named(fake, monkeypatch):
    with pytest.raises(gg.InputError, match="no device 3"):
        backends.select_backend("cuda:3")
    with pytest.raises(gg.InputError, match="warp kernel has only garch, gjr, tarch"):
        gg.fit(RETURNS, "egarch", backend="cuda+warp")
    monkeypatch.setitem(sys.modules, "garch_kernels.cuda.backend", None)
    with pytest.raises(gg.InputError, match=r"CuPy or numba-cuda is missing.*\[cuda12\]"):
        backends.select_backend("cuda")
    monkeypatch.setattr(garch_kernels.cuda, "driver", lambda: Driver(None, os.getpid()))
    with pytest.raises(gg.InputError, match=r"no NVIDIA driver.*cuda12"):
        backends.select_backend("cuda")
    monkeypatch.undo()


def test_each_kind_of_cpu_has_its_own_files_and_a_wide_one_gets_wide_vectors(tmp_path):
    """The code for AVX-512 is compiled and read, and never run."""
    code = """
import numpy as np
from garch_kernels.cpu.backend import CpuBackend
from garch_kernels.jit.cpu_compiler import compiled
from gpu_garch.model.names import parse

arrays = [np.zeros((1, 1)), np.zeros((1, 1)), np.zeros((1, 1), int), *np.zeros((3, 1, 1, 1))]
launch = CpuBackend().likelihood(parse("garch+t"), 1, True, *arrays)
(assembly,) = compiled(launch.kernel, (np.empty(launch.scratch), *launch.arguments)).inspect_asm().values()
print(sum("vfmadd" in line and "zmm" in line for line in assembly.splitlines()))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_FEATURES": ""}
    wide, narrow = (
        int(python(code, env=environment | {"NUMBA_CPU_NAME": processor}))
        for processor in ("skylake-avx512", "haswell")
    )
    assert wide >= 3 * 8 and narrow == 0  # three for each of the eight days in the unrolled loop
    assert len(list(tmp_path.rglob("*likelihood*.nbi"))) == 2
