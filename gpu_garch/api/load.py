"""`load`: any saved result."""

from typing import Any, TypeVar, cast, overload

from gpu_garch.api.explanations import explained
from gpu_garch.api.ledger import tested_ledger
from gpu_garch.arguments.types import File
from gpu_garch.commands import command
from gpu_garch.errors import InputError
from gpu_garch.files import as_path, is_sqlite
from gpu_garch.results.backtest import Backtest
from gpu_garch.results.book_risk import BookRisk
from gpu_garch.results.comparison import Comparison
from gpu_garch.results.convergence import Convergence
from gpu_garch.results.correlation import Correlation
from gpu_garch.results.fit import Fit
from gpu_garch.results.maximum import Maximum
from gpu_garch.results.result import Result
from gpu_garch.results.validation import Validation
from gpu_garch.storage import hdf5
from gpu_garch.storage.backtests import SavedRun, check_draws

Saved = TypeVar("Saved", bound=Result)
KINDS: dict[str, Any] = {
    "fit": Fit,
    "maximum": Maximum,
    "book": BookRisk,
    "comparison": Comparison,
    "convergence": Convergence,
    "correlation": Correlation,
    "validation": Validation,
}


@overload
def load(path: File) -> Any: ...


@overload
def load(path: File, *, kind: type[Saved]) -> Saved: ...


@explained(
    path="The HDF5 file, or a ledger, which gives its `Validation`.",
    kind="The class that it must be, such as `Fit`, which a type checker then knows.",
)
def load(path: File, *, kind: type[Result] = Result) -> Result:
    """A result that was saved. Loading runs no code from the file, and follows no link out of it.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> gg.maximize("example:sp500", "garch+t").save("fit.h5")
    >>> gg.load("fit.h5", kind=gg.Maximum).model
    'garch+t'
    """
    if is_sqlite(as_path(path)):
        name, result = "ledger", cast(Result, tested_ledger(as_path(path), None, command(load, locals())))
    else:
        with hdf5.reading(as_path(path)) as file:
            name = hdf5.header(file, "kind")
            if name == "backtest":
                check_draws(file)
            result = Backtest(SavedRun(as_path(path), file)) if name == "backtest" else KINDS[name]._read(file)
    if not isinstance(result, kind):
        raise InputError(f"{path} holds a {name}, and not the {kind.__name__} that was asked for.")
    return result
