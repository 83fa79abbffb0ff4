"""Checks that another Python environment, with other versions of the libraries, agrees with this one.

Each runs the jobs of `same_numbers.py` with this checkout and saves the results, and then opens the other's files. The
numbers must agree to rounding, and a file must give its reader exactly what its writer had.
"""

import argparse
import json
import pickle
import re
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import gpu_garch as gg
from releases import ROOT, importing_from
from same_numbers import Arrays, arrays_of, differences, jobs

TOLERANCE = 1e-6
"""Of each array's largest value. A sampler's warm-up and a search for a maximum carry rounding from step to step."""
DECIMAL = re.compile(r"-?\d+\.\d+(?:e[-+]\d+)?")
VERSIONS = re.compile(r"gpu-garch=.*?h5py=[\w.]+")


def plain(arrays: Arrays) -> Arrays:
    """Turn objects into text, since another pandas cannot unpickle them, and put dates in one unit."""
    common = {"O": str, "M": "datetime64[us]"}
    return {name: values.astype(common.get(values.dtype.kind, values.dtype)) for name, values in arrays.items()}


def run_and_save(folder: Path, small: bool) -> dict[str, Arrays]:
    results = {name: job() for name, job in jobs(small).items()}
    for name, result in results.items():
        if hasattr(result, "save"):
            result.save(folder / f"{name}.h5")
    return {name: plain(arrays_of(result)) for name, result in results.items()}


def reopen(folder: Path) -> dict[str, Arrays]:
    return {path.stem: plain(arrays_of(gg.load(path))) for path in folder.glob("*.h5")}


def served(python: str, *arguments: str | Path) -> dict[str, Arrays]:
    command = [python, __file__, *arguments]
    return pickle.loads(subprocess.run(command, env=importing_from(ROOT), stdout=subprocess.PIPE, check=True).stdout)


def distance(first: np.ndarray, second: np.ndarray) -> float:
    """The largest difference, over the largest value. It is infinite if anything but a decimal number differs."""
    if first.shape != second.shape or first.dtype.kind != second.dtype.kind:
        return np.inf
    if first.dtype.kind == "U":
        texts = [VERSIONS.sub("", json.dumps(values.tolist())) for values in (first, second)]
        if len({DECIMAL.sub("", text) for text in texts}) > 1:
            return np.inf
        first, second = (np.array(DECIMAL.findall(text), float) for text in texts)
    if first.dtype.kind != "f":
        return np.inf if differences({"": first}, {"": second}) else 0.0
    finite = np.isfinite(first)
    if not (np.array_equal(first[~finite], second[~finite], equal_nan=True) and np.isfinite(second[finite]).all()):
        return np.inf
    largest = np.abs(first[finite] - second[finite]).max(initial=0)
    return largest and float(largest / np.abs([first[finite], second[finite]]).max())


def comparable(arrays: Arrays) -> Arrays:
    """Leave out what rounding can move far: R-hat, whose folded ranks turn on the last bit, and windows not `ok`."""
    arrays = {name: values for name, values in arrays.items() if not name.endswith("rhat")}
    if (is_ok := arrays.get("column status", np.array("ok")) == "ok").all():
        return arrays
    columns = {name: values[is_ok] for name, values in arrays.items() if name.startswith("column ")}
    return columns | {"column status": arrays["column status"]}


def report(ours: dict[str, Arrays], theirs: dict[str, Arrays]) -> bool:
    agree = True
    for job in ours:
        first, second = comparable(ours[job]), comparable(theirs[job])
        distances = dict.fromkeys(first.keys() ^ second.keys(), np.inf)
        distances |= {name: distance(first[name], second[name]) for name in first.keys() & second.keys()}
        beyond = sorted(name for name, value in distances.items() if value > TOLERANCE)
        print(f"{job:32} {max(distances.values()):8.1e}  {'differ: ' + ', '.join(beyond) if beyond else 'agree'}")
        agree &= not beyond
    return agree


def compare(other: str, small: bool) -> bool:
    pythons, size = (sys.executable, other), ["--small"] if small else []
    with tempfile.TemporaryDirectory() as here, tempfile.TemporaryDirectory() as there, ThreadPoolExecutor() as pool:
        made = list(pool.map(lambda python, folder: served(python, "--save", folder, *size), pythons, (here, there)))
        opened = list(pool.map(lambda python, folder: served(python, "--open", folder), pythons[::-1], (here, there)))
    agree = report(*made)
    changed = [
        f"{job}: {name}"
        for written, read in zip(made, opened)
        for job in read
        for name in differences(written[job], read[job])
    ]
    print(
        f"{sum(map(len, opened))} files were opened in the other environment, with {len(changed)} changes.",
        *changed,
        sep="\n",
    )
    return agree and not changed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", nargs="?", default=sys.executable, help="the other environment's interpreter")
    parser.add_argument("--small", action="store_true", help="two jobs")
    parser.add_argument("--save", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--open", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not (options.save or options.open):
        sys.exit(not compare(options.python, options.small))
    warnings.simplefilter("ignore")
    pickle.dump(run_and_save(options.save, options.small) if options.save else reopen(options.open), sys.stdout.buffer)


if __name__ == "__main__":
    main()
