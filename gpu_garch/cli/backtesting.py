"""The `backtest` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import gpu_garch as gg
from gpu_garch.cli import output as out
from gpu_garch.cli import reading
from gpu_garch.cli.options import (
    Estimator,
    FileOptions,
    Format,
    ModelOptions,
    OutputOptions,
    OutsideOptions,
    PanelOptions,
    RiskOptions,
    SamplerOptions,
    flag,
    given,
    with_groups,
)
from gpu_garch.errors import one_of


def _split_words(words: list[str]) -> tuple[list[str], list[str]]:
    """Data files, then models. A later word is data if it is an example, or has a dot or a slash."""
    is_data = [word.startswith("example:") or "." in word or Path(word).name != word for word in words]
    count = next((place for place in range(1, len(words)) if not is_data[place]), len(words))
    if count == len(words):
        raise gg.InputError("backtest needs data and then a model, as in: gpu-garch backtest example:sp500 garch+t")
    return words[:count], words[count:]


@with_groups
def backtest(
    words: Annotated[
        list[str],
        Argument(
            metavar="DATA... MODEL...",
            help=(
                "Files, then models, patterns such as '{garch,gjr}+t', or the baselines historical, ewma and"
                " filtered-historical."
            ),
        ),
    ],
    risk: RiskOptions,
    output: OutputOptions,
    file: FileOptions,
    panel: PanelOptions,
    outside: OutsideOptions,
    assumed: ModelOptions,
    sampling: SamplerOptions,
    windows: Annotated[str, flag("How many of the last days to forecast. Default: 252.", "N|all")] = "252",
    window_size: Annotated[
        int | None, flag("Days in each window. Default: all before the first forecast.", "N")
    ] = None,
    expanding: Annotated[bool, flag("Let the windows grow, not roll.", "", "--expanding")] = False,
    estimator: Estimator = "bayes",
    average: Annotated[bool, flag("Add the models' average, weighted by past log scores.", "", "--average")] = False,
    benchmark: Annotated[
        str | None, flag("The model for the Diebold-Mariano columns. Default: the first.", "MODEL")
    ] = None,
    forecasts: Annotated[bool, flag("Print each day's forecast in place of the summary.", "", "--forecasts")] = False,
    keep_draws: Annotated[int | None, flag("Draws to keep from each window. Default: 100.", "N")] = None,
    extend: Annotated[bool, flag("Add the new days to the run in --out.", "", "--extend")] = False,
    scheduler: Annotated[str | None, flag("Run on this Dask scheduler's workers.", "ADDRESS")] = None,
    format_: Format = "table",
) -> None:
    """Refit in every window, and test the one-day VaR and ES."""
    is_run_file = not out.names_table(output.out) or (extend and reading.is_saved(str(output.out)))
    if extend and not is_run_file:
        raise gg.InputError(f"--extend adds to a saved run, and {output.out} names a table. Use a name such as run.h5.")
    out.check(format_, output, out_is_checked=is_run_file)
    data, models = _split_words(words)
    names = gg.model_names(models)
    if benchmark is not None and not (average and benchmark == "average"):
        one_of("--benchmark", gg.model_names(benchmark)[0], names)
    run = gg.backtest(
        models=models,
        windows=int(windows) if windows.isdecimal() and len(windows) < 20 else windows,
        estimator=estimator,
        progress=True,
        **given(window_size=window_size, expanding=expanding, average=average, keep_draws=keep_draws),
        **given(out=output.out if is_run_file else None, force=output.force, extend=extend, client=scheduler),
        **reading.any_series(data, file, panel, outside) | risk.keywords | assumed.keywords | sampling.keywords,
    )
    table = run.forecasts if forecasts else run.summary(benchmark=benchmark)
    if forecasts:
        out.note(f"Backend: {run.backend}.")
        out.show(table, format_)
    else:
        out.present(run, table, format_)
        if benchmark is not None and format_ == "table":
            print(f"\nDiebold-Mariano tests of quantile loss against {benchmark}; negative is better.")
            out.show(table[["series", "model", "level", "dm", "dm_p"]], format_)
    out.finish(run, table, (run.forecasts["status"] == "ok").all() and not run.skipped, output, saved=is_run_file)
