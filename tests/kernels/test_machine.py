"""A container's limits, from control groups laid out as each kind of host has them, and the reuse of memory."""

import numpy as np
import psutil
import pytest

import gpu_garch as gg
from garch_kernels import machine
from garch_kernels.cpu.backend import CpuBackend
from garch_kernels.cpu.memory import MemoryPool
from garch_kernels.jit import cpu_compiler

MEGABYTE = 1 << 20
HOSTS = {
    "Docker": {
        "proc/self/cgroup": "0::/",
        "sys/fs/cgroup/cpu.max": "250000 100000",
        "sys/fs/cgroup/memory.max": 500 * MEGABYTE,
        "sys/fs/cgroup/memory.current": 400 * MEGABYTE,
        "sys/fs/cgroup/memory.stat": f"anon 1\ninactive_file {60 * MEGABYTE}\nactive_file {40 * MEGABYTE}",
    },
    "Docker, with the first version": {
        "proc/self/cgroup": "4:cpu,cpuacct:/docker/4f2a\n3:memory:/docker/4f2a\n1:name=systemd:/docker/4f2a",
        "sys/fs/cgroup/cpu/cpu.cfs_quota_us": 300000,
        "sys/fs/cgroup/cpu/cpu.cfs_period_us": 100000,
        "sys/fs/cgroup/memory/memory.limit_in_bytes": 500 * MEGABYTE,
        "sys/fs/cgroup/memory/memory.usage_in_bytes": 400 * MEGABYTE,
        "sys/fs/cgroup/memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {100 * MEGABYTE}",
    },
    "Slurm, which limits the job and not its task": {
        "proc/self/cgroup": "0::/job_7/step_0/task_0",
        "sys/fs/cgroup/job_7/step_0/task_0/cpu.max": "max 100000",
        "sys/fs/cgroup/job_7/step_0/task_0/memory.max": "max",
        "sys/fs/cgroup/job_7/step_0/cpu.max": "800000 100000",
        "sys/fs/cgroup/job_7/cpu.max": "150000 50000",
        "sys/fs/cgroup/job_7/memory.max": 500 * MEGABYTE,
        "sys/fs/cgroup/job_7/memory.current": 300 * MEGABYTE,
        "sys/fs/cgroup/job_7/memory.stat": "anon 1",
    },
}
UNLIMITED = {
    "no control groups": {},
    "no limits": {
        "proc/self/cgroup": "4:cpu:/\n3:memory:/\n0::/",
        "sys/fs/cgroup/cpu/cpu.cfs_quota_us": -1,
        "sys/fs/cgroup/cpu/cpu.cfs_period_us": 100000,
        "sys/fs/cgroup/memory/memory.limit_in_bytes": 9223372036854771712,
        "sys/fs/cgroup/memory/memory.usage_in_bytes": MEGABYTE,
        "sys/fs/cgroup/memory/memory.stat": "cache 0",
    },
}


@pytest.fixture
def host(tmp_path, monkeypatch):
    """Lays out a host with 64 cores."""

    def lay_out(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        monkeypatch.setattr(machine, "ROOT", tmp_path)
        monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
        monkeypatch.setattr(cpu_compiler.config, "NUMBA_NUM_THREADS", 64)

    return lay_out


@pytest.mark.parametrize("name", HOSTS)
def test_a_containers_limits_set_the_threads_and_their_memory(host, name):
    host(HOSTS[name])
    backend = CpuBackend()
    assert backend.threads == 3 and machine.free_memory() == 200 * MEGABYTE
    assert backend.threads * backend.budget <= 25 * MEGABYTE


@pytest.mark.parametrize("name", UNLIMITED)
def test_with_no_limits_the_whole_machine_is_used(host, name):
    host(UNLIMITED[name])
    assert CpuBackend().threads == 64
    assert machine.free_memory() == pytest.approx(psutil.virtual_memory().available, rel=0.5)


def test_threads_that_are_asked_for_are_given(host, monkeypatch):
    host(HOSTS["Docker"])
    assert CpuBackend(5).threads == 5
    monkeypatch.setenv("NUMBA_NUM_THREADS", "64")
    assert CpuBackend().threads == 64


def test_a_job_that_would_be_killed_for_its_memory_is_refused(host, sp500):
    host(HOSTS["Docker"])
    with pytest.raises(gg.InputError, match=r"and 0\.2 GB is free"):
        gg.backtest(sp500, "garch+t", windows=4000, keep_draws=1000)


def test_a_block_is_reused_only_once_every_view_of_it_has_gone():
    pool, shape = MemoryPool(), (500, 1000)
    with pool.open():
        first = pool.empty(shape, float)
        address, view = first.ctypes.data, first[3:].view(int).reshape(-1)
        del first
        second = pool.empty(shape, float)
        assert not np.shares_memory(second, view)
        del view
        assert pool.empty((400, 1000), int).ctypes.data == address
    assert pool.empty(shape, float).flags.owndata
