"""`load`: any saved result."""

from typing import Any

from gpu_garch.files import as_path
from gpu_garch.results.backtest import Backtest
from gpu_garch.results.comparison import Comparison
from gpu_garch.results.convergence import Convergence
from gpu_garch.results.correlation import Correlation
from gpu_garch.results.fit import Fit
from gpu_garch.results.maximum import Maximum
from gpu_garch.results.validation import Validation
from gpu_garch.storage import hdf5
from gpu_garch.storage.holders import SavedRun

KINDS: dict[str, Any] = {
    "fit": Fit,
    "maximum": Maximum,
    "comparison": Comparison,
    "convergence": Convergence,
    "correlation": Correlation,
    "validation": Validation,
}


def load(path: Any) -> Fit | Maximum | Comparison | Convergence | Correlation | Backtest | Validation:
    """The result that was saved at `path`. Loading runs no code from the file, and follows no link out of it."""
    with hdf5.reading(as_path(path)) as file:
        kind = file.attrs["kind"]
        return Backtest(SavedRun(as_path(path), file)) if kind == "backtest" else KINDS[kind]._read(file)
