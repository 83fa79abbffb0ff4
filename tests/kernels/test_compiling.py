"""Compiling ahead, side by side, and the cache on disk."""

import os
import re
import subprocess
import sys
import time

import numba
import pytest

import gpu_garch as gg
from cases import cli, python
from garch_kernels.cpu.backend import CpuBackend
from garch_kernels.jit.cache import prune
from garch_kernels.jit.cpu_compiler import TAKES_SHORTCUTS
from garch_kernels.jit.intrinsics import take
from garch_kernels.steps.likelihood.kernel import likelihood_kernel
from gpu_garch.model.names import canonical

SCRIPT = """
import logging, sys, gpu_garch as gg
logging.basicConfig(stream=sys.stdout, level="INFO", format="%(message)s")
print("began", gg.forecast(gg.read_returns("example:sp500")[:300], "garch+t", backend="cpu:2")["status"].iloc[0])
"""


def test_helpers_compile_for_a_script_with_no_main_guard_and_only_once(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True).stdout
    assert re.fullmatch(r"Compiling \d+ kernels, for garch\+t, once.\nbegan ok\n", first)
    assert python(script.read_text(), env=environment) == "began ok\n"


def test_only_our_files_that_were_not_used_for_a_month_are_removed(tmp_path):
    ages = {
        "cpu_compiler.judge_0123456789ab-31.py311.nbi": 40,
        "cpu_compiler.judge_0123456789ab-31.py311.1.nbc": 40,
        "cpu_compiler.refit_0123456789ab-31.py311.nbi": 2,
        "cpu_compiler.refit_0123456789ab-31.py311.1.nbc": 40,
        "theirs.function-12.py311.nbi": 40,
    }
    for name, days in ages.items():
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (time.time() - days * 86_400,) * 2)
    prune(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {name for name in ages if "judge" not in name}


def test_each_model_that_auto_stands_for_is_compiled_ahead(monkeypatch, sp500):
    asked, returns = [], sp500[:300]
    monkeypatch.setattr(CpuBackend, "uncompiled", lambda _, recipes: asked.extend(recipes))
    gg.forecast({"bars": returns, "closes": returns}, x={"bars": returns.abs()})
    models = {canonical(recipe.arguments[0]) for recipe in asked if recipe.maker is likelihood_kernel}
    assert models == {"tarch+hst+x+const", "tarch+hst+const"}


@pytest.mark.skipif(not TAKES_SHORTCUTS, reason="the shortcuts are not taken with this numba")
def test_numba_is_left_as_it_was_even_when_a_kernel_fails_to_compile():
    from garch_kernels.jit import shortcuts

    owners = (shortcuts._generator, shortcuts._typing, shortcuts.DefaultPassBuilder, shortcuts.PostProcessor)
    before = [dict(vars(owner)) for owner in owners]
    with pytest.raises(numba.TypingError), shortcuts.lean_compiler():
        numba.njit("float64(float64)")(lambda value: value.nothing)
    assert [dict(vars(owner)) for owner in owners] == before


def test_an_intrinsic_has_one_emitter_for_each_signature():
    """Or an older numba, after it has compiled for one backend, may fail to compile for the other."""
    array, four = numba.float64[::1], numba.types.literal(4)
    (first, emit), (second, other) = (take._defn(None, array, kind, kind, four) for kind in (numba.int64, four))
    assert first == second and emit is other


UNDER_ANOTHER_NUMBA = """
import logging, sys, numba
numba.__version__ = "9.0.0"
sys.modules["garch_kernels.jit.shortcuts"] = None  # so that importing it fails
logging.basicConfig(stream=sys.stdout, level="INFO", format="%(message)s")
import gpu_garch as gg
print(gg.log_likelihood(gg.read_returns("example:sp500"), "garch+t", {params}, backend="cpu"))
"""


def test_an_untested_numba_takes_no_shortcuts_and_gives_the_same_number(sp500, tmp_path):
    params = {"omega": 0.02, "alpha": 0.1, "beta": 0.88, "nu": 7}
    code, environment = UNDER_ANOTHER_NUMBA.format(params=params), os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    *notes, first = python(code, env=environment).splitlines()
    assert float(first) == pytest.approx(gg.log_likelihood(sp500, "garch+t", params), rel=1e-13)
    assert notes and python(code, env=environment) == f"{first}\n", "the second run compiled again"


def test_without_numbas_compiler_a_model_is_refused_and_the_rest_works():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = cli("backtest", "example:sp500", env=environment)
    assert done.returncode == 2 and done.stderr.splitlines()[-1].startswith("Error: NUMBA_DISABLE_JIT is set")
    code = """
import gpu_garch as gg
returns = gg.read_returns("example:sp500")[:300]
for job in (gg.fit, gg.maximize, gg.forecast, gg.compare, gg.converge):
    try:
        job(returns, "gjr+hst")
    except gg.InputError as error:
        print(str(error).split()[0])
print(gg.validate(returns, -2.0 + 0 * returns, level=0.01).level, gg.doctor(backend="cpu").query("not ok").item.item())
"""
    assert python(code, env=environment).split() == ["NUMBA_DISABLE_JIT"] * 5 + ["0.01", "compiler"]
