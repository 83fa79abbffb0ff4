"""How well a job uses many cores, what it costs a GPU's host, and how quickly files are read.

Each job runs in a process of its own, once to compile and then timed. The two sides of a ratio alternate. The sections
`lock` and `host` need Linux, and `host` needs g++ and the extra `dev` too, for the tests' fake driver. The panel is
series of 3500 windows of 1000 days, by `gjr+t`.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import ctypes
import json
import signal
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpu_garch as gg
from releases import ROOT, checked_out, importing_from
from replay import replayed
from timing import Job, processor, seconds

WINDOW = 1000
ESTIMATORS = ("bayes", "ml")


@cache
def simulated(series: int, days: int) -> pd.DataFrame:
    """Percent returns by GJR with t errors, whose shocks have a common factor. NumPy makes them, in any revision."""
    random = np.random.default_rng(0)
    shocks = 0.6 * random.standard_normal((days, 1)) + 0.8 * random.standard_normal((days, series))
    shocks *= np.sqrt(6 / random.chisquare(8, (days, 1)))
    variance = np.ones(series)
    for today in shocks:
        today *= np.sqrt(variance)
        variance = 0.02 + (0.02 + 0.13 * (today < 0)) * today**2 + 0.89 * variance
    dates = pd.bdate_range("1990-01-01", periods=days, name="date")
    return pd.DataFrame(shocks, dates, [f"s{number:03}" for number in range(series)])


def panel(backend: str, series: int, windows: int, estimator: str = "bayes") -> Job:
    options = {"windows": "all", "window_size": WINDOW, "keep_draws": 0, "estimator": estimator, "backend": backend}
    return lambda: gg.backtest(simulated(series, WINDOW + windows), "gjr+t", **options).forecasts


def saved_panel(backend: str, series: int, windows: int) -> Job:
    def job() -> None:
        options = {"windows": "all", "window_size": WINDOW, "keep_draws": 0, "backend": backend}
        with tempfile.TemporaryDirectory() as folder:
            gg.backtest(simulated(series, WINDOW + windows), "gjr+t", out=Path(folder, "run.h5"), **options)

    return job


def watch_list(backend: str, series: int) -> Job:
    return partial(gg.forecast, simulated(series, WINDOW), "gjr+t", backend=backend)


def dcc_backtest(backend: str, series: int, windows: int) -> Job:
    returns = simulated(series, WINDOW + windows)
    options = {"weights": dict.fromkeys(returns, 1 / series), "units": "percent", "backend": backend}
    return partial(gg.backtest, returns, "dcc:auto", windows=windows, **options)


def correlation(backend: str, series: int) -> Job:
    return partial(gg.correlate, simulated(series, WINDOW), "gjr+t", units="percent", backend=backend)


JOBS = {job.__name__: cache(job) for job in (panel, saved_panel, watch_list, dcc_backtest, correlation)}


_replay = cache(replayed)


def host_seconds(job: Job) -> float:
    return _replay(job)()


def share_with_lock(job: Job) -> float:
    """The share of a job's time for which this thread holds Python's lock.

    A timer interrupts it 2000 times a second, and a compiled handler asks the interpreter whether it has the lock.
    """
    from numba import carray, cfunc, types
    from numba.extending import intrinsic

    counts, holds_lock = np.zeros(2, np.int64), ctypes.CFUNCTYPE(ctypes.c_int)(("PyGILState_Check", ctypes.pythonapi))
    address, pointer = counts.ctypes.data, types.CPointer(types.int64)

    @intrinsic
    def pointer_to(_: Any, address: Any) -> Any:
        return pointer(address), lambda context, builder, _, given: builder.inttoptr(
            *given, context.get_value_type(pointer)
        )

    @cfunc("void(intc)")
    def handler(_: int) -> None:
        carray(pointer_to(address), 2)[holds_lock()] += 1

    ctypes.CDLL(None).signal(signal.SIGALRM, ctypes.c_void_p(handler.address))
    signal.setitimer(signal.ITIMER_REAL, 5e-4, 5e-4)
    try:
        job()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_IGN)
    return counts[1] / counts.sum()


def peak_megabytes(job: Job) -> float:
    """The most memory that Python and NumPy had taken for the job at any time."""
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


MEASURES = {measure.__name__: measure for measure in (seconds, host_seconds, share_with_lock, peak_megabytes)}


def serve() -> None:
    """Read a measure, a job and its arguments from each line, and write the figure back."""
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        measure, job, *arguments = json.loads(line)
        print(MEASURES[measure](JOBS[job](*arguments)), flush=True)


Request = Sequence[Any]
Figure = Callable[[], float]


class Server:
    """A process that runs jobs with the copy of the package in one folder."""

    def __init__(self, process: "subprocess.Popen[str]") -> None:
        self.process = process

    def ask(self, request: Request) -> None:
        print(json.dumps(request), file=self.process.stdin, flush=True)

    def answer(self) -> float:
        return float(self.process.stdout.readline())

    def __call__(self, *request: Any) -> float:
        self.ask(request)
        return self.answer()


@contextmanager
def server(folder: Path = ROOT) -> Iterator[Server]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, str(Path(__file__).resolve()), "--serve"]
    with subprocess.Popen(command, cwd=folder, env=importing_from(folder), **pipes) as process:
        yield Server(process)


def spread(values: Sequence[float], form: str = ".3g") -> str:
    return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


class Benchmark:
    def __init__(self, options: argparse.Namespace, earlier: Callable[[], Path]) -> None:
        self.against, self.earlier, self.small = options.against, earlier, options.small
        self.repeats = 1 if options.small else options.repeats
        self.windows = 64 if options.small else 3500

    def ratio(self, label: str, above: Figure, below: Figure, unit: str = "s", more: int = 1) -> None:
        """A brief job is repeated `more` times as often."""
        figures = np.array([(above(), below()) for _ in range(self.repeats * more)])
        first, second = np.median(figures, axis=0)
        print(f"{label}: {spread(figures[:, 0] / figures[:, 1])}; {first:.3g} {unit} / {second:.3g} {unit}", flush=True)

    def gain(self, label: str, job: Request, warm_up: Request, factor: float, unit: str, more: int = 1) -> None:
        """A job's figure, and how many times as large it is at the revision `against`, if there is one."""
        with server() as ours:
            ours(*warm_up)
            if self.against is None:
                print(
                    f"{label}: {spread([factor * ours(*job) for _ in range(self.repeats * more)])} {unit}", flush=True
                )
                return
            with server(self.earlier()) as theirs:
                theirs(*warm_up)
                sides = (lambda: factor * theirs(*job), lambda: factor * ours(*job))
                self.ratio(f"{label}, {self.against} / this", *sides, unit, more)

    def lock(self) -> None:
        with server() as ours:
            for estimator in ESTIMATORS:
                ours("seconds", "panel", "cpu:1", 4, self.windows, estimator)
                request = ("share_with_lock", "panel", "cpu:1", 4, self.windows, estimator)
                shares = [ours(*request) for _ in range(self.repeats)]
                print(f"one thread's time with Python's lock held, {estimator}: {spread(shares, '.1%')}", flush=True)

    def threads(self) -> None:
        """Each process runs the whole job, so both sides have the same windows."""
        with server() as first, server() as second:
            for estimator in ESTIMATORS:
                job = (4, self.windows, estimator)

                def apart(job: Request = job) -> None:
                    first.ask(("seconds", "panel", "cpu:1", *job))
                    second("seconds", "panel", "cpu:1", *job), first.answer()

                apart()
                together = partial(first, "seconds", "panel", "cpu:2", *job)
                self.ratio(f"speed of two threads / two processes, {estimator}", lambda: seconds(apart) / 2, together)

    def cores(self) -> None:
        count = gg.doctor(backend="cpu").set_index("item")["value"]["cores"]
        with server() as ours:
            for estimator in ESTIMATORS:
                ours("seconds", "panel", "cpu", 1, self.windows, estimator)
                job = (min(2 * int(count), 16), self.windows, estimator)
                one, every = (partial(ours, "seconds", "panel", backend, *job) for backend in ("cpu:1", "cpu"))
                self.ratio(f"speed of {count} cores / one, on the panel, {estimator}", one, every)

    def host(self) -> None:
        """`replay.py` says how it is measured. The first run of a job records it."""
        series, listed = (2, 10) if self.small else (16, 500)
        job = ("host_seconds", "panel", "cuda", series, self.windows)
        self.gain("the host's time for a window of the panel", job, job, 1e6 / (series * self.windows), "µs", more=5)
        job = ("host_seconds", "watch_list", "cuda", listed)
        self.gain(f"the host's time for a series of a list of {listed}", job, job, 1e3 / listed, "ms", more=5)

    def reader(self) -> None:
        returns = simulated(*((5, 100) if self.small else (200, 2500)))
        prices = 100 * np.exp(returns.cumsum() / 100)
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            for label, table in (("prices to four decimals", prices.round(4)), ("returns in full", returns)):
                table.to_csv(text := Path(folder, "panel.csv"))
                table.to_parquet(typed := Path(folder, "panel.parquet"))
                for path in (text, typed):
                    ours, theirs = partial(gg.read_panel, path), partial(pd.read_csv, text)
                    ours(), theirs()
                    name = f"read_panel of {path.suffix} / pandas.read_csv, {label}"
                    self.ratio(name, partial(seconds, ours), partial(seconds, theirs), more=5)

    def dcc(self) -> None:
        series, windows = (2, 2) if self.small else (20, 64)
        job, warm_up = (("seconds", "dcc_backtest", "cpu", *size) for size in ((series, windows), (3, 8)))
        self.gain(
            f"a window of dcc:auto on {series} assets, in a backtest of {windows}", job, warm_up, 1 / windows, "s"
        )
        with server() as ours:
            full, composite = (partial(ours, "seconds", "correlation", "cpu", count) for count in (30, 31))
            full(), composite()
            self.ratio("correlate, 30 series / 31", full, composite)

    def growth(self) -> None:
        few = 1 if self.small else 20
        jobs = {"a backtest": ("panel", 252), "a saved one": ("saved_panel", 252), "a forecast": ("watch_list",)}
        with server() as ours:
            for label, (job, *rest) in jobs.items():
                ours("seconds", job, "cpu", few, *rest)
                for measure, unit in (("seconds", "s"), ("peak_megabytes", "MB")):
                    sides = (partial(ours, measure, job, "cpu", count, *rest) for count in (10 * few, few))
                    self.ratio(f"{label} of {10 * few} series / {few}", *sides, unit)


SECTIONS = ("lock", "threads", "cores", "host", "reader", "dcc", "growth")


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--against", help="a git revision, or a checkout's folder, to compare in `host` and `dcc`")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--small", action="store_true", help="tiny jobs, to try the script")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    if options.serve:
        serve()
        return
    print(processor())
    with ExitStack() as stack:
        folder = Path(options.against or ROOT).resolve()
        earlier = cache(lambda: folder if folder.is_dir() else stack.enter_context(checked_out(options.against)))
        benchmark = Benchmark(options, earlier)
        for section in options.only:
            getattr(benchmark, section)()


if __name__ == "__main__":
    main(sys.argv[1:])
