"""How long `gpu-garch risk` takes from a book's files to its page, against arch's fits of the same series.

The prices are simulated, 1000 returns for each holding, in two layouts: one wide file of closes, and a folder with a
file of bars for each. Our side is a whole process, with its imports, reading, forecasts of 1 and 10 days, and page.
arch's is only its `gjr+t` fits, in this process. The two alternate. Memory is measured on Linux.
"""

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

from scale import simulated
from timing import peak_gigabytes, processor, seconds

DAYS = 1000
LAYOUTS = {"wide file": "prices.csv", "folder of bars": "bars"}


def write_book(folder: Path, holdings: int) -> None:
    returns, random = simulated(holdings, DAYS + 1), np.random.default_rng(1)
    closes = 100 * np.exp(returns.cumsum() / 100)
    closes.round(4).to_csv(folder / "prices.csv")
    (folder / "bars").mkdir()
    for name, close in closes.items():
        first, size = close.shift().bfill(), returns[name].abs().ewm(span=10).mean() / 100
        high = np.maximum(first, close) * np.exp(size * random.exponential(0.4, len(close)))
        low = np.minimum(first, close) / np.exp(size * random.exponential(0.4, len(close)))
        bars = {"Open": first, "High": high, "Low": low, "Close": close, "Adj Close": close, "Volume": 1000}
        pd.DataFrame(bars).round(4).to_csv(folder / "bars" / f"{name}.csv")
    book = {"Symbol": returns.columns, "Sector": [f"sector {place % 11}" for place in range(holdings)]}
    pd.DataFrame(book | {"Quantity": random.integers(-300, 1000, holdings)}).to_csv(folder / "book.csv", index=False)


def ours(folder: Path, prices: str) -> tuple[float, str]:
    """The seconds, and the exit status with the peak memory."""
    arguments = ["risk", folder / prices, "--positions", folder / "book.csv", "--by", "Sector", "--backend", "cpu"]
    arguments += ["--report", folder / "risk.html", "--force"]
    code = f"""
import contextlib, os, sys
from gpu_garch.cli import main
sys.argv[1:] = {list(map(str, arguments))}
try:
    with contextlib.redirect_stdout(open(os.devnull, "w")):
        main()
except SystemExit as stop:
    print("exit", stop.code)"""
    printed: list[str] = []
    return seconds(lambda: printed.append(peak_gigabytes(code))), printed[0]


def theirs(holdings: int) -> None:
    with warnings.catch_warnings(action="ignore"):
        for _, returns in simulated(holdings, DAYS + 1)[1:].items():
            arch_model(returns, mean="Zero", o=1, dist="t").fit(disp="off")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--holdings", type=int, default=500)
    parser.add_argument("--times", type=int, default=10, help="how many times as large the second book is")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=list(LAYOUTS))
    options = parser.parse_args()
    sizes = options.holdings, options.times * options.holdings
    print(processor())
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        small, large = Path(first), Path(second)
        write_book(small, sizes[0])
        write_book(large, sizes[1])
        for layout in options.layouts:
            ours(small, LAYOUTS[layout])  # to compile
            rounds = [
                (ours(small, LAYOUTS[layout]), ours(large, LAYOUTS[layout]), seconds(partial(theirs, sizes[0])))
                for _ in range(options.repeats)
            ]
            few, many, arch = np.median([(one[0], other[0], fits) for one, other, fits in rounds], axis=0)
            (_, few_ending), (_, many_ending), _ = rounds[-1]
            print(
                f"{layout}, {sizes[0]} holdings: {few:.2f} s, arch {arch:.2f} s, ratio {few / arch:.2f}; {few_ending}"
            )
            print(f"{layout}, {sizes[1]} holdings: {many:.2f} s, ratio {many / few:.2f}; {many_ending}", flush=True)
