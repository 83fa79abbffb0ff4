"""Checks that this checkout gives exactly the numbers of another revision, on jobs that cover every forecaster.

Use it after a change that should alter no result. Each side runs the jobs in a process of its own, on the CPU and
through the public interface alone. Tables, draws and saved files are then compared bit for bit.
"""

import argparse
import json
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

import gpu_garch as gg
from releases import ROOT, checked_out, importing_from

BASELINES = ["historical", "filtered-historical", "ewma"]
Arrays = dict[str, np.ndarray]


def jobs(small: bool) -> dict[str, Callable[[], Any]]:
    pair = gg.read_panel(["example:sp500", "example:nasdaq"]).loc["2006":"2008"]
    returns, cpu = pair["sp500"].rename("sp500"), {"backend": "cpu", "units": "percent"}
    backtest, forecast = partial(gg.backtest, windows=40, window_size=500, **cpu), partial(gg.forecast, **cpu)
    money = {"horizon": [1, 2, 10], "position": 1e6, "paths": 4000}
    first = {
        "backtest of every kind": partial(backtest, pair, ["garch+t", *BASELINES], average=True),
        "forecast of every kind": partial(forecast, pair, ["garch+t", *BASELINES], **money),
    }
    if small:
        return first

    halted = returns.mask((returns.index >= "2008-08") & (returns.index < "2008-11"), 0.0)
    weights, positions = {"sp500": 0.7, "nasdaq": 0.3}, {"sp500": 2e6, "nasdaq": -1e6}
    trades = pd.DataFrame([[0.5, 0.5], [1.0, -0.4], [0.2, 0.6]], pair.index[[0, -30, -11]], pair.columns)
    x, joint = returns.abs().rename("size") + 0.1, ["dcc:garch+t", "ccc:garch+normal"]
    fit, maximum = partial(gg.fit, returns, "garch+t", **cpu), partial(gg.maximize, returns, "gjr+t", **cpu)
    correlate = partial(gg.correlate, pair, "garch+t", **cpu)
    arwm = {"sampler": "arwm", "chains": 8, "draws": 100, "warmup": 100}
    return first | {
        "backtest by auto, from a file": partial(gg.backtest, "example:sp500", windows=20, backend="cpu"),
        "backtest by mixture": partial(backtest, returns, "garch+t", sampler="mixture", side="short"),
        "backtest by arwm": partial(backtest, returns, "garch+t", windows=3, **arwm),
        "backtest by ML": partial(backtest, returns, ["garch+t", "gjr+t"], estimator="ml", average=True),
        "backtest, plug-in": partial(backtest, returns, ["garch+t", "ewma"], method="plugin", average=True),
        "backtest, refits": partial(backtest, pair, ["garch+t", "ewma"], refit_every=7, average=True),
        "backtest, plug-in refits": partial(backtest, returns, "garch+t", refit_every=7, method="plugin"),
        "backtest, expanding": partial(backtest, returns, "garch+t", expanding=True, refit_every=3, keep_draws=0),
        "backtest, ten days": partial(backtest, returns, ["garch+t", *BASELINES], horizon=10, refit_every=4),
        "backtest, strict rule": partial(backtest, returns, "garch+t+returns:tukey", windows=10),
        "backtest, halted": partial(backtest, halted, ["garch+t", *BASELINES], windows=150, window_size=40),
        "backtest, halted refits": partial(backtest, halted, "garch+t", windows=150, window_size=40, refit_every=5),
        "backtest, fixed": partial(backtest, returns, "garch", fixed={"omega": 0.02, "alpha": 0.1, "beta": 0.88}),
        "backtest, own VaR": partial(backtest, returns, "garch+t", levels=0.01, against=-3 * x, proxy=x, refit_every=2),
        "backtest, trades": partial(backtest, pair, ["garch+t", *joint, *BASELINES], weights=trades, refit_every=8),
        "backtest, trades, five days": partial(backtest, pair, ["garch+t", "historical"], weights=trades, horizon=5),
        "backtest, positions": partial(backtest, pair, joint, positions=positions, windows=4, estimator="ml"),
        "forecast by auto": partial(forecast, ["example:sp500", "example:nasdaq"], units=None, **money),
        "forecast by ML": partial(forecast, pair, "gjr+t", estimator="ml", side="short", **money),
        "forecast, plug-in": partial(forecast, pair, "garch+t", method="plugin", **money),
        "forecast by arwm": partial(forecast, returns, "garch+t", **arwm),
        "forecast, future x": partial(forecast, returns, "garch+t+x", x=x, future_x=1.0, **money),
        "forecast, halted": partial(forecast, pair.assign(halted=halted)[-200:], ["garch+t", "ewma"]),
        "forecast, weights": partial(forecast, pair, ["garch+t", *joint, "ewma"], weights=weights, position=1e6),
        "forecast, positions": partial(forecast, pair, joint, positions=positions, side="short", estimator="ml"),
        "fit": fit,
        "fit's forecast": lambda: fit().forecast(**money),
        "fit's plug-in forecast": lambda: fit(ess=4000).forecast(method="plugin", side="short", **money),
        "filtered forecast": lambda: fit().filter(pair["nasdaq"].rename("nasdaq")).forecast(),
        "maximum": maximum,
        "maximum's forecast": lambda: maximum().forecast(**money),
        "correlation": partial(correlate, weights=weights),
        "correlation's forecast": lambda: correlate().forecast(weights, position=1e6),
        "contributions": lambda: correlate(estimator="ml").contributions(positions=positions),
        "comparison": partial(gg.compare, returns, "{garch,gjr}+t", backend="cpu"),
        "convergence": partial(gg.converge, returns, "garch+t", chains=32, sweeps=100, backend="cpu"),
        "simulation": lambda: gg.simulate("gjr+t", maximum().params, 300, backend="cpu").to_frame(),
    }


def saved_arrays(result: Any) -> Arrays:
    """Every dataset and attribute of the result's file, without the versions of the libraries."""
    arrays: Arrays = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            arrays[name] = item[()]
        if "about" in item.attrs:
            about = json.loads(item.attrs["about"])
            arrays[f"{name} about"] = np.array(json.dumps(about | {"versions": None}, sort_keys=True))

    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "result.h5"))
        with h5py.File(Path(folder, "result.h5")) as file:
            collect("file", file)
            file.visititems(collect)
    return arrays


def arrays_of(result: Any) -> Arrays:
    table = getattr(result, "forecasts", result)
    columns = {f"column {name}": values.to_numpy() for name, values in getattr(table, "items", tuple)()}
    return columns | (saved_arrays(result) if hasattr(result, "save") else {})


def differences(old: Arrays, new: Arrays) -> list[str]:
    """The names of the arrays that differ in any bit. NaN equals NaN."""

    def same(first: np.ndarray, second: np.ndarray) -> bool:
        if (first.dtype, first.shape) != (second.dtype, second.shape):
            return False
        if first.dtype == object:  # a missing value equals nothing, not even itself
            return repr(first.tolist()) == repr(second.tolist())
        return np.array_equal(first, second, equal_nan=first.dtype.kind in "fM")

    return [name for name in old | new if name not in old or name not in new or not same(old[name], new[name])]


def results_in(folder: Path, small: bool) -> dict[str, Arrays]:
    """Run the jobs with the copy of the package that is in `folder`."""
    command = [sys.executable, __file__, "--serve", *(["--small"] if small else [])]
    done = subprocess.run(command, cwd=folder, env=importing_from(folder), stdout=subprocess.PIPE, check=True)
    package, results = pickle.loads(done.stdout)
    if not Path(package).resolve().is_relative_to(folder.resolve()):
        raise RuntimeError(f"The process for {folder} imported another copy of the package.")
    return results


def report(old: dict[str, Arrays], new: dict[str, Arrays]) -> bool:
    changed = {job: differences(old[job], new[job]) for job in old}
    for job, names in changed.items():
        count = sum(values.size for values in new[job].values())
        print(f"{job:32} {count:9,} values  {'differ: ' + ', '.join(names) if names else 'the same'}")
    return not any(changed.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="HEAD", help="the git revision")
    parser.add_argument("--small", action="store_true", help="two jobs, to try the script")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        warnings.simplefilter("ignore")
        results = {name: arrays_of(job()) for name, job in jobs(options.small).items()}
        pickle.dump((gg.__file__, results), sys.stdout.buffer)
        return
    with checked_out(options.against) as folder:
        sys.exit(not report(results_in(folder, options.small), results_in(ROOT, options.small)))


if __name__ == "__main__":
    main()
