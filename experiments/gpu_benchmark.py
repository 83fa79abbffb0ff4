"""The GPU beside all this machine's cores and one of them, on the example data and a simulated panel.

It takes under ten minutes. For each job it prints the three times, and then the GPU's time in each kernel. A time
marked * is scaled up from a smaller job, since the whole one would take too long there.

The kernels are timed in a run of their own, one launch at a time, with no graphs and no overlapping tasks. A short
kernel's time then includes the wait for Python to launch it.

With --fake it needs no GPU, and times none. It runs the jobs over the tests' fake driver, as an H100 would be given
them, and prints the threads in the launches of each kernel that takes over 2% of the job's time on one core.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import math
import re
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import gpu_garch as gg
import user_equations  # noqa: F401  (it defines user_gjr)
from garch_kernels.jit.cpu_compiler import cores
from gpu_garch.execution.backends import select_backend
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.windows import Windows
from gpu_garch.model.names import parse
from gpu_garch.model.priors import PriorSpec
from replay import plugged_in_fake
from timing import process, processor, seconds, seconds_by_kernel

LONGEST_RUN = 8.0
"""A job is made smaller where it would take more seconds than this."""
WIDE, NOTABLE = 4096, 0.02
"""The threads that a launch should have, if its kernel takes this share of a job."""
GJR = {"omega": 0.02, "alpha": 0.02, "gamma": 0.13, "beta": 0.9, "nu": 8.0}


class Job(NamedTuple):
    title: str
    size: int
    """In the units that `ready` takes."""
    ready: Callable[[str, int], Callable[[], Any]]
    """From a backend and a size, to the call that is timed."""
    core_seconds: float
    """Roughly, for the whole job on one core."""
    least: int = 1
    """The smallest size that keeps one core busy."""
    amount: tuple[float, str] | None = None
    """What the whole job gets through, for its rate."""


@cache
def simulated_panel(series: int, days: int) -> pd.DataFrame:
    columns = {f"s{seed:03}": gg.simulate("gjr+t", GJR, days, seed=seed, backend="cpu") for seed in range(series)}
    return pd.DataFrame(columns)


def jobs(small: bool, short: bool) -> dict[str, Job]:
    """`small` cuts everything. `short` is for the fake device, which is slow.

    It cuts the days and the steps of the two ARWM jobs, and leaves their chains. It cuts the panel to under a quarter
    of one of its tasks, whose launches are therefore narrower than the whole job's.
    """
    returns = gg.read_returns("example:sp500")[-400 if small or short else 0 :]
    series, targets, window = (2, 8, 100) if small else (8, 256, 1000) if short else (16, 3500, 1000)
    chains, sweeps, lanes, year, assets = (32, 32, 1024, 2, 32) if small else (4096, 2000, 1 << 20, 252, 100)
    days, steps = len(returns) - 252, {"warmup": 10, "draws": 20 if small else 100} if small or short else {}

    def panel(backend: str, count: int, model: str = "gjr+t") -> Callable[[], Any]:
        data, options = simulated_panel(series, window + targets).iloc[:, :count], {"windows": "all", "keep_draws": 0}
        return partial(gg.backtest, data, model, window_size=window, backend=backend, **options)

    def saved(backend: str, count: int) -> Callable[[], Any]:
        """The panel's series are taken in turn. A fit does not know that another series has the same returns."""
        data = (
            simulated_panel(series, window + targets).iloc[:, np.arange(count) % series].set_axis(range(count), axis=1)
        )

        def run() -> None:
            with tempfile.TemporaryDirectory() as folder:
                options = {"windows": "all", "keep_draws": 0, "out": Path(folder, "run.h5")}
                gg.backtest(data, "gjr+t", window_size=window, backend=backend, **options)

        return run

    def likelihood(backend: str, count: int) -> Callable[[], Any]:
        """The kernel alone: the lanes are on the backend already, and only one result comes back."""
        windows = Windows.whole(parse("garch+t"), returns.to_numpy()[:, None], days)
        engine = Engine(select_backend(backend), windows, PriorSpec())
        theta = engine.backend.upload(np.linspace([0.02, 0.1, 0.8, 7], [0.02, 0.1, 0.89, 7], count).T[None])
        evaluate = engine.evaluator(np.array([0]))
        return lambda: engine.backend.download(evaluate(theta)[0, 0, :1])

    def converge(backend: str, count: int) -> Callable[[], Any]:
        return partial(gg.converge, returns, "garch+t", chains=count, sweeps=sweeps, backend=backend)

    def arwm(backend: str, count: int) -> Callable[[], Any]:
        options = {"windows": count, "window_size": days, "sampler": "arwm", **steps}
        return partial(gg.backtest, returns, "garch+t", backend=backend, **options)

    def correlate(backend: str, count: int) -> Callable[[], Any]:
        return partial(gg.correlate, simulated_panel(count, window), "gjr+t", units="percent", backend=backend)

    def study(backend: str, count: int) -> Callable[[], Any]:
        return partial(
            gg.compare, gg.simulate("gjr+t", GJR, window, series=count, backend="cpu"), "gjr+t", backend=backend
        )

    def readme(backend: str, count: int) -> Callable[[], Any]:
        return partial(gg.backtest, "example:sp500", windows=count, backend=backend)

    windows, many = series * targets, series if small or short else 286
    own, simulated = partial(panel, model="user_gjr+t"), 2 if small else 32 if short else 1000
    return {
        "panel": Job(f"gjr+t, {windows:,} windows of {window} days", series, panel, 50, 1, (windows, "windows")),
        "equation": Job("the same, by a user's own gjr", series, own, 50, 1, (windows, "windows")),
        "saved": Job(f"gjr+t, {many * targets:,} windows, saved", many, saved, 900, 1, (many * targets, "windows")),
        "likelihood": Job(f"garch+t, {lanes:,} lanes", lanes, likelihood, 2, 1, (lanes * days, "lane-days")),
        "converge": Job(f"converge, {chains} chains of {sweeps} sweeps", chains, converge, 70, 32),
        "arwm": Job(f"ARWM backtest, {year} windows of {days} days", year, arwm, 1300, 2),
        "correlate": Job(f"correlate, {assets} series", assets, correlate, 2),
        "compare": Job(f"compare, {simulated} series of {window} days", simulated, study, 16, 2, (simulated, "series")),
        "readme": Job(f"the README's backtest, {year} windows", year, readme, 2),
    }


def affordable(job: Job, speed: float, threads: int = 1) -> int:
    """The size to run on something that is worth so many cores."""
    return min(job.size, max(job.least * threads, int(job.size * LONGEST_RUN * speed / job.core_seconds)))


def scaled_time(job: Job, backend: str, size: int) -> tuple[float, str]:
    """The best of up to three runs. The kernels must be compiled."""
    run = job.ready(backend, size)
    times = [seconds(run)]
    while len(times) < 3 and sum(times) + min(times) < LONGEST_RUN / 2:
        times.append(seconds(run))
    whole = min(times) * job.size / size
    rate = f" ({job.amount[0] / whole:.3g} {job.amount[1]} a second)" if job.amount else ""
    return whole, f"{whole:.3g} s{'*' if size < job.size else ''}{rate}"


def short_name(kernel: str) -> str:
    """Without the model that it was compiled for."""
    return re.sub(r"_((garch|gjr|tarch|user|t|hst|normal)_.*|\d+$)", "", kernel)


class Span(NamedTuple):
    """One launch on the GPU."""

    kernel: str
    threads: int
    seconds: float


@contextmanager
def gpu_profile() -> Iterator[list[Span]]:
    """The list is filled in at the end."""
    import cupy

    from garch_kernels.cuda.backend import CudaBackend

    marks, spans, argsort = [], list[Span](), CudaBackend.argsort

    def between_events(name: str, threads: int, call: Callable[[], Any]) -> Any:
        marks.append((name, threads, before := cupy.cuda.Event(), after := cupy.cuda.Event()))
        before.record()
        result = call()
        after.record()
        return result

    def make(_: CudaBackend, calls: list[Any]) -> None:
        for call in calls:
            between_events(short_name(call.name), call.threads, call.make)

    def cycle(backend: CudaBackend, launches: list[Any], parts: int) -> Callable[[int], None]:
        calls = backend._calls(launches)
        return lambda times: make(backend, calls * times)

    def sort(backend: CudaBackend, array: Any) -> Any:
        return between_events("sort", array.size, partial(argsort, backend, array))

    with mock.patch.multiple(CudaBackend, _make=make, cycle=cycle, argsort=sort, tasks_at_once=1):
        yield spans
    cupy.cuda.Device().synchronize()
    spans += [Span(name, threads, cupy.cuda.get_elapsed_time(*events) / 1e3) for name, threads, *events in marks]


def by_kernel(spans: list[Span]) -> dict[str, list[Span]]:
    """The slowest first."""
    grouped = defaultdict(list)
    for span in spans:
        grouped[span.kernel].append(span)
    return dict(sorted(grouped.items(), key=lambda entry: -sum(span.seconds for span in entry[1])))


def threads_text(spans: list[Span]) -> str:
    threads = [span.threads for span in spans]
    return f"{len(spans):7,} launches of {min(threads):,} to {max(threads):,} threads"


def compare(job: Job, gpu: str) -> None:
    """One job on the GPU, on all the cores and on one."""
    size = affordable(job, select_backend(gpu).speed)
    job.ready(gpu, size)()  # compiles
    job.ready("cpu", job.size if job.core_seconds < LONGEST_RUN else job.least)()
    on_gpu, text = scaled_time(job, gpu, size)
    print(f"\n{job.title}\n  GPU: {text}", flush=True)
    for label, threads in {f"{cores()} cores": cores(), "one core": 1}.items():
        on_cpu, text = scaled_time(job, f"cpu:{threads}", affordable(job, math.sqrt(threads), threads))
        print(f"  {label}: {text}, which is {on_cpu / on_gpu:.3g} times as long", flush=True)
    run = job.ready(gpu, size)
    with gpu_profile() as spans:
        run()
    for kernel, launches in by_kernel(spans).items():
        milliseconds = 1e3 * sum(span.seconds for span in launches) * job.size / size
        print(f"    {kernel:22} {milliseconds:9.1f} ms{'*' if size < job.size else ' '} {threads_text(launches)}")


def first_run(gpu: str) -> None:
    print("\nThe README's backtest as a whole process, with nothing compiled and then again")
    for backend in (gpu, "cpu"):
        with tempfile.TemporaryDirectory() as folder:
            caches = {"NUMBA_CACHE_DIR": folder, "CUPY_CACHE_DIR": folder, "CUDA_CACHE_PATH": folder}
            run = process("-m", "gpu_garch", "backtest", "example:sp500", "--backend", backend, **caches)
            print(f"  {backend}: {seconds(run):.3g} s, then {seconds(run):.3g} s", flush=True)


def cpu_shares(job: Job) -> dict[str, float]:
    """Each kernel's share of a job's time on one core."""
    run = job.ready("cpu:1", affordable(job, 1))
    run()
    whole = seconds(run)
    return {kernel: kernel_seconds / whole for kernel, kernel_seconds in seconds_by_kernel(run).items()}


def widths(job: Job, on_cpu: Job, device: Any) -> None:
    """`job` is the short form of `on_cpu`."""
    shares, run = cpu_shares(on_cpu), job.ready("cuda", job.size)
    shares["scan_likelihood"] = shares.get("likelihood", 0.0)
    job.ready("cuda", job.size if job.core_seconds < LONGEST_RUN else job.least)()  # so that no check is counted
    device.reset_counts()
    run()
    spans = [
        Span(kernel_name(operation.name), operation.threads, operation.seconds)
        for operation in device.operations
        if operation.threads
    ]
    print(f"\n{job.title}: {device.counts.launches} launches and {device.counts.replays} replays of graphs")
    for kernel, launches in by_kernel(spans).items():
        if shares.get(kernel, 0) > NOTABLE:
            narrow = sum(span.seconds for span in launches if span.threads < WIDE) / sum(
                launch.seconds for launch in launches
            )
            print(
                f"  {kernel:22} {shares[kernel]:4.0%} of the CPU's time; {threads_text(launches)}; those under {WIDE}"
                f" have {narrow:.1%} of its work",
                flush=True,
            )


def kernel_name(mangled: str) -> str:
    """From a name that numba has mangled, or a plain one."""
    return short_name(re.sub(r"^.*cuda_compiler\d+|_[0-9a-f]{12}B.*", "", mangled))


def main(arguments: list[str]) -> None:
    names = [*jobs(small=True, short=True), "first"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--backend", default="cuda", help='the GPU, such as "cuda:1"')
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--small", action="store_true", help="tiny jobs, to try the script")
    parser.add_argument("--fake", action="store_true", help="count threads over the fake driver; needs the extra dev")
    options, began = parser.parse_args(arguments), time.perf_counter()
    whole = {name: job for name, job in jobs(options.small, short=False).items() if name in options.only}
    if options.fake:
        device, short = plugged_in_fake(), jobs(options.small, short=True)
        for name in whole:
            widths(short[name], whole[name], device)
        return
    try:
        description = select_backend(options.backend).description
    except gg.InputError as error:
        sys.exit(str(error))
    print(f"gpu-garch {gg.__version__} on {description}, beside {cores()} cores of {processor()}")
    if "first" in options.only:  # before this process holds any of the device's memory
        first_run(options.backend)
    for job in whole.values():
        compare(job, options.backend)
    print(f"\nThe benchmark took {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main(sys.argv[1:])
