"""The commands `describe`, `simulate`, `report` and `doctor`, which estimate nothing."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

import gpu_garch as gg
from gpu_garch.cli import output as out
from gpu_garch.cli import reading
from gpu_garch.cli.flags import Count, Text, Texts, as_flags, flag, given, pairs, with_groups
from gpu_garch.cli.options import Benchmark, Equations, FileOptions, Format, Loss, Model, OutputOptions, PanelOptions


@with_groups
def describe(
    data: Annotated[list[str], Argument(metavar="DATA...", help="Files of prices or returns, or example:sp500.")],
    file: FileOptions,
    panel: PanelOptions,
    format_: Format = "table",
) -> None:
    """Show what was read, with descriptive statistics."""
    out.check(format_, OutputOptions())
    table = gg.describe(returns := reading.any_series(data, file, panel)["returns"])
    if format_ == "table" and len(table) < 6:
        out.show_turned(table, returns)
    else:
        out.show(table.reset_index(), format_)


@with_groups
def simulate(
    model: Model,
    param: Annotated[list[str], flag("A parameter's value, as in omega=0.05. One for each.", "NAME=VALUE")],
    days: Annotated[int, flag("How many returns. Default: 1000.", "N", "--days", "-n")] = 1000,
    series: Annotated[Count, flag("Make this many series, with a column for each.", "N")] = None,
    equations: Equations = None,
    warmup: Annotated[Count, flag("Days to drop first. Default: 500.", "N")] = None,
    x_file: Annotated[Text, flag("A file with a row for each day, for --x and --regressor.", "FILE")] = None,
    x: Annotated[Texts, flag("A column of --x-file, for +x. Repeatable.", "NAME", "--x")] = None,
    regressor: Annotated[Texts, flag("A column of --x-file, for +reg. Repeatable.", "NAME")] = None,
    events: Annotated[
        Text, flag("Dates for +events. The returns start at the first, unless dated by --x-file.", "FILE")
    ] = None,
    no_stationary: Annotated[bool, flag("Lift the stationarity bound.", "", "--no-stationary")] = False,
    seed: Annotated[Count, flag("Default: 0.", "N")] = None,
    backend: Annotated[Text, flag("As for fit.", "NAME")] = None,
    format_: Annotated[str, flag("Default: csv.", "table|csv|json|latex", "--format")] = "csv",
) -> None:
    """Print returns simulated from a model."""
    out.check(format_, OutputOptions())
    if bool(x_file) != bool(x or regressor):
        raise gg.InputError("--x and --regressor name columns of --x-file. Give the file and its columns together.")
    inputs = {}
    if x_file:
        count = len(x or [])
        columns = gg.read_table(x_file, columns=[*(x or []), *(regressor or [])])
        parts = {"x": columns.iloc[:, :count], "regressors": columns.iloc[:, count:]}
        inputs = {part: frame for part, frame in parts.items() if frame.shape[1]}
    options = given(series=series, events=events, warmup=warmup, seed=seed, backend=backend)
    table = gg.simulate(model, pairs("--param", param) or {}, days, stationary=not no_stationary, **inputs, **options)
    table = table.to_frame() if table.ndim == 1 else table
    if table.columns.nlevels > 1:
        table.columns = [name if part == "return" else f"{part}_{name}" for part, name in table.columns]
    table = table.join(list(inputs.values())) if inputs else table
    out.show(table.reset_index(drop=table.index.name is None), format_)


def report(
    saved: Annotated[str, Argument(metavar="FILE", help="Any saved result, such as a backtest or a fit.")],
    page: Annotated[
        Text,
        flag(
            "The page to write, or LaTeX tables if it ends in .tex. Default: the same name, ending in .html.",
            "FILE",
            "--out",
        ),
    ] = None,
    force: Annotated[bool, flag("Replace an existing page.", "", "--force")] = False,
    equations: Equations = None,
    benchmark: Benchmark = None,
    loss: Loss = None,
) -> None:
    """Write a saved result as one self-contained HTML page."""
    result, page = gg.load(saved), str(Path(saved).with_suffix(".html")) if page is None else page
    out.check("table", OutputOptions(saved, page, force), out_is_checked=True)
    ranking = given(benchmark=benchmark, loss=loss)
    if ranking and not isinstance(result, gg.Backtest):
        raise gg.InputError(f"{saved} is not a backtest, so it has no losses to rank. Leave out {as_flags(ranking)}.")
    result.report(page, force=force, **ranking)
    out.note(f"Wrote {page}.")


def doctor(
    backend: Annotated[str, flag("The device to check, such as cuda:1.", "NAME")] = "auto", format_: Format = "table"
) -> None:
    """Show versions and hardware, and check a GPU against the CPU."""
    out.check(format_, OutputOptions())
    table = gg.doctor(backend=backend)
    if format_ == "table":
        for item, value, ok in table.itertuples(index=False):
            out.say(f"{item:<13} {value}{'' if ok else '  FAILED'}")
    else:
        out.show(table, format_)
    raise Exit(0 if table["ok"].all() else out.NOT_OK)
