"""Another revision of the package, in a process of its own, to time it or check its numbers beside this one."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
SERVER = """
import json, sys, gpu_garch as gg
returns = gg.read_returns("example:sp500")
print(json.dumps(gg.__file__), flush=True)
for line in sys.stdin:
    print(gg.backtest(**{"returns": returns} | json.loads(line)).forecasts["status"].eq("ok").mean(), flush=True)
"""


@contextmanager
def checked_out(revision: str) -> Iterator[Path]:
    """A temporary folder with the files of a git revision."""
    archive = subprocess.run(["git", "archive", revision], cwd=ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def importing_from(folder: Path) -> dict[str, str]:
    """The environment of a process that imports the package from a checkout."""
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(folder / "kernels")])}


@contextmanager
def backtests_at(revision: str) -> Iterator[Callable[..., float]]:
    """A function that backtests the S&P 500 with some options, and returns the share of windows that are ok."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        checked_out(revision) as folder,
        subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, env=importing_from(folder), **pipes) as server,
    ):
        if not Path(json.loads(server.stdout.readline())).resolve().is_relative_to(folder.resolve()):
            raise RuntimeError(f"The process for {revision} imported another copy of the package.")

        def backtest(**options: Any) -> float:
            print(json.dumps(options), file=server.stdin, flush=True)
            return float(server.stdout.readline())

        yield backtest
