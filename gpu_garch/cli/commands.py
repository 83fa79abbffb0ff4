"""The list of commands. Each imports what loads pandas or numba only when it runs, to keep --help quick."""

from typing import Annotated

from typer import Exit, Option, Typer

import gpu_garch as gg
from gpu_garch.cli.backtest import backtest, validate
from gpu_garch.cli.correlate import correlate
from gpu_garch.cli.estimate import compare, converge, fit
from gpu_garch.cli.forecast import forecast
from gpu_garch.cli.help import GroupedCommand
from gpu_garch.cli.tools import describe, doctor, report, simulate

app = Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gpu-garch {gg.__version__}")
        raise Exit


@app.callback()
def about(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Bayesian GARCH models and value-at-risk backtests. Try: gpu-garch backtest example:sp500"""


for command in (fit, backtest, forecast, correlate, validate, compare, converge, describe, simulate, report, doctor):
    app.command(cls=GroupedCommand)(command)
