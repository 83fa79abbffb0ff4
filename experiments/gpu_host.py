"""What a job costs the host when a GPU runs its kernels, beside the same job on one CPU core.

The real CuPy, numba-cuda and cuda.core run over the tests' fake driver, which stands for a device of an
H100's size. The host's time is the process's CPU time, less the time spent inside the fake device. So `ceiling` is
how many times faster than one core the job would be on an infinitely fast GPU. It is no measure of any real one.

The last line also gives the launches, the bytes that come to the host for each window, and the largest relative
difference from the CPU's VaRs. It needs Linux, g++ and the extra `dev`.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import gpu_garch as gg
from gpu_benchmark import kernel_name
from replay import plugged_in_fake

Job = Callable[[str], np.ndarray]
"""From a backend's name to the job's results."""


class Share(NamedTuple):
    cpu_seconds: float
    host_seconds: float
    ceilings: np.ndarray
    """One for each repeat."""
    kernels: Counter[str]
    launches: int
    """Those that Python makes, where a graph's replay is one."""
    bytes_down: int
    difference: float


def backtest(windows: int, size: int, model: str = "garch+t", estimator: str = "bayes") -> Job:
    returns, options = gg.read_returns("example:sp500"), {"windows": windows, "window_size": size}
    return lambda backend: (
        gg.backtest(returns, model, estimator=estimator, backend=backend, **options).forecasts["VaR"].values
    )


def converge(chains: int, days: int, sweeps: int) -> Job:
    returns = gg.read_returns("example:sp500")[-days:]
    return lambda backend: (
        gg.converge(returns, "garch+t", chains=chains, sweeps=sweeps, backend=backend).summary()["mean"].values
    )


def registers(kernel: str) -> str:
    from fake_gpu import assembler, fake_gpu

    if (library := fake_gpu().libraries.get(kernel)) is None:
        return ""
    usages = [assembler.numba_usage(library, architecture) for architecture in assembler.ARCHITECTURES]
    spilled = max(usage.spilled_bytes for usage in usages)
    return f"registers {[usage.registers for usage in usages]}, spilled bytes {spilled}"


def measure(job: Job, repeats: int, warm_up: Job | None = None) -> Share:
    """The two sides alternate, after a run of each that compiles."""
    device = plugged_in_fake()

    def timed(backend: str) -> tuple[float, np.ndarray]:
        device.reset_counts()
        start = time.process_time()
        results = job(backend)
        return time.process_time() - start - device.counts.device_seconds, results

    for backend in ("cpu:1", "cuda"):
        (warm_up or job)(backend)
    seconds = []
    for _ in range(repeats):
        (cpu, expected), (host, actual) = timed("cpu:1"), timed("cuda")
        seconds.append((cpu, host))
    device.unplug()
    cpu, host = np.array(seconds).T
    counts, difference = device.counts, np.abs(actual / expected - 1).max()
    launches = (Counter(device.launched), counts.launches + counts.replays)
    return Share(np.median(cpu), np.median(host), cpu / host, *launches, counts.bytes_down, difference)


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("windows", type=int)
    arguments.add_argument("window_size", type=int)
    arguments.add_argument("--model", default="garch+t")
    arguments.add_argument("--estimator", default="bayes")
    arguments.add_argument("--repeats", type=int, default=1)
    arguments.add_argument("--registers", action="store_true", help="assemble each numba kernel, to count them")
    options = arguments.parse_args()
    share = measure(backtest(options.windows, options.window_size, options.model, options.estimator), options.repeats)
    for name, count in share.kernels.most_common():
        print(f"{count:6} {kernel_name(name):28}", registers(name) if options.registers else "")
    print(f"one CPU core {share.cpu_seconds:.3f} s, the GPU's host {share.host_seconds:.3f} s")
    print(
        f"ceiling {np.median(share.ceilings):.1f} launches {share.launches}"
        f" bytes_a_window {share.bytes_down // options.windows} difference {share.difference:.1e}"
    )
