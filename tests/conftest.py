import gc
import os
import shutil
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

import garch_kernels.cuda
import gpu_garch as gg
from gpu_garch.execution import backends
from gpu_garch.model.user_equations import DEFINED

gc.set_threshold(100_000)  # the compilers leave millions of objects to walk
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def sp500():
    return gg.read_returns("example:sp500")


@pytest.fixture(scope="session")
def program():
    """Finds a system program. Without it the test is skipped, but never in CI."""

    def find(*names):
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {names[0]}")
        return path

    return find


@pytest.fixture(scope="session", autouse=True)
def fake_driver(request):
    """It must be loaded before anything looks for the real one, which only the tests marked `gpu` want."""
    if sys.platform == "linux" and shutil.which("g++") and request.config.option.markexpr != "gpu":
        from fake_gpu.runtime import replace_runtime

        replace_runtime()  # ArviZ's dependencies import CuPy too


def forget_devices():
    garch_kernels.cuda.driver.cache_clear()
    backends.gpu_works.cache_clear()


@pytest.fixture
def fake(program):
    """A fake GPU, on which every array is a block of its own, so that a write outside it is seen."""
    if sys.platform != "linux":
        pytest.skip("the fake GPU needs Linux")
    program("g++")
    from fake_gpu import fake_gpu

    device = fake_gpu()
    device.plug_in()
    forget_devices()
    import cupy

    cupy.cuda.set_allocator(None)
    cupy.get_default_memory_pool().free_all_blocks()
    backends.select_backend("cuda")
    device.reset_counts()
    yield device
    device.unplug()
    forget_devices()
    assert device.counts.stray_writes == 0


@pytest.fixture(params=["fake", pytest.param("real", marks=pytest.mark.gpu)])
def device(request):
    if request.param == "fake":
        request.getfixturevalue("fake")


@pytest.fixture(params=["cpu", "fake", pytest.param("real", marks=pytest.mark.gpu)])
def backend(request):
    if request.param == "fake":
        request.getfixturevalue("fake")
    return backends.select_backend("cpu" if request.param == "cpu" else "cuda")


@pytest.fixture(autouse=True)
def no_command_line():
    """A test that runs the command line in this process must not leave its words on later pages.

    Asking for `monkeypatch` here would keep every test's patches in place while its other fixtures are torn down.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpu_garch.commands._command_line", [])
        yield


@pytest.fixture
def definitions_are_restored():
    """For a test that defines equations, or removes them."""
    before = dict(DEFINED)
    yield
    DEFINED.clear()
    DEFINED.update(before)
