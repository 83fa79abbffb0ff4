"""The product and its peers, side by side in one run. Every figure is a ratio: its median, and its range over repeats.

The peers come from the extra `peers`. They use one core, and the product uses all unless a line says otherwise.
With --data, the sections `studies` and `panel` also run, on sp500-2000-2020.csv, smi-2000-2017.csv and
31-indices-2000-2021.csv. The sections `release`, `statuses`, `gpu_host`, `panel`, `regimes` and `arwm_backtest`
take minutes, and run only when named.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the peers are quicker so

import argparse
import compileall
import resource
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import garch_kernels
import garch_x_2023
import gpu_garch as gg
import lagged_variance_2021
import peers
import releases
import user_equations
from garch_kernels.cpu import backend as cpu
from monte_carlo_error import YEAR
from side_by_side import data_file, parser
from timing import Job, peak_gigabytes, process, processor, seconds, seconds_by_kernel

EVERY_KIND = [
    "auto",
    "garch+normal",
    "gjr+hst+const",
    "garch(2,1)+t",
    "egarch+t",
    *(f"{equation}+t" for equation in ("aparch", "ngarch", "igarch", "figarch", "component", "gas")),
    "garch+t+variance:tukey",
    "garch+fst+returns:exp",
]
SLOW = ["release", "statuses", "gpu_host", "panel", "regimes", "arwm_backtest"]


class Benchmark:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.backend = options, options.backend
        self.repeats, self.windows = (1, 8) if options.small else (options.repeats, 252)
        self.series = gg.read_returns("example:sp500")[-1100 if options.small else 0 :]
        self.returns, self.days = self.series.to_numpy(), len(self.series)
        self.backtest = partial(gg.backtest, backend=self.backend)
        self.arch = partial(
            peers.arch_loop, self.returns, self.days - self.windows, range(self.days - self.windows, self.days)
        )
        self.backtest(self.series, "garch+t", windows=2)
        peers.arch_loop(self.returns, 500, range(500, 502))

    def ratio(self, label: str, above: Job, below: Job, factor: float = 1) -> None:
        """The two alternate, so that a change in the machine's speed touches both."""
        times = np.array([(factor * seconds(above), seconds(below)) for _ in range(self.repeats)])
        ratios, (first, second) = times[:, 0] / times[:, 1], np.median(times, axis=0)
        print(
            f"{label}: {np.median(ratios):.3g} ({ratios.min():.3g} to {ratios.max():.3g}); {first:.3g} s /"
            f" {second:.3g} s",
            flush=True,
        )

    def kernels(self) -> None:
        garch = {"omega": 0.02, "alpha": 0.1, "beta": 0.85, "nu": 7.0}
        egarch = {
            "omega": -0.1,
            "alpha": 0.12,
            "gamma": -0.1,
            "beta": 0.95,
            "kappa": 1.4,
            "skew": -0.1,
            "lambda_lag": 0.98,
        }
        for model, values, scalar, extra in (
            ("garch+t", garch, peers.scalar_garch_t, [1.0]),
            ("garch+t+variance:tukey", garch | {"lambda_variance": 0.8}, peers.scalar_garch_t, []),
            ("egarch+sged+lag:yj", egarch, peers.scalar_egarch_sged_yj, []),
        )[: 2 if self.options.small else 3]:
            lanes = {name: np.full(16_384, value) for name, value in values.items()}
            ours = partial(
                gg.log_likelihood,
                self.returns,
                model,
                lanes,
                backend="cpu:1" if self.backend == "cpu" else self.backend,
            )
            theirs = partial(scalar, self.returns, *values.values(), *extra)
            np.testing.assert_allclose(ours(), theirs(), atol=1e-6, rtol=0)
            self.ratio(
                f"scalar loop / kernel on one core, {model}",
                lambda theirs=theirs: [theirs() for _ in range(1024)],
                ours,
                16,
            )

    def main_job(self) -> None:
        ours = partial(self.backtest, self.series, "garch+t", windows=self.windows)
        print(
            f"main job: {ours().forecasts['status'].eq('ok').mean():.1%} ok;",
            peak_gigabytes("gg.backtest(gg.read_returns('example:sp500'), 'garch+t')"),
        )
        self.ratio(f"arch / ours, {self.windows} windows", self.arch, ours)

    def release(self) -> None:
        every = {"windows": "all"}
        file = {"returns": "example:sp500"}  # auto takes its range from that, so its time includes reading it
        jobs = {"the README's backtest": file} | {
            f"{model}, {size} days, {label}": {"models": model, "window_size": size, **targets, **source}
            for model, size, source in (("garch+t", 1000, {}), ("auto", 1000, file), ("gjr+t", 252, {}))
            for label, targets in (("all windows", every), ("the year from June 2008", YEAR))
        }
        jobs["garch+t, 1000 days, by mixture"] = {
            "models": "garch+t",
            "window_size": 1000,
            "sampler": "mixture",
            **every,
        }
        with releases.backtests_at(self.options.against) as earlier:
            for name, options in jobs.items():
                ours = partial(self.backtest, **{"returns": self.series} | options)
                theirs = partial(earlier, backend=self.backend, **options)
                print(f"{name}: {theirs():.2%} ok then, {ours().forecasts['status'].eq('ok').mean():.2%} now")
                self.ratio(f"  {self.options.against} / this", theirs, ours)

    def statuses(self) -> None:
        """Not a time: the share of windows that are ok in the year from June 2008, by each revision's own sampler."""
        crisis = {**YEAR, "levels": 0.01, "keep_draws": 0}
        with releases.backtests_at(self.options.against) as earlier:
            for model, size in product(EVERY_KIND, (1000, 252)):
                job = {"returns": "example:sp500", "models": model, "window_size": size, **crisis}
                then, now = earlier(backend=self.backend, **job), self.backtest(**job).forecasts["status"].eq("ok")
                print(
                    f"{model}, {size} days: {then:.1%} ok at {self.options.against}, {now.mean():.1%} now", flush=True
                )

    def gpu_host(self) -> None:
        """Run it alone: the fake driver lasts as long as the process."""
        import gpu_host

        for name, windows, job, warm_up in (
            ("the main job", 252, gpu_host.backtest(252, self.days - 252), None),
            ("1024 windows of 1000 days", 1024, gpu_host.backtest(1024, 1000), None),
            ("the same by maximum likelihood", 1024, gpu_host.backtest(1024, 1000, estimator="ml"), None),
            ("converge, 4096 chains", 1, gpu_host.converge(4096, self.days, 128), gpu_host.converge(4096, 100, 16)),
        ):
            share = gpu_host.measure(job, 1 if warm_up else self.repeats, warm_up)
            print(
                f"one core / a GPU's host, {name}: {np.median(share.ceilings):.3g} ({share.ceilings.min():.3g} to"
                f" {share.ceilings.max():.3g}); {share.cpu_seconds:.3g} s / {share.host_seconds:.3g} s;"
                f" {share.launches} launches, {share.bytes_down // windows:,} bytes a window,"
                f" difference {share.difference:.1e}",
                flush=True,
            )

    def scivol(self) -> None:
        theirs = partial(peers.scivol_loop, *self.arch.args)
        np.testing.assert_allclose(
            peers.scivol_loop(self.returns, 2000, range(2000, 2001)),
            peers.arch_loop(self.returns, 2000, range(2000, 2001)),
            rtol=0.02,
        )
        self.ratio("scivol / ours", theirs, partial(self.backtest, self.series, "garch+t", windows=self.windows))

    def all_windows(self) -> None:
        """arch runs on 8 stretches of 32 windows, spread over the series, and its time is scaled up."""
        for size in (1000, 252):
            firsts, runs = np.linspace(size, self.days - 32, 8).astype(int), []

            def ours(size: int = size, runs: list[gg.Backtest] = runs) -> None:
                runs.append(self.backtest(self.series, "garch+t", windows="all", window_size=size))

            def theirs(size: int = size, firsts: np.ndarray = firsts) -> None:
                for first in firsts:
                    peers.arch_loop(self.returns, size, range(first, first + 32))

            self.ratio(
                f"arch / ours, all {self.days - size} windows of {size} days", theirs, ours, (self.days - size) / 256
            )
            print(f"  {runs[0].forecasts['status'].eq('ok').mean():.2%} ok")

    def equations(self) -> None:
        """The last windows of 1000 days, with t errors. `realized` takes the range as its x."""
        targets = range(self.days - self.windows, self.days)
        for equation in ("tarch", "aparch", "ngarch", "figarch", "igarch", "component", "gas", "realized"):
            x = {"x": gg.range_volatility(*peers.sp500_high_and_low())} if equation == "realized" else {}
            ours = partial(self.backtest, self.series, f"{equation}+t", windows=self.windows, window_size=1000, **x)
            print(f"{equation}+t: {ours().forecasts['status'].eq('ok').mean():.1%} ok", flush=True)
            if equation in ("tarch", "aparch", "ngarch", "figarch"):
                self.ratio("  arch / ours", partial(peers.arch_loop, self.returns, 1000, targets, equation), ours)

    def refits(self) -> None:
        run = partial(self.backtest, self.series, "garch+t", windows="all", window_size=1000)
        print(f"refit_every=21: {run(refit_every=21).forecasts['status'].eq('ok').mean():.2%} ok")
        self.ratio("  daily / that, all 1000-day windows", run, partial(run, refit_every=21))
        self.ratio(
            "  the same, the last 252",
            partial(run, windows=self.windows),
            partial(run, windows=self.windows, refit_every=21),
        )

    def _many_series(self, count: int) -> pd.DataFrame:
        """Each is 1000 days of the S&P 500 or the NASDAQ, and no two start on the same day."""
        sources = (self.returns, gg.read_returns("example:nasdaq").to_numpy())
        firsts = np.linspace(0, self.days - 1000, count).astype(int)
        columns = {f"s{k}": sources[k % 2][first : first + 1000] for k, first in enumerate(firsts)}
        return pd.DataFrame(columns, self.series.index[-1000:])

    def reports(self) -> None:
        """Each report is of a new run, so it includes the summary."""
        panel, runs = self._many_series(500), []
        with tempfile.TemporaryDirectory() as folder:
            self.ratio(
                "the backtest of 500 series / its summary and report",
                lambda: runs.append(self.backtest(panel, ["garch+t", "historical"], keep_draws=0)),
                lambda: runs.pop().report(Path(folder, "run.html"), force=True),
            )
            print(f"  the page has {Path(folder, 'run.html').stat().st_size / 1e6:.2f} MB")

    def lists(self) -> None:
        panel = self._many_series(count := 10 if self.options.small else 500)
        ours = partial(gg.forecast, models="gjr+t", backend=self.backend)
        print(f"tomorrow's forecast of {count} series: {ours(panel)['status'].eq('ok').mean():.1%} ok")
        self.ratio("  arch / ours", partial(peers.arch_list, panel), partial(ours, panel))
        self.ratio("  all of them / a tenth", partial(ours, panel), partial(ours, panel.iloc[:, ::10]))

    def correlations(self) -> None:
        """arch fits only the margins."""
        ours = partial(gg.correlate, model="gjr+t", units="percent", backend=self.backend)
        panel = self._many_series(500)
        hundred, fifty = panel.iloc[:, ::5], panel.iloc[:, ::10]
        print("correlate, 100 series:", ours(hundred).status, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            hundred.to_parquet(file := Path(folder, "panel.parquet"))
            print(" ", peak_gigabytes(f"gg.correlate(gg.read_panel({str(file)!r}), 'gjr+t', units='percent').matrix()"))
        for estimator in ("bayes", "ml"):
            job = partial(ours, hundred, estimator=estimator)
            self.ratio(f"  arch / ours, {estimator}", partial(peers.arch_list, hundred), lambda job=job: job().matrix())
        self.ratio("  500 series / 50, whose pairs are 10.2 times as many", partial(ours, panel), partial(ours, fifty))

    def horizon(self) -> None:
        origins, paths = range(self.days - 9 - self.windows, self.days - 9), 20_000
        for size in (1000, origins.start):
            ours = partial(
                self.backtest, self.series, "garch+t", windows=self.windows, window_size=size, horizon=10, paths=paths
            )
            print(f"10 days ahead, from windows of {size}: {ours().forecasts['status'].eq('ok').mean():.1%} ok")
            self.ratio("  arch / ours", partial(peers.arch_paths, self.returns, size, origins, 10, paths), ours)

    def regimes(self) -> None:
        for model in ("garch+t+regimes", "gjr+t+regimes"):
            run = self.backtest(self.series, model, windows=self.windows, window_size=1000)
            print(f"{model}: {run.forecasts['status'].eq('ok').mean():.1%} ok", flush=True)

    def nuts(self) -> None:
        fit = partial(gg.fit, self.series, "garch+t", ess=20_000, backend=self.backend)
        ess = fit().summary()["ess"].min()
        rates = np.array(
            [(ess / seconds(fit), peers.nuts_ess_per_second(self.returns, 2000)) for _ in range(self.repeats)]
        )
        ratios = rates[:, 0] / rates[:, 1]
        print(
            f"ESS a second, ours / NUTS: {np.median(ratios):.3g} ({ratios.min():.3g} to {ratios.max():.3g});"
            f" {np.median(rates, axis=0).round()}"
        )

    def arwm(self) -> None:
        """A whole fit on one core, diagnostics included, over the time of its likelihoods alone."""
        fit = partial(
            gg.fit, self.series, "garch+t", sampler="arwm", chains=64, warmup=1000, draws=5000, backend="cpu:1"
        )
        fit(draws=4, warmup=0)
        ratios = [seconds(fit) / seconds_by_kernel(fit)["likelihood"] for _ in range(self.repeats)]
        print(f"arwm / its likelihoods alone: {np.median(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g})")

    def start_up(self) -> None:
        """Whole processes. Our Python has its bytecode, as it does once installed, and as arch's has."""
        for package in (gg, garch_kernels):
            compileall.compile_dir(Path(package.__file__).parent, quiet=1)
        job = ("-m", "gpu_garch", "backtest", "example:sp500", "--backend", self.backend)
        arch = process("-c", peers.ARCH_SCRIPT)

        def cold(*models: str) -> None:
            with tempfile.TemporaryDirectory() as folder:
                assert b"Compiling" in process(*job, *models, NUMBA_CACHE_DIR=folder)().stderr

        process(*job, "garch+t")()
        self.ratio("backtest of garch+t / arch script, cache warm", process(*job, "garch+t"), arch)
        self.ratio("  the same, cache empty", partial(cold, "garch+t"), arch)
        self.ratio("  the same for auto", cold, arch)
        self.ratio("--help / import numpy", process("-m", "gpu_garch", "--help"), process("-c", "import numpy"))

    def new_models(self) -> None:
        job = ("-m", "gpu_garch", "backtest", "example:sp500", "--backend", self.backend)
        with tempfile.TemporaryDirectory() as folder:
            process(*job, "garch+t", NUMBA_CACHE_DIR=folder)()
            eight = process(*job, "{gjr,egarch,tarch,ngarch}+{normal,t}", "--windows", "8", NUMBA_CACHE_DIR=folder)
            print(f"each of eight new models adds {(seconds(eight) - seconds(eight)) / 8:.2f} s")

    def own_equation(self) -> None:
        for windows, size in ((self.windows, None), ("all", 1000), ("all", 252)):
            own, built_in = (
                partial(self.backtest, self.series, model, windows=windows, window_size=size)
                for model in ("user_gjr+t", "gjr+t")
            )
            own(), built_in()
            self.ratio(f"a user's gjr / the built-in one, {windows} windows of {size or 'all the'} days", own, built_in)
        values = {"omega": 0.02, "alpha": 0.1, "beta": np.linspace(0.5, 0.85, 8192), "nu": 7.0}
        own, built_in = (
            partial(gg.log_likelihood, self.returns, model, values | {power: 0.9}, backend=self.backend)
            for model, power in (("user_tukey+t", "power"), ("garch+t+variance:tukey", "lambda_variance"))
        )
        own(), built_in()
        self.ratio("the likelihood of a user's Tukey model / the built-in one's", own, built_in)
        job = ("-m", "gpu_garch", "backtest", "example:sp500", "--backend", self.backend)
        with tempfile.TemporaryDirectory() as folder:
            process(*job, "gjr+t", NUMBA_CACHE_DIR=folder)()
            for model in ("user_gjr+t", "user_smooth+t"):
                first = process(*job, model, "--equations", user_equations.__file__, NUMBA_CACHE_DIR=folder)
                print(f"the command's first backtest of {model}: {seconds(first):.3g} s, then {seconds(first):.3g} s")

    def monte_carlo_study(self) -> None:
        truth, count = {"omega": 0.05, "alpha": 0.1, "beta": 0.85, "nu": 7.0}, 8 if self.options.small else 1000
        panel = gg.simulate("garch+t", truth, 1000, series=count)
        compare = partial(gg.compare, models="garch+t", backend=self.backend)
        table = compare(panel)
        print(
            f"{count} series: {table['status'].eq('ok').sum()} ok, {table['log_evidence'].count()} with a log evidence"
        )
        self.ratio(
            "a loop of compare / one call", lambda: [compare(panel[name]) for name in panel], partial(compare, panel)
        )

    def scaling(self) -> None:
        run = partial(self.backtest, models="garch+t", window_size=1000)
        last = self.series[-1128:]
        self.ratio(
            "10 times the windows / once",
            partial(run, self.series, windows=2560),
            partial(run, self.series, windows=256),
        )
        self.ratio(
            "10 times the series / once",
            partial(run, dict.fromkeys(range(10), last), windows=128),
            partial(run, last, windows=128),
        )
        self.ratio(
            "10 times the window length / once", *(partial(run, self.series, window_size=size) for size in (4500, 450))
        )

    def cluster(self) -> None:
        from distributed import Client, LocalCluster

        run = partial(gg.backtest, self.series, "garch+t", windows=2048, window_size=1000)
        with (
            LocalCluster(
                n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
            ) as scheduler,
            Client(scheduler) as client,
        ):
            run(client=client, backend="cpu")
            self.ratio(
                "two threads in process / two one-thread workers",
                partial(run, backend="cpu:2"),
                partial(run, client=client, backend="cpu"),
            )

    def studies(self) -> None:
        table = gg.read_table(data_file(self.options, "sp500-2000-2020.csv"))
        swiss = gg.read_returns(data_file(self.options, "smi-2000-2017.csv"))
        sixteen = partial(self.backtest, table["return"], garch_x_2023.MODELS, x=table["rv10"], levels=0.05)
        run = sixteen()
        print(f"16 models: {run.forecasts['status'].eq('ok').mean():.2%} ok")
        self.ratio(
            "16 models / arch's one",
            sixteen,
            partial(peers.arch_loop, table["return"].to_numpy(), len(table) - 252, range(len(table) - 252, len(table))),
        )
        with tempfile.TemporaryDirectory() as folder:
            run.save(saved := Path(folder, "run.h5"))
            self.ratio(
                "their report command / their backtest",
                process("-m", "gpu_garch", "report", str(saved), "--force"),
                sixteen,
            )
            print(f"  the page has {saved.with_suffix('.html').stat().st_size / 1e6:.2f} MB")
        compare = partial(gg.compare, swiss, lagged_variance_2021.MODELS, backend=self.backend)
        print(f"52 models: {compare()['status'].eq('ok').sum()} ok")
        self.ratio("52 models / arch's 252 refits", compare, self.arch)

    def panel(self) -> None:
        """Run it alone: the peak memory is this process's."""
        indices, run = gg.read_panel(data_file(self.options, "31-indices-2000-2021.csv")), []
        self.backtest(self.series, "gjr+t", windows=2)
        with tempfile.TemporaryDirectory() as folder:
            ours = seconds(
                lambda: run.append(
                    self.backtest(indices, "gjr+t", windows="all", window_size=1000, out=Path(folder, "run.h5"))
                )
            )
        statuses, peak = run[0].forecasts["status"][::2], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        columns = [indices[name].dropna().to_numpy() for name in indices]
        firsts = [np.random.default_rng(k).integers(1000, len(column) - 16) for k, column in enumerate(columns)]
        theirs = seconds(
            lambda: [
                peers.arch_loop(column, 1000, range(first, first + 16), "gjr") for column, first in zip(columns, firsts)
            ]
        )
        print(
            f"panel: {len(statuses):,} windows in {ours:.0f} s, peak {peak:.2f} GB, {statuses.value_counts().to_dict()}"
        )
        print(f"windows a second, ours / arch: {len(statuses) / ours / (16 * len(columns) / theirs):.3g}")

    def arwm_backtest(self) -> None:
        run, start = partial(self.backtest, self.series, "garch+t", windows=self.windows), time.perf_counter()
        walked = run(sampler="arwm").forecasts
        took, default = time.perf_counter() - start, run().forecasts
        print(
            f"arwm: {walked['status'].eq('ok').mean():.1%} ok in {took:.0f} s; VaR differs by at most"
            f" {(walked['VaR'] / default['VaR'] - 1).abs().max():.2%}"
        )


USUAL = [
    "main_job",
    "kernels",
    "scivol",
    "all_windows",
    "equations",
    "refits",
    "lists",
    "reports",
    "correlations",
    "horizon",
    "nuts",
    "arwm",
    "start_up",
    "new_models",
    "own_equation",
    "monte_carlo_study",
    "scaling",
    "cluster",
]

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--backend", default="cpu")
    arguments.add_argument("--against", default="572dfc3", help="the git revision to compare; this one is 0.3.0")
    arguments.add_argument("--repeats", type=int, default=3)
    arguments.add_argument("--only", nargs="+", choices=[*USUAL, "studies", *SLOW])
    chosen = arguments.parse_args()
    machine: pd.Series = gg.doctor(backend="cpu").set_index("item")["value"]
    print(
        f"{processor()}, {cpu.cores()} cores, {machine['vector width']} vectors, backend {chosen.backend}; peers use"
        " one core"
    )
    benchmark = Benchmark(chosen)
    for section in chosen.only or (USUAL[:2] if chosen.small else USUAL + (["studies"] if chosen.data else [])):
        getattr(benchmark, section)()
